"""Tables as plain text, Markdown or LaTeX, and records as JSON or CSV.

Users' text stays text in each format. Nothing here prints.
"""

import csv
import html
import io
import json
import re
import shutil
import textwrap
from collections.abc import Iterable, Iterator

from sweep._html import without_mathematics
from sweep._present.latex.tabular import BETWEEN_TABLES, as_latex
from sweep._present.tables import COLUMN_GAP, Listing, Record, Table, fitted

DATA_FORMATS = ("json", "csv")  # These hold records, and have no place for titles or notes.

_USUAL_TERMINAL_WIDTH = 80
_MAX_PROSE_WIDTH = 100  # Titles and notes wrap here even in a wider terminal.


def render(listing: Listing, format: str) -> str:
    """The listing as text in this format.

    JSON and CSV leave out the remarks, and LaTeX leaves out the notes too, so a caller who prints
    one of those must show them in another way.
    """
    if format == "json":
        return as_json(listing.records)
    if format == "csv":
        return as_csv(listing.records)

    tables = listing.tables_with_cautions()
    if format == "latex":
        return BETWEEN_TABLES.join(map(as_latex, tables))
    if format == "markdown":
        return _markdown_document(tables)
    return for_terminal(tables)


# Plain text


def terminal_width() -> int:
    return shutil.get_terminal_size().columns or _USUAL_TERMINAL_WIDTH


def for_terminal(tables: Iterable[Table]) -> str:
    """The tables as plain text, each split into parts if it is wider than the terminal."""
    parts = []
    for table in tables:
        parts += fitted(table, terminal_width())
    return "\n\n".join(map(as_text, parts))


def as_text(table: Table) -> str:
    prose_width = min(terminal_width(), _MAX_PROSE_WIDTH)
    lines = _wrapped_title(table.title, prose_width)

    widths = table.widths()
    rule = ["-" * width for width in widths]
    for row in table.header, rule, *table.rows:
        cells = _right_aligned(row, widths)
        lines.append(COLUMN_GAP.join(cells).rstrip())

    for note in table.notes:
        lines += textwrap.wrap(note, prose_width, subsequent_indent="  ")
    return "\n".join(lines)


def _wrapped_title(title: str, width: int) -> list[str]:
    # A line must not end inside "nu = 0.02", so those spaces are hidden during the wrapping.
    unbreakable = title.replace(" = ", "\0=\0")
    lines = textwrap.wrap(unbreakable, width, subsequent_indent="  ")
    return [line.replace("\0", " ") for line in lines]


def _right_aligned(row: list[str], widths: list[int]) -> list[str]:
    return [cell.rjust(width) for cell, width in zip(row, widths, strict=True)]


# HTML


# A browser would otherwise wrap a title to the width of its table, which may be two short columns.
_CAPTION_STYLE = 'style="text-align: left; width: max-content; max-width: 60em"'
# Small type tells a table's notes from the notebook's own text.
_NOTE_STYLE = 'style="font-size: 0.85em; margin: 0.3em 0"'


def as_html(tables: Iterable[Table]) -> str:
    """The tables and their notes for a notebook. They set no colour, and so suit any theme."""
    return "\n".join(map(_html_table, tables))


def _html_table(table: Table) -> str:
    lines = ["<table>"]
    if table.title:
        lines.append(f"<caption {_CAPTION_STYLE}>{html.escape(table.title)}</caption>")
    lines.append(f"<thead>{_html_row('th', table.header)}</thead>")
    lines += ["<tbody>", *(_html_row("td", row) for row in table.rows), "</tbody>", "</table>"]
    lines += [f"<p {_NOTE_STYLE}>{html.escape(note)}</p>" for note in table.notes]
    return without_mathematics("\n".join(lines))


def _html_row(tag: str, cells: Iterable[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"


# Markdown


def _markdown_document(tables: list[Table]) -> str:
    """The tables one after another. Each but the first is introduced by its title."""
    first, *later = tables
    paragraphs = [as_markdown(first)]
    for table in later:
        paragraphs.append(_markdown_text(table.title))
        paragraphs.append(as_markdown(table))
    return "\n\n".join(paragraphs)


def as_markdown(table: Table) -> str:
    rows = [_markdown_cells(row) for row in table.rows]
    escaped = Table(_markdown_cells(table.header), rows)
    widths = escaped.widths()
    rule = ["-" * max(width - 1, 1) + ":" for width in widths]

    lines = []
    for row in escaped.header, rule, *escaped.rows:
        cells = " | ".join(_right_aligned(row, widths))
        lines.append(f"| {cells} |")
    grid = "\n".join(lines)
    return "\n\n".join([grid, *map(_markdown_text, table.notes)])


def _markdown_cells(row: list[str]) -> list[str]:
    return [_markdown_text(cell) for cell in row]


def _markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_|<>&\[\]$~])", r"\\\1", text)


# JSON and CSV


def as_json(data: Record | list[Record]) -> str:
    return json.dumps(data, indent=1)


def as_csv(records: list[Record]) -> str:
    rows = [dict(_flattened(record)) for record in records]
    header = list(dict.fromkeys(key for row in rows for key in row))

    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(_not_a_formula, header))
    for row in rows:
        values = map(row.get, header)
        writer.writerow(map(_not_a_formula, values))
    return buffer.getvalue().rstrip("\n")


def _flattened(record: Record, prefix: str = "") -> Iterator[tuple[str, object]]:
    """The record's items, with nested values under keys such as `test_bias[mean]`."""
    for key, value in record.items():
        name = f"{prefix}[{key}]" if prefix else key
        if isinstance(value, dict):
            yield from _flattened(value, name)
        else:
            yield name, value


def _not_a_formula(value: object) -> object:
    """The value, with an apostrophe before it if it is text that a spreadsheet would run."""
    if isinstance(value, str) and re.match(r"\s*[=+\-@]", value):
        return f"'{value}"
    return value
