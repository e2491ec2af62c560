"""What all the plots share: new axes, a legend that covers no data, and text that stays text."""

import math
import textwrap
from collections.abc import Mapping
from contextlib import suppress

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep._direct.choice import shown_as
from sweep._exceptions import InputError
from sweep._spec.sections.grid import Cell
from sweep._store.study import describe

# Okabe and Ito chose these colours so that colour-blind readers can tell them apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00"]
SYMBOLS = {"sigma2": "σ²", "nu": "ν"}

_OURS = "rank-sweep"  # marks a figure whose height may be changed to make room for the legend
_WIDTH, _HEIGHT = 6.0, 4.0  # inches, without the legend
_TITLE_WIDTH = 52  # characters


def new_axes(figure: Figure) -> Axes:
    figure.set(gid=_OURS, size_inches=(_WIDTH, _HEIGHT), layout_engine="constrained")
    return figure.subplots()


def checked_axes(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = new_axes(plt.figure())
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    ax.grid(color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def legend_below(ax: Axes) -> None:
    """Put the legend under the label of the x axis, in as many columns as fit."""
    (handles, labels), figure = ax.get_legend_handles_labels(), ax.figure.figure
    if not labels or not isinstance(figure, Figure):
        return
    inches = ax.get_position().width * figure.get_figwidth()
    columns = max(1, min(len(labels), int(inches / (0.55 + 0.06 * max(map(len, labels))))))
    style = {"fontsize": "small", "handlelength": 3, "ncols": columns, "frameon": False}
    labels = [textwrap.fill(label, max(20, int((inches - 0.2) / 0.062))) for label in labels]
    ax.legend(
        handles, labels, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4.4, **style
    )
    if figure.get_gid() == _OURS:
        rows = sum(label.count("\n") + 1 for label in labels)
        figure.set_figheight(_HEIGHT + 0.18 * math.ceil(rows / columns))
    elif figure.get_layout_engine() is None:  # without one, the legend falls off the figure
        with suppress(RuntimeError):  # a figure with a colour bar refuses the change
            figure.set_layout_engine("constrained")


def is_one_point(low: float, high: float, T: float) -> bool:
    """Whether two positions differ only by rounding, as they do in a shock without viscosity."""
    return high - low <= 1e-12 * (abs(high) + T)


def literal(label: object) -> str:
    """The label, escaped so that Matplotlib neither reads it as mathematics nor hides it."""
    text = str(label).replace("$", r"\$")
    return f"\u200b{text}" if text.startswith("_") else text


def wrapped(text: str, width: int = _TITLE_WIDTH) -> str:
    """The text, escaped and in lines that fit. Where it can, a line ends between two settings."""
    parts = [part.replace(" ", "\0") if len(part) < width else part for part in text.split(", ")]
    return literal(
        textwrap.fill(", ".join(parts), width, break_on_hyphens=False).replace("\0", " ")
    )


def title(labels: Mapping[str, object], cell: Cell, viscosity: str) -> str:
    """The variant's labels above the cell, whose noise is given as "sigma2" or as "nu"."""
    named = zip(("N", "h", viscosity), cell, strict=True)
    place = ", ".join(f"{SYMBOLS.get(name, name)} = {shown_as(name, v)}" for name, v in named)
    return f"{wrapped(describe(labels))}\n{place}" if labels else place
