"""Plots of one cell along x.

`cdf` and `bias` show the results in a store. `solution` and `paths` simulate one run.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from sweep._analysis.profiles import one_cell, profiles
from sweep._analysis.results import Results, cell_dims, horizon, states
from sweep._arrays import Array
from sweep._direct.choice import Choice, ProblemLike, choose
from sweep._direct.reference import reference_of
from sweep._direct.simulate import simulate_variant
from sweep._present.plots.axes import COLOURS, GREY, checked_axes, legend_below, title
from sweep._spec import values
from sweep._spec.sections.grid import Cell
from sweep._spec.sections.model import is_signed, u_data
from sweep._spec.variant import cells
from sweep._store.description import Description

_DEFAULT_TIMES = np.array([0, 0.25, 0.5, 1])  # `solution` is drawn at these shares of T.
_MAX_STAIRS = 4000  # More steps than this would not be visible.
_CURVE_POINTS = 1000  # The exact solution is drawn through this many points.
_SHOWN_QUANTILES = [0.001, 0.999]  # The axis of x leaves out the few particles beyond these.
_MAX_PATHS = 41
_MAX_DOTTED_PATHS = 200
_MAX_TIMES = 500  # A path is drawn through at most this many points.
_MAX_POSITIONS = 10**8  # With many particles it has fewer, to keep at most this many in memory.
_ROUNDING = 1e-12  # Positions whose relative difference is no larger count as one point.
_WALL_WIDTH = 0.025  # A wall is drawn this thick, as a share of the distance between the two.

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
    profile = profiles(selected)
    left, right = states(selected) or (0, 1)
    u = left + (right - left) * profile[["exact", "pooled", "one_batch"]]

    ax = checked_axes(ax)
    ax.plot(profile.x, u.exact, color="0.7", linewidth=4, label="exact")
    ax.plot(profile.x, u.pooled, "--", color=COLOURS[0], label=_mean_of(profile.runs))
    if profile.batch_size < profile.runs:
        label = f"mean of only {profile.batch_size} of them"
        if profile.batch_size == 1:
            label = "one of them"
        ax.plot(profile.x, u.one_batch, color=COLOURS[1], lw=0.8, label=label)

    viscosity = _viscosity_as_chosen(selected, sigma2, nu)
    return _finish_profile(ax, selected, cell, viscosity)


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
    profile = profiles(selected)
    # The profile's biases have the size of those of u already, but the sign of those of F.
    left, right = states(selected) or (0, 1)
    of_u = np.sign(right - left) * profile[["bias", "due_to_h"]]
    low = of_u.bias - profile.margin
    high = of_u.bias + profile.margin
    x = profile.centre

    ax = checked_axes(ax)
    ax.axhline(0, color=GREY, linewidth=0.8, linestyle=":")
    ax.fill_between(x, low, high, fc=COLOURS[0], alpha=0.25, label="pointwise 95% band")
    ax.plot(x, of_u.bias, color=COLOURS[0], label=_mean_of(profile.runs))
    if of_u.due_to_h.notnull().any():
        ax.plot(x, of_u.due_to_h, "--", color=COLOURS[1], label="due to h alone (N = ∞)")

    viscosity = _viscosity_as_chosen(selected, sigma2, nu)
    return _finish_profile(ax, selected, cell, viscosity, prefix="bias of ")


def _mean_of(runs: int) -> str:
    return "a single run" if runs == 1 else f"mean of {runs} runs"


def _viscosity_as_chosen(ds: xr.Dataset, sigma2: float | None, nu: float | None) -> str:
    """The variable in which the user chose the cell, or else that of the sweep."""
    if nu is not None:
        return "nu"
    if sigma2 is not None:
        return "sigma2"
    return Description.of(ds).viscosity


def _finish_profile(ax: Axes, ds: xr.Dataset, cell: Cell, viscosity: str, prefix: str = "") -> Axes:
    """Label the axes, name the variant and the cell in the title, and add the legend."""
    quantity = "u(T, x)" if states(ds) else "F(T, x)"
    ax.set(xlabel="x", ylabel=prefix + quantity)
    settings = cell_dims(ds)[:-3]
    labels = {dim: ds[dim].item() for dim in settings}
    ax.set_title(title(labels, cell, viscosity))

    low = float(ds.weak_x.min())
    high = float(ds.weak_x.max())
    if _is_one_point(low, high, horizon(ds)):
        ax.set_xlim(low - 1, high + 1)
        ax.text(0.5, 0.8, _ONE_JUMP, ha="center", transform=ax.transAxes, backgroundcolor="white")
    _draw_walls(ax, Description.of(ds).shared.model.get("interval", ()))
    legend_below(ax)
    return ax


def _draw_walls(ax: Axes, interval: Sequence[float]) -> None:
    """Show the whole interval, if there is one, with a hatched band for each wall just beyond it.

    The frame then stands clear of the walls, and hides neither a jump nor a thin layer there.
    """
    if not interval:
        return
    left, right = interval
    width = _WALL_WIDTH * (right - left)
    style: dict[str, Any] = {"fill": False, "hatch": "/////", "color": GREY, "linewidth": 0.5}
    ax.axvspan(left - width, left, label="walls", **style)
    ax.axvspan(right, right + width, **style)
    ax.set_xlim(left - width, right + width)


def _is_one_point(low: float, high: float, T: float) -> bool:
    """Whether two positions differ only by rounding, as they do in a shock without viscosity."""
    return high - low <= _ROUNDING * (abs(high) + T)


def solution(
    spec: ProblemLike,
    N: int | None = None,
    h: float | str | None = None,
    sigma: float | None = None,
    ax: Axes | None = None,
    *,
    sigma2: float | None = None,
    nu: float | None = None,
    times: Iterable[float | str] | float | None = None,
    run: int = 0,
    **settings: object,
) -> Axes:
    """One run's staircase on the exact solution, at several times.

    Parameters
    ----------
    spec : path, dict, Spec or xarray.Dataset
        The problem, the scheme and the seed, or a store of them.
    N, h, sigma, sigma2, nu : float, optional
        The cell. An axis may be left out if the grid has only one value on it.
    **settings
        In a study, the variant's value along each dimension, such as ``drift="average"``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.
    run : int
        The number of the run, which is the same run as in a sweep.
    times : list of float, optional
        Multiples of h. By default 0, T and up to two times between them.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> shock = {"model": {"initial": {"law": "uniform", "loc": -2, "scale": 4}, "T": 6}}
    >>> sweep.plot.solution(shock, N=50, h=0.1, sigma2=0.02).figure.savefig("solution.png")
    """
    keywords = {"N": N, "h": h, "sigma": sigma, "sigma2": sigma2, "nu": nu}
    choice = choose(spec, keywords, settings)
    [cell] = cells(choice.variant)
    model = choice.variant.model
    if times is None:
        steps = np.rint(_DEFAULT_TIMES * model.T / cell.h)
        times = cell.h * np.unique(steps)
    elif isinstance(times, Iterable) and not isinstance(times, str):
        times = list(times)

    positions, levels = _staircases(choice, run, times)
    exact = reference_of(choice.variant, choice.numerics)
    low, high = model.extent.ends or _range_to_show(positions, cell.sigma, model.T)
    x = np.linspace(low, np.nextafter(high, low), _CURVE_POINTS)

    ax = checked_axes(ax)
    shown_times = [values.number(time) for time in values.as_list(times, len(positions))]
    curves = exact.solution(np.c_[shown_times], x)
    for number, t in enumerate(shown_times):
        colour = COLOURS[number % len(COLOURS)]
        ax.plot(x, curves[number], color=colour, linewidth=4, alpha=0.25)
        corners, u = _visible_stairs(positions[number], levels[number], x[0], x[-1])
        ax.step(corners, u, where="post", color=colour, linewidth=1, label=f"t = {t:g}")
    ax.plot([], [], color=GREY, linewidth=4, alpha=0.25, label="exact")

    is_of_F = model.states == (0, 1) and u_data(model) is None
    ylabel = "F(t, x)" if is_of_F else "u(t, x)"
    ax.set(xlabel="x", ylabel=ylabel, xlim=(x[0], x[-1]))
    _draw_walls(ax, model.interval)
    ax.set_title(title(choice.labels, cell, choice.viscosity))
    legend_below(ax)
    return ax


def _staircases(
    choice: Choice, run: int, times: Iterable[float | str] | float
) -> tuple[Array, Array]:
    """One run's positions, and the levels of u around them. Each has a row for each time."""
    positions, levels = simulate_variant(
        choice.variant, choice.numerics, [run], times=times, staircase=True
    )
    return positions[:, 0], levels[:, 0]


