"""Which columns of a sheet hold the positions, their weights, F or u.

The keys decide first, then the header's names, and then elimination. A choice that the file does
not force is added to the sheet's doubts, and where no choice is likely the file is refused.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from sweep._spec.datafiles.cells import (
    MAX_QUOTED,
    VAGUE_TIER,
    NameFit,
    counts_rows,
    is_numeral,
    name_fit,
    names_role,
)
from sweep._spec.datafiles.delimiters import BLANKS
from sweep._spec.datafiles.keys import MAX_ROWS, FileKeys
from sweep._spec.datafiles.sheet import Roles, Sheet

_MAX_COLUMNS = 10**5
_MAX_PADDING = 20  # Filling out the short rows may multiply the number of cells by this much.
_MAX_EMPTY_COLUMNS = 5  # This many columns may have a name but no cells.
_MAX_TRANSPOSED_LINES = 3  # A longer file is read by rows only if the keys say so.
_MAX_LISTED = 20  # A message lists at most this many columns.
_NUMBERS_ON_LINE_OF_R = 5  # R's `write` puts five numbers on a line.
_ROW_NAMES = ("sample", "n", "particle", "run")  # A first column so named may number the rows.

_HOW_TO_CHOOSE = (
    'Name the ones to use, like column = 2 or columns = "all" for a sample, '
    "and columns = [1, 2] for a table."
)
_ON_DECIMAL_COMMAS = "With decimal commas, separate the columns with semicolons."


@dataclass(eq=False)
class Column:
    """A column of a sheet, or a row of a sheet that is read by rows."""

    number: int  # Columns count from 1, and 0 stands for several that were joined.
    name: str | None  # None if there is no header
    lines: list[int]  # the number of each cell's line
    cells: list[str]
    kind: str = "column"

    def __str__(self) -> str:
        if not self.number:
            return "all columns"
        if self.name:
            return f"{self.kind} `{self.name[:MAX_QUOTED]}`"
        return f"{self.kind} {self.number}"

    @property
    def key(self) -> str:
        """How a sweep file names this column."""
        return f'"{self.name[:MAX_QUOTED]}"' if self.name else str(self.number)

    def fit(self, role: str) -> NameFit | None:
        """How well the column's name fits a role, if it does."""
        return name_fit(self.name or "", role)

    @cached_property
    def is_numeric(self) -> bool:
        return any(map(is_numeral, self.cells))

    @cached_property
    def is_index(self) -> bool:
        """Whether the column is named like an index, or unnamed as pandas and R leave theirs."""
        if self.name is None:
            return False
        if self.number == 1 and self.name == "":
            return all(map(str.isdigit, self.cells))
        if self.number == 1 and self.name.lower() in _ROW_NAMES:
            return counts_rows(self.cells)
        return bool(self.fit("index"))


def sample_columns(sheet: Sheet, keys: FileKeys) -> tuple[Column, Column | None]:
    """The positions, and their weights if they have any."""
    if keys.columns == ("all",):
        if keys.weights:
            raise ValueError('has no column left for weights, as columns = "all".')
        return _all_cells(sheet), None
    if not keys.columns and not keys.weights and _is_list(sheet, keys):
        return _all_cells(sheet), None

    columns = _columns(sheet, keys, ("x",))
    weights = None
    if keys.weights not in (None, False):
        weights = _find(columns, keys.weights)
    available = [column for column in columns if column is not weights]

    if keys.columns:
        chosen = [_find(columns, key) for key in keys.columns]
        if weights and (weights in chosen or len(chosen) > 1):
            raise ValueError("needs one column of positions, and another for their weights.")
        if len(chosen) > 1:
            return _joined(chosen), None
        positions = chosen[0]
    else:
        positions = _guess_positions(sheet, keys, available, columns)

    spare = [column for column in _without_indices(_numeric(available)) if column is not positions]
    if keys.weights is None:
        weights = _best_named(spare, "weights")
    if not keys.columns:
        _doubt_positions(sheet, keys, positions, weights, is_only_column=len(columns) == 1)
        _doubt_spare_columns(sheet, keys, positions, _other_than(spare, weights))
    return positions, weights


