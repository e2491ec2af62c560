"""Cells in x that follow a solution's fronts, chosen from a rougher solution."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from sweep._arrays import Array, FloatArray
from sweep._model.domain import Domain, Period
from sweep._model.problem import Problem
from sweep._model.profile import TINY, middle_levels, midpoints

_GROWTH = 0.2  # A cell is wider than its neighbour by at most about this share.
_WIDEST_CELL = 1 / 16  # as a share of the whole mesh
_NARROWEST_CELL = 1e-11  # as a share of its distance from 0

# These count the cells before any is split.
_MAX_CELLS = 2000
_LEAST_FIRST_CELLS = 200
_LEAST_ADAPTED_CELLS = 100
_CELLS_PER_FRONT = 16

_QUANTILES = 200  # So many quantiles of the data's variation place the first mesh.
_DEVIATIONS = 10  # On the line, the mesh covers this many standard deviations of the noise.
_CELLS_PER_BLUR = 10  # The first mesh is never finer than this, in cells for each √(νt).

# A mesh has so many times, and more as the solution spreads further beyond the data's width.
_LEAST_TIMES = 32
_TIMES_PER_STRETCH = 24
_MOST_EXTRA_TIMES = 200
_STRAIGHTENING_PASSES = 8

# An earlier stop gets at least this share of the steps that it would have alone. If that is too
# few, it is cheap to split them further, since the solver need not go beyond that stop.
_SHARE_FOR_EARLIER_STOPS = 0.6
_LONGEST_STEP = 0.25  # in log t, after the first stop, so that the cells can follow a jump's spread
_SAMPLES_BETWEEN_STOPS = 65

# A front that meets a wall stops within a small part of a step. Where the edges' paths bend by more
# than so many cells, the steps nearby are cut into parts. Later bends matter most, and come first.
_SHARP_BEND = 1.5
_MOST_BENDS = 4
_STEPS_AROUND_A_BEND = np.arange(-2, 2)
_PARTS_OF_A_STEP = 3

_SPLINE_DEGREE = 5
_SPLINE_PADDING = 2  # A spline of that degree needs so many more edges beyond each end.

_LEVEL_ROUNDING = 1e-13  # A bend that this change of F could cause is ignored.
_LEAST_BEND = 1e-200  # This and the next keep a constant F from dividing by 0.
_LEAST_RANGE = 1e-9

# Points at these shares of a gap let the cells grow from both of its ends towards its middle.
_NEAR_AN_END = 0.5 ** np.arange(2, 40)
_SHARES_OF_A_GAP = np.r_[0, _NEAR_AN_END[::-1], 0.5, 1 - _NEAR_AN_END]


@dataclass(frozen=True, eq=False)
class MovingMesh:
    """The cells have about the edges x[n] at the time t[n], and move steadily in between."""

    t: FloatArray
    x: FloatArray
    domain: Domain
    stops: Sequence[float]  # the times at which the solution is wanted, which are all among t

    @property
    def cells(self) -> int:
        return int(self.x.shape[1]) - 1

    def row_of(self, stop: float) -> int:
        return int(self.t.searchsorted(stop))

    def until(self, stop: float) -> "MovingMesh":
        """The same mesh, ended at one of its stops."""
        rows = slice(self.row_of(stop) + 1)
        stops = [t for t in self.stops if t <= stop]
        return MovingMesh(self.t[rows], self.x[rows], self.domain, stops)

    @staticmethod
    def around_data(problem: Problem, nu: float, stops: Sequence[float]) -> "MovingMesh":
        """A first mesh, which knows only where the data varies and how far that can spread."""
        start = problem.data.profile
        domain = problem.domain
        quantiles = start.variation.quantile(middle_levels(_QUANTILES))
        typical_gap = np.median(np.diff(quantiles))
        data_width = _QUANTILES * typical_gap / start.total_variation
        max_speed = problem.flux.max_speed

        times_alone = []
        for t in stops:
            blur = math.sqrt(nu * t)
            width = max(data_width, _finest_cell(blur, domain))
            times_alone.append(_times(t, max_speed * t / width, blur / width))
        times = _merged_times(times_alone)

        reach = 0.0
        if not domain.is_bounded:
            reach = problem.reach(math.sqrt(2 * nu), stops[-1], _DEVIATIONS)
        stride = 1 + len(start.turns) // _MAX_CELLS
        left = start.x[0] - reach
        right = start.x[-1] + reach
        landmarks = np.sort(np.r_[left, quantiles, start.turns[::stride], right])
        finest = _finest_cell(math.sqrt(nu * stops[0]), domain)
        edges = _edges_around(landmarks, finest, domain)

        speed = 0.0
        if isinstance(domain, Period):
            speed = float(_mean_speed(problem, start.F))
        return MovingMesh(times, edges + speed * times[:, None], domain, stops)

    def adapted(self, problem: Problem, solution: list[FloatArray]) -> "MovingMesh":
        """A better mesh, from the cells' means on this one at each time after 0."""
        domain = self.domain
        old_edges = self.split_edges(1)[1:]
        counts = []
        for x, F in zip(old_edges, solution, strict=True):
            spacing = _spacing(x, F, domain)
            counts.append(_cells_up_to(x, spacing, domain))
        needed = max(count[-1] for count in counts)
        cells = int(np.clip(needed, _LEAST_ADAPTED_CELLS, _MAX_CELLS))

        # Each of these gives the old edges their fractional indices on the new mesh.
        indices = [count * (cells / count[-1]) for count in counts]
        if isinstance(domain, Period):
            travelled = self._travelled(problem, solution)
            rows = []
            for x, index, centre in zip(old_edges, indices, travelled, strict=True):
                rows.append(_turned_edges(x, index, cells, centre, domain))
            at_start = rows[0] - travelled[0]
        else:
            whole = np.arange(cells + 1)
            rows = [np.interp(whole, index, x) for x, index in zip(old_edges, indices, strict=True)]
            at_start = rows[0]

        paths = np.array([at_start, *rows])
        times = self.t
        if domain.walls:
            times = _shorter_at_bends(times, paths, times.searchsorted(self.stops))
            paths = make_interp_spline(self.t, paths, k=1)(times)
        _straighten(paths, times)
        return MovingMesh(times, paths, domain, self.stops)

    def _travelled(self, problem: Problem, solution: list[FloatArray]) -> FloatArray:
        """How far a periodic wave has gone by each time after 0."""
        by_cell = np.transpose(solution)
        around_the_period = np.vstack([by_cell, by_cell[0]])
        speeds = _mean_speed(problem, around_the_period)
        return np.cumsum(speeds * np.diff(self.t))

    def edges(self, index: FloatArray, times: slice = slice(None)) -> FloatArray:
        """Positions at fractional indices. The map is smooth, as extrapolation needs it to be."""
        x = self.domain.padded_edges(self.x[times], _SPLINE_PADDING)
        knot_count = x.shape[1] + _SPLINE_DEGREE + 1
        knots = np.arange(knot_count, dtype=float) - _SPLINE_DEGREE
        spline = BSpline(knots, x, _SPLINE_DEGREE, axis=1)
        return spline(index)

    def split_edges(self, split: int, times: slice = slice(None)) -> FloatArray:
        """The edges at these times, once each cell is cut into `split` parts."""
        index = np.arange(self.cells * split + 1) / split
        return self.edges(index, times)


