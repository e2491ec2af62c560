"""What all the plots share: new axes, a legend that covers no data, and text that stays text."""

import math
import textwrap
import unicodedata
from collections.abc import Mapping
from contextlib import suppress

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep._direct.choice import shown_as
from sweep._exceptions import InputError
from sweep._present.plots.fonts import fit_fonts, spelled_out
from sweep._present.plots.notes import Notes
from sweep._spec.sections.grid import Cell
from sweep._store.study import describe

# Okabe and Ito chose these colours so that colour-blind readers can tell them apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00"]
GREY = "0.3"  # This is for guides, and for entries of a legend that belong to no one line.
SYMBOLS = {"sigma2": "σ²", "nu": "ν"}

_OUR_FIGURE = "rank-sweep"  # This marks a figure that may be made taller for its legend.
_TITLE_CHARACTERS = 52
_MIN_LABEL_CHARACTERS = 20  # A legend's labels are never wrapped more narrowly than this.

# These sizes are in inches. Those of the legend are estimates for its small font.
_WIDTH = 6.0
_HEIGHT = 4.0  # The height of the legend and the notes is added to this.
_LEGEND_HANDLE = 0.55
_LEGEND_CHARACTER = 0.06
_LEGEND_ROW = 0.18
_NOTES_ROW = 0.16
_WRAPPING_MARGIN = 0.2
_WRAPPING_CHARACTER = 0.062


def new_axes(figure: Figure) -> Axes:
    figure.set(gid=_OUR_FIGURE, size_inches=(_WIDTH, _HEIGHT), layout_engine="constrained")
    return figure.subplots()


def checked_axes(ax: Axes | None) -> Axes:
    """The user's axes, or those of a new figure, with a grid behind the data."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = new_axes(plt.figure())
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    ax.grid(color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def is_in_legend(ax: Axes, label: str) -> bool:
    _, labels = ax.get_legend_handles_labels()
    return label in labels


def legend_below(ax: Axes) -> None:
    """Put the legend under the label of the x axis and any notes under that, in suitable fonts."""
    figure = ax.figure.figure  # The axes may be in a subfigure.
    if not isinstance(figure, Figure):
        return
    width = ax.bbox.width / figure.dpi
    height = _LEGEND_ROW * _add_legend(ax, width) + _NOTES_ROW * _write_notes(ax, width)
    if height:
        _make_room(figure, height)
    fit_fonts(ax)


def _add_legend(ax: Axes, width: float) -> int:
    """Add the legend in as many columns as fit in this many inches, and count its rows."""
    handles, labels = ax.get_legend_handles_labels()
    if not labels:
        return 0

    labels = [spelled_out(label) for label in labels]
    longest_label = max(map(_printed_length, labels))
    column_width = _LEGEND_HANDLE + _LEGEND_CHARACTER * longest_label
    columns = min(len(labels), int(width / column_width))
    columns = max(1, columns)

    labels = [_filled(label, width) for label in labels]
    ax.legend(
        handles,
        labels,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=4.4,
        fontsize="small",
        handlelength=3,
        ncols=columns,
        frameon=False,
    )
    text_lines = sum(label.count("\n") + 1 for label in labels)
    return math.ceil(text_lines / columns)


def _write_notes(ax: Axes, width: float) -> int:
    """Write out the notes of the axes, if they have any, and count their rows."""
    notes = Notes.of(ax)
    if notes is None:
        return 0
    sentences = [_filled(spelled_out(sentence), width) for sentence in notes.sentences()]
    text = literal("\n".join(sentences))
    notes.set_text(text)
    return text.count("\n") + 1


def _filled(text: str, width: float) -> str:
    """The text in lines that fit in this many inches, in the legend's font."""
    characters = int((width - _WRAPPING_MARGIN) / _WRAPPING_CHARACTER)
    characters = max(_MIN_LABEL_CHARACTERS, characters)
    if _printed_length(text) > len(text):
        characters = characters * len(text) // _printed_length(text)
    return textwrap.fill(text, characters)


def _printed_length(text: str) -> int:
    """The text's length in Latin letters. A Chinese character is as wide as two."""
    wide = sum(unicodedata.east_asian_width(character) in ("W", "F") for character in text)
    return len(text) + wide


def _make_room(figure: Figure, height: float) -> None:
    """Leave room for this many inches under the axes. A user's figure keeps its size."""
    if figure.get_gid() == _OUR_FIGURE:
        figure.set_figheight(_HEIGHT + height)
    elif figure.get_layout_engine() is None:
        # Without a layout engine the legend falls off the figure. A figure that has a colour bar
        # refuses to be given one.
        with suppress(RuntimeError):
            figure.set_layout_engine("constrained")


def literal(label: object) -> str:
    """The label, escaped so that Matplotlib neither reads it as mathematics nor hides it."""
    text = str(label).replace("$", r"\$")
    if text.startswith("_"):
        return f"\u200b{text}"  # This is a space of no width.
    return text


def wrapped(text: str, width: int = _TITLE_CHARACTERS) -> str:
    """The text, escaped and in lines that fit. Where it can, a line ends between two settings."""
    # The spaces inside a setting that fits on one line are hidden during the wrapping.
    settings = []
    for setting in text.split(", "):
        if len(setting) < width:
            setting = setting.replace(" ", "\0")
        settings.append(setting)
    lines = textwrap.fill(", ".join(settings), width, break_on_hyphens=False)
    return literal(lines.replace("\0", " "))


def title(labels: Mapping[str, object], cell: Cell, viscosity: str) -> str:
    """The variant's labels above the cell, whose noise is given as "sigma2" or as "nu"."""
    statements = []
    for name, value in zip(("N", "h", viscosity), cell, strict=True):
        symbol = SYMBOLS.get(name, name)
        statements.append(f"{symbol} = {shown_as(name, value)}")
    of_cell = ", ".join(statements)
    if not labels:
        return of_cell
    return f"{wrapped(describe(labels))}\n{of_cell}"
