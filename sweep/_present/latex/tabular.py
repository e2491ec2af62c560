"""Arranging a table as one or more of LaTeX's `tabular`, each of which fits a page of `article`.

A table that is too wide is narrowed in two ways, and neither loses a value. Keys, such as a study's
labels, are lifted out of their columns into a line above each group of rows. The other columns are
shared among several tables, each of which repeats the remaining keys.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from sweep._present.latex.text import heading_markup, markup, width, wrapped
from sweep._present.tables import MISSING, Table, folded

BETWEEN_TABLES = "\n\n\\bigskip\n"

# These lengths are in points.
_PAGE_WIDTH = 330.0  # The text is 345 pt wide, and a table is indented like a paragraph.
_COLUMN_PADDING = 12.0
_WIDEST_CELL = 190.0  # Longer text is wrapped. Any number with its interval is narrower.
_PAGE_LINES = 42  # A page holds 45, and a `tabular` cannot go on to the next.

# A column with one of these headings means nothing without the one on its left.
_DEPENDENT_HEADINGS = {"order in N", "order in h", "order", "95% interval", "its 95% interval"}
_DEPENDENT_HEADINGS |= {"settled", "proved", "points", "ratio", "verdict"}
# A reader follows these keys down the rows. They are lifted only if nothing else fits, and then
# in this order.
_ROW_KEYS = ("runs", "h", "N", "t", "error")

Row = list[str]


class _Layout(NamedTuple):
    """Where each of a table's columns goes, by its position."""

    lifted: list[int]
    parts: list[list[int]]  # These are the columns of each `tabular`.


class _Line(NamedTuple):
    """One row of a `tabular`."""

    markup: str
    height: int  # This counts its lines of text.


def as_latex(table: Table) -> str:
    """The table as `tabular`s, each below a comment with what all the table's rows share.

    The notes are left out, and so are the columns that point to them or that hold nothing.
    """
    if table.header[table.keys : table.keys + 2] == ["error", "order"]:
        table = replace(table, keys=table.keys + 1)  # The error's name says what an order is of.
    table = folded(table, also=("error", "settled", "proved", "points"))
    table = table.with_columns(_columns_for_paper(table))

    layout = _layout(table)
    tabulars: list[str] = []
    for columns in layout.parts:
        tabulars += _tabulars(table, layout.lifted, columns)
    return BETWEEN_TABLES.join(tabulars)


def _columns_for_paper(table: Table) -> list[int]:
    """The positions of the columns that are not marks, and not empty unless all of them are."""
    unmarked = []
    filled = []
    for column, heading in enumerate(table.header):
        if column >= table.keys and heading in table.marks:
            continue
        unmarked.append(column)
        if set(table.cells(column)) - {MISSING}:
            filled.append(column)
    return filled or unmarked


# The page's width


def _layout(table: Table) -> _Layout:
    """The layout with the fewest tables that fit, and of those the one that lifts fewest keys."""
    widths = [_column_width(table, column) for column in range(len(table.header))]
    keys = range(table.keys)
    labels = [key for key in keys if table.header[key] not in _ROW_KEYS]
    row_keys = [key for name in _ROW_KEYS for key in keys if table.header[key] == name]
    liftable = labels + row_keys
    values = range(table.keys, len(table.header))
    if not values:
        liftable = liftable[:-1]  # A `tabular` needs a column.

    groups = _inseparable(table, values)
    fitting: list[_Layout] = []
    for count in range(len(liftable) + 1):
        if fitting and count > len(labels):
            break
        layout = _packed(table, liftable[:count], groups, widths)
        if all(_fits(part, widths) for part in layout.parts):
            fitting.append(layout)
    if fitting:
        return min(fitting, key=lambda layout: len(layout.parts))
    return _packed(table, liftable, [[column] for column in values], widths)


def _column_width(table: Table, column: int) -> float:
    """The column's width with its padding. Keys count unwrapped, so that long ones are lifted."""
    heading = min(width(table.header[column]), _WIDEST_CELL)
    cells = max(map(width, set(table.cells(column))), default=0.0)
    if column >= table.keys:
        cells = min(cells, _WIDEST_CELL)
    return max(heading, cells) + _COLUMN_PADDING


