"""A table of text, as plain columns, Markdown, LaTeX or CSV. Users' text stays text in each."""

import csv
import io
import itertools
import json
import re
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

Record = dict[str, Any]  # one row of results, as JSON would hold it
DATA_FORMATS = ("json", "csv")  # these hold records, and have no place for titles or notes


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)
    title: str = ""
    keys: int = 0  # how many of the first columns say what a row is about
    marks: tuple[str, ...] = ()  # the headings of the columns that point to the notes


def _padded(lines: list[list[str]]) -> list[list[str]]:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return [[cell.rjust(w) for cell, w in zip(line, widths, strict=True)] for line in lines]


def as_text(table: Table) -> str:
    header, *rows = _padded([table.header, *table.rows])
    lines = ["  ".join(line).rstrip() for line in [header, ["-" * len(c) for c in header], *rows]]
    width = min(terminal_width(), 100)
    # A line of the title must not end inside "nu = 0.02", so those spaces are hidden meanwhile.
    texts = [table.title.replace(" = ", "\0=\0"), *table.notes]
    title, *notes = (textwrap.wrap(text, width, subsequent_indent="  ") for text in texts)
    title = [line.replace("\0", " ") for line in title]
    return "\n".join([*title, *lines, *itertools.chain(*notes)])


def terminal_width() -> int:
    return shutil.get_terminal_size().columns or 80


def _with_columns(table: Table, kept: list[int]) -> Table:
    header, *rows = ([line[n] for n in kept] for line in [table.header, *table.rows])
    return replace(table, header=header, rows=rows, keys=sum(n < table.keys for n in kept))


def folded(table: Table, also: Collection[str] = ()) -> Table:
    """The table, with its keys and the columns `also` moved into the title if they are constant."""
    movable = [n for n, name in enumerate(table.header) if n < table.keys or name in also]
    constant = [n for n in movable if len({row[n] for row in table.rows}) == 1]
    pairs = [(table.header[n], table.rows[0][n]) for n in constant]
    stated = [
        f"{name}{' ' if name in ('along', 'at') else ' = '}{value}"
        for name, value in pairs
        if value != "-"
    ]
    joint = ", " if ": " in table.title else ": "
    title = joint.join(filter(None, [table.title, ", ".join(stated)]))
    kept = [n for n in range(len(table.header)) if n not in constant]
    return replace(_with_columns(table, kept), title=title)


def _width(table: Table) -> int:
    return sum(len(cell) + 2 for cell in _padded([table.header, *table.rows])[0]) - 2


def _splits_well_by_key(table: Table, width: int) -> bool:
    """Whether parts with one value of the leading key would keep several rows, and could fit."""
    narrowest = _with_columns(table, list(range(table.keys - 1, len(table.header))))
    return len({row[0] for row in table.rows}) < len(table.rows) and _width(narrowest) <= width


def fitted(table: Table, width: int) -> list[Table]:
    """Tables that fit the width and lose nothing: split by their leading keys, or by columns."""
    table = folded(table)
    values = list(range(table.keys, len(table.header)))
    if _width(table) <= width or (table.keys < 2 and len(values) < 2):
        return [table]
    if table.keys > 1 and (len(values) < 2 or _splits_well_by_key(table, width)):
        groups = dict.fromkeys(row[0] for row in table.rows)
        parts = [replace(table, rows=[r for r in table.rows if r[0] == key]) for key in groups]
    else:
        halves = values[: len(values) // 2], values[len(values) // 2 :]
        parts = [_with_columns(table, [*range(table.keys), *half]) for half in halves]
    *first, last = (t for part in parts for t in fitted(replace(part, notes=[]), width))
    return [*first, replace(last, notes=table.notes)]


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
    "−": "$-$",
    "∞": r"$\infty$",
    "ß": r"\ss{}",
}
_GREEK = """alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma
    tau upsilon varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega
    mu varsigma epsilon vartheta phi varrho ell"""