def _finest_cell(blur: float, domain: Domain) -> float:
    """The least width of a cell in the first mesh, for a solution with this √(νt)."""
    finest = blur / _CELLS_PER_BLUR
    if domain.walls:  # However long the time, F goes on varying between them.
        return min(finest, np.ptp(domain.walls) * _WIDEST_CELL)
    return finest


def _times(t: float, drift: float, blur: float) -> FloatArray:
    """Times from 0 to t, for a drift and a blur up to t that are given in widths of the data.

    The steps crowd near 0, where a jump spreads like √t, and grow with t once F decays.
    """
    stretch = math.log1p(math.sqrt(drift + blur**2))
    extra = min(_TIMES_PER_STRETCH * stretch, _MOST_EXTRA_TIMES)
    even = np.linspace(0, stretch, _LEAST_TIMES + int(extra))
    times = np.expm1(even) ** 2
    return t * (times / times[-1])


def _merged_times(times_alone: list[FloatArray]) -> FloatArray:
    """Times that pass through every stop, given the times that would lead to each stop alone."""
    first = times_alone[0]
    last = times_alone[-1]
    for_first = _SHARE_FOR_EARLIER_STOPS * (len(first) - 1)
    for_last = float(_steps_up_to(first[-1], last))
    steps = math.ceil(max(for_first, for_last))
    rows = np.linspace(0, len(first) - 1, steps + 1)
    merged = [np.interp(rows, np.arange(len(first)), np.sqrt(first))[:-1] ** 2]

    for earlier, later in pairwise(times_alone):
        t = np.geomspace(earlier[-1], later[-1], _SAMPLES_BETWEEN_STOPS)
        for_later = _SHARE_FOR_EARLIER_STOPS * _steps_up_to(t, later)
        needs = np.diff([for_later, _steps_up_to(t, last), np.log(t) / _LONGEST_STEP])
        count = np.r_[0, needs.max(axis=0).cumsum()]
        inside = np.linspace(0, count[-1], math.ceil(count[-1]) + 1)[1:-1]
        merged.append(np.interp(inside, count, t))

    stops = [times[-1] for times in times_alone]
    return np.union1d(np.concatenate(merged), stops)