def _guess_positions(
    sheet: Sheet, keys: FileKeys, available: list[Column], columns: list[Column]
) -> Column:
    """The column that is named for the positions, or else the only one that can hold them."""
    numeric = _numeric(available)
    usable = _without_indices(numeric) or numeric
    candidates = [column for column in available if not column.is_index or column in usable]
    if positions := _best_named(candidates, "x"):
        return positions

    if keys.weights is None:
        usable = _not_named_for(usable, "weights") or usable
    [positions] = _by_elimination(sheet, usable, columns, count=1)
    return positions


def _doubt_positions(
    sheet: Sheet, keys: FileKeys, positions: Column, weights: Column | None, is_only_column: bool
) -> None:
    """Doubt positions that were guessed, and whose name does not confirm the guess."""
    if weights and keys.weights is None and not positions.fit("x"):
        sheet.doubts.append(
            f"{weights} was read as the weights of {positions}. "
            f"Choose with weights = {weights.key} or weights = false."
        )
    if is_only_column and positions.fit("index"):
        sheet.doubts.append(
            f"{positions} is named like a row number. Confirm with column = {positions.key}."
        )


def _doubt_spare_columns(
    sheet: Sheet, keys: FileKeys, positions: Column, spare: list[Column]
) -> None:
    """Doubt positions that were taken for their name, if that leaves other data unread."""
    if not positions.fit("x"):
        return
    if keys.weights is not None:
        spare = _not_named_for(spare, "weights")
    for column in spare:
        if column.number == 1 and not column.fit("x") and counts_rows(column.cells):
            continue
        sheet.doubts.append(
            f"the positions were read from {positions}, and {column} was left out. Choose with "
            f"column = {positions.key}, and add weights = {column.key} if it holds their weights."
        )
        return


def table_columns(sheet: Sheet, keys: FileKeys, quantity: str) -> tuple[Column, Column]:
    """The columns that hold x and the quantity, which is F or u."""
    columns = _columns(sheet, keys, ("x", quantity))
    if keys.columns is not None:
        chosen = [_find(columns, key) for key in keys.columns]
        if len(chosen) != 2 or chosen[0] is chosen[1]:
            raise ValueError(f"needs two columns, x and then {quantity}, like columns = [1, 2].")
        return chosen[0], chosen[1]

    values = _best_named(columns, quantity)
    x = _best_named(_other_than(columns, values), "x")
    spare = _other_than(_numeric(columns), x, values)
    if quantity == "F":  # A density is no CDF, but it may well be u.
        spare = _not_named_for(spare, "density")

    if x and values:
        remedy = f"Choose with columns = [{x.number}, {values.number}] or the like."
        _doubt_rival(sheet, x, "x", spare, remedy)
        _doubt_rival(sheet, values, quantity, spare, remedy)
        return x, values

    missing = [x, values].count(None)
    without_indices = _without_indices(spare)
    if len(without_indices) >= missing:
        spare = without_indices
    unnamed = _by_elimination(sheet, spare, columns, missing)
    return x or unnamed[0], values or unnamed[-1]


def _doubt_rival(sheet: Sheet, used: Column, role: str, spare: list[Column], remedy: str) -> None:
    """Doubt a column that was taken for its name, if a spare one has about as good a name."""
    best = used.fit(role)
    assert best is not None
    for column in spare:
        fit = column.fit(role)
        if fit is None or column.is_index:
            continue
        # A name that differs only by case, or a vague one such as p, is no rival to an exact one.
        loses_by_case = fit.tier == best.tier and fit.differs_in_case and not best.differs_in_case
        is_vaguer = fit.tier >= VAGUE_TIER and fit.tier > best.tier
        if not loses_by_case and not is_vaguer:
            sheet.doubts.append(f"{role} was read from {used}, and {column} was left out. {remedy}")
            return


def lone_values(sheet: Sheet, keys: FileKeys) -> Column | None:
    """The values of u, if the sheet holds nothing else but row numbers, or the keys choose so."""
    if keys.columns == ("all",):
        return _all_cells(sheet)
    if len(keys.columns or ()) > 1:
        return None
    starts_with_numbers = all(map(is_numeral, sheet.rows[0]))
    if not keys.columns and starts_with_numbers and _is_list(sheet, keys):
        return _all_cells(sheet)

    columns = _columns(sheet, keys, ("x", "u"))
    if keys.columns:
        return _find(columns, keys.columns[0])
    numeric = _numeric(columns)
    data = [column for column in numeric if not (column.is_index and counts_rows(column.cells))]
    data = data or numeric[-1:]
    if len(data) == 1:
        return data[0]
    is_one_row = bool(data) and len(data[0].cells) == 1
    if is_one_row and not _best_named(columns, "x"):
        return _joined(data)
    return None


