"""Plots as files, drawn with no display."""

import inspect
import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep._analysis.checks import strong_or_w1
from sweep._analysis.profiles import one_cell
from sweep._analysis.selection import as_errors, at_time
from sweep._direct.selector import Keywords, Selector, narrowed
from sweep._exceptions import InputError
from sweep._present.plots import errors, solutions
from sweep._present.plots.axes import SYMBOLS, new_axes, wrapped
from sweep._present.plots.notes import Notes

_MARK = "rank-sweep plot"
# The metadata of each format names us, and has no date, so that one plot is always the same file.
FORMATS: dict[str, dict[str, str | None]] = {
    "pdf": {"Creator": _MARK, "CreationDate": None},
    "svg": {"Creator": _MARK, "Date": None},
    "png": {"Software": _MARK},
}
_MARK_WITHIN = 2**16  # The metadata is within this many bytes of an end of the file.
_DOTS_PER_INCH = 200

Drawing = Callable[..., object]  # A drawing takes the axes as its keyword `ax`.

_W1_IS_SHOWN = "The exact W1 is shown, since the paper's strong estimator is over 10% off."


@dataclass(frozen=True)
class ChosenPlot:
    """A drawing, and what its user must be told if it does not show the usual error."""

    draw: Drawing
    statement: str = ""


def rendered(draw: Drawing, format: str) -> bytes:
    """The contents of the file. Its fonts are TrueType, since many journals refuse Type 3."""
    figure = Figure()
    draw(ax=new_axes(figure))
    buffer = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 42, "svg.hashsalt": _MARK}):
        figure.savefig(buffer, format=format, dpi=_DOTS_PER_INCH, metadata=FORMATS[format])
    return buffer.getvalue()


def is_plot(path: Path) -> bool:
    """Whether `rendered` made this file. A PDF has its metadata at the end."""
    try:
        if not path.is_file():
            return False
        size = path.stat().st_size
        with path.open("rb") as file:
            start = file.read(_MARK_WITHIN)
            file.seek(max(0, size - _MARK_WITHIN))
            end = file.read()
    except OSError:
        return False
    return _MARK.encode() in start + end


def chosen_plot(store: str, kind: str, choices: Keywords, options: Keywords) -> ChosenPlot:
    """The function of `sweep.plot` that has this name, for the cells that `choices` name."""
    if kind in ("solution", "paths"):
        return ChosenPlot(_of_one_run(getattr(solutions, kind), store, choices, options))
    if kind in ("cdf", "bias"):
        return ChosenPlot(_of_one_cell(getattr(solutions, kind), store, choices))
    return _of_errors(getattr(errors, kind), store, choices, options)


def _of_one_run(plot: Drawing, store: str, choices: Keywords, options: Keywords) -> Drawing:
    arguments = inspect.signature(plot).parameters
    for name in choices:
        names_the_cell = name in ("N", "h", "sigma", "sigma2", "nu")
        if name in arguments and not names_the_cell:
            raise InputError(
                f"--set {name}: the plot has an argument of that name. If it is a dimension too, "
                f"choose it in Python, as in sweep.plot.{plot.__name__}(ds.sel({name}=...))."
            )
    return partial(plot, store, **choices, **options)


def _of_one_cell(plot: Drawing, store: str, choices: Keywords) -> Drawing:
    selected, _ = one_cell(store, **choices)
    # The noise is passed again, so that the title gives it in the user's own variable.
    noise = {name: choices[name] for name in ("sigma2", "nu") if name in choices}
    return partial(plot, selected, **noise)


def _of_errors(
    plot: Callable[..., Axes], store: str, choices: Keywords, options: Keywords
) -> ChosenPlot:
    """A plot of the cells that the choices leave, with those choices as its title."""
    table = as_errors(store)
    dims = [str(dim) for dim in table.dims if dim != "t"]
    table = narrowed(table, dims, choices)

    selector = Selector.of_dataset(table, dims)
    statements = [f"{SYMBOLS.get(name, name)} = {selector.describe(name)}" for name in choices]
    title = wrapped(", ".join(statements))

    statement = ""
    if "error" not in options and _psi_is_off(table, options):
        options = {**options, "error": "w1"}
        statement = _W1_IS_SHOWN

    def draw(ax: Axes) -> None:
        ax.set_title(title)
        if statement and options.get("notes", True):
            Notes.added_to(ax).statements.append(statement)
        plot(table, ax=ax, **options)

    return ChosenPlot(draw, statement)


def _psi_is_off(table: xr.Dataset, options: Mapping[str, Any]) -> bool:
    """Whether Ψ is over 10% off the exact W1 at any time that the plot shows."""
    times = [options.get("t")]
    if options.get("along") == "t" and "t" in table.dims:
        times = table.t.values.tolist()
    return any(strong_or_w1(at_time(table, t)) == "w1" for t in times)
