"""A data file cut into a header and rows of cells. Nothing here chooses a column.

From top to bottom, a text file may hold titles, a header, a line of units, the data, and summary
rows such as a total. Blank lines and comments may stand anywhere.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sweep._arrays import FloatArray
from sweep._spec.datafiles.cells import (
    MAX_QUOTED,
    VAGUE_TIER,
    counts_rows,
    is_numeral,
    is_summary,
    is_unit,
    name_fit,
    names_role,
)
from sweep._spec.datafiles.delimiters import (
    Line,
    find_delimiter,
    is_column_of_decimals,
    split_header,
    split_row,
)
from sweep._spec.datafiles.keys import MAX_BYTES, MAX_ROWS, FileKeys
from sweep._spec.datafiles.screening import MAX_LINES, screen
from sweep._spec.text import read_text

Roles = tuple[str, ...]  # what the reader wants of the file: ("x",), ("x", "F") or ("x", "u")

_MAX_ARRAY_SIZE = 4 * MAX_ROWS
_MAX_COMMENTS = 10**5  # Later comments are not searched for a header, and so take no memory.
_HEADER_LINES = 50  # The columns' names are looked for in this many lines at the top,
_HEADER_COMMENTS = 20  # and then in this many comments above the data.
_PREAMBLE_LINES = 60  # A sheet keeps this many of the lines above its data.
_LINE_START = 10000  # A line is judged by this many of its characters,
_CELL_START = 200  # and a cell by this many.
_MAX_LISTED = 20  # A message lists at most this many line numbers.
_OR_KEEP_FOOTER = ", or keep it with footer = 0"

_LINE = re.compile("^.*", re.MULTILINE)
_WORD = re.compile(r"""[^;,|\s"']+""")
# This matches a cell that starts a row of data, sound or not, but no title like "2024 runs".
_DATA = re.compile(
    r"""["'\s]*+([-+–]?[.,]?\d[^\s;|]*|#\S+|n/?an?|none|null|[-+]?inf)["'\s]*+($|[-+.,;|\d])""",
    re.IGNORECASE,
)
_NUMBER_LIKE = re.compile(r"^\W*+\d|\d\.\d")  # such as (2), $3 or ca.1.5
_COMMENT = re.compile(r"\s*+(#(?!n/a|[a-z/0]+[!?])|%|//)", re.IGNORECASE)  # not #N/A or #DIV/0!
_LABEL_OF_HEADER = re.compile(r"^(columns?|fields?) ?[:=] *", re.IGNORECASE)


@dataclass
class Sheet:
    """The cells of a file, as text."""

    names: list[str]  # empty if there is no header
    lines: list[int]  # the number of each row's line
    rows: list[list[str]]
    delimiter: str = ""  # empty for an array
    doubts: list[str] = field(default_factory=list)  # each becomes a warning
    preamble: str = ""  # the header, with the titles and units around it

    def first_cells(self) -> list[str]:
        return [row[0] for row in self.rows]


def read_sheet(path: Path, roles: Roles, keys: FileKeys) -> Sheet:
    """The sheet of a text file or of a NumPy array. Raises ValueError if there is none."""
    screen(path, keys)
    if path.suffix.lower() == ".npy":
        return _from_array(path, keys)
    return _from_text(path, roles, keys)


def _from_array(path: Path, keys: FileKeys) -> Sheet:
    array = _mapped_array(path)
    names = list(array.dtype.names or ())
    table = _as_table(array, names)

    last_row = len(table) - (keys.footer or 0)
    lines = [number for number in range(1, last_row + 1) if number not in keys.skip]
    if not lines or not table.size:
        raise ValueError("holds no numbers.")

    rows = []
    for number in lines:
        values = table[number - 1].tolist()
        rows.append(list(map(repr, values)))
    return Sheet(names, lines, rows)


def _mapped_array(path: Path) -> np.ndarray:
    """The file's array. Mapping it reads no data, so a false shape allocates nothing."""
    try:
        return np.lib.format.open_memmap(path, mode="r")
    except OSError as error:
        raise ValueError(f"cannot be read: {error.strerror}. Check the path.") from None
    except Exception:  # NumPy's parser fails in many ways on a damaged header.
        raise ValueError(
            "is not a whole array of numbers from numpy.save. Pickles are never loaded."
        ) from None