def _steps_up_to(t: FloatArray, times: FloatArray) -> FloatArray:
    """How many steps between these times lie before t, with fractions. They are even in √t."""
    return np.interp(np.sqrt(t), np.sqrt(times), np.arange(len(times)))


def _edges_around(landmarks: FloatArray, finest: float, domain: Domain) -> FloatArray:
    """Edges whose cells are, at each landmark, about as wide as the way to the nearest other."""
    gaps = np.diff(landmarks)
    to_previous = np.r_[np.inf, gaps]
    to_next = np.r_[gaps, np.inf]
    at_landmarks = np.maximum(np.minimum(to_previous, to_next), finest)

    # The points inside a gap ask for no width of their own.
    x_by_gap = landmarks[:-1, None] + np.outer(gaps, _SHARES_OF_A_GAP)
    spacing_by_gap = np.full(x_by_gap.shape, np.inf)
    spacing_by_gap[:, 0] = at_landmarks[:-1]
    x = np.append(x_by_gap, landmarks[-1])
    spacing = np.append(spacing_by_gap, at_landmarks[-1])

    count = _cells_up_to(x, spacing, domain)
    total = count[-1]
    cells = int(np.clip(total, _LEAST_FIRST_CELLS, _MAX_CELLS))
    return np.interp(np.linspace(0, total, cells + 1), count, x)


def _turned_edges(
    x: FloatArray, index: FloatArray, cells: int, centre: float, period: Period
) -> FloatArray:
    """The edges at whole indices, turned around the period until their mean is `centre`.

    The cells then turn with the wave, so that a front keeps the same ones.
    """
    mean = np.trapezoid(x, index) / cells
    turn = (centre - mean) * cells / period.length
    laps, rest = np.divmod(np.arange(cells + 1) + turn, cells)
    return np.interp(rest, index, x) + laps * period.length


