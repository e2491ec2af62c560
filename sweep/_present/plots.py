"""The figures, drawn with Matplotlib."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import NullFormatter, NullLocator

from sweep._analysis.profiles import one_cell, profiles
from sweep._analysis.results import Results
from sweep._analysis.selection import as_errors, checked_choice, horizon, measured
from sweep._arrays import Array
from sweep._exceptions import InputError
from sweep._spec.reported import ERRORS, ReportedError
from sweep._spec.values import show_step

_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00"]  # Okabe and Ito's
_MARKERS = "os^DvPX"
_DASHES = ["-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2))]

Style = dict[str, Any]  # Matplotlib's keyword arguments


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6, 4.2), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    ax.grid(color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def _series(data: xr.Dataset, along: str) -> Iterator[tuple[xr.Dataset, Style]]:
    """Each line along an axis that has any point, with its label and its style."""
    dims, n = [str(dim) for dim in data.value.dims if dim != along], 0
    for at in np.ndindex(*(data.sizes[dim] for dim in dims)):
        line = data.isel(dict(zip(dims, at, strict=True)))
        line = line.isel({along: line.value.values > 0})
        if line.sizes[along]:
            words = {
                "N": f"N = {line.N.values}",
                "h": f"h = {show_step(line.h.values.max())}",
                "sigma": f"σ² = {line.sigma2.item():g}",
                "function": str(line.coords.get("function", xr.DataArray("")).item()),
            }
            label = ", ".join(words[dim] for dim in dims if dim != "sigma" or data.sizes[dim] > 1)
            style = {"color": _COLOURS[n % 6], "marker": _MARKERS[n % 7], "ls": _DASHES[n % 5]}
            yield line, style | {"label": label.replace("$", r"\$")}
            n += 1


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
    ax.set(xlabel=xlabel, ylabel=error.label)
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
) -> Axes:
    """An error against N or h on log-log axes, with 95% intervals and the paper's slope.

    Parameters
    ----------
    ds : path or xarray.Dataset
        A store, its dataset, or its errors.
    error : str
        The error to draw, such as ``"strong"``, ``"w1"`` or ``"weak"``.
    along : {"N", "h"}
        The horizontal axis. Each value of the other parameters has a line.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.
    t : float or "sup", optional
        One of the sweep's times, or the largest error over them. By default T.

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
    along = checked_choice("along", along, ("N", "h"))
    data, ax = measured(as_errors(ds), kind, t), _axes(ax)
    ax.set(xscale="log", yscale="log")
    for line, style in _series(data, along):
        _draw(ax, line[along].values, line, style)
    axis = data[along].values
    lowest = data.value.where(data.value > 0).min(set(data.value.dims) - {along}).values
    if np.isfinite(lowest).sum() > 1 and kind.orders[along == "h"]:
        slope = -kind.orders[0] if along == "N" else kind.orders[1]
        coarsest = np.flatnonzero(np.isfinite(lowest))[0 if along == "N" else -1]
        guide = 0.7 * lowest[coarsest] * (axis / axis[coarsest]) ** slope
        ax.plot(axis, guide, ":", color="0.4", label=f"order {abs(slope):g}")
    if len(axis) <= 8:
        ax.set_xticks(axis, [str(v) if along == "N" else show_step(v) for v in axis.tolist()])
        ax.xaxis.set_minor_locator(NullLocator())
    return _finish(ax, data, kind, "particles N" if along == "N" else "step h")


def cost(ds: Results, error: str = "strong", ax: Axes | None = None) -> Axes:
    """An error against one run's particle-steps. The lower left edge is the best (N, h) pairing.

    Parameters
    ----------
    ds : path or xarray.Dataset
        A store, its dataset, or its errors.
    error : str
        The error to draw, such as ``"strong"``, ``"w1"`` or ``"weak"``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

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
    data = measured(table, kind)
    ax.set(xscale="log", yscale="log")
    for line, style in _series(data, "N" if data.sizes["N"] >= data.sizes["h"] else "h"):
        _draw(ax, (line.N * horizon(table) / line.h).values, line, style)
    ax.xaxis.set_minor_formatter(NullFormatter())
    return _finish(ax, data, kind, "cost of a run, N·T/h particle-steps")


def cdf(
    ds: Results,
    N: int | None = None,
    h: float | str | None = None,
    sigma: float | None = None,
    ax: Axes | None = None,
    *,
    sigma2: float | None = None,
) -> Axes:
    """One cell's empirical distribution function at T against the exact one.

    Parameters
    ----------
    ds : path or xarray.Dataset
        A store or its dataset.
    N, h, sigma, sigma2 : float, optional
        The cell. An axis that has only one value may be left out.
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
    selected, cell = one_cell(ds, N=N, h=h, sigma=sigma, sigma2=sigma2)
    p, ax = profiles(selected), _axes(ax)
    ax.plot(p.x, p.exact, color="0.7", linewidth=4, label="exact")
    ax.plot(p.x, p.pooled, "--", color=_COLOURS[0], label=f"all {p.runs} runs")
    ax.plot(p.x, p.one_batch, color=_COLOURS[1], lw=0.8, label=f"one batch of {p.batch_size}")
    ax.set(xlabel="x", ylabel="F(T, x)", title=_title(cell))
    ax.legend(fontsize="small", loc="upper left")
    return ax


def bias(
    ds: Results,
    N: int | None = None,
    h: float | str | None = None,
    sigma: float | None = None,
    ax: Axes | None = None,
    *,
    sigma2: float | None = None,
) -> Axes:
    """One cell's E Fᴺ − F along x at T, with its pointwise 95% band.

    Parameters
    ----------
    ds : path or xarray.Dataset
        A store or its dataset.
    N, h, sigma, sigma2 : float, optional
        The cell. An axis that has only one value may be left out.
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
    selected, cell = one_cell(ds, N=N, h=h, sigma=sigma, sigma2=sigma2)
    p, ax = profiles(selected), _axes(ax)
    ax.axhline(0, color="0.3", linewidth=0.8, linestyle=":")
    band = p.bias - p.margin, p.bias + p.margin
    ax.fill_between(p.centre, *band, fc=_COLOURS[0], alpha=0.25, label="pointwise 95% band")
    ax.plot(p.centre, p.bias, color=_COLOURS[0], label=f"mean of {p.runs} runs")
    if p.due_to_h.notnull().any():
        ax.plot(p.centre, p.due_to_h, "--", color=_COLOURS[1], label="due to h alone (N = ∞)")
    ax.set(xlabel="x", ylabel="bias of F(T, x)", title=_title(cell))
    ax.legend(fontsize="small")
    return ax


def _title(cell: object) -> str:
    return str(cell).replace("sigma2", "σ²")
