"""Numbers as spreadsheets and programs write them in a data file."""

import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from sweep._arrays import FloatArray

# Whether a cell is meant as a number, whichever mark it has for decimals.
is_numeral = re.compile(r"[-+–]?[.,]?\d[\d.,' ]*+([edED]?[-+]\d{3}|[edED][-+]?\d+)? ?%?").fullmatch

_PLAIN = re.compile(r"[-+]?(\d++\.?\d*+|\.\d++)([eE][-+]?\d{1,3})?", re.ASCII)
_FORTRAN = re.compile(r"([-+]?\d*+\.\d++)([-+]\d{3})")  # a long exponent takes the place of the E
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}") for mark in ".,"}


def decimal_mark(columns: Sequence[tuple[Sequence[int], Sequence[str]]]) -> str:
    """The mark for decimals in these columns, each given as its line numbers and its cells."""
    commas = [
        (n, c) for lines, cells in columns for n, c in zip(lines, cells, strict=True) if "," in c
    ]
    if both := next((cell for _, cell in commas if "." in cell), None):
        return "," if both.rfind(",") > both.rfind(".") else "."
    if not all(_GROUPED[","].fullmatch(cell) for _, cell in commas):
        return ","
    if not commas or any("." in cell for _, cells in columns for cell in cells):
        return "."
    line, example = commas[0]
    raise ValueError(
        f"line {line}: the comma in {example} could mark decimals or thousands. "
        'Say which mark is for decimals, with decimal = "," or decimal = ".".'
    )


def points_may_mark_thousands(cells: Sequence[str]) -> bool:
    """Whether the cells are like 950 and 1.250."""
    pointed = [cell for cell in cells if "." in cell]
    return bool(pointed) and all(map(_GROUPED["."].fullmatch, pointed))


def numbers(lines: Sequence[int], cells: Sequence[str], decimal: str) -> FloatArray:
    pairs = zip(lines, cells, strict=True)
    return np.fromiter((_number(line, cell, decimal) for line, cell in pairs), float, len(cells))


def _number(line: int, cell: str, decimal: str) -> float:
    if decimal == "." and _PLAIN.fullmatch(cell) and abs(value := float(cell)) < 1e100:
        return value
    text = cell.removesuffix("%").strip().lower().replace("d", "e").replace("–", "-")
    mark = "." if decimal == "," else ","  # of thousands
    if re.match(rf"[-+]?[1-9]\d{{0,2}}([{mark} ']\d{{3}})++(?![\d{mark}])", text):
        text = re.sub(f"[{mark} ']", "", text)
    if mark not in text:
        text = text.replace(",", ".")
        if fortran := _FORTRAN.fullmatch(text):
            text = "e".join(fortran.groups())
        if _PLAIN.fullmatch(text):
            if abs(value := float(text)) < 1e100:
                return float(Decimal(text) / 100) if cell.endswith("%") else value
            raise ValueError(f"line {line}: `{cell[:40]}` is past the limit of 1e100.")
    fault = f"`{cell[:40]}` is not a number like the others" if cell else "a value is missing"
    raise ValueError(f"line {line}: {fault}. Mend it, or leave it out with skip = [{line}].")


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2, … or 1, 2, 3, …"""
    return any(
        all(_PLAIN.fullmatch(cell) and float(cell) == n for n, cell in enumerate(cells, start))
        for start in (0, 1)
    )
