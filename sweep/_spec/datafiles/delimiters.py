"""Cutting the lines of a data file into cells, where a comma may also mark decimals."""

import csv
import re
from typing import NamedTuple

from sweep._spec.datafiles.cells import MAX_QUOTED, counts_rows, is_unit, name_fit
from sweep._spec.datafiles.keys import FileKeys

# Besides an ordinary character, a file's delimiter may be one of these.
BLANKS = " "  # Any run of blanks separates two cells.
ONE_COLUMN = "\n"  # Each line is a single cell.

_WORD = re.compile(r'"[^"]*"|\S+')
_QUOTED = re.compile(r'"[^"]*"')
_UNIT_AFTER_NAME = re.compile(r"(?<=\S) (\([^()]*\)|\[[^\[\]]*\])")
_BLANK_BETWEEN_NUMBERS = re.compile(r"\d\s++[-+.\d]")
_WITH_DECIMAL_COMMA = re.compile(r"[-+–]?\d*+(,\d++)?([eEdD][-+]?\d++)? ?%?")
_TWO_WHOLE_NUMBERS = re.compile(r"(?!-0,)-?\d+,(0|[1-9]\d*)")
_NO_WHOLE_NUMBER = re.compile(r",0\d|^-0,")  # Nobody writes a whole number as 05 or -0.


class Line(NamedTuple):
    """A line of the file. Lines count from 1."""

    number: int
    text: str


def find_delimiter(
    heading: str, body: list[Line], columns_wanted: int, keys: FileKeys, doubts: list[str]
) -> str:
    """The mark between cells, which may be `BLANKS` or `ONE_COLUMN`."""
    lines = [_without_quoted_text(line.text) for line in body]
    if mark := _delimiter_other_than_comma(heading, lines):
        return mark
    if not any("," in line for line in lines):
        return BLANKS

    # The lines hold commas, which either separate cells or mark decimals.
    names = _split(heading, ",")
    if len(names) < 2 and any(map(_BLANK_BETWEEN_NUMBERS.search, lines)):  # such as 0,5 0,25
        return BLANKS
    if columns_wanted > 1 or not _commas_mark_decimals(heading, lines, keys):
        return ","
    if not keys.decimal:
        _doubt_decimal_commas(heading, lines, body[0].number, doubts)
    return ONE_COLUMN


def _without_quoted_text(line: str) -> str:
    """The line with its quotes emptied, since a mark inside quotes is no delimiter."""
    if '"' in line:
        line = _QUOTED.sub('""', line)
    return line.strip()


def _delimiter_other_than_comma(heading: str, lines: list[str]) -> str | None:
    """The semicolon, tab or bar that at least half of the lines hold, if there is one."""
    for mark in ";\t|":
        votes_for = sum(mark in line for line in lines)
        votes_against = len(lines) - votes_for
        if "," in heading and mark not in heading:
            votes_against += 1
        if votes_for < votes_against:
            continue
        if mark == "\t" and _tabs_only_align([*lines, heading or lines[0]]):
            return BLANKS
        return mark
    return None


def _tabs_only_align(lines: list[str]) -> bool:
    """Whether the lines differ in their number of tabs, but not in their number of words."""
    tab_counts = {line.count("\t") for line in lines}
    if len(tab_counts) == 1:
        return False
    word_counts = {len(line.split()) for line in lines}
    return len(word_counts) == 1


def _commas_mark_decimals(heading: str, lines: list[str], keys: FileKeys) -> bool:
    """Whether each line is a single number with a decimal comma, given that one column will do."""
    names = _split(heading, ",")
    could_be_decimals = all(map(_WITH_DECIMAL_COMMA.fullmatch, lines))
    if keys.decimal == ",":
        return could_be_decimals or len(names) < 2
    if keys.decimal == "." or keys.weights or not could_be_decimals:
        return False
    if len(names) != 2:
        return True

    # A heading with one comma names two columns, unless a unit or a phrase follows the comma.
    after_comma = names[1]
    is_phrase = ", " in heading and " " in after_comma
    return is_phrase or bool(is_unit(after_comma))