def _inseparable(table: Table, columns: Iterable[int]) -> list[list[int]]:
    """The columns in groups that should stay in one table, such as an error and its order."""
    groups: list[list[int]] = []
    for column in columns:
        if groups and table.header[column] in _DEPENDENT_HEADINGS:
            groups[-1].append(column)
        else:
            groups.append([column])
    return groups


def _packed(
    table: Table, lifted: list[int], groups: list[list[int]], widths: list[float]
) -> _Layout:
    """Fill one table after another with groups of columns, beside the keys that are not lifted."""
    keys = [key for key in range(table.keys) if key not in lifted]
    parts = [keys]
    for group in groups:
        if parts[-1] == keys or _fits(parts[-1] + group, widths):
            parts[-1] = parts[-1] + group
        else:
            parts.append(keys + group)
    return _Layout(sorted(lifted), parts)


def _fits(columns: list[int], widths: list[float]) -> bool:
    return sum(widths[column] for column in columns) <= _PAGE_WIDTH


# The page's height, and the markup


def _tabulars(table: Table, lifted: list[int], columns: list[int]) -> Iterator[str]:
    """These columns of the table, in a `tabular` for each page that they need."""
    header = _line([table.header[column] for column in columns], is_header=True)
    sections = []
    for label, rows in _rows_by_label(table, lifted).items():
        lines = [_line([row[column] for column in columns]) for row in rows]
        sections.append((_label_lines(label, len(columns)), lines))

    opening = []
    if table.title:
        on_one_line = " ".join(table.title.split())
        opening.append(f"% {on_one_line}")
    alignment = "r" * len(columns)
    opening += [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", header.markup, r"\hline"]
    for page in _pages(sections, _PAGE_LINES - header.height):
        body = [line.markup for line in page]
        yield "\n".join([*opening, *body, r"\hline", r"\end{tabular}"])


def _rows_by_label(table: Table, lifted: list[int]) -> dict[str, list[Row]]:
    """The rows, grouped by their lifted keys in words, such as "flux = cubic, nu = 0.1"."""
    keys = table.with_columns(lifted)
    groups: dict[str, list[Row]] = {}
    for key_cells, row in zip(keys.rows, table.rows, strict=True):
        label = folded(replace(keys, rows=[key_cells], title="")).title
        groups.setdefault(label, []).append(row)
    return groups


def _pages(sections: list[tuple[list[_Line], list[_Line]]], room: int) -> list[list[_Line]]:
    """Share sections, each a label and its rows, among pages that hold `room` lines of text.

    A section is broken only if no page can hold it, and its label is then repeated.
    """
    pages: list[list[_Line]] = [[]]
    for label, rows in sections:
        if pages[-1] and _height(pages[-1] + label + rows) > room:
            pages.append([])
        first, *later = rows
        pages[-1] += [*label, first]
        for row in later:
            if _height(pages[-1]) + row.height > room:
                pages.append(list(label))
            pages[-1].append(row)
    return pages


def _height(lines: list[_Line]) -> int:
    return sum(line.height for line in lines)


def _label_lines(label: str, column_count: int) -> list[_Line]:
    """The rows that span a table to state a label. An empty label has none."""
    if not label:
        return []
    lines = []
    for text in wrapped(label, _PAGE_WIDTH - _COLUMN_PADDING):
        spanning = rf"\multicolumn{{{column_count}}}{{l}}{{{markup(text)}}} \\"
        lines.append(_Line(spanning, height=1))
    return lines


def _line(cells: Row, is_header: bool = False) -> _Line:
    typeset = heading_markup if is_header else markup
    height = 1
    stacks = []
    for cell in cells:
        texts = wrapped(cell, _WIDEST_CELL)
        height = max(height, len(texts))
        stack = r" \\ ".join(map(typeset, texts))
        if len(texts) > 1:
            stack = rf"\begin{{tabular}}[b]{{@{{}}r@{{}}}}{stack}\end{{tabular}}"
        stacks.append(stack)
    return _Line(" & ".join(stacks) + r" \\", height)
