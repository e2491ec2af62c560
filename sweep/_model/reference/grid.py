"""The solution for signed data, and for any data between walls, for any flux and any diffusion.

    ∂t F + ∂x Λ(F) = ν ∂xx D(F),    with d = D′ ≥ 0.

A few rough solutions, each on a mesh fitted to the one before, find where the fronts go. That
moving mesh is then kept, and its cells and steps are halved in turn. Richardson extrapolation
removes the error of second order, and the change between two extrapolations is the error estimate.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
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
from sweep._model.reference.volumes import Unresolved, Volumes, work_of_iteration

_TOLERANCE = 1e-6  # relative to the solution's width
_LEAST_TOLERANCE = 1e-11  # relative to the data's width, for a solution that has decayed

_PILOTS = 5  # Each rough solution can make the cells in a front several times narrower.
_SAFE_PILOTS = 2  # The first ones take steps that work on any mesh.
_SPLITS = (1, 2, 4, 8, 16, 32, 64)

_WORK = 8e7  # cells times Newton iterations, which take about ten seconds
_NEXT_WORK = 2.5  # The next split is tried only if so many times the last one's work is left.

# A step takes about four iterations. Where d is 0 on an interval, a rough solution that needs more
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


def solve(problem: Problem, sigma: float, times: Sequence[float]) -> list[tuple[Profile, float]]:
    """F at each of these increasing, positive times, with an estimate of its error in L¹."""
    return [_solve_until(problem, sigma, t) for t in times]


def _solve_until(problem: Problem, sigma: float, t: float) -> tuple[Profile, float]:
    """F(t, ·), and an estimate of its error in L¹. Raises Unresolved if there is none."""
    nu = sigma**2 / 2
    scheme = Volumes(problem, nu, _WORK)
    _, d = scheme.diffusion(np.linspace(0, 1, 1025))
    vanishes_on_an_interval = np.any(midpoints(d) == 0)
    least_spread = nu * d.min() * t
    mesh = MovingMesh.around_data(problem, nu * d.max(), t)

    profile = None
    with suppress(Unresolved):  # The last extrapolation stands, with its own error.
        for pilot in range(_PILOTS):
            most_iterations = math.inf
            if vanishes_on_an_interval and pilot < _PILOTS - 1:
                most_iterations = _STALLED_ITERATIONS * len(mesh.t)
            rough = _means(scheme, mesh, 1, pilot < _SAFE_PILOTS, most_iterations)
            mesh = mesh.adapted(problem, list(rough))
        for estimate in _extrapolations(scheme, mesh):
            profile, error = _table(problem, estimate)
            error += _unseen(problem, mesh, estimate.split, least_spread)
            if error < _tolerance(problem, estimate, profile):
                break

    if profile is None:
        raise Unresolved
    return profile, error


def _tolerance(problem: Problem, estimate: _Estimate, profile: Profile) -> float:
    """The error below which a finer solution is not worth its work."""
    area = _area(estimate.F - problem.level, estimate.x)
    width = min(area, profile.variation.gini)
    data = problem.data
    floor = data.error / 2 + _LEAST_TOLERANCE * data.profile.variation.gini
    return max(_TOLERANCE * width, floor)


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
    edges = mesh.split_edges(split)
    F = _initial_means(scheme.problem, edges[0])
    for (old, new), dt in zip(pairwise(edges), np.diff(mesh.t), strict=True):
        on_the_way = np.linspace(old, new, split + 1)
        for before, after in pairwise(on_the_way):
            F = scheme.step(F, before, after, dt / split, safe)
        if scheme.iterations - iterations_before > most_iterations:
            raise Unresolved
        yield F


def _initial_means(problem: Problem, edges: FloatArray) -> FloatArray:
    """The mean of the data over each cell."""
    start = problem.data.profile
    domain = problem.domain
    left = edges[0]
    nodes = domain.first_from(left, start.x)  # The mesh may begin anywhere in a period.

    x = np.union1d(edges, nodes.clip(left, edges[-1]))
    middles = domain.confined(midpoints(x))
    pieces = np.diff(x) * start.cdf(middles)
    first_pieces = x.searchsorted(edges[:-1])
    return np.add.reduceat(pieces, first_pieces) / np.diff(edges)


def _extrapolations(scheme: Volumes, mesh: MovingMesh) -> Iterator[_Estimate]:
    """Ever better solutions at the last time, for as long as the work that is left allows."""
    nodes = max(_LEAST_NODES, _NODES_PER_CELL * mesh.cells)
    index = np.linspace(0, mesh.cells, nodes + 1)
    [x] = mesh.edges(index, times=slice(-1, None))

    solutions = []
    for split in _SPLITS:
        most_iterations = math.inf
        if split == 1 and scheme.problem.diffusion:
            most_iterations = _affordable_iterations(scheme, mesh)
        work_before = scheme.work_left
        *_, means = _means(scheme, mesh, split, safe=False, most_iterations=most_iterations)
        work = work_before - scheme.work_left

        means = mesh.domain.padded(means, _SPLINE_PADDING)
        cell_numbers = np.arange(len(means)) - _SPLINE_PADDING
        spline = CubicSpline((cell_numbers + 0.5) / split, means)
        solutions.append(spline(index))
        if len(solutions) < 3:
            continue

        earlier_change, latest_change = np.diff(solutions[-3:], axis=0)
        F = solutions[-1] + latest_change / 3
        yield _Estimate(split, x, F, _doubt(x, earlier_change, latest_change))
        if scheme.work_left < _NEXT_WORK * work:
            return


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
        level = min(max(level, low), high)
        path.append(level)
    path.append(F[-1])

    steps = np.diff(path)
    moving = np.flatnonzero(steps)
    directions = np.sign(steps[moving])
    reverses = np.diff(directions) != 0
    return moving[:-1][reverses] + 1
