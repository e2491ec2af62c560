"""A data file cut into a header and rows of cells. Nothing here chooses a column."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sweep._spec.datafiles.delimiters import (
    Line,
    find_delimiter,
    is_column_of_decimals,
    split_header,
    split_rows,
)
from sweep._spec.datafiles.headings import is_summary, is_unit, rank
from sweep._spec.datafiles.keys import MAX_BYTES, MAX_ROWS, FileKeys
from sweep._spec.datafiles.numerals import counts_rows, is_numeral
from sweep._spec.datafiles.screening import MAX_LINES, screen
from sweep._spec.text import read_text

_MAX_ARRAY_SIZE = 4 * MAX_ROWS
_MAX_COMMENTS = 10**5  # Later comments are not searched for a header, and so take no memory.
_LINE = re.compile("^.*", re.MULTILINE)
# This matches a cell that starts a row of data, sound or not, but no title like "2024 runs".
_DATA = re.compile(
    r"""["'\s]*+([-+–]?[.,]?\d[^\s;|]*|#\S+|n/?an?|none|null|[-+]?inf)["'\s]*+($|[-+.,;|\d])""",
    re.I,
)
_NUMBER_LIKE = re.compile(r"^\W*+\d|\d\.\d")  # such as (2), $3 or ca.1.5
_COMMENT = re.compile(r"\s*+(#(?!n/a|[a-z/0]+[!?])|%|//)", re.I)  # but not #N/A or #DIV/0!


@dataclass
class Sheet:
    names: list[str]  # empty if there is no header
    lines: list[int]  # the number of each row's line
    rows: list[list[str]]
    delimiter: str = ""  # empty for an array
    doubts: list[str] = field(default_factory=list)  # each becomes a warning
    preamble: str = ""  # the header, with the titles and units around it


def read_sheet(path: Path, roles: tuple[str, ...], keys: FileKeys) -> Sheet:
    screen(path, keys)
    if path.suffix.lower() == ".npy":
        return _from_array(path, keys)
    doubts: list[str] = []
    lines, comments = _lines(read_text(path, MAX_BYTES), keys, doubts)
    heading, body = _heading_and_body(lines, roles, keys, doubts)
    body = _without_footer(body, keys, doubts)
    if not body:
        raise ValueError("holds no numbers.")
    if len(body) > MAX_ROWS:
        raise ValueError(f"has more than the limit of {MAX_ROWS:,} rows.")
    if not heading and keys.header is not False:
        above = [line for line in comments if line[0] < body[0][0]][-20:]
        heading = _commented_header(above, body[0][1], roles, keys)
    wanted = 1 if "u" in roles and is_column_of_decimals(heading, body, keys) else len(roles)
    delimiter = keys.delimiter or find_delimiter(heading, body, wanted, keys, doubts)
    sheet = Sheet(split_header(heading, delimiter), *split_rows(body, delimiter), delimiter, doubts)
    sheet.preamble = " ".join([heading, *(s for n, s in lines[:60] if n < body[0][0])])
    if keys.header is not False:
        _place_header(sheet, quoted=body[0][1].startswith('"'))
    if keys.footer is None:
        _drop_unnumbered_rows(sheet)
    return sheet


