"""Plots of one cell's solution and bias, along x."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sweep._analysis.profiles import one_cell, profiles
from sweep._analysis.results import Results, cell_dims, horizon, states
from sweep._present.plots.axes import COLOURS, checked_axes, is_one_point, legend_below, title
from sweep._spec.sections.grid import Cell
from sweep._store.metadata import viscosity_name

_ONE_JUMP = "The store has no values beside this one jump.\nplot.solution draws a whole run."


def cdf(
    ds: Results,
    N: int | None = None,
    h: float | str | None = None,
    sigma: float | None = None,
    ax: Axes | None = None,
    *,
    sigma2: float | None = None,
    nu: float | None = None,
    **settings: float | str,
) -> Axes:
    """One cell's mean staircase at T against the exact solution, which is F or the model's u.

    Parameters
    ----------
    ds : path or xarray.Dataset
        A store or its dataset.
    N, h, sigma, sigma2, nu : float, optional
        The cell. An axis that has only one value may be left out.
    **settings
        Its value along each further dimension, such as ``drift="average"``.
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
    selected, cell = one_cell(ds, N=N, h=h, sigma=sigma, sigma2=sigma2, nu=nu, **settings)
    p, ax = profiles(selected), checked_axes(ax)
    left, right = states(selected) or (0, 1)
    p = p.assign(left + (right - left) * p[["exact", "pooled", "one_batch"]])
    ax.plot(p.x, p.exact, color="0.7", linewidth=4, label="exact")
    ax.plot(p.x, p.pooled, "--", color=COLOURS[0], label=_mean_of(p.runs))
    if p.batch_size < p.runs:
        few = "one of them" if p.batch_size == 1 else f"mean of only {p.batch_size} of them"
        ax.plot(p.x, p.one_batch, color=COLOURS[1], lw=0.8, label=few)
    return _finish(ax, selected, cell, _viscosity_as_chosen(selected, sigma2, nu))


def bias(
    ds: Results,
    N: int | None = None,
    h: float | str | None = None,
    sigma: float | None = None,
    ax: Axes | None = None,
    *,
    sigma2: float | None = None,
    nu: float | None = None,
    **settings: float | str,
) -> Axes:
    """One cell's E Fᴺ − F, or E uᴺ − u, along x at T, with its pointwise 95% band.

    Parameters
    ----------
    ds : path or xarray.Dataset
        A store or its dataset.
    N, h, sigma, sigma2, nu : float, optional
        The cell. An axis that has only one value may be left out.
    **settings
        Its value along each further dimension, such as ``drift="average"``.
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
    selected, cell = one_cell(ds, N=N, h=h, sigma=sigma, sigma2=sigma2, nu=nu, **settings)
    p, ax = profiles(selected), checked_axes(ax)
    left, right = states(selected) or (0, 1)
    p = p.assign(np.sign(right - left) * p[["bias", "due_to_h"]])  # their size is that of u already
    ax.axhline(0, color="0.3", linewidth=0.8, linestyle=":")
    band = p.bias - p.margin, p.bias + p.margin
    ax.fill_between(p.centre, *band, fc=COLOURS[0], alpha=0.25, label="pointwise 95% band")
    ax.plot(p.centre, p.bias, color=COLOURS[0], label=_mean_of(p.runs))
    if p.due_to_h.notnull().any():
        ax.plot(p.centre, p.due_to_h, "--", color=COLOURS[1], label="due to h alone (N = ∞)")
    return _finish(ax, selected, cell, _viscosity_as_chosen(selected, sigma2, nu), "bias of ")


def _mean_of(runs: int) -> str:
    return "a single run" if runs == 1 else f"mean of {runs} runs"


def _viscosity_as_chosen(ds: xr.Dataset, sigma2: float | None, nu: float | None) -> str:
    """The variable in which the user chose the cell, or else that of the sweep."""
    if sigma2 is None and nu is None:
        return viscosity_name(ds)
    return "sigma2" if nu is None else "nu"


def _finish(ax: Axes, ds: xr.Dataset, cell: Cell, viscosity: str, quantity: str = "") -> Axes:
    """Label the axes, name the variant and the cell in the title, and add the legend."""
    labels = {dim: ds[dim].item() for dim in cell_dims(ds)[:-3]}
    ax.set(xlabel="x", ylabel=quantity + ("u(T, x)" if states(ds) else "F(T, x)"))
    ax.set_title(title(labels, cell, viscosity))
    low, high = float(ds.weak_x.min()), float(ds.weak_x.max())
    if is_one_point(low, high, horizon(ds)):
        ax.set_xlim(low - 1, high + 1)
        ax.text(0.5, 0.8, _ONE_JUMP, ha="center", transform=ax.transAxes, backgroundcolor="white")
    legend_below(ax)
    return ax
