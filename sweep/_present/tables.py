"""Tables as values, and how one is made narrower. `formats.py` renders them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from sweep._remarks import Remark

Record = dict[str, Any]  # A record is one row of results, as JSON would hold it.

MISSING = "-"  # This stands in a cell that has no value.
COLUMN_GAP = "  "  # This separates the columns of plain text.


class Column(NamedTuple):
    heading: str
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """A table of text, which knows nothing of the format that it will be shown in."""

    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)
    title: str = ""
    keys: int = 0  # This many of the first columns say what a row is about.
    marks: tuple[str, ...] = ()  # The columns with these headings only point to the notes.

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def with_columns(self, kept: Sequence[int]) -> "Table":
        """The table with only the columns at these positions."""
        header = [self.header[column] for column in kept]
        rows = []
        for row in self.rows:
            rows.append([row[column] for column in kept])
        keys = sum(column < self.keys for column in kept)
        return replace(self, header=header, rows=rows, keys=keys)

    def widths(self) -> list[int]:
        """The number of characters in the longest cell of each column, its heading included."""
        columns = zip(self.header, *self.rows, strict=True)
        return [max(map(len, column)) for column in columns]


@dataclass(frozen=True)
class Listing:
    """All that a command shows of a store: tables for people, and records for programs."""

    tables: list[Table]
    records: list[Record]
    remarks: list[Remark] = field(default_factory=list)
    # These concern values that are in the records and not in the tables.
    remarks_on_records: list[Remark] = field(default_factory=list)

    def tables_with_cautions(self) -> list[Table]:
        """The tables, with the remarks among the notes of the last one."""
        *earlier, last = self.tables
        cautions = [f"Caution: {remark.sentence}" for remark in self.remarks]
        return [*earlier, replace(last, notes=last.notes + cautions)]


def folded(table: Table, also: Collection[str] = ()) -> Table:
    """The table, with its keys and the columns `also` moved into the title if they are constant."""
    kept = []
    statements = []
    for column, heading in enumerate(table.header):
        may_move = column < table.keys or heading in also
        values = set(table.cells(column))
        if not may_move or len(values) != 1:
            kept.append(column)
        elif values != {MISSING}:
            statements.append(_statement(heading, values.pop()))

    title = _extended_title(table.title, ", ".join(statements))
    return replace(table.with_columns(kept), title=title)


def _statement(heading: str, value: str) -> str:
    """A constant column in words, such as "runs = 40" or "along N"."""
    if heading in ("along", "at"):
        return f"{heading} {value}"
    return f"{heading} = {value}"


def _extended_title(title: str, addition: str) -> str:
    if not title or not addition:
        return title or addition
    if ": " in title:
        return f"{title}, {addition}"
    return f"{title}: {addition}"


def fitted(table: Table, width: int) -> list[Table]:
    """Tables that fit the width as plain text and lose nothing. The last one has the notes."""
    table = folded(table)
    if _text_width(table) <= width:
        return [table]

    has_several_values = len(table.header) - table.keys > 1
    if table.keys > 1 and (not has_several_values or _splits_well_by_key(table, width)):
        parts = _split_by_leading_key(table)
    elif has_several_values:
        parts = _split_by_columns(table)
    else:
        return [table]

    fitting = []
    for part in parts:
        fitting += fitted(replace(part, notes=[]), width)
    *earlier, last = fitting
    return [*earlier, replace(last, notes=table.notes)]


def _text_width(table: Table) -> int:
    gaps = len(table.header) - 1
    return sum(table.widths()) + gaps * len(COLUMN_GAP)


def _splits_well_by_key(table: Table, width: int) -> bool:
    """Whether parts with one value of the leading key would keep several rows, and could fit."""
    leading_values = set(table.cells(0))
    if len(leading_values) == len(table.rows):
        return False
    from_last_key = range(table.keys - 1, len(table.header))
    return _text_width(table.with_columns(from_last_key)) <= width


def _split_by_leading_key(table: Table) -> list[Table]:
    groups: dict[str, list[list[str]]] = {}
    for row in table.rows:
        groups.setdefault(row[0], []).append(row)
    return [replace(table, rows=rows) for rows in groups.values()]


def _split_by_columns(table: Table) -> list[Table]:
    """Two tables, each with all the keys and half of the other columns."""
    end = len(table.header)
    middle = (table.keys + end) // 2
    left = range(middle)
    right = [*range(table.keys), *range(middle, end)]
    return [table.with_columns(left), table.with_columns(right)]
