"""Which columns of a sheet hold the positions, their weights, F or u.

The keys decide first, then the header's names, and then elimination. A choice that the file does
not force is added to the sheet's doubts, and where no choice is likely the file is refused.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from sweep._spec.datafiles.headings import rank
from sweep._spec.datafiles.keys import MAX_ROWS, FileKeys
from sweep._spec.datafiles.numerals import counts_rows, is_numeral
from sweep._spec.datafiles.sheet import Sheet

_MAX_COLUMNS = 10**5
_ROW_NAMES = ("sample", "n", "particle", "run")  # a first column so named may number the rows


@dataclass(eq=False)
class Column:
    number: int  # Columns count from 1, and 0 stands for all the cells of the sheet.
    name: str | None  # None if there is no header
    lines: list[int]
    cells: list[str]
    kind: str = "column"

    def __str__(self) -> str:
        if not self.number:
            return "all columns"
        return f"{self.kind} `{self.name[:40]}`" if self.name else f"{self.kind} {self.number}"

    @property
    def key(self) -> str:
        """How a sweep file names this column."""
        return f'"{self.name[:40]}"' if self.name else str(self.number)

    def rank(self, role: str) -> tuple[int, int] | None:
        return rank(self.name or "", role)

    @cached_property
    def is_numeric(self) -> bool:
        return any(map(is_numeral, self.cells))

    @cached_property
    def is_index(self) -> bool:
        """Whether it is named like an index, or left unnamed as pandas and R leave theirs."""
        if self.name == "" and self.number == 1:
            return all(map(str.isdigit, self.cells))
        numbering = self.number == 1 and (self.name or "").lower() in _ROW_NAMES
        return bool(self.rank("index")) or (numbering and counts_rows(self.cells))


def sample_columns(sheet: Sheet, keys: FileKeys) -> tuple[Column, Column | None]:
    """The positions, and their weights if they have any."""
    if keys.columns == ("all",) or (not (keys.columns or keys.weights) and _is_list(sheet, keys)):
        if keys.weights:
            raise ValueError('has no column left for weights, as columns = "all".')
        return _all_cells(sheet), None
    columns = _columns(sheet, keys, ("x",))
    weights = None if keys.weights in (None, False) else _find(columns, keys.weights)
    numeric = [c for c in columns if c.is_numeric and c is not weights]
    free = [c for c in numeric if not c.is_index] or numeric
    if keys.columns:
        x, *more = chosen = [_find(columns, key) for key in keys.columns]
        if weights in chosen or (more and weights):
            raise ValueError("needs one column of positions, and another for their weights.")
        if more:
            return _joined([(c.lines, c.cells) for c in chosen]), None
    else:
        candidates = [c for c in columns if c is not weights and (c in free or not c.is_index)]
        rest = [c for c in free if keys.weights is not None or not c.rank("weights")] or free
        x = _best(candidates, "x") or _by_elimination(sheet, rest, columns, 1)[0]
    others = [c for c in free if c is not x and not c.is_index]
    if keys.weights is None and (weights := _best(others, "weights")):
        others.remove(weights)
        if not x.rank("x") and not keys.columns:
            sheet.doubts.append(
                f"{weights} was read as the weights of {x}. "
                f"Choose with weights = {weights.key} or weights = false."
            )
    if x.is_index and x.rank("index") and not keys.columns and len(columns) == 1:
        sheet.doubts.append(f"{x} is named like a row number. Confirm with column = {x.key}.")
    if x.rank("x") and not keys.columns:
        others = [c for c in others if c.number > 1 or c.rank("x") or not counts_rows(c.cells)]
        if others := [c for c in others if keys.weights is None or not c.rank("weights")]:
            sheet.doubts.append(
                f"the positions were read from {x}, and {others[0]} was left out. Choose with "
                f"column = {x.key}, and add weights = {others[0].key} if it holds their weights."
            )
    return x, weights


def table_columns(sheet: Sheet, keys: FileKeys, quantity: str) -> tuple[Column, Column]:
    """The columns that hold x and the quantity, which is F or u."""
    columns = _columns(sheet, keys, ("x", quantity))
    if keys.columns is not None:
        chosen = [_find(columns, key) for key in keys.columns]
        if len(chosen) != 2 or chosen[0] is chosen[1]:
            raise ValueError(f"needs two columns, x and then {quantity}, like columns = [1, 2].")
        return chosen[0], chosen[1]
    second = _best(columns, quantity)
    named = [_best([c for c in columns if c is not second], "x"), second]
    rest = [c for c in columns if c.is_numeric and c not in named]
    if quantity == "F":  # a density is no CDF, but it may well be u
        rest = [c for c in rest if not c.rank("density")]
    if missing := named.count(None):
        if len(indexless := [c for c in rest if not c.is_index]) >= missing:
            rest = indexless
        rest = _by_elimination(sheet, rest, columns, missing)
    x, F = (column or rest.pop(0) for column in named)
    for role, used in ("x", x), (quantity, F):
        # A name that differs only by case, or a vague one such as p, is no rival to an exact one.
        tier, case = used.rank(role) or (9, 0)
        for other in rest:
            fit = other.rank(role)
            if fit and not other.is_index and fit != (tier, case + 1) and fit[0] <= max(1, tier):
                sheet.doubts.append(
                    f"{role} was read from {used}, and {other} was left out. "
                    f"Choose with columns = [{x.number}, {F.number}] or the like."
                )
                break
    return x, F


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
    numeric = [column for column in columns if column.is_numeric]
    data = [column for column in numeric if not (column.is_index and counts_rows(column.cells))]
    data = data or numeric[-1:]
    if len(data) == 1:
        return data[0]
    is_one_row = bool(data) and len(data[0].cells) == 1
    if is_one_row and not _best(columns, "x"):
        return _joined([(column.lines, column.cells) for column in data])
    return None


def _all_cells(sheet: Sheet) -> Column:
    rows = zip(sheet.lines, sheet.rows, strict=True)
    return _joined([([n] * len(row), row) for n, row in rows])


def _is_list(sheet: Sheet, keys: FileKeys) -> bool:
    """Whether the numbers run along one line, or are wrapped with a shorter last line."""
    *full, last = map(len, sheet.rows)
    if keys.transpose is not None or len(sheet.names) > 1 or not is_numeral(sheet.rows[0][0]):
        return False
    if not full:
        return last > 1
    if len(set(full)) > 1 or not last < full[0] > 2:
        return False
    is_from_r = (full[0], sheet.delimiter) == (5, " ")  # R's write puts five numbers on a line
    if not is_from_r or (len(full) > 1 and counts_rows([row[0] for row in sheet.rows])):
        sheet.doubts.append(
            f"line {sheet.lines[-1]} is short, so all the numbers were read as one list. "
            'Choose with columns = "all", or with one column, like column = 1.'
        )
    return True


def _joined(parts: list[tuple[list[int], list[str]]]) -> Column:
    if sum(len(cells) for _, cells in parts) > MAX_ROWS:
        raise ValueError(f"has more than the limit of {MAX_ROWS:,} positions.")
    lines = [line for lines, _ in parts for line in lines]
    return Column(0, None, lines, [cell for _, cells in parts for cell in cells])


def _columns(sheet: Sheet, keys: FileKeys, roles: tuple[str, ...]) -> list[Column]:
    rows, names = sheet.rows, sheet.names
    widest = max(range(len(rows)), key=lambda i: len(rows[i]))
    width = len(rows[widest])
    transpose = keys.transpose
    if transpose is None and len(names) < 2 and len(rows) <= 3 and width > 2:
        transpose = all(any(rank(row[0], role) for row in rows) for role in roles)
        if not transpose and len(rows) == len(roles) == 2 and not keys.columns:
            transpose = True
            if width == 3:
                sheet.doubts.append(
                    f"the two lines were read as x and {roles[1]}. Choose with transpose = true, "
                    "or with two columns, like columns = [2, 3]."
                )
    if (len(rows) if transpose else width) > _MAX_COLUMNS or width > MAX_ROWS + 1:
        raise ValueError(f"is past the limit of {MAX_ROWS:,} rows or {_MAX_COLUMNS:,} columns.")
    too_wide = len(names) > 1 and width > len(names) and not transpose
    numbered = keys.columns and all(isinstance(key, int) for key in keys.columns)
    if (too_wide and not numbered) or width * len(rows) > 20 * sum(map(len, rows)):
        raise ValueError(
            f"line {sheet.lines[widest]} has {width} columns, more than the header or the other "
            "lines. Mend it or leave it out with skip, or number the columns to use with columns. "
            "With decimal commas, separate the columns with semicolons."
        )
    padded = rows if min(map(len, rows)) == width else [r + [""] * (width - len(r)) for r in rows]
    if transpose:
        start = 0 if any(is_numeral(row[0]) for row in rows) else 1
        return [
            Column(i, row[0] if start else None, [n] * (width - start), row[start:], "row")
            for i, (n, row) in enumerate(zip(sheet.lines, padded, strict=True), 1)
        ]
    fits = width <= len(names) and (sheet.delimiter != " " or width == len(names))
    headings: Sequence[str | None] = names[: width + 5] if fits else [None] * width
    return [
        Column(i + 1, name, sheet.lines, [row[i] if i < width else "" for row in padded])
        for i, name in enumerate(headings)
    ]


def _find(columns: list[Column], key: str | int | None) -> Column:
    found = [c for c in columns if key in (c.name, c.number)]
    found = found or [c for c in columns if c.name and c.name.lower() == str(key).lower()]
    if len(found) != 1:
        raise ValueError(
            f"has {len(found) or 'no'} columns called {key!r}. "
            f"Use a number up to {len(columns)}, or one of "
            f"{', '.join(c.key for c in columns[:20])}."
        )
    return found[0]


def _best(columns: list[Column], role: str) -> Column | None:
    return min((c for c in columns if c.rank(role)), key=lambda c: c.rank(role) or (), default=None)


def _by_elimination(
    sheet: Sheet, rest: list[Column], columns: list[Column], count: int
) -> list[Column]:
    """The `count` columns that no name points to, if there are just so many after a row number."""
    how = (
        'Name the ones to use, like column = 2 or columns = "all" for a sample, '
        "and columns = [1, 2] for a table."
    )
    if len(rest) == count + 1 and len(rest[0].cells) > 1 and counts_rows(rest[0].cells):
        sheet.doubts.append(f"{rest[0]} was left out as a row number. {how}")
        return rest[1:]
    if len(rest) != count:
        filled = rest[-1] if rest else columns[0]
        pairs = zip(filled.lines, filled.cells, strict=True)
        line = next((n for n, cell in pairs if cell), filled.lines[0])
        raise ValueError(
            f"line {line} has {len(rest)} columns of numbers that could be used, and "
            f"{count} {'is' if count == 1 else 'are'} wanted. {how} "
            "With decimal commas, separate the columns with semicolons."
        )
    unused = [c for c in columns if c not in rest and any(c.cells) and not c.rank("F")]
    is_last_left = count == 1 and unused and len(unused) + 1 == len(columns)
    if is_last_left and (rest[0].is_index or counts_rows(rest[0].cells)):
        sheet.doubts.append(f"{rest[0]} was read, though it looks like a row number. {how}")
    elif count == 1 and rest[0].rank("weights") and any(c.is_numeric for c in unused):
        sheet.doubts.append(f"{rest[0]} was not read as weights. {how}")
    return rest