def _numeric(columns: list[Column]) -> list[Column]:
    return [column for column in columns if column.is_numeric]


def _without_indices(columns: list[Column]) -> list[Column]:
    return [column for column in columns if not column.is_index]


def _other_than(columns: list[Column], *taken: Column | None) -> list[Column]:
    return [column for column in columns if column not in taken]


def _not_named_for(columns: list[Column], role: str) -> list[Column]:
    return [column for column in columns if not column.fit(role)]


def _best_named(columns: list[Column], role: str) -> Column | None:
    """The first of the columns whose name fits the role best, if any fits."""
    fits = {}
    for column in columns:
        if fit := column.fit(role):
            fits[column] = fit
    return min(fits, key=fits.__getitem__, default=None)


def _find(columns: list[Column], key: str | int | None) -> Column:
    """The column with this name or number. The name's case counts only if it has to."""
    matches = [column for column in columns if key in (column.name, column.number)]
    if not matches:
        name = str(key).lower()
        matches = [column for column in columns if column.name and column.name.lower() == name]
    if len(matches) != 1:
        choices = ", ".join(column.key for column in columns[:_MAX_LISTED])
        raise ValueError(
            f"has {len(matches) or 'no'} columns called {key!r}. "
            f"Use a number up to {len(columns)}, or one of {choices}."
        )
    return matches[0]


def _by_elimination(
    sheet: Sheet, usable: list[Column], columns: list[Column], count: int
) -> list[Column]:
    """The `count` usable columns, if there are just so many, perhaps after the row numbers."""
    if len(usable) == count + 1:
        first, *others = usable
        if len(first.cells) > 1 and counts_rows(first.cells):
            sheet.doubts.append(f"{first} was left out as a row number. {_HOW_TO_CHOOSE}")
            return others

    if len(usable) != count:
        example = usable[-1] if usable else columns[0]
        verb = "is" if count == 1 else "are"
        raise ValueError(
            f"line {_first_filled_line(example)} has {len(usable)} columns of numbers that could "
            f"be used, and {count} {verb} wanted. {_HOW_TO_CHOOSE} {_ON_DECIMAL_COMMAS}"
        )
    if count == 1:
        _doubt_last_column_left(sheet, usable[0], columns)
    return usable


def _first_filled_line(column: Column) -> int:
    for line, cell in zip(column.lines, column.cells, strict=True):
        if cell:
            return line
    return column.lines[0]


def _doubt_last_column_left(sheet: Sheet, taken: Column, columns: list[Column]) -> None:
    """Doubt a column that was taken for want of another, if it seems to have another purpose."""
    others = _other_than(columns, taken)
    unused = [column for column in _not_named_for(others, "F") if any(column.cells)]
    all_others_are_unused = bool(unused) and len(unused) == len(others)
    if all_others_are_unused and (taken.is_index or counts_rows(taken.cells)):
        doubt = f"{taken} was read, though it looks like a row number."
        sheet.doubts.append(f"{doubt} {_HOW_TO_CHOOSE}")
    elif taken.fit("weights") and _numeric(unused):
        sheet.doubts.append(f"{taken} was not read as weights. {_HOW_TO_CHOOSE}")


def _is_list(sheet: Sheet, keys: FileKeys) -> bool:
    """Whether the numbers run along one line, or are wrapped with a shorter last line."""
    if keys.transpose is not None or len(sheet.names) > 1 or not is_numeral(sheet.rows[0][0]):
        return False
    *full_widths, last_width = map(len, sheet.rows)
    if not full_widths:
        return last_width > 1
    width = full_widths[0]
    if len(set(full_widths)) > 1 or width <= 2 or last_width >= width:
        return False

    is_from_r = width == _NUMBERS_ON_LINE_OF_R and sheet.delimiter == BLANKS
    has_row_numbers = len(full_widths) > 1 and counts_rows(sheet.first_cells())
    if has_row_numbers or not is_from_r:
        sheet.doubts.append(
            f"line {sheet.lines[-1]} is short, so all the numbers were read as one list. "
            'Choose with columns = "all", or with one column, like column = 1.'
        )
    return True


