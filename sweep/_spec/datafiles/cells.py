"""What a cell of a data file holds: a number, a column's name, a unit, or a summary's label."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from sweep._arrays import FloatArray

MAX_QUOTED = 40  # A message quotes at most this many characters of the file.

# These are the names of a column in each role, in tiers from the most to the least telling.
_NAMES = {
    "x": ("x", "position positions pos x0", "value values", "sample samples"),
    "F": ("F", "F(x) F0 F0(x) cdf ecdf cumulative", "probability prob p level u"),
    "u": ("u", "u0 u_0 u(x) u0(x)", "value values"),
    "weights": (
        "weight weights count counts freq frequency multiplicity w mass masses",
        "probability prob proportion",
    ),
    "index": ("id index idx i no nr row number obs # unnamed:",),
    "density": ("pdf density pmf",),
}
VAGUE_TIER = 2  # From this tier on, a name such as `value` or `p` could mean something else.
_LONGEST_NAME = 100
_AFTER_NAME = re.compile(r" ?[(\[/]|, | \d+$")  # This starts a unit, or a number as in `x 2`.

is_unit = re.compile(
    r"[-–—]*|[(\[](1|\D*|(?=.*[a-zA-Z]).*)[)\]]|"
    r"(in )?([kcmµμun]?[mgs]|ft|in|%|a\.?u\.?|units?|met(re|er)s?)"
).fullmatch

# This tells whether a line begins with a label such as "Total" or "Mean".
is_summary = re.compile(
    r"""[\s,;|"']*+(grand |sub)?(mean|average|avg|totals?|sum|median|min(imum)?|max(imum)?|count|"""
    r"std|sd|st\.? ?dev|standard dev\w*|var(iance)?|mittelwert|summe|gesamt|moyenne|somme|media)\b",
    re.IGNORECASE,
).match

# This tells whether a cell is meant as a number, whichever mark it has for decimals.
is_numeral = re.compile(r"[-+–]?[.,]?\d[\d.,' ]*+([edED]?[-+]\d{3}|[edED][-+]?\d+)? ?%?").fullmatch

_MAX_MAGNITUDE = 1e100
_PLAIN = re.compile(r"[-+]?(\d++\.?\d*+|\.\d++)([eE][-+]?\d{1,3})?", re.ASCII)
# In Fortran's output, an exponent of three digits takes the place of the E.
_FORTRAN = re.compile(r"([-+]?\d*+\.\d++)([-+]\d{3})")
# In these numbers, such as 1,250, the mark could stand for decimals or for thousands.
_AMBIGUOUS = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}") for mark in ".,"}
# These numbers begin with groups of three digits, which are set off by the mark, a blank or '.
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark} ']\d{{3}})++(?![\d{mark}])") for mark in ".,"
}


class NameFit(NamedTuple):
    """How well a column's name fits a role. The smaller of two fits is the better."""

    tier: int
    differs_in_case: bool


EXACT_FIT = NameFit(tier=0, differs_in_case=False)


def name_fit(name: str, role: str) -> NameFit | None:
    """How well a column's name fits a role, if it does. A unit after the name is ignored."""
    bare = _AFTER_NAME.split(name[:_LONGEST_NAME], maxsplit=1)[0]
    fit = _look_up(name, bare, role)
    if fit and role == "F" and bare in ("f", "f0"):
        # Beside a column that is named for the CDF, f is the density.
        return NameFit(VAGUE_TIER, differs_in_case=False)
    return fit


def _look_up(name: str, bare: str, role: str) -> NameFit | None:
    """The first tier that holds either spelling of a name, preferably in the same case."""
    spellings = {name, bare}
    for tier, names in enumerate(_NAMES[role]):
        if spellings.intersection(names.split()):
            return NameFit(tier, differs_in_case=False)

    spellings = {name.lower(), bare.lower()}
    for tier, names in enumerate(_NAMES[role]):
        if spellings.intersection(names.lower().split()):
            return NameFit(tier, differs_in_case=True)
    return None


def names_role(words: Sequence[str], role: str) -> bool:
    """Whether any of the words is a name for a column in this role."""
    return any(name_fit(word, role) for word in words)


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2, … or 1, 2, 3, …"""
    return _counts_from(0, cells) or _counts_from(1, cells)


def _counts_from(start: int, cells: Sequence[str]) -> bool:
    for count, cell in enumerate(cells, start):
        if not _PLAIN.fullmatch(cell) or float(cell) != count:
            return False
    return True


def decimal_mark(lines: Sequence[int], cells: Sequence[str]) -> str:
    """The mark for decimals in these cells. `lines` holds the number of each cell's line."""
    with_comma = [cell for cell in cells if "," in cell]
    if not with_comma:
        return "."

    for cell in with_comma:
        if "." in cell:  # Of two different marks, the later one is for decimals.
            return "," if cell.rfind(",") > cell.rfind(".") else "."

    if not all(map(_AMBIGUOUS[","].fullmatch, with_comma)):
        return ","
    if any("." in cell for cell in cells):
        return "."

    example = with_comma[0]
    line = lines[cells.index(example)]
    raise ValueError(
        f"line {line}: the comma in {example} could mark decimals or thousands. "
        'Say which mark is for decimals, with decimal = "," or decimal = ".".'
    )


def points_may_mark_thousands(cells: Sequence[str]) -> bool:
    """Whether the cells are like 950 and 1.250."""
    with_point = [cell for cell in cells if "." in cell]
    return bool(with_point) and all(map(_AMBIGUOUS["."].fullmatch, with_point))


def numbers(lines: Sequence[int], cells: Sequence[str], decimal: str) -> FloatArray:
    """The cells' values. A cell that is no number is refused with its line."""
    numbered_cells = zip(lines, cells, strict=True)
    values = (_number(line, cell, decimal) for line, cell in numbered_cells)
    return np.fromiter(values, float, len(cells))


def _number(line: int, cell: str, decimal: str) -> float:
    is_plain = decimal == "." and _PLAIN.fullmatch(cell)
    text = cell if is_plain else _plain_numeral(cell, decimal)
    if text is None:
        fault = "a value is missing"
        if cell:
            fault = f"`{cell[:MAX_QUOTED]}` is not a number like the others"
        raise ValueError(f"line {line}: {fault}. Mend it, or leave it out with skip = [{line}].")

    value = float(text)
    if abs(value) >= _MAX_MAGNITUDE:
        raise ValueError(f"line {line}: `{cell[:MAX_QUOTED]}` is past the limit of 1e100.")
    if cell.endswith("%"):
        return float(Decimal(text) / 100)
    return value


def _plain_numeral(cell: str, decimal: str) -> str | None:
    """The cell's number as Python writes it, without any percent sign. None if it is no number."""
    text = cell.removesuffix("%").strip().lower()
    text = text.replace("d", "e").replace("–", "-")

    thousands = "." if decimal == "," else ","
    if _GROUPED[thousands].match(text):
        text = re.sub(f"[{thousands} ']", "", text)
    if thousands in text:
        return None

    text = text.replace(",", ".")
    if fortran := _FORTRAN.fullmatch(text):
        text = "e".join(fortran.groups())
    return text if _PLAIN.fullmatch(text) else None