def _as_table(array: np.ndarray, names: list[str]) -> FloatArray:
    """The array as rows and columns. `names` are its fields, if it has any."""
    dtypes = [array.dtype[name] for name in names] or [array.dtype]
    is_real = all(dtype.kind in "fiu" for dtype in dtypes)
    max_dimensions = 1 if names else 2
    if not is_real or array.ndim > max_dimensions:
        raise ValueError(
            f"holds {array.dtype} of shape {array.shape}. Save real numbers in 1 or 2 dimensions."
        )

    array = np.atleast_1d(array)
    if max(array.shape) > MAX_ROWS or array.size * len(dtypes) > _MAX_ARRAY_SIZE:
        raise ValueError(f"is past the limit of {MAX_ROWS:,} rows or {_MAX_ARRAY_SIZE:,} numbers.")
    parts = [array[name] for name in names] or [array]
    return np.column_stack(parts).astype(float)


def _from_text(path: Path, roles: Roles, keys: FileKeys) -> Sheet:
    doubts: list[str] = []
    lines, comments = _lines_and_comments(read_text(path, MAX_BYTES), keys, doubts)
    heading, body = _heading_and_body(lines, roles, keys, doubts)
    body = _without_footer(body, keys, doubts)
    if not body:
        raise ValueError("holds no numbers.")
    if len(body) > MAX_ROWS:
        raise ValueError(f"has more than the limit of {MAX_ROWS:,} rows.")
    first_row = body[0]
    if not heading and keys.header is not False:
        heading = _commented_header(comments, first_row, roles, keys)

    columns_wanted = len(roles)
    if "u" in roles and is_column_of_decimals(heading, body, keys):
        columns_wanted = 1
    delimiter = keys.delimiter or find_delimiter(heading, body, columns_wanted, keys, doubts)

    names = split_header(heading, delimiter)
    line_numbers = [line.number for line in body]
    rows = [split_row(line, delimiter) for line in body]
    above_data = _texts_above(first_row, lines[:_PREAMBLE_LINES])
    preamble = " ".join([heading, *above_data])
    sheet = Sheet(names, line_numbers, rows, delimiter, doubts, preamble)

    if keys.header is not False:
        _take_header_of_pandas(sheet)
        _name_row_labels(sheet, are_quoted=first_row.text.startswith('"'))
    if keys.footer is None:
        _drop_unnumbered_rows(sheet)
    return sheet


def _lines_and_comments(
    content: str, keys: FileKeys, doubts: list[str]
) -> tuple[list[Line], list[Line]]:
    """The lines that are not blank or skipped, and apart from them the comments."""
    lines: list[Line] = []
    comments: list[Line] = []
    missing_values = []
    for number, match in enumerate(_LINE.finditer(content), 1):
        text = match[0]
        if number in keys.skip or text.startswith("sep="):  # Excel's hint of the delimiter
            continue
        if text == '""':  # This is how pandas and csv write a missing value in a single column.
            missing_values.append(number)
        if not text.strip(' \t,;|"'):
            continue

        if comment_mark := _COMMENT.match(text):
            if len(comments) < _MAX_COMMENTS:
                comment = text[comment_mark.end() :].lstrip("# ")
                comments.append(Line(number, comment.rstrip()))
            continue

        if '"' not in text:
            text = text.partition(" # ")[0]
        lines.append(Line(number, text.rstrip()))
        if len(lines) > MAX_LINES:
            raise ValueError(f"has more than the limit of {MAX_ROWS:,} rows.")

    if missing_values:
        doubts.append(_left_out(missing_values, "the value is missing"))
    return lines, comments


def _left_out(lines: list[int], reason: str, other_remedy: str = "") -> str:
    """The doubt that says which lines were not read, and why."""
    which = f"line {lines[0]}"
    if len(lines) > 1:
        which += f" and {len(lines) - 1:,} more"
    remedy = f"Confirm with skip = {lines[:_MAX_LISTED]}{other_remedy}"
    return f"left out {which}, as {reason}. {remedy}."


def _texts_above(row: Line, lines: list[Line]) -> list[str]:
    return [line.text for line in lines if line.number < row.number]


