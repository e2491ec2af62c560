"""The report's plots, each as an image that is embedded in the page."""

import base64
import itertools
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import xarray as xr
from matplotlib.axes import Axes

from sweep._analysis.checks import are_alike, strong_or_w1
from sweep._analysis.orders.rates import default_axes, default_errors
from sweep._analysis.results import cell_dims, horizon, states
from sweep._analysis.selection import AXES, at_time, measured
from sweep._present.errors import runs_needed
from sweep._present.plots import errors as error_plots
from sweep._present.plots import solutions as cell_plots
from sweep._present.plots.files import rendered
from sweep._present.tables import Record
from sweep._spec.reported import ERRORS
from sweep._spec.sections.scheme import Scheme

_MOST_SOLUTIONS = 4  # A study of more problems than this shows the solutions of the first ones.


class Picture(NamedTuple):
    caption: str
    image: str  # This is a data URL.


def distinct_errors(table: xr.Dataset, along: str) -> list[str]:
    """The errors that differ from each other along this axis. The first is a strong one."""
    names = [strong_or_w1(table)]
    has_noise = (table.runs > 0) & ~are_alike(table)
    if has_noise.any():  # Otherwise the weak error is W1 again.
        names += [name for name in default_errors(table, along) if name not in ("strong", "w1")]
    if "chaos_error" in table and table.chaos_error.notnull().any():
        names.append("chaos")
    return names


# The solution


def solutions(ds: xr.Dataset, table: xr.Dataset, finished: list[Record]) -> list[Picture]:
    """Each problem's solution in its finest cell, and the bias of the cell where it is plainest."""
    problem_dims = [dim for dim in cell_dims(table)[:-3] if dim not in Scheme.model_fields]
    problem_dims.append("sigma")
    finest_by_problem: dict[tuple[object, ...], Record] = {}
    for record in sorted(finished, key=lambda record: (-record["N"], record["h"])):
        problem = tuple(record[dim] for dim in problem_dims)
        finest_by_problem.setdefault(problem, record)

    pictures = []
    caption = "The particles' mean and the exact solution, in the finest cell."
    for record in list(finest_by_problem.values())[:_MOST_SOLUTIONS]:
        pictures.append(Picture(caption, _image(cell_plots.cdf, _cell(ds, table, record))))

    clear = _with_clear_bias(table, finished)
    if clear:
        cell = _cell(ds, table, max(clear, key=_plainness_of_bias))
        caption = "The bias along x, in the cell with the largest clear bias."
        pictures.append(Picture(caption, _image(cell_plots.bias, cell)))
    return pictures


def _cell(ds: xr.Dataset, table: xr.Dataset, record: Record) -> xr.Dataset:
    """The record's cell. Keywords would not do, since a parameter may be named like an argument."""
    return ds.sel({dim: [record[dim]] for dim in cell_dims(table)})


def _with_clear_bias(table: xr.Dataset, records: list[Record]) -> list[Record]:
    """The cells whose bias neither a table nor a plot marks as unresolved."""
    noisy_in_plots = measured(table, ERRORS["weak"]).noisy
    clear = []
    for record in records:
        if not record["weak_low"] or runs_needed(record):
            continue
        labels = {dim: record[dim] for dim in cell_dims(table)}
        if not noisy_in_plots.loc[labels]:
            clear.append(record)
    return clear


def _plainness_of_bias(record: Record) -> tuple[float, int, int]:
    """The key that sorts cells by the least that their bias can be, then by runs and by N."""
    return record["weak_low"], record["runs"], record["N"]


# The errors


def error_figures(table: xr.Dataset) -> Iterator[Picture]:
    """Each distinct error against each axis that varies, and against time if that was measured."""
    for along in default_axes(table):
        for error in distinct_errors(table, along):
            yield Picture(_caption(error, along), _image(error_plots.errors, table, error, along))

    if "t" in table.dims:
        strong = _strong_for_all([at_time(table, t) for t in table.t.values.tolist()])
        for error in strong, "weak":
            yield Picture(_caption(error, "time"), _image(error_plots.errors, table, error, "t"))


def _strong_for_all(tables: Iterable[xr.Dataset]) -> str:
    """The strong error for one plot of several tables, which is W1 if Ψ is off in any of them."""
    is_psi_off = any(strong_or_w1(table) == "w1" for table in tables)
    return "w1" if is_psi_off else "strong"


def cost_figure(table: xr.Dataset) -> Picture:
    error = strong_or_w1(table)
    return Picture(_caption(error, "cost"), _image(error_plots.cost, table, error))


def overlays(errors_by_store: dict[str, xr.Dataset]) -> Iterator[Picture]:
    """Plots that compare the stores which measure at the same T, between the same states."""
    groups: dict[str, dict[str, xr.Dataset]] = {}
    for name, table in errors_by_store.items():
        what_is_measured = str((horizon(table), states(table)))
        groups.setdefault(what_is_measured, {})[name] = table

    for group in groups.values():
        if len(group) < 2:
            continue
        strong = _strong_for_all(group.values())
        others = [name for name in ERRORS if name not in ("strong", "w1")]
        for along, error in itertools.product(AXES, [strong, *others]):
            having = {name: table for name, table in group.items() if _plots(table, error, along)}
            if len(having) > 1:
                image = _image(_overlay, error_plots.errors, having, error, along)
                yield Picture(_caption(error, along), image)
        yield Picture(_caption(strong, "cost"), _image(_overlay, error_plots.cost, group, strong))


def _plots(table: xr.Dataset, error: str, along: str) -> bool:
    """Whether this error is among those that are plotted along this axis by default."""
    if along not in default_axes(table):
        return False
    return error in ("strong", "w1", *default_errors(table, along))


def _overlay(
    plot: Callable[..., object], errors_by_store: dict[str, xr.Dataset], *arguments: str, ax: Axes
) -> None:
    for name, table in errors_by_store.items():
        plot(table, *arguments, ax=ax, label=name)


def _image(draw: Callable[..., object], *arguments: object) -> str:
    """The plot as a data URL. Inside an <img>, nothing in a figure can act on the page."""
    svg = rendered(partial(draw, *arguments), "svg")
    encoded = base64.b64encode(svg).decode()
    return f"data:image/svg+xml;base64,{encoded}"


def _caption(error: str, along: str) -> str:
    label = ERRORS[error].label
    if along == "cost":
        return f"The {label} against the cost of one run."
    axis = "N (h is tied to it)" if along == "path" else along
    return f"The {label} against {axis}, with 95% intervals."
