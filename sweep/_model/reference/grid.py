"""The solution for signed data, and for any data between walls, for any flux and any diffusion.

    ∂t F + ∂x Λ(F) = ν ∂xx D(F),    with d = D′ ≥ 0.

A few rough solutions, each on a mesh fitted to the one before, find where the fronts go. That
moving mesh is then kept, and its cells and steps are halved in turn. Richardson extrapolation
removes the error of second order, and the change between two extrapolations is the error estimate.

One mesh serves all the times that are asked for. Each finer solution goes only as far as the last
time that still needs it.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import maximum_filter1d
from scipy.optimize import isotonic_regression

from sweep._arrays import Array, FloatArray
from sweep._model.domain import Period
from sweep._model.problem import Problem
from sweep._model.profile import TINY, Profile, midpoints
from sweep._model.reference.moving_mesh import MovingMesh
from sweep._model.reference.volumes import (
    Care,
    State,
    Unresolved,
    Volumes,
    initial_means,
    work_of_iteration,
)

_TOLERANCE = 1e-6  # relative to the solution's width
_LEAST_TOLERANCE = 1e-11  # relative to the data's width, for a solution that has decayed

_PILOTS = 5  # Each rough solution can make the cells in a front several times narrower.
_SAFE_PILOTS = 2  # The first ones take steps that work on any mesh.
_SPLITS = (1, 2, 4, 8, 16, 32, 64)

_WORK = 8e7  # cells times Newton iterations, which take about five seconds
_NEXT_WORK = 2.5  # The next split is tried only if so many times the last one's work is left.

# Newton's method stops at the first of these changes on unsplit cells. It must be stricter on finer
# ones, whose own errors are smaller, but is never stricter than the second.
_CONVERGED_UNSPLIT = 1e-3
_CONVERGED_FINEST = 1e-5

# A time that misses its tolerance is solved again without the later ones, if it is below this share
# of the last. Otherwise it has had about as much work as it would get alone.
_MUCH_EARLIER = 0.1

# A step takes two to four iterations. Where d is 0 on an interval, a rough solution that needs more
# than this before the last one has met a jump, at which every finer mesh would stall.
_STALLED_ITERATIONS = 16
_KEPT_ITERATIONS = 0.8  # A split step is assumed to need this share of a whole one's iterations.

_LEAST_NODES = 16384  # of the table
_NODES_PER_CELL = 32
_SPLINE_PADDING = 8  # So many cells beyond each end keep the spline's own ends out of the table.

# Changes of second order fall to a quarter at each split. They are distrusted if they keep more
# than the first of these shares, and are assumed to keep at most the second.
_SLOW_FALL = 0.4
_SLOWEST_FALL = 0.9

_VARIATION_ROUNDING = 1e-12  # Less hidden variation than this in a cell is ignored.
_LEAST_DOUBT = 1e-11  # Smaller wiggles than this are always removed.
_DOUBT_WINDOWS = 100  # The doubt at a node is the largest in a window of 1/100 of the table.


class _Estimate(NamedTuple):
    """An extrapolated solution F at the points x."""

    split: int  # into how many parts the finest solution behind it cut each cell and step
    x: FloatArray
    F: FloatArray
    doubt: FloatArray  # how far off F may be at each point


class _Extrapolation:
    """Ever finer solutions at a mesh's last time, which are all taken at the same points."""

    def __init__(self, mesh: MovingMesh) -> None:
        nodes = max(_LEAST_NODES, _NODES_PER_CELL * mesh.cells)
        self._domain = mesh.domain
        self._index = np.linspace(0, mesh.cells, nodes + 1)
        [self._x] = mesh.edges(self._index, times=slice(-1, None))
        self._solutions: list[FloatArray] = []

    def refined(self, split: int, means: FloatArray) -> _Estimate | None:
        """Add the next solution. From the third one on, this gives an estimate."""
        means = self._domain.padded(means, _SPLINE_PADDING)
        cell_numbers = np.arange(len(means)) - _SPLINE_PADDING
        spline = CubicSpline((cell_numbers + 0.5) / split, means)
        self._solutions = [*self._solutions[-2:], spline(self._index)]
        if len(self._solutions) < 3:
            return None

        earlier_change, latest_change = np.diff(self._solutions, axis=0)
        F = self._solutions[-1] + latest_change / 3
        return _Estimate(split, self._x, F, _doubt(self._x, earlier_change, latest_change))


@dataclass
class _Result:
    """An estimate with its table and its error, which are made only if they are needed."""

    problem: Problem
    estimate: _Estimate
    unseen: float  # the part of the error that no comparison of meshes can show

    @cached_property
    def table(self) -> tuple[Profile, float]:
        profile, error = _table(self.problem, self.estimate)
        return profile, error + self.unseen

    @property
    def error(self) -> float:
        _, error = self.table
        return error

    @cached_property
    def is_accurate(self) -> bool:
        """Whether a finer solution is not worth its work."""
        _, x, F, doubt = self.estimate
        area = _area(F - self.problem.level, x)
        if not _area(doubt, x) < self._tolerance(area):  # This much is known without the table.
            return False
        profile, error = self.table
        return error < self._tolerance(min(area, profile.variation.gini))

    def _tolerance(self, width: float) -> float:
        data = self.problem.data
        floor = data.error / 2 + _LEAST_TOLERANCE * data.profile.variation.gini
        return max(_TOLERANCE * width, floor)