def _words(text: str) -> list[str]:
    return _WORD.findall(text[:_LINE_START])


def _which_are_numerals(words: list[str]) -> list[bool]:
    return [bool(is_numeral(word)) for word in words]


@dataclass(frozen=True)
class _Top:
    """What stands above the data. Each number is an index into the file's lines."""

    header: int
    header_names_columns: bool  # False if the header is only the last line of text
    text: list[int]  # the header, and the other lines that hold more than units
    data: int  # the first line that is clearly data


def _heading_and_body(
    lines: list[Line], roles: Roles, keys: FileKeys, doubts: list[str]
) -> tuple[str, list[Line]]:
    """The header's text, which is empty if there is none, and the lines of data."""
    if keys.header is False or not lines:
        return "", lines
    is_series_of_pandas = lines[0].text == ",0" and not lines[-1].text.startswith(",")
    if keys.header or is_series_of_pandas:
        return lines[0].text, lines[1:]

    top = _find_top(lines, roles, keys)
    if top is None:
        return "", lines
    start = _start_of_body(lines, top, doubts)
    return lines[top.header].text, lines[start:]


def _find_top(lines: list[Line], roles: Roles, keys: FileKeys) -> _Top | None:
    """Where the header and the data are, or None if the file begins with data."""
    last_row = _numerals_between_blanks(lines[-1].text)
    naming_lines = []
    for index, line in enumerate(lines[:_HEADER_LINES]):
        if _names_all(line.text, roles, keys) and not _is_data(line.text, last_row):
            naming_lines.append(index)

    # What stands above the columns' names is a title, even if it looks like data.
    end_of_titles = 0
    starts_with_numbers = all(map(is_numeral, _words(lines[0].text)))
    if naming_lines and not starts_with_numbers:
        end_of_titles = naming_lines[0]

    data = end_of_titles
    text = list(range(end_of_titles))
    while data < len(lines) and not _is_data(lines[data].text, last_row):
        if not _holds_only_units(lines[data].text):
            text.append(data)
        data += 1
    if data == 0:
        return None

    # A title may hold the word "positions" too, so the header is the last line that could be one.
    naming_lines = [index for index in naming_lines if index < data]
    candidates = naming_lines or text or [data - 1]
    return _Top(candidates[-1], bool(naming_lines), text, data)


def _start_of_body(lines: list[Line], top: _Top, doubts: list[str]) -> int:
    """The index of the first row. Each line above it that might be a row too becomes a doubt."""
    last_row = _which_are_numerals(_words(lines[-1].text))
    for index in top.text:
        line = lines[index]
        numerals = [bool(_NUMBER_LIKE.search(word)) for word in _words(line.text)]
        is_below_header = index > top.header
        if is_below_header and any(numerals):
            return index  # This is a row, though perhaps a damaged one.

        if top.header_names_columns:
            is_like_last_row = any(numerals) and numerals == last_row
            may_be_row = is_like_last_row or all(numerals)
        else:
            may_be_row = any(numerals)
        if is_below_header or may_be_row:
            reason = f"`{line.text[:MAX_QUOTED]}` is not a row of data"
            doubts.append(_left_out([line.number], reason))

    # A dash below the header is either an empty unit or a missing value.
    above_data = top.data - 1
    line = lines[above_data]
    if above_data > top.header and line.text.strip() in "-–—":
        doubts.append(_left_out([line.number], "it holds only a dash"))
    return top.data


def _numerals_between_blanks(text: str) -> list[bool]:
    return _which_are_numerals(text[:_LINE_START].split())


def _is_data(text: str, last_row: list[bool]) -> bool:
    """Whether a cell of the line is data, or the line has numerals just where the last row has."""
    cells = re.split(r"[;,|\t]", text[:_LINE_START])
    if any(_DATA.match(cell[:_CELL_START]) for cell in cells):
        return True
    return any(last_row) and _numerals_between_blanks(text) == last_row


def _holds_only_units(text: str) -> bool:
    return all(map(is_unit, _words(text)))


