"""The figures, drawn with Matplotlib."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import NullFormatter, NullLocator

from sweep._analysis.profiles import one_cell, profiles
from sweep._analysis.rates import proved_order
from sweep._analysis.results import Results, cell_dims
from sweep._analysis.selection import (
    AXES,
    as_errors,
    checked_choice,
    horizon,
    is_covered,
    is_tied,
    measured,
    on_path,
    states,
)
from sweep._arrays import Array
from sweep._exceptions import InputError
from sweep._present.series import COLOURS, Style, as_text, series
from sweep._spec.reported import ERRORS, ReportedError
from sweep._spec.values import show_step
from sweep._store.study import describe


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6, 4.2), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    ax.grid(color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def _draw(ax: Axes, x: Array, line: xr.Dataset, style: Style) -> None:
    """Points lost in the noise are hollow, and an interval that reaches 0 runs off the bottom."""
    value, noisy = line.value.values, line.noisy.values
    ax.plot(x, value, markersize=5, linewidth=1.2, **style)
    low = np.maximum(line.low.values, value * 1e-6)
    bars = [[(at, a), (at, b)] for at, a, b in zip(x, low, line.high.values, strict=True)]
    ax.add_collection(LineCollection(bars, colors=style["color"], linewidths=1.2), autolim=False)
    ax.update_datalim(np.c_[x, np.fmax(line.high.values, value)])
    ax.plot(x[noisy], value[noisy], style["marker"], color=style["color"], mfc="white", ms=7)


def _finish(ax: Axes, data: xr.Dataset, error: ReportedError, xlabel: str) -> Axes:
    if (data.noisy & (data.value > 0)).any():
        ax.plot([], [], "o", color="0.3", mfc="white", label="noise dominates")
    ax.set(xlabel=xlabel, ylabel=error.label + " of u" * bool(states(data) and error.degree))
    if not (data.value > 0).any():
        ax.text(0.5, 0.5, "no positive value to show", ha="center", transform=ax.transAxes)
    ax.autoscale_view()
    if (entries := len(ax.get_legend_handles_labels()[1])) > 0:
        outside: Style = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if entries > 6 else {}
        ax.legend(fontsize="small", handlelength=3, **outside)
    return ax


def errors(
    ds: Results,
    error: str = "strong",
    along: str = "N",
    ax: Axes | None = None,
    *,
    t: float | str | None = None,
    label: str | None = None,
) -> Axes:
    """An error against N or h on log-log axes, with 95% intervals and the paper's slope.

    Parameters
    ----------
    ds : path or xarray.Dataset
        A store, its dataset, or its errors.
    error : str
        The error to draw, such as ``"strong"``, ``"w1"`` or ``"weak"``.
    along : {"N", "h", "path"}
        The horizontal axis. Each value of the other dimensions has a line. "path" is N, on a grid
        where h follows it.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.
    t : float or "sup", optional
        One of the sweep's times, or the largest error over them. By default T.
    label : str, optional
        Leads the lines' labels, to tell them from those of another call on the same axes.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> spec = {"runs": 20, "grid": {"N": [100, 1000], "h": "1/8", "sigma2": 0.2}}
    >>> ds = sweep.run(spec, "study.zarr", progress=False)
    >>> sweep.plot.errors(ds, "strong", along="N").figure.savefig("strong.png")
    """
    kind = ERRORS[checked_choice("error", error, ERRORS)]
    along, table, ax = checked_choice("along", along, AXES), as_errors(ds), _axes(ax)
    proved = proved_order(table, kind, along) if is_covered(table).any() else 0
    table, along = (on_path(table), "N") if along == "path" else (table, along)
    data = measured(table, kind, t).assign_attrs(table.attrs)
    ax.set(xscale="log", yscale="log")
    for line, style in series(ax, data, along, label):
        _draw(ax, line[along].values, line, style)
    axis = data[along].values
    lowest = (
        data.value.where((data.value > 0) & is_covered(table))
        .min(set(data.value.dims) - {along})
        .values
    )
    if (
        np.isfinite(lowest).sum() > 1
        and proved
        and f"order {proved:g}" not in ax.get_legend_handles_labels()[1]
    ):
        slope = -proved if along == "N" else proved
        coarsest = np.flatnonzero(np.isfinite(lowest))[0 if along == "N" else -1]
        guide = 0.7 * lowest[coarsest] * (axis / axis[coarsest]) ** slope
        ax.plot(axis, guide, ":", color="0.4", label=f"order {abs(slope):g}")
    if len(axis) <= 8:
        ax.set_xticks(axis, [str(v) if along == "N" else show_step(v) for v in axis.tolist()])
        ax.xaxis.set_minor_locator(NullLocator())
    return _finish(ax, data, kind, "particles N" if along == "N" else "step h")


def cost(
    ds: Results, error: str = "strong", ax: Axes | None = None, *, label: str | None = None
) -> Axes:
    """An error against one run's particle-steps. The lower left edge is the best (N, h) pairing.

    When variants or labelled calls are compared, each gets one line: that edge.

    Parameters
    ----------
    ds : path or xarray.Dataset
        A store, its dataset, or its errors.
    error : str
        The error to draw, such as ``"strong"``, ``"w1"`` or ``"weak"``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.
    label : str, optional
        Leads the lines' labels, to tell them from those of another call on the same axes.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> spec = {"runs": 20, "grid": {"N": [100, 1000], "h": "1/8", "sigma2": 0.2}}
    >>> ds = sweep.run(spec, "study.zarr", progress=False)
    >>> sweep.plot.cost(ds, "w1").figure.savefig("cost.png")
    """
    kind, table, ax = ERRORS[checked_choice("error", error, ERRORS)], as_errors(ds), _axes(ax)
    table = on_path(table) if is_tied(table) else table
    data = measured(table, kind).assign_attrs(table.attrs)
    ax.set(xscale="log", yscale="log")
    along = "N" if data.sizes["N"] >= data.sizes.get("h", 1) else "h"
    data = data.assign(cost=data.N * horizon(table) / data.h)
    if data.sizes.get("h", 1) > 1 and (
        label or any(data.sizes[d] > 1 for d in cell_dims(table)[:-3])
    ):
        data, along = _cheapest(data), "cell"
    for line, style in series(ax, data, along, label):
        _draw(ax, line.cost.values, line, style)
    ax.xaxis.set_minor_formatter(NullFormatter())
    return _finish(ax, data, kind, "cost of a run, N·T/h particle-steps")


def _cheapest(data: xr.Dataset) -> xr.Dataset:
    """Along `cell`, by cost: only the pairs (N, h) that beat every cheaper pair."""
    cells = data.stack(cell=("N", "h"), create_index=False)
    cells = cells.isel(cell=np.argsort(cells.cost.values, kind="stable"))
    value = cells.value.fillna(np.inf)
    best = np.minimum.accumulate(value.values, axis=value.get_axis_num("cell"))
    return cells.assign(value=cells.value.where(value <= best))


def cdf(
    ds: Results,
    N: int | None = None,
    h: float | str | None = None,
    sigma: float | None = None,
    ax: Axes | None = None,
    *,
    sigma2: float | None = None,
    **settings: float | str,
) -> Axes:
    """One cell's empirical distribution function at T against the exact one.

    Parameters
    ----------
    ds : path or xarray.Dataset
        A store or its dataset.
    N, h, sigma, sigma2 : float, optional
        The cell. An axis that has only one value may be left out.
    **settings
        Its value along each further dimension, such as ``drift="average"``, or its `nu`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> spec = {"runs": 20, "grid": {"N": [100, 1000], "h": "1/8", "sigma2": 0.2}}
    >>> ds = sweep.run(spec, "study.zarr", progress=False)
    >>> sweep.plot.cdf(ds, N=100).get_title()
    'N = 100, h = 1/8, σ² = 0.2'
    """
    selected, cell = one_cell(ds, N=N, h=h, sigma=sigma, sigma2=sigma2, **settings)
    p, ax = profiles(selected), _axes(ax)
    left, right = states(selected) or (0, 1)
    p = p.assign(left + (right - left) * p[["exact", "pooled", "one_batch"]])
    ax.plot(p.x, p.exact, color="0.7", linewidth=4, label="exact")
    ax.plot(p.x, p.pooled, "--", color=COLOURS[0], label=f"all {p.runs} runs")
    ax.plot(p.x, p.one_batch, color=COLOURS[1], lw=0.8, label=f"one batch of {p.batch_size}")
    ax.set(xlabel="x", ylabel=_solution(selected), title=_title(selected, cell))
    ax.legend(fontsize="small", loc="upper left" if left < right else "upper right")
    return ax


def bias(
    ds: Results,
    N: int | None = None,
    h: float | str | None = None,
    sigma: float | None = None,
    ax: Axes | None = None,
    *,
    sigma2: float | None = None,
    **settings: float | str,
) -> Axes:
    """One cell's E Fᴺ − F along x at T, with its pointwise 95% band.

    Parameters
    ----------
    ds : path or xarray.Dataset
        A store or its dataset.
    N, h, sigma, sigma2 : float, optional
        The cell. An axis that has only one value may be left out.
    **settings
        Its value along each further dimension, such as ``drift="average"``, or its `nu`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> spec = {"runs": 20, "grid": {"N": [100, 1000], "h": "1/8", "sigma2": 0.2}}
    >>> ds = sweep.run(spec, "study.zarr", progress=False)
    >>> sweep.plot.bias(ds, N=1000).figure.savefig("bias.png")
    """
    selected, cell = one_cell(ds, N=N, h=h, sigma=sigma, sigma2=sigma2, **settings)
    p, ax = profiles(selected), _axes(ax)
    left, right = states(selected) or (0, 1)
    p = p.assign(np.sign(right - left) * p[["bias", "due_to_h"]])  # their size is that of u already
    ax.axhline(0, color="0.3", linewidth=0.8, linestyle=":")
    band = p.bias - p.margin, p.bias + p.margin
    ax.fill_between(p.centre, *band, fc=COLOURS[0], alpha=0.25, label="pointwise 95% band")
    ax.plot(p.centre, p.bias, color=COLOURS[0], label=f"mean of {p.runs} runs")
    if p.due_to_h.notnull().any():
        ax.plot(p.centre, p.due_to_h, "--", color=COLOURS[1], label="due to h alone (N = ∞)")
    ax.set(xlabel="x", ylabel=f"bias of {_solution(selected)}", title=_title(selected, cell))
    ax.legend(fontsize="small")
    return ax


def _solution(ds: xr.Dataset) -> str:
    return "u(T, x)" if states(ds) else "F(T, x)"


def _title(ds: xr.Dataset, cell: object) -> str:
    settings = describe({dim: ds[dim].item() for dim in cell_dims(ds)[:-3]})
    return as_text(f"{settings}\n" * bool(settings) + str(cell).replace("sigma2", "σ²"))
