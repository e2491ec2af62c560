"""Cutting the lines of a data file into cells, where a comma may also mark decimals."""

import csv
import re

from sweep._spec.datafiles.headings import is_unit, rank
from sweep._spec.datafiles.keys import FileKeys
from sweep._spec.datafiles.numerals import counts_rows

Line = tuple[int, str]  # a line's number and its text

_WORD = re.compile(r'"[^"]*"|\S+')
_WITH_DECIMAL_COMMA = re.compile(r"[-+–]?\d*+(,\d++)?([eEdD][-+]?\d++)? ?%?")


def find_delimiter(
    heading: str, body: list[Line], wanted: int, keys: FileKeys, doubts: list[str]
) -> str:
    """The mark between cells. A space means any run of blanks, and a line end one column."""
    bare = [(re.sub(r'"[^"]*"', '""', s) if '"' in s else s).strip() for _, s in body]
    for mark in ";\t|":
        heading_disagrees = "," in heading and mark not in heading
        if 2 * sum(mark in line for line in bare) >= len(bare) + heading_disagrees:
            return " " if mark == "\t" and _tabs_only_align([*bare, heading or bare[0]]) else mark
    if not any("," in line for line in bare):
        return " "
    names = _split(heading, ",")
    if any(re.search(r"\d\s++[-+.\d]", line) for line in bare) and len(names) < 2:  # 0,5 0,25
        return " "
    plain = all(_WITH_DECIMAL_COMMA.fullmatch(line) for line in bare)
    if keys.decimal == ",":
        return "\n" if wanted == 1 and (plain or len(names) < 2) else ","
    two_names = (
        len(names) == 2 and not is_unit(names[1]) and (", " not in heading or " " not in names[1])
    )
    if wanted > 1 or not plain or two_names or keys.decimal or keys.weights:
        return ","
    # Only a line that two whole numbers would not give, such as 3 or 0,05, proves a decimal comma.
    if all(re.fullmatch(r"(?!-0,)-?\d+,(0|[1-9]\d*)", line) for line in bare):
        doubt = (
            f"line {body[0][0]}: `{bare[0][:40]}` could be a decimal, or a row number and a value"
        )
        remedy = 'Choose with decimal = ",", or with decimal = "." and column = 2.'
        numbered = len(bare) > 1 and counts_rows([line.partition(",")[0] for line in bare])
        if numbered and len(bare) > 2:
            raise ValueError(f"{doubt}. {remedy}")
        one_name = len(names) == 1 and (len(heading.split()) == 1 or rank(heading, "x"))
        if numbered or not one_name:
            doubts.append(f"{doubt}, and was read as a decimal. {remedy}")
    return "\n"


def is_column_of_decimals(heading: str, body: list[Line], keys: FileKeys) -> bool:
    """Whether lines such as `0,25` are values of u, since they make no sense as x and u."""
    lines = [line.strip() for _, line in body]
    if len(keys.columns or ()) > 1 or keys.decimal == ".":
        return False
    if not all(map(_WITH_DECIMAL_COMMA.fullmatch, lines)):
        return False
    if keys.decimal == ",":
        return True
    names = _split(heading, ",")
    if len(names) > 1 and not is_unit(names[1]):
        return False

    # Nobody writes a whole number as 05 or -0, and every row of a table has two cells.
    if any("," not in line or re.search(r",0\d|^-0,", line) for line in lines):
        return True
    before_comma = [line.partition(",")[0].replace("–", "-") for line in lines]
    x = [float(whole) if whole.strip("+-") else 0.0 for whole in before_comma]
    distinct = len(set(x))
    if x in (sorted(x), sorted(x, reverse=True)):
        return 2 * distinct < len(x)  # a jump has only two sides
    return distinct < len(x)


def _tabs_only_align(lines: list[str]) -> bool:
    """Whether the lines differ in their number of tabs, but not in their number of words."""
    return len({s.count("\t") for s in lines}) > 1 and len({len(s.split()) for s in lines}) == 1


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [word.strip("\"'") for word in _WORD.findall(line)]
    if delimiter == "\n":
        return [line.strip(" \t\"'")]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip(" \t'") for cell in cells]


def split_header(heading: str, delimiter: str) -> list[str]:
    if not heading:
        return []
    if delimiter != "\n" and delimiter not in heading.strip():  # the header has a style of its own
        marks = (mark for mark in ";|," if mark in heading and ", " not in heading)
        delimiter = next(marks, delimiter)
    if delimiter == " ":  # a unit belongs to the name before it
        heading = re.sub(r"(?<=\S) (\([^()]*\)|\[[^\[\]]*\])", "", heading)
    return _split(heading, delimiter)


def split_rows(body: list[Line], delimiter: str) -> tuple[list[int], list[list[str]]]:
    rows = []
    for number, line in body:
        if '"' not in line and delimiter not in " \n":
            row = [cell.strip(" \t'") for cell in line.split(delimiter)]
        elif line.count('"') % 2 and any(c.lstrip().startswith('"') for c in line.split(delimiter)):
            raise ValueError(
                f"line {number} has a quote that is not closed. Keep each row on one line."
            )
        else:
            row = _split(line, delimiter)
        while len(row) > 1 and not row[-1]:
            row.pop()
        rows.append(row)
    return [number for number, _ in body], rows