def _shorter_at_bends(t: FloatArray, paths: FloatArray, stop_rows: Array) -> FloatArray:
    """These times, with more around the paths' last few sharp bends before each stop."""
    share = (np.diff(t)[:-1] / (t[2:] - t[:-2]))[:, None]
    straight = (1 - share) * paths[:-2] + share * paths[2:]
    width = np.gradient(paths[1:-1], axis=1)
    bend = np.median(np.abs(paths[1:-1] - straight) / width, axis=1)
    bend[0] = 0  # The first two rows are the same by construction.

    sharp = 1 + np.flatnonzero(bend > _SHARP_BEND)
    latest = [sharp[sharp <= row][-_MOST_BENDS:] for row in stop_rows]
    nearby = np.add.outer(np.concatenate(latest), _STEPS_AROUND_A_BEND)
    steps = np.unique(nearby.clip(1, len(t) - 2))
    parts = np.arange(1, _PARTS_OF_A_STEP) / _PARTS_OF_A_STEP
    inside = t[steps, None] + np.outer(np.diff(t)[steps], parts)
    return np.union1d(t, inside)


def _straighten(paths: FloatArray, t: FloatArray) -> None:
    """Smooth the edges' paths in time, in place, since jitter across a front costs accuracy."""
    since_previous = np.diff(t)[1:-1]
    between_neighbours = t[3:] - t[1:-2]
    share = (since_previous / between_neighbours)[:, None]
    for _ in range(_STRAIGHTENING_PASSES):
        from_previous = (1 - share) * paths[1:-2]
        from_next = share * paths[3:]
        paths[2:-1] = (paths[2:-1] + from_previous + from_next) / 2


def _mean_speed(problem: Problem, F: FloatArray) -> FloatArray:
    """The mean of λ(F) over the variation of F, for each column of F."""
    variation = np.abs(np.diff(F, axis=0)) + TINY
    weights = variation / variation.sum(axis=0)
    speeds = problem.flux.derivative(midpoints(F))
    return np.sum(speeds * weights, axis=0)


def _spacing(x: FloatArray, F: FloatArray, domain: Domain) -> FloatArray:
    """The width that a cell should have at each edge x, given the means F between the edges.

    Half the cells go by |F″|^(1/2), which resolves a front however thin it is. The others go by
    |F″|^(1/3), which is best in L¹, and so serves low and wide features.
    """
    width = domain.padded_widths(np.diff(x), 2)
    F = domain.padded(F, 2)
    between_middles = midpoints(width)
    slope = np.diff(F) / between_middles

    # |F″| is found in the cells, and then at the edges.
    inner_width = width[1:-1]
    change_of_slope = np.abs(np.diff(slope)) - _LEVEL_ROUNDING / inner_width
    bend = np.maximum(change_of_slope, 0) / inner_width
    bend = midpoints(bend) + _LEAST_BEND

    dx = between_middles[1:-1]
    for_thin = np.sqrt(bend)
    for_wide = np.cbrt(bend)
    total_thin = float(for_thin @ dx)
    total_wide = float(for_wide @ dx)
    scale = math.sqrt(np.ptp(F) + _LEAST_RANGE)
    cells = min(_CELLS_PER_FRONT * total_thin / scale + _CELLS_PER_FRONT, _MAX_CELLS)
    density = cells * (for_thin / total_thin + for_wide / total_wide)
    return np.maximum(1 / density, _NARROWEST_CELL * np.abs(x))


def _cells_up_to(x: FloatArray, spacing: FloatArray, domain: Domain) -> FloatArray:
    """The number of cells left of each x, if they are this narrow and grow only gradually."""
    spacing = np.minimum(spacing, np.ptp(x) * _WIDEST_CELL)
    by_copy = _graded(*domain.with_neighbours(x, spacing)).reshape(-1, len(x))
    spacing = by_copy[len(by_copy) // 2]  # The middle copy is the domain itself.
    mean_spacing = np.sqrt(spacing[1:] * spacing[:-1])
    return np.r_[0, np.cumsum(np.diff(x) / mean_spacing)]


def _graded(x: FloatArray, spacing: FloatArray) -> FloatArray:
    """The widest spacing, within the given one, whose slope is at most `_GROWTH`."""
    ramp = _GROWTH * x
    rightwards = np.minimum.accumulate(spacing - ramp) + ramp
    backwards = np.flip(spacing + ramp)
    leftwards = np.flip(np.minimum.accumulate(backwards)) - ramp
    return np.minimum(rightwards, leftwards).clip(spacing.min())