def _from_array(path: Path, keys: FileKeys) -> Sheet:
    try:  # mapping the file reads no data, so a false shape allocates nothing
        array = np.lib.format.open_memmap(path, mode="r")
    except OSError as error:
        raise ValueError(f"cannot be read: {error.strerror}. Check the path.") from None
    except Exception:  # NumPy's parser fails in many ways on a damaged header
        raise ValueError(
            "is not a whole array of numbers from numpy.save. Pickles are never loaded."
        ) from None
    names = list(array.dtype.names or ())
    kinds = {array.dtype[name].kind for name in names} or {array.dtype.kind}
    if not kinds <= set("fiu") or array.ndim > (1 if names else 2):
        raise ValueError(
            f"holds {array.dtype} of shape {array.shape}. Save real numbers in 1 or 2 dimensions."
        )
    flat = np.atleast_1d(array)
    if max(flat.shape) > MAX_ROWS or array.size * (len(names) or 1) > _MAX_ARRAY_SIZE:
        raise ValueError(f"is past the limit of {MAX_ROWS:,} rows or {_MAX_ARRAY_SIZE:,} numbers.")
    table = np.column_stack([flat[name] for name in names] or [flat]).astype(float)
    lines = [n for n in range(1, len(table) + 1 - (keys.footer or 0)) if n not in keys.skip]
    if not lines or not table.size:
        raise ValueError("holds no numbers.")
    return Sheet(names, lines, [list(map(repr, table[n - 1].tolist())) for n in lines])


def _lines(text: str, keys: FileKeys, doubts: list[str]) -> tuple[list[Line], list[Line]]:
    """The lines that are not blank or skipped, and apart from them the comments."""
    lines: list[Line] = []
    comments: list[Line] = []
    missing = []
    for number, match in enumerate(_LINE.finditer(text), 1):
        line = match[0]
        if number in keys.skip:
            continue
        if not line.strip(' \t,;|"'):
            if line == '""':  # how pandas and csv write a missing value in a single column
                missing.append(number)
        elif comment := _COMMENT.match(line):
            if len(comments) < _MAX_COMMENTS:
                comments.append((number, line[comment.end() :].lstrip("# ").rstrip()))
        elif not line.startswith("sep="):  # Excel's hint of the delimiter
            lines.append((number, (line if '"' in line else line.partition(" # ")[0]).rstrip()))
            if len(lines) > MAX_LINES:
                raise ValueError(f"has more than the limit of {MAX_ROWS:,} rows.")
    if missing:
        doubts.append(_left_out(missing, "the value is missing"))
    return lines, comments


def _left_out(lines: list[int], why: str, other: str = "") -> str:
    more = f" and {len(lines) - 1:,} more" if len(lines) > 1 else ""
    return f"left out line {lines[0]}{more}, as {why}. Confirm with skip = {lines[:20]}{other}."


def _is_data(line: str) -> bool:
    return any(_DATA.match(cell[:200]) for cell in re.split(r"[;,|\t]", line[:10000]))


def _words(line: str) -> list[str]:
    return re.findall(r"""[^;,|\s"']+""", line[:10000])


def _names_all(line: str, roles: tuple[str, ...], keys: FileKeys) -> bool:
    """Whether the line has a name for every column that is wanted."""
    if named := [name for name in keys.columns or () if isinstance(name, str) and name != "all"]:
        return all(set(_words(name.lower())) <= set(_words(line.lower())) for name in named)
    return all(any(rank(word, role) for word in _words(line)) for role in roles)


def _heading_and_body(
    lines: list[Line], roles: tuple[str, ...], keys: FileKeys, doubts: list[str]
) -> tuple[str, list[Line]]:
    """The header's text and the lines of data. Titles stand above a header, and units below it."""
    if keys.header is False or not lines:
        return "", lines
    if keys.header or (lines[0][1] == ",0" and lines[-1][1][0] != ","):  # a Series of pandas
        return lines[0][1], lines[1:]

    def shape(line: str) -> list[bool]:
        return [bool(is_numeral(word)) for word in line[:10000].split()]

    last = shape(lines[-1][1])

    def is_data(line: str) -> bool:
        return _is_data(line) or (any(last) and shape(line) == last)

    named = [
        i for i, (_, s) in enumerate(lines[:50]) if _names_all(s, roles, keys) and not is_data(s)
    ]
    top = named[0] if named and not all(map(is_numeral, _words(lines[0][1]))) else 0
    first = next((i for i in range(top, len(lines)) if is_data(lines[i][1])), len(lines))
    words = [i for i in range(first) if i < top or not all(map(is_unit, _words(lines[i][1])))]
    # A title may hold the word "positions" too, so the header is the last line that could be one.
    known = [i for i in named if top <= i < first]
    at = (known or words or [first - 1])[-1]
    last_row = [bool(is_numeral(word)) for word in _words(lines[-1][1])]
    for i in words:
        number, line = lines[i]
        numerals = [bool(_NUMBER_LIKE.search(word)) for word in _words(line)]
        if i > at and any(numerals):
            return lines[at][1], lines[i:]
        like_data = any(numerals) and numerals == last_row
        if i > at or like_data or (all(numerals) if known else any(numerals)):
            doubts.append(_left_out([number], f"`{line[:40]}` is not a row of data"))
    if at + 1 < first and lines[first - 1][1].strip() in "-–—":
        doubts.append(_left_out([lines[first - 1][0]], "it holds only a dash"))
    return lines[at][1] if first else "", lines[first:]