def solve(problem: Problem, sigma: float, times: Sequence[float]) -> list[tuple[Profile, float]]:
    """F at each of these increasing, positive times, with an estimate of its error in L¹.

    The list ends before the first time for which there is no estimate.
    """
    nu = sigma**2 / 2
    best: dict[float, _Result] = {}
    stops = list(times)
    while stops:
        results = _in_one_pass(problem, nu, stops)
        for t, result in results.items():
            if t not in best or result.error < best[t].error:
                best[t] = result

        # What stalls or is costly at a late time must not spoil an early one.
        *earlier, last = stops
        if earlier and not best:
            best = _in_one_pass(problem, nu, earlier[:1])
            if not best:  # Even the first time stalls, so the others are not tried in turn.
                break
        missing = [t for t in earlier if t not in best]
        early = [t for t in earlier if t in best and t < _MUCH_EARLIER * last]
        stops = sorted(missing + [t for t in early if not best[t].is_accurate])

    solved = takewhile(best.__contains__, times)
    return [best[t].table for t in solved]


def _in_one_pass(problem: Problem, nu: float, stops: Sequence[float]) -> dict[float, _Result]:
    """The best result that one mesh gives at each stop. There are none if the steps stall."""
    scheme = Volumes(problem, nu, _WORK)
    d = scheme.d(np.linspace(0, 1, 1025))
    mesh = MovingMesh.around_data(problem, nu * d.max(), stops)
    # The work grows with the steps, so that the last stop gets as far as it would alone.
    alone = MovingMesh.around_data(problem, nu * d.max(), stops[-1:])
    scheme.work_left *= len(mesh.t) / len(alone.t)

    results: dict[float, _Result] = {}
    with suppress(Unresolved):  # The last extrapolations stand, each with its own error.
        mesh = _fitted(scheme, mesh, may_stall=bool(np.any(midpoints(d) == 0)))
        unsettled = {t: _Extrapolation(mesh.until(t)) for t in stops}
        for split in _SPLITS:
            work_before = scheme.work_left
            for t, means in _at_stops(scheme, mesh.until(max(unsettled)), split):
                if t not in unsettled:
                    continue
                estimate = unsettled[t].refined(split, means)
                if estimate is None:
                    continue
                unseen = _unseen(problem, mesh, split, spread=nu * d.min() * t)
                results[t] = _Result(problem, estimate, unseen)
                if results[t].is_accurate:
                    del unsettled[t]

            work = work_before - scheme.work_left
            if not unsettled or (results and scheme.work_left < _NEXT_WORK * work):
                break
    return results


def _fitted(scheme: Volumes, mesh: MovingMesh, may_stall: bool) -> MovingMesh:
    """A mesh that follows the fronts, from rough solutions that begin on this one."""
    for pilot in range(_PILOTS):
        most_iterations = math.inf
        if may_stall and pilot < _PILOTS - 1:
            most_iterations = _STALLED_ITERATIONS * len(mesh.t)
        rough = _means(scheme, mesh, 1, pilot < _SAFE_PILOTS, most_iterations)
        mesh = mesh.adapted(scheme.problem, list(rough))
    return mesh


def _at_stops(scheme: Volumes, mesh: MovingMesh, split: int) -> Iterator[tuple[float, FloatArray]]:
    """Each of the mesh's stops, with the cells' means at that time."""
    most_iterations = math.inf
    if split == 1 and scheme.problem.diffusion:
        most_iterations = _affordable_iterations(scheme, mesh)
    solution = _means(scheme, mesh, split, safe=False, most_iterations=most_iterations)
    for t, means in zip(mesh.t[1:].tolist(), solution, strict=True):
        if t in mesh.stops:
            yield t, means


def _area(f: FloatArray, x: FloatArray) -> float:
    """∫|f| from its values at the points x."""
    return float(np.trapezoid(np.abs(f), x))


def _affordable_iterations(scheme: Volumes, mesh: MovingMesh) -> float:
    """The most iterations of an unsplit solution that leave enough work for a first estimate."""
    work = sum(split * work_of_iteration(split * mesh.cells) for split in _SPLITS[:3])
    return scheme.work_left / (_KEPT_ITERATIONS * work)


def _means(
    scheme: Volumes, mesh: MovingMesh, split: int, safe: bool, most_iterations: float
) -> Iterator[FloatArray]:
    """The cells' means at each of the mesh's times after 0, with each cell and step so split.

    Raises Unresolved as soon as they have taken more than `most_iterations` of Newton's method.
    """
    iterations_before = scheme.iterations
    care = Care(max(_CONVERGED_UNSPLIT / split**1.5, _CONVERGED_FINEST), safe)
    edges = mesh.split_edges(split)
    state = State(initial_means(scheme.problem, edges[0]))
    shares = np.linspace(0, 1, split + 1)[:, None]
    for (old, new), dt in zip(pairwise(edges), np.diff(mesh.t), strict=True):
        on_the_way = old + shares * (new - old)
        for before, after in pairwise(on_the_way):
            state = scheme.step(state, before, after, dt / split, care)
        if scheme.iterations - iterations_before > most_iterations:
            raise Unresolved
        yield state.F


