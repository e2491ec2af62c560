"""Columns of numbers from a data file, as people and spreadsheets save them."""

import csv
import re
from decimal import Decimal
from pathlib import Path

import numpy as np

from sweep._arrays import FloatArray
from sweep._exceptions import InputError
from sweep._spec.text import read_text

MAX_ROWS = 10**6
_MAX_BYTES = 2**26

_NAMES = {
    "x": ("x", "position", "positions", "sample", "value", "values"),
    "F": ("f", "f(x)", "f0", "cdf", "probability"),
}
# The first field of a row of data, sound or not.
_DATA = re.compile(r"""["'\s]*([-+]?[.,]?\d[^\s;|]*|#\S+|n/?an?|[-+]?inf)["'\s]*($|[-+.,;|\d])""")
_COMMENT = re.compile(r"\s*#(?!n/a|[a-z/0]+[!?])")  # but not a spreadsheet's #N/A or #DIV/0!
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,3})?", re.ASCII)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")

_Rows = list[tuple[int, list[str]]]  # with their line numbers


def read_columns(path: Path, wanted: tuple[str, ...]) -> FloatArray:
    """One row of the result for each wanted column: ("x",) or ("x", "F")."""
    text = re.sub(r"(?<=[\d.])[dD](?=[-+]\d)", "e", read_text(path, _MAX_BYTES))  # Fortran's 1D+0
    lines = [
        (number, line.rstrip())
        for number, line in enumerate(text.lower().split("\n"), 1)
        if line.strip(' \t,;|"') and not _COMMENT.match(line)
    ]
    try:
        return _parse(lines, wanted)
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _parse(lines: list[tuple[int, str]], wanted: tuple[str, ...]) -> FloatArray:
    # Whatever stands above a header is a title, even if it holds a date or a number.
    named = [i for i, (_, line) in enumerate(lines[:20]) if _is_header(line, wanted)]
    start = named[0] + 1 if named and re.search("[a-df-z]", lines[0][1]) else 0
    rest = enumerate(lines[start:], start)
    first = next((i for i, (_, s) in rest if _is_data(s) or (start and re.search(r"\d", s))), None)
    if first is None:
        raise ValueError("holds no numbers.")
    above, data = lines[first - 1][1] if first else "", lines[first:]
    if len(data) > MAX_ROWS:
        raise ValueError(f"has more than the limit of {MAX_ROWS:,} rows.")
    delimiter = _delimiter(above, [line for _, line in data], len(wanted))
    rows = [(number, _split(line, delimiter)) for number, line in data]
    if len(wanted) == len(rows) == 1 and len(rows[0][1]) > 2:  # a sample on one line
        rows, above = [(rows[0][0], [field]) for field in rows[0][1] if field], ""
    columns = _pick(_split(above, delimiter), rows, wanted)
    fields = [[(n, row[c] if c < len(row) else "") for n, row in rows] for c in columns]
    comma = _has_decimal_comma([field for column in fields for field in column])
    return np.array([[_number(n, field, comma) for n, field in column] for column in fields])


def _is_header(line: str, wanted: tuple[str, ...]) -> bool:
    fields = set(re.split(r"""[;,|\s"']+""", line))
    return not _is_data(line) and all(fields & set(_NAMES[want]) for want in wanted)


def _is_data(line: str) -> bool:
    """Whether any field starts like a number. A title such as "2024 runs" does not."""
    if line == ",0":  # the header that pandas gives an index and an unnamed column
        return False
    return any(_DATA.match(field) for field in re.split(r"[;,|\t]", line))


def _delimiter(above: str, lines: list[str], wanted: int) -> str:
    """A space stands for any run of blanks."""
    bare = [re.sub(r'"[^"]*"', '""', line) if '"' in line else line for line in lines]
    for delimiter in ";\t|":
        if any(delimiter in line for line in bare):
            return delimiter
    if not any("," in line for line in bare):
        return " "
    if any(re.search(r"\d +[-+.\d]", line) for line in bare):  # 0,5 0,25
        return " "
    plain = all(re.fullmatch(r" *[-+]?\d*(,\d+)?(e[-+]?\d+)?", line) for line in bare)
    if wanted > 1 or not plain or re.fullmatch(r"[^ ]*,[^ ]+", above):  # a header of two names
        return ","
    wholes = [line.partition(",")[0].strip() for line in bare]
    if len(bare) > 2 and wholes in ([str(i + k) for i in range(len(bare))] for k in (0, 1)):
        raise ValueError(
            f"`{lines[1]}` could be a decimal, or a row number and a value. "
            "Write decimals with a point, or add a header such as `row,x`."
        )
    return ";"  # one column with decimal commas


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [field.strip("\"'") for field in line.split()]
    fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [field.strip(" \t'") for field in fields]


def _pick(header: list[str], rows: _Rows, wanted: tuple[str, ...]) -> list[int]:
    filled = sorted({column for _, row in rows for column, field in enumerate(row) if field})
    names = {name: column for column, name in enumerate(header) if column in filled}
    found = [next((names[n] for n in _NAMES[want] if n in names), None) for want in wanted]
    if None not in found and filled[-1] < len(header):
        return [column for column in found if column is not None]
    if len(filled) == len(wanted) + 1 and len(header) > 1 and header[filled[0]] == "":
        return filled[1:]  # after an unnamed index
    if len(filled) != len(wanted):
        number, row = max(rows, key=lambda item: sum(map(bool, item[1])))
        raise ValueError(
            f"line {number} has {sum(map(bool, row))} columns, and {len(wanted)} are expected. "
            f"Name the ones to use {' and '.join(wanted)} in a header. "
            "With decimal commas, separate the columns with semicolons."
        )
    return filled


def _has_decimal_comma(fields: list[tuple[int, str]]) -> bool:
    commas = [(number, field) for number, field in fields if "," in field]
    if not commas:
        return False
    number, example = commas[0]
    points = [field for _, field in fields if "." in field]
    if both := [field for field in points if "," in field]:
        return both[0].rfind(",") > both[0].rfind(".")
    if not all(_THOUSANDS.fullmatch(field) for _, field in commas):
        return True
    if points:
        return False
    raise ValueError(
        f"line {number}: the comma in {example} could mark decimals or thousands. "
        "Write decimals with a point, and no separator of thousands."
    )


def _number(line: int, field: str, decimal_comma: bool) -> float:
    text, mark = field.removesuffix("%").strip(), "." if decimal_comma else ","
    if re.match(rf"[-+]?[1-9]\d{{0,2}}([{mark} ]\d{{3}})+(?![\d{mark}])", text):
        text = text.replace(mark, "").replace(" ", "")
    if mark not in text and _NUMBER.fullmatch(text := text.replace(",", ".")):
        value = float(Decimal(text) / 100) if field.endswith("%") else float(text)
        if abs(value) < 1e100:
            return value
    raise ValueError(f"line {line}: `{field[:40]}` is not a number like the others. Mend it.")