def _all_cells(sheet: Sheet) -> Column:
    """Every cell of the sheet, line by line."""
    _check_count(sum(map(len, sheet.rows)))
    joined = Column(0, None, [], [])
    for line, row in zip(sheet.lines, sheet.rows, strict=True):
        joined.lines += [line] * len(row)
        joined.cells += row
    return joined


def _joined(columns: list[Column]) -> Column:
    """The cells of these columns, one column after another."""
    _check_count(sum(len(column.cells) for column in columns))
    joined = Column(0, None, [], [])
    for column in columns:
        joined.lines += column.lines
        joined.cells += column.cells
    return joined


def _check_count(positions: int) -> None:
    if positions > MAX_ROWS:
        raise ValueError(f"has more than the limit of {MAX_ROWS:,} positions.")


def _columns(sheet: Sheet, keys: FileKeys, roles: Roles) -> list[Column]:
    """The sheet's columns, or its rows if each quantity runs along a line."""
    width = max(map(len, sheet.rows))
    by_rows = _is_transposed(sheet, keys, roles, width)
    _check_shape(sheet, keys, width, by_rows)
    if by_rows:
        return _rows_as_columns(sheet, width)

    columns = []
    for index, name in enumerate(_column_names(sheet, width)):
        cells = [row[index] if index < len(row) else "" for row in sheet.rows]
        columns.append(Column(index + 1, name, sheet.lines, cells))
    return columns


def _is_transposed(sheet: Sheet, keys: FileKeys, roles: Roles, width: int) -> bool:
    """Whether each quantity runs along a line, as in a file of a few long lines with no header."""
    if keys.transpose is not None:
        return keys.transpose
    if len(sheet.names) > 1 or len(sheet.rows) > _MAX_TRANSPOSED_LINES or width <= 2:
        return False

    labels = sheet.first_cells()
    if all(names_role(labels, role) for role in roles):
        return True

    is_table_of_two_lines = len(sheet.rows) == len(roles) == 2
    if keys.columns or not is_table_of_two_lines:
        return False
    if width == 3:  # The lines could also be two points, each after its row number.
        sheet.doubts.append(
            f"the two lines were read as x and {roles[1]}. Choose with transpose = true, "
            "or with two columns, like columns = [2, 3]."
        )
    return True


def _check_shape(sheet: Sheet, keys: FileKeys, width: int, by_rows: bool) -> None:
    """Refuse a sheet that is too large, or has a line that is too wide for the others."""
    height = len(sheet.rows)
    column_count = height if by_rows else width
    if column_count > _MAX_COLUMNS or width > MAX_ROWS + 1:  # A row may begin with its name.
        raise ValueError(f"is past the limit of {MAX_ROWS:,} rows or {_MAX_COLUMNS:,} columns.")

    widths = list(map(len, sheet.rows))
    is_ragged = width * height > _MAX_PADDING * sum(widths)
    exceeds_header = not by_rows and 1 < len(sheet.names) < width
    chosen_by_number = keys.columns and all(isinstance(key, int) for key in keys.columns)
    if is_ragged or (exceeds_header and not chosen_by_number):
        line = sheet.lines[widths.index(width)]
        raise ValueError(
            f"line {line} has {width} columns, more than the header or the other lines. Mend it or "
            "leave it out with skip, or number the columns to use with columns. "
            f"{_ON_DECIMAL_COMMAS}"
        )


def _rows_as_columns(sheet: Sheet, width: int) -> list[Column]:
    rows_have_names = not any(map(is_numeral, sheet.first_cells()))
    columns = []
    for index, row in enumerate(sheet.rows):
        padding = [""] * (width - len(row))
        cells = row + padding
        name = cells.pop(0) if rows_have_names else None
        lines = [sheet.lines[index]] * len(cells)
        columns.append(Column(index + 1, name, lines, cells, kind="row"))
    return columns


def _column_names(sheet: Sheet, width: int) -> Sequence[str | None]:
    """The name of each column, or None for each if the header does not match the rows."""
    extra_names = len(sheet.names) - width
    # Between blanks, extra words may be parts of a name, so no name can be placed.
    if extra_names < 0 or (extra_names > 0 and sheet.delimiter == BLANKS):
        return [None] * width
    return sheet.names[: width + _MAX_EMPTY_COLUMNS]
