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
import unicodedata
from collections.abc import Iterable, Iterator

from sweep._html import without_mathematics
from sweep._present.tables import COLUMN_GAP, MISSING, Listing, Record, Table, fitted, folded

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
        return "\n\n\\bigskip\n".join(map(as_latex, tables))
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


# Markdown


def as_html(tables: Iterable[Table]) -> str:
    """The tables and their notes for a notebook. They set no colour, and so suit any theme."""
    return "\n".join(map(_html_table, tables))


def _html_table(table: Table) -> str:
    lines = ["<table>"]
    if table.title:
        lines.append(f"<caption>{html.escape(table.title)}</caption>")
    lines.append(f"<thead>{_html_row('th', table.header)}</thead>")
    lines += ["<tbody>", *(_html_row("td", row) for row in table.rows), "</tbody>", "</table>"]
    lines += [f"<p>{html.escape(note)}</p>" for note in table.notes]
    return without_mathematics("\n".join(lines))


def _html_row(tag: str, cells: Iterable[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"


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


# LaTeX

_GREEK_LETTERS = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ\u00b5ςϵϑϕϱℓ"
_GREEK_COMMANDS = """alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi
    rho sigma tau upsilon varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi
    Omega mu varsigma epsilon vartheta phi varrho ell"""

_LATEX_CHARACTERS = {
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
_LATEX_CHARACTERS |= {special: f"\\{special}" for special in "&%$#_{}"}
_LATEX_CHARACTERS |= {
    letter: f"$\\{command}$"
    for letter, command in zip(_GREEK_LETTERS, _GREEK_COMMANDS.split(), strict=True)
}
# These Greek letters look like Latin ones, and LaTeX has no commands for them.
_LATEX_CHARACTERS |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_LATEX_CHARACTERS |= {raised: f"$^{digit}$" for digit, raised in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")}
_LATEX_CHARACTERS |= {lowered: f"$_{digit}$" for digit, lowered in enumerate("₀₁₂₃₄₅₆₇₈₉")}

# Each of Unicode's combining accents has this command.
_LATEX_ACCENTS = {
    "\u0300": "`",
    "\u0301": "'",
    "\u0302": "^",
    "\u0303": "~",
    "\u0308": '"',
    "\u030a": "r",
    "\u030c": "v",
    "\u0327": "c",
}
_LATEX_HEADINGS = {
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
_NUMBER_OR_INTERVAL = re.compile(r"([-\d., ±()\[\]]|(?<=[\d)])e[-+]\d|inf)+")
_EXPONENT = re.compile(r"e([-+]\d+)")


def as_latex(table: Table) -> str:
    """The table as a `tabular` that needs no package, below a comment with what its rows share.

    The notes are left out, and so are the columns that point to them or that hold nothing.
    """
    table = folded(table, also=("error", "settled", "proved", "points"))
    table = table.with_columns(_columns_for_paper(table))

    lines = []
    if table.title:
        on_one_line = " ".join(table.title.split())
        lines.append(f"% {on_one_line}")
    alignment = "r" * len(table.header)
    header = _latex_row(map(_latex_heading, table.header))
    lines += [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", header, r"\hline"]
    for row in table.rows:
        lines.append(_latex_row(map(_latex_cell, row)))
    lines += [r"\hline", r"\end{tabular}"]
    return "\n".join(lines)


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


def _latex_row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _latex_heading(heading: str) -> str:
    return _LATEX_HEADINGS.get(heading) or _latex_cell(heading)


def _latex_cell(text: str) -> str:
    if text == MISSING:
        return "--"
    if _NUMBER_OR_INTERVAL.fullmatch(text):
        return _latex_number(text)
    composed = unicodedata.normalize("NFC", text)
    return "".join(map(_latex_character, composed))


def _latex_number(text: str) -> str:
    text = _EXPONENT.sub(lambda power: rf" \times 10^{{{int(power[1])}}}", text)
    text = text.replace("±", r"\pm")
    text = text.replace(" [", r"\ [")
    text = text.replace("inf", r"\infty")
    return f"${text}$"


def _latex_character(character: str) -> str:
    if character in _LATEX_CHARACTERS:
        return _LATEX_CHARACTERS[character]
    if character.isascii():
        return character

    decomposed = unicodedata.normalize("NFD", character)
    letter = decomposed[0]
    accent = _LATEX_ACCENTS.get(decomposed[1:])
    if accent and letter.isascii() and letter.isalpha():
        return f"\\{accent}{{{letter}}}"
    # pdfLaTeX stops at a character that it has no glyph for, so we give its code point.
    return f"U+{ord(character):04X}"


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