def _doubt(x: FloatArray, earlier_change: FloatArray, latest_change: FloatArray) -> FloatArray:
    """How far off an extrapolation may be, given the changes that the last two splits made."""
    between_extrapolations = np.abs(4 * latest_change - earlier_change) / 3
    fall = _area(latest_change, x) / (_area(earlier_change, x) + TINY)
    if not fall > _SLOW_FALL:
        return between_extrapolations
    # Until the changes fall at about the second order, extrapolation proves nothing.
    geometric_sum = np.abs(latest_change) / (1 - min(fall, _SLOWEST_FALL))
    return np.maximum(between_extrapolations, geometric_sum)


def _unseen(problem: Problem, mesh: MovingMesh, split: int, spread: float) -> float:
    """What may be left of data that turns inside a cell, which no comparison of meshes can show.

    `spread` is the least ν·d·t, by which such a turn has been smoothed.
    """
    start = problem.data.profile
    [edges] = mesh.split_edges(split, times=slice(1))
    width = np.diff(edges)
    y = problem.domain.confined(edges)

    # The variation is negative in the cell that holds the seam of a period, and is clipped there.
    variation = start.total_variation * np.diff(start.variation.cdf(y))
    seen = np.abs(np.diff(start.cdf(y)))
    hidden = np.clip(variation - seen - _VARIATION_ROUNDING, 0, 1)
    surviving = np.exp(-spread / width**2)
    return float(np.sum(hidden * width * surviving))


def _table(problem: Problem, estimate: _Estimate) -> tuple[Profile, float]:
    """An estimate as a table with the problem's own ends, and its error in L¹."""
    start = problem.data.profile
    domain = problem.domain
    _, x, F, doubt = estimate
    if domain.walls:  # Rounding has moved the mesh's ends.
        left, right = domain.walls
        x = np.r_[left, x[1:-1].clip(left, right), right]

    # The error of the table's straight lines is judged from a table with half the nodes.
    from_half = np.interp(x, x[::2], F[::2])
    error = _area(doubt + np.abs(F - from_half) / 2, x)

    if isinstance(domain, Period):
        _, x, F, doubt = _on_the_period(domain, estimate)
    tidy = F.clip(start.F.min(), start.F.max())
    domain.fix_ends(tidy, start)

    nearby_doubt = maximum_filter1d(doubt, len(x) // _DOUBT_WINDOWS)
    turns = np.zeros(0, dtype=int)  # Monotone data stays monotone.
    if problem.is_signed:
        turns = _certain_turns(tidy, nearby_doubt + _LEAST_DOUBT)
    tidy = _without_wiggles(x, tidy, turns)
    return Profile(x, tidy), error + _area(tidy - F, x)


def _on_the_period(period: Period, estimate: _Estimate) -> _Estimate:
    """An estimate on a mesh that has travelled, brought back between the period's own ends."""
    left, right = period.ends
    x = estimate.x[1:]  # The first point is the last one again.
    inside = period.confined(x).clip(left, right)
    y = np.unique(np.r_[left, inside, right])
    F = np.interp(y, x, estimate.F[1:], period=period.length)
    doubt = np.interp(y, x, estimate.doubt[1:], period=period.length)
    return _Estimate(estimate.split, y, F, doubt)


def _without_wiggles(x: FloatArray, F: FloatArray, turns: Array) -> FloatArray:
    """F made monotone between the nodes `turns`."""
    if len(turns) == 0 and F[0] == F[-1]:  # Nothing is left but a constant and the doubt.
        return F

    F = F.copy()
    weights = np.gradient(x) + TINY
    for first, last in pairwise([0, *turns, len(F) - 1]):
        stretch = slice(first, last)
        rises = F[first] < F[last]
        fit = isotonic_regression(F[stretch], weights=weights[stretch], increasing=rises).x
        low, high = sorted(F[[first, last]])
        F[first + 1 : last] = fit[1:].clip(low, high)
    return F


def _certain_turns(F: FloatArray, doubt: FloatArray) -> Array:
    """The nodes at which a path turns that moves only when it must to stay near F."""
    lows = (F - doubt)[1:-1].tolist()
    highs = (F + doubt)[1:-1].tolist()
    level = F[0]
    path = [level]
    for low, high in zip(lows, highs, strict=True):
        if level < low:
            level = low
        elif level > high:
            level = high
        path.append(level)
    path.append(F[-1])

    steps = np.diff(path)
    moving = np.flatnonzero(steps)
    directions = np.sign(steps[moving])
    reverses = np.diff(directions) != 0
    return moving[:-1][reverses] + 1
