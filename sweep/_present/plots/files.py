"""Plots as files, drawn with no display."""

import inspect
import io
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep._analysis.profiles import one_cell
from sweep._analysis.selection import as_errors
from sweep._direct.selector import Selector, narrowed
from sweep._exceptions import InputError
from sweep._present.plots import cell, errors, particles
from sweep._present.plots.axes import SYMBOLS, new_axes, wrapped

_MARK = "rank-sweep plot"
# The metadata of each format names us, and has no date, so that one plot is always the same file.
FORMATS: dict[str, dict[str, str | None]] = {
    "pdf": {"Creator": _MARK, "CreationDate": None},
    "svg": {"Creator": _MARK, "Date": None},
    "png": {"Software": _MARK},
}
_MARK_WITHIN = 2**16  # bytes from an end of the file

Drawing = Callable[..., object]  # it takes the axes as `ax`


def rendered(draw: Drawing, format: str) -> bytes:
    """The contents of the file. Its fonts are TrueType, since many journals refuse Type 3."""
    figure, buffer = Figure(), io.BytesIO()
    draw(ax=new_axes(figure))
    with matplotlib.rc_context({"pdf.fonttype": 42, "svg.hashsalt": _MARK}):
        figure.savefig(buffer, format=format, dpi=200, metadata=FORMATS[format])
    return buffer.getvalue()


def is_plot(path: Path) -> bool:
    """Whether `rendered` made this file. A PDF has its metadata at the end."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(_MARK_WITHIN)
                file.seek(max(0, path.stat().st_size - _MARK_WITHIN))
                return _MARK.encode() in start + file.read()
    return False


def drawing(store: str, kind: str, chosen: dict[str, Any], options: dict[str, Any]) -> Drawing:
    """The function of `sweep.plot` that has this name, for the cells that are chosen."""
    if plot := getattr(particles, kind, None):
        taken = inspect.signature(plot).parameters.keys() - {"N", "h", "sigma", *SYMBOLS}
        for name in taken & chosen.keys():
            raise InputError(
                f"--set {name}: the plot has an argument of that name. If it is a dimension too, "
                f"choose it in Python, as in sweep.plot.{kind}(ds.sel({name}=...))."
            )
        return partial(plot, store, **chosen, **options)
    if plot := getattr(cell, kind, None):
        noise = {name: chosen[name] for name in SYMBOLS if name in chosen}  # for the title
        return partial(plot, one_cell(store, **chosen)[0], **noise)
    table = as_errors(store)
    dims = [str(dim) for dim in table.dims if dim != "t"]
    table = narrowed(table, dims, chosen)
    selector = Selector.of_dataset(table, dims)
    words = [f"{SYMBOLS.get(name, name)} = {selector.describe(name)}" for name in chosen]

    def draw(ax: Axes) -> None:
        getattr(errors, kind)(table, ax=ax, **options).set_title(wrapped(", ".join(words)))

    return draw