def _doubt_decimal_commas(
    heading: str, lines: list[str], first_line: int, doubts: list[str]
) -> None:
    """Refuse or doubt a column of decimals whose lines could also be pairs of whole numbers."""
    if not all(map(_TWO_WHOLE_NUMBERS.fullmatch, lines)):
        return  # A line such as 3 or 0,05 proves that the commas mark decimals.

    example = lines[0][:MAX_QUOTED]
    doubt = f"line {first_line}: `{example}` could be a decimal, or a row number and a value"
    remedy = 'Choose with decimal = ",", or with decimal = "." and column = 2.'

    before_comma = [line.partition(",")[0] for line in lines]
    is_numbered = len(lines) > 1 and counts_rows(before_comma)
    if is_numbered and len(lines) > 2:
        raise ValueError(f"{doubt}. {remedy}")
    if is_numbered or not _names_one_column(heading):
        doubts.append(f"{doubt}, and was read as a decimal. {remedy}")


def _names_one_column(heading: str) -> bool:
    if len(_split(heading, ",")) != 1:
        return False
    is_one_word = len(heading.split()) == 1
    return is_one_word or bool(name_fit(heading, "x"))


def is_column_of_decimals(heading: str, body: list[Line], keys: FileKeys) -> bool:
    """Whether lines such as `0,25` are values of u, since they make no sense as x and u."""
    if len(keys.columns or ()) > 1 or keys.decimal == ".":
        return False
    lines = [line.text.strip() for line in body]
    if not all(map(_WITH_DECIMAL_COMMA.fullmatch, lines)):
        return False
    if keys.decimal == ",":
        return True

    names = _split(heading, ",")
    if len(names) > 1 and not is_unit(names[1]):
        return False
    return not _could_be_table(lines)


def _could_be_table(lines: list[str]) -> bool:
    """Whether lines such as `3,25` make sense as whole numbers x and u."""
    x = []
    for line in lines:
        if "," not in line or _NO_WHOLE_NUMBER.search(line):
            return False
        before_comma = line.partition(",")[0].replace("–", "-")
        has_digits = before_comma.strip("+-")
        x.append(float(before_comma) if has_digits else 0.0)

    # An x may repeat only in an ordered table, where it is a jump. A jump has only two sides.
    distinct = len(set(x))
    is_ordered = x in (sorted(x), sorted(x, reverse=True))
    if is_ordered:
        return len(x) <= 2 * distinct
    return len(x) == distinct


def split_header(heading: str, delimiter: str) -> list[str]:
    """The columns' names. The header may have another delimiter than the rows."""
    if not heading:
        return []
    if delimiter != ONE_COLUMN and delimiter not in heading.strip():
        delimiter = _delimiter_of_header(heading) or delimiter
    if delimiter == BLANKS:
        heading = _UNIT_AFTER_NAME.sub("", heading)  # The unit would count as another name.
    return _split(heading, delimiter)


def _delimiter_of_header(heading: str) -> str | None:
    if ", " in heading:  # This is the comma of a phrase.
        return None
    for mark in ";|,":
        if mark in heading:
            return mark
    return None


def split_row(line: Line, delimiter: str) -> list[str]:
    """The cells of a line of data, without the empty ones at its end."""
    if '"' not in line.text and delimiter not in (BLANKS, ONE_COLUMN):
        # Without quotes, there is no need for the slower csv module.
        cells = [cell.strip(" \t'") for cell in line.text.split(delimiter)]
    else:
        _refuse_open_quote(line, delimiter)
        cells = _split(line.text, delimiter)

    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells


def _refuse_open_quote(line: Line, delimiter: str) -> None:
    if line.text.count('"') % 2 == 0:
        return
    for cell in line.text.split(delimiter):
        if cell.lstrip().startswith('"'):
            raise ValueError(
                f"line {line.number} has a quote that is not closed. Keep each row on one line."
            )


def _split(text: str, delimiter: str) -> list[str]:
    """The cells of a line that may hold quotes."""
    if delimiter == BLANKS:
        return [word.strip("\"'") for word in _WORD.findall(text)]
    if delimiter == ONE_COLUMN:
        return [text.strip(" \t\"'")]
    reader = csv.reader([text], delimiter=delimiter, skipinitialspace=True)
    cells = next(reader, [])
    return [cell.strip(" \t'") for cell in cells]
