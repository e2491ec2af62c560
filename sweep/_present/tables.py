"""A table of text, as plain columns, Markdown, LaTeX or CSV. Users' text stays text in each."""

import csv
import io
import re
import textwrap
from dataclasses import dataclass, field
from typing import Any

Record = dict[str, Any]  # one row of results, as JSON would hold it


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)


def _padded(lines: list[list[str]]) -> list[list[str]]:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return [[cell.rjust(w) for cell, w in zip(line, widths, strict=True)] for line in lines]


def as_text(table: Table) -> str:
    header, *rows = _padded([table.header, *table.rows])
    lines = [header, ["-" * len(cell) for cell in header], *rows]
    notes = [textwrap.fill(note, 100, subsequent_indent="  ") for note in table.notes]
    return "\n".join(["  ".join(line).rstrip() for line in lines] + notes)


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_|<>&\[\]$~])", r"\\\1", text)


def as_markdown(table: Table) -> str:
    header, *rows = _padded([list(map(_markdown, line)) for line in [table.header, *table.rows]])
    lines = [header, ["-" * max(len(cell) - 1, 1) + ":" for cell in header], *rows]
    grid = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return "\n\n".join([grid, *map(_markdown, table.notes)])


_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "±": r"$\pm$",
    "σ": r"$\sigma$",
    "²": r"$^2$",
}


def _latex(text: str) -> str:
    # pdfLaTeX stops at characters it has no glyph for, so those go by their code point.
    return "".join(_LATEX.get(c) or (c if c.isascii() else f"U+{ord(c):04X}") for c in text)


def as_latex(table: Table) -> str:
    """A `tabular` that needs no package."""
    header, *rows = (" & ".join(map(_latex, line)) + r" \\" for line in [table.header, *table.rows])
    begin = rf"\begin{{tabular}}{{{'r' * len(table.header)}}}"
    grid = "\n".join([begin, r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}"])
    return "\n\n".join([grid, *map(_latex, table.notes)])


def as_csv(records: list[Record]) -> str:
    """A spreadsheet would run text that begins like a formula, so that gets an apostrophe."""

    def inert(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]", value) else value

    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    keys = list(dict.fromkeys(key for record in records for key in record))
    writer.writerow(map(inert, keys))
    writer.writerows([inert(record.get(key)) for key in keys] for record in records)
    return buffer.getvalue().rstrip("\n")


RENDERERS = {"table": as_text, "markdown": as_markdown, "latex": as_latex}