def _range_to_show(positions: Array, sigma: float, T: float) -> tuple[float, float]:
    """An interval of x that holds nearly all the particles, with a margin on each side."""
    low, high = np.quantile(positions, _SHOWN_QUANTILES)
    for_noise = np.float64(sigma) / 4
    low -= for_noise
    high += for_noise
    if _is_one_point(low, high, T):
        low -= 1
        high += 1
    left = 1.05 * low - 0.05 * high
    right = 1.05 * high - 0.05 * low
    return left, right


def _visible_stairs(
    positions: Array, levels: Array, left: float, right: float
) -> tuple[Array, Array]:
    """The corners and levels of a staircase, with fewer steps and continued to the axis's ends."""
    N = len(positions)
    ranks = np.linspace(0, N - 1, _MAX_STAIRS).astype(int)
    ranks = np.unique(ranks)
    jumps = positions[ranks]
    start = min(left, jumps[0])
    end = max(right, jumps[-1])
    level_indices = np.r_[0, ranks + 1, N]
    return np.r_[start, jumps, end], levels[level_indices]


def paths(
    spec: ProblemLike,
    N: int | None = None,
    h: float | str | None = None,
    sigma: float | None = None,
    ax: Axes | None = None,
    *,
    sigma2: float | None = None,
    nu: float | None = None,
    run: int = 0,
    **settings: object,
) -> Axes:
    """The paths of one run's ranked particles in the (x, t) plane, which meet in a shock.

    At most 41 evenly spaced ranks are drawn, from dark for the leftmost to light. If the data is
    not monotone, the rises and the falls are ranked apart, and each sign has one colour. On a
    period up to 200 are drawn as dots, since all ranks change when a particle crosses an end.

    Parameters
    ----------
    spec : path, dict, Spec or xarray.Dataset
        The problem, the scheme and the seed, or a store of them.
    N, h, sigma, sigma2, nu : float, optional
        The cell. An axis may be left out if the grid has only one value on it.
    **settings
        In a study, the variant's value along each dimension, such as ``drift="average"``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.
    run : int
        The number of the run, which is the same run as in a sweep.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> shock = {"model": {"initial": {"law": "uniform", "loc": -2, "scale": 4}, "T": 6}}
    >>> sweep.plot.paths(shock, N=30, h=0.05, sigma2=0.02).figure.savefig("paths.png")
    """
    keywords = {"N": N, "h": h, "sigma": sigma, "sigma2": sigma2, "nu": nu}
    choice = choose(spec, keywords, settings)
    [cell] = cells(choice.variant)
    model = choice.variant.model
    ax = checked_axes(ax)

    times = _times_of_paths(cell, model.T)
    style = "." if model.period else "-"
    ranks = _evenly_spaced_ranks(cell.N, _MAX_DOTTED_PATHS if model.period else _MAX_PATHS)

    if is_signed(model, choice.numerics.plain_scan):
        positions, levels = _staircases(choice, run, times)
        # At each time the rises are put first, so that a column keeps its sign.
        is_fall = np.diff(levels) < 0
        positions = np.take_along_axis(positions, is_fall.argsort(kind="stable"), axis=1)
        column_is_fall = np.sort(is_fall[0])
        rise_colour, fall_colour = COLOURS[:2]
        colours = [fall_colour if falls else rise_colour for falls in column_is_fall[ranks]]
        ax.plot([], [], color=rise_colour, label="rises of u")
        ax.plot([], [], color=fall_colour, label="falls of u")
    else:
        runs = simulate_variant(choice.variant, choice.numerics, [run], times=times)
        positions = np.asarray(runs)[:, 0]
        shades = 0.9 * (ranks + 0.5) / cell.N
        colours = list(colormaps["viridis"](shades))

    for rank, colour in zip(ranks, colours, strict=True):
        ax.plot(positions[:, rank], times, style, color=colour, linewidth=0.8, markersize=1.5)
    ax.set(xlabel="position of each ranked particle", ylabel="time t", ylim=(0, model.T))
    _draw_walls(ax, model.interval)
    ax.set_title(title(choice.labels, cell, choice.viscosity))
    legend_below(ax)
    return ax


def _times_of_paths(cell: Cell, T: float) -> Array:
    """Multiples of h from 0 to T, as evenly spaced as they can be."""
    count = min(_MAX_TIMES, _MAX_POSITIONS // cell.N)
    steps = np.linspace(0, T / cell.h, max(2, count))
    return cell.h * np.unique(np.rint(steps))


def _evenly_spaced_ranks(N: int, count: int) -> Array:
    """The middle ranks of this many equal groups. With fewer particles, every rank."""
    middles = (np.arange(count) + 0.5) * N / count
    return np.unique(middles.astype(int))