def _commented_header(
    comments: list[Line], row: str, roles: tuple[str, ...], keys: FileKeys
) -> str:
    """The last comment that names some column, and has about as many names as the row has cells."""
    widths = {len(_words(row)), len(row.split()), len(re.split("[;|\t]", row))}
    for _, line in reversed(comments):
        line = re.sub(r"(?i)^(columns?|fields?) ?[:=] *", "", line)
        words = [word for word in _words(line) if word[0] not in "(["]
        named = any(rank(word, role) for word in words for role in (*roles, "weights", "density"))
        if len(words) in widths and (named or (keys.columns and _names_all(line, roles, keys))):
            return line
    return ""


def _without_footer(body: list[Line], keys: FileKeys, doubts: list[str]) -> list[Line]:
    if keys.footer is not None:
        return body[: max(0, len(body) - keys.footer)]
    end = len(body)
    while end and is_summary(body[end - 1][1]):
        end -= 1
    if inner := next((line for line in body[: end or None] if is_summary(line[1])), None):
        doubts.append(
            f"line {inner[0]}, `{inner[1][:40]}`, may be a summary, and was read as data. "
            f"Leave it out with skip = [{inner[0]}], or confirm with footer = 0."
        )
    if 0 < end < len(body):
        why = f"`{body[end][1][:40]}` looks like a summary"
        doubts.append(_left_out([n for n, _ in body[end:]], why, ", or keep it with footer = 0"))
    return body[: end or None]


def _place_header(sheet: Sheet, quoted: bool) -> None:
    """Find the header 0, 1, … that pandas writes beside an index, and allow for R's row names."""
    first, rest = sheet.rows[0], sheet.rows[1:]
    labels = first[1:] if first[0] == "" else first
    counts_columns = not sheet.names and labels == list(map(str, range(len(labels))))
    if counts_columns and rest and all(len(row) == len(labels) + 1 and row[0] for row in rest):
        sheet.names, sheet.lines, sheet.rows = ["", *labels], sheet.lines[1:], rest
    if sheet.names and all(len(row) == len(sheet.names) + 1 for row in sheet.rows):
        cells = [row[0] for row in sheet.rows]
        numbered = all(map(str.isdigit, cells)) if quoted else len(cells) > 2 and counts_rows(cells)
        if numbered or not any(map(is_numeral, cells)):
            sheet.names = ["", *sheet.names]


def _drop_unnumbered_rows(sheet: Sheet) -> None:
    """If the first column numbers the rows, drop the last few that have no number."""
    end = len(sheet.rows)
    while end and len(sheet.rows[end - 1]) > 1 and not is_numeral(sheet.rows[end - 1][0]):
        end -= 1
    is_x = sheet.names and (rank(sheet.names[0], "x") or (9,)) < (3,)
    if 1 < end < len(sheet.rows) and not is_x and all(row[0].isdigit() for row in sheet.rows[:end]):
        why = "it lacks a row number and may be a summary"
        sheet.doubts.append(_left_out(sheet.lines[end:], why, ", or keep it with footer = 0"))
        del sheet.rows[end:], sheet.lines[end:]