_LATEX |= {
    letter: f"$\\{name}$"
    for letter, name in zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩµςϵϑϕϱℓ", _GREEK.split(), strict=True
    )
}
_LATEX |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_LATEX |= {c: f"$^{n}$" for n, c in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")}
_LATEX |= {c: f"$_{n}$" for n, c in enumerate("₀₁₂₃₄₅₆₇₈₉")}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_LATEX_HEADERS = {
    "N": "$N$",
    "h": "$h$",
    "t": "$t$",
    "sigma2": r"$\sigma^2$",
    "nu": r"$\nu$",
    "order in N": "order in $N$",
    "order in h": "order in $h$",
    "due to N": "due to $N$",
    "due to h": "due to $h$",
    "mean W1": "mean $W_1$",
    "mean squared L2": "mean squared $L^2$",
    "sup of mean |F^N - F|": r"$\sup_x E|F^N - F|$",
}


def _latex(text: str) -> str:
    if text == "-":
        return "--"
    if re.fullmatch(r"([-\d., ±()\[\]]|(?<=[\d)])e[-+]\d|inf)+", text):  # numbers and intervals
        text = re.sub(r"e([-+]\d+)", lambda power: rf" \times 10^{{{int(power[1])}}}", text)
        return "$" + text.replace("±", r"\pm").replace(" [", r"\ [").replace("inf", r"\infty") + "$"
    return "".join(_LATEX.get(c) or _latex_letter(c) for c in unicodedata.normalize("NFC", text))


def _latex_letter(character: str) -> str:
    """pdfLaTeX stops at characters that it has no glyph for, so those go by their code point."""
    parts = unicodedata.normalize("NFD", character)
    base, marks = parts[0], parts[1:]
    if base.isascii() and base.isalpha() and (accent := _ACCENTS.get(marks)):
        return f"\\{accent}{{{base}}}"
    return character if character.isascii() else f"U+{ord(character):04X}"


def as_latex(table: Table) -> str:
    """The table as a `tabular` that needs no package, below a comment with what its rows share.

    The notes are left out, and so are the columns that point to them or that hold nothing.
    """
    table = folded(table, also=("error", "settled", "proved", "points"))
    empty = [all(row[n] == "-" for row in table.rows) for n in range(len(table.header))]
    kept = [n for n, name in enumerate(table.header) if n < table.keys or name not in table.marks]
    table = _with_columns(table, [n for n in kept if not empty[n]] or kept)
    titles = [_LATEX_HEADERS.get(name) or _latex(name) for name in table.header]
    lines = [titles, *(list(map(_latex, row)) for row in table.rows)]
    header, *rows = (" & ".join(line) + r" \\" for line in lines)
    begin = rf"\begin{{tabular}}{{{'r' * len(table.header)}}}"
    grid = "\n".join([begin, r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}"])
    return f"% {' '.join(table.title.split())}\n{grid}" if table.title else grid


def _flat(record: Record, prefix: str = "") -> Iterator[tuple[str, object]]:
    """The record's items, with nested values under keys such as `test_bias[mean]`."""
    for key, value in record.items():
        name = f"{prefix}[{key}]" if prefix else key
        yield from _flat(value, name) if isinstance(value, dict) else [(name, value)]


def as_data(records: list[Record], format: str) -> str:
    """The records as JSON or CSV. Text that a spreadsheet would run gets an apostrophe in CSV."""
    if format == "json":
        return json.dumps(records, indent=1)

    def inert(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]", value) else value

    records, buffer = [dict(_flat(record)) for record in records], io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    keys = list(dict.fromkeys(key for record in records for key in record))
    writer.writerow(map(inert, keys))
    writer.writerows([inert(record.get(key)) for key in keys] for record in records)
    return buffer.getvalue().rstrip("\n")


def rendered(tables: Iterable[Table], format: str, notes: Iterable[str] = ()) -> str:
    """Plain text is fitted to the terminal, and a document gets whole tables.

    LaTeX is for pasting into a paper, so its notes are printed to stderr.
    """
    *first, last = tables
    tables = [*first, replace(last, notes=[*last.notes, *notes])]
    if format == "table":
        return "\n\n".join(as_text(t) for table in tables for t in fitted(table, terminal_width()))
    if format == "latex":
        for note in (note for table in tables for note in table.notes):
            print(textwrap.fill(note, terminal_width(), subsequent_indent="  "), file=sys.stderr)
        return "\n\n\\bigskip\n".join(map(as_latex, tables))
    later = (f"{_markdown(table.title)}\n\n{as_markdown(table)}" for table in tables[1:])
    return "\n\n".join([as_markdown(tables[0]), *later])
