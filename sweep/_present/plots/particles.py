"""Plots of one run's particles."""

from collections.abc import Iterable

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from sweep._direct.choice import ProblemLike, choose
from sweep._direct.reference import reference_of
from sweep._direct.simulate import simulate_variant
from sweep._present.plots.axes import COLOURS, checked_axes, is_one_point, legend_below, title
from sweep._spec import values
from sweep._spec.sections.model import is_signed, u_data
from sweep._spec.variant import cells

_MAX_STAIRS = 4000  # More steps than this would not be visible.
_MAX_PATHS = 41
_MAX_DOTTED = 200
_MAX_TIMES = 500  # A path is drawn through at most this many points.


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
    given = {"N": N, "h": h, "sigma": sigma, "sigma2": sigma2, "nu": nu}
    variant, labels, viscosity, numerics = choose(spec, given, settings)
    [cell], model = cells(variant), variant.model
    if times is None:
        times = cell.h * np.unique(np.rint(np.array([0, 0.25, 0.5, 1]) * model.T / cell.h))
    elif isinstance(times, Iterable) and not isinstance(times, str):
        times = list(times)
    stairs_by_time = simulate_variant(variant, numerics, [run], times=times, staircase=True)
    positions, levels = (a[:, 0] for a in stairs_by_time)
    exact, ax = reference_of(variant, numerics), checked_axes(ax)
    ranks = np.unique(np.linspace(0, cell.N - 1, _MAX_STAIRS).astype(int))
    low, high = np.quantile(positions, [0.001, 0.999]) + np.array([-1, 1]) * cell.sigma / 4
    if is_one_point(low, high, model.T):
        low, high = low - 1, high + 1
    low, high = model.period or (1.05 * low - 0.05 * high, 1.05 * high - 0.05 * low)
    x = np.linspace(low, np.nextafter(high, low), 1000)
    for n, t in enumerate(map(values.number, values.as_list(times, len(positions)))):
        colour, y = COLOURS[n % len(COLOURS)], positions[n, ranks]
        ax.plot(x, exact.solution(t, x), color=colour, linewidth=4, alpha=0.25)
        stairs = np.r_[min(x[0], y[0]), y, max(x[-1], y[-1])]
        u = levels[n, np.r_[0, ranks + 1, cell.N]]
        ax.step(stairs, u, where="post", color=colour, linewidth=1, label=f"t = {t:g}")
    ax.plot([], [], color="0.3", linewidth=4, alpha=0.25, label="exact")
    name = "F" if model.states == (0, 1) and u_data(model) is None else "u"
    ax.set(xlabel="x", ylabel=f"{name}(t, x)", xlim=(x[0], x[-1]))
    ax.set_title(title(labels, cell, viscosity))
    legend_below(ax)
    return ax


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
    given = {"N": N, "h": h, "sigma": sigma, "sigma2": sigma2, "nu": nu}
    variant, labels, viscosity, numerics = choose(spec, given, settings)
    [cell], ax = cells(variant), checked_axes(ax)
    count = max(2, min(_MAX_TIMES, 10**8 // cell.N))
    times = cell.h * np.unique(np.rint(np.linspace(0, variant.model.T / cell.h, count)))
    style, most = (".", _MAX_DOTTED) if variant.model.period else ("-", _MAX_PATHS)
    ranks = np.unique(((np.arange(most) + 0.5) * cell.N / most).astype(int))
    if is_signed(variant.model, numerics.plain_scan):
        x, u = (
            a[:, 0] for a in simulate_variant(variant, numerics, [run], times=times, staircase=True)
        )
        falling = np.diff(u) < 0
        x = np.take_along_axis(x, falling.argsort(kind="stable"), axis=1)
        colours = [COLOURS[1] if falls else COLOURS[0] for falls in np.sort(falling[0])[ranks]]
        for colour, label in zip(COLOURS, ["rises of u", "falls of u"], strict=False):
            ax.plot([], [], color=colour, label=label)
        legend_below(ax)
    else:
        x = np.asarray(simulate_variant(variant, numerics, [run], times=times))[:, 0]
        colours = list(colormaps["viridis"](0.9 * (ranks + 0.5) / cell.N))
    for rank, colour in zip(ranks, colours, strict=True):
        ax.plot(x[:, rank], times, style, color=colour, linewidth=0.8, markersize=1.5)
    ax.set(xlabel="position of each ranked particle", ylabel="time t", ylim=(0, variant.model.T))
    ax.set_title(title(labels, cell, viscosity))
    return ax