def _names_all(text: str, roles: Roles, keys: FileKeys) -> bool:
    """Whether the line has a name for every column that is wanted."""
    chosen_names = [key for key in keys.columns or () if isinstance(key, str) and key != "all"]
    if not chosen_names:
        words = _words(text)
        return all(names_role(words, role) for role in roles)
    lower_words = set(_words(text.lower()))
    return all(lower_words.issuperset(_words(name.lower())) for name in chosen_names)


def _commented_header(comments: list[Line], row: Line, roles: Roles, keys: FileKeys) -> str:
    """The last comment above the first row that names some column, and is as wide as the row."""
    # The delimiter is not known yet, so the row may be cut in any of these ways.
    cuts = [_words(row.text), row.text.split(), re.split("[;|\t]", row.text)]
    widths = set(map(len, cuts))

    nearest = _texts_above(row, comments)[-_HEADER_COMMENTS:]
    for comment in reversed(nearest):
        text = _LABEL_OF_HEADER.sub("", comment)
        names = [word for word in _words(text) if word[0] not in "(["]
        if len(names) not in widths:
            continue
        if any(names_role(names, role) for role in (*roles, "weights", "density")):
            return text
        if keys.columns and _names_all(text, roles, keys):
            return text
    return ""


def _without_footer(body: list[Line], keys: FileKeys, doubts: list[str]) -> list[Line]:
    """The lines of data, without the summary rows at their end."""
    if keys.footer is not None:
        end = max(0, len(body) - keys.footer)
        return body[:end]

    end = len(body)
    while end and is_summary(body[end - 1].text):
        end -= 1
    if end == 0:  # If every line has such a label, the labels name rows of data.
        end = len(body)
    data = body[:end]
    footer = body[end:]

    for line in data:
        if is_summary(line.text):
            doubts.append(
                f"line {line.number}, `{line.text[:MAX_QUOTED]}`, may be a summary, and was read "
                f"as data. Leave it out with skip = [{line.number}], or confirm with footer = 0."
            )
            break
    if footer:
        reason = f"`{footer[0].text[:MAX_QUOTED]}` looks like a summary"
        line_numbers = [line.number for line in footer]
        doubts.append(_left_out(line_numbers, reason, _OR_KEEP_FOOTER))
    return data


def counts_columns(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, …, which pandas writes above columns that have no names."""
    return all(cell == str(index) for index, cell in enumerate(cells))


def _take_header_of_pandas(sheet: Sheet) -> None:
    """Make the first row the header, if it is the 0, 1, … that pandas writes beside an index."""
    labels, *rows = sheet.rows
    if labels[0] == "":
        labels = labels[1:]
    if sheet.names or not rows or not counts_columns(labels):
        return

    width_with_index = len(labels) + 1
    if all(len(row) == width_with_index and row[0] for row in rows):
        sheet.names = ["", *labels]
        sheet.lines = sheet.lines[1:]
        sheet.rows = rows


def _name_row_labels(sheet: Sheet, are_quoted: bool) -> None:
    """Give an empty name to a first column of row labels, which R leaves out of its header."""
    width_with_labels = len(sheet.names) + 1
    if not sheet.names or any(len(row) != width_with_labels for row in sheet.rows):
        return

    labels = sheet.first_cells()
    if are_quoted:
        are_row_numbers = all(map(str.isdigit, labels))
    else:
        are_row_numbers = len(labels) > 2 and counts_rows(labels)
    if are_row_numbers or not any(map(is_numeral, labels)):
        sheet.names = ["", *sheet.names]


def _drop_unnumbered_rows(sheet: Sheet) -> None:
    """If the first column numbers the rows, drop the last few that have no number."""
    fit = name_fit(sheet.names[0], "x") if sheet.names else None
    if fit and fit.tier <= VAGUE_TIER:  # Of the names for x, only `sample` may head row numbers.
        return

    end = len(sheet.rows)
    for row in reversed(sheet.rows):
        if len(row) < 2 or is_numeral(row[0]):
            break
        end -= 1
    if not 1 < end < len(sheet.rows):
        return

    if all(map(str.isdigit, sheet.first_cells()[:end])):
        reason = "it lacks a row number and may be a summary"
        sheet.doubts.append(_left_out(sheet.lines[end:], reason, _OR_KEEP_FOOTER))
        del sheet.rows[end:]
        del sheet.lines[end:]
