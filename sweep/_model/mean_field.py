"""The scheme with infinitely many particles: move the law by h·λ(F), then smooth it.

The moved masses are spread onto a periodic grid by cubic B-splines. In Fourier space the splines
are divided out and the heat kernel is applied, which gives the density and F to high order.

Where λ jumps, the mass of a grid point that straddles the jump is split, and each part takes its
own side's speed. That is of second order in the spacing, so the masses come from a finer grid.

Throughout, s = σ√h is the standard deviation of one step's noise.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from sweep._arrays import Array, FloatArray
from sweep._exceptions import InputError
from sweep._model.domain import Period
from sweep._model.problem import Problem
from sweep._model.profile import TINY, Profile, midpoints
from sweep._spec.sections.scheme import Scheme
from sweep._splittings import SPLITTINGS, WHOLE, Move

_MAX_POINTS = 2**22
_MAX_WORK = 2 * 10**9  # grid points × steps
_CHEAP_POINTS = 2**17  # A grid may have this many points before any more of the tails is cut off.
_TAILS = (1e-7, 1e-5, 1e-4)  # the mass that is left out on each side, in order of preference

_DEVIATIONS = 6.5  # The noise is taken to reach this many standard deviations.
_POINTS_PER_DEVIATION = 6  # of the least noise that a move has
_LEAST_POINTS_ON_A_PERIOD = 256

# The data is cut into so many even shares, and more for each s that the first drift can cover.
_LEAST_SHARES = 2**16
_SHARES_PER_DEVIATION = 30

# Masses are split at a corner on a grid of about so many points, within these refinements.
_CORNER_POINTS = 2**16
_LEAST_CORNER_REFINEMENT = 4
_MOST_CORNER_REFINEMENT = 32

_GAP_POINTS = 2**19  # A law is compared with the exact solution at about this many points.
# A period has no empty margins to take up those points. This refinement leaves an error of 10⁻⁸.
_MOST_GAP_REFINEMENT_ON_A_PERIOD = 128


class Masses(NamedTuple):
    """A measure dF as point masses, with the level F at each."""

    x: FloatArray
    mass: FloatArray
    F: FloatArray


class Laws(NamedTuple):
    """The measure dF after one move."""

    going_on: Masses  # the law from which the next move starts, at the grid's points
    measured: Array | None  # the Fourier coefficients at the end of a step, if the move ends one


class _FourierGrid:
    """Even points on [low, high], which hold a smooth measure dF as its Fourier coefficients.

    `level` is F at the left end or, if F is periodic, its mean.
    """

    def __init__(
        self, low: float, high: float, points: int, s: float, level: float, periodic: bool
    ) -> None:
        self.low = low
        self.length = high - low
        self.points = points
        self.s = s
        self.level = level
        self.periodic = periodic
        frequencies = fft.rfftfreq(points, self.length / points)
        self.k = 2 * np.pi * frequencies
        # These factors integrate all modes but the mean.
        self._integration = np.r_[0, 1 / (1j * self.k[1:])]
        self._spline_transform = np.sinc(fft.rfftfreq(points)) ** 4
        self._kernels: dict[float, FloatArray] = {}

    def kernel(self, share: float) -> FloatArray:
        """The heat kernel of a share of one step's variance, with the splines divided out."""
        if share not in self._kernels:
            heat = np.exp(-0.5 * share * (self.s * self.k) ** 2)
            self._kernels[share] = heat / self._spline_transform
        return self._kernels[share]

    def spread(self, y: FloatArray, mass: FloatArray) -> Array:
        """The Fourier coefficients of masses at the positions y, each smoothed by a spline."""
        n = self.points
        place = (y - self.low) * (n / self.length)
        cell = np.floor(place)
        r = place - cell
        q = 1 - r
        index = cell.astype(np.int64) % n

        # These are six times the spline's values at the four nearest points, by their offsets.
        splines = {}
        splines[-1] = q * q * q
        splines[0] = 4 - r * r * (6 - 3 * r)
        splines[1] = 4 - q * q * (6 - 3 * q)
        splines[2] = r * r * r
        # The grid is padded with one point on the left and two on the right, which then wrap round.
        padded = np.zeros(n + 3)
        for neighbour, spline in splines.items():
            padded[1 + neighbour : 1 + neighbour + n] += np.bincount(index, mass * spline, n)
        on_grid = padded[1:-2]
        on_grid[-1] += padded[0]
        on_grid[:2] += padded[-2:]
        return fft.rfft(on_grid / 6)

    def sample(self, coefficients: Array, refinement: int) -> Masses:
        """A law on a grid that is this much finer."""
        n = self.points * refinement
        share = np.arange(n) / n
        x = self.low + self.length * share

        # F is a straight line for the total mass, plus the integral of the other modes.
        total_mass = coefficients[0].real
        mass, wave = fft.irfft([coefficients, coefficients * self._integration], n)
        wave *= n / self.length
        F = self.level + total_mass * share + wave
        if not self.periodic:
            F -= wave[0]
        return Masses(x, mass, F)

    def levels_at(self, points: FloatArray, sample: Masses) -> FloatArray:
        """The levels of a `sample` at other points of [low, high]."""
        if not self.periodic:
            return np.interp(points, sample.x, sample.F)
        x = np.append(sample.x, self.low + self.length)
        F = np.append(sample.F, sample.F[0])
        return np.interp(points, x, F)


class _Extent(NamedTuple):
    """The interval that the mass can reach, and the size of a grid that holds it."""

    low: float
    high: float
    reach: float  # how far the mass can move by T, or 0 on a bounded domain
    tail: float  # the mass of the data that is left out on each side
    points: int


def _extent(problem: Problem, sigma: float, spacing: float, steps: int) -> _Extent:
    """The widest extent whose grid fits the limits. Raises InputError if none does.

    More and more is cut off the tails. A tail of mass ε holds about ε of the error.
    """
    law = problem.data.profile.variation
    is_bounded = problem.domain.is_bounded
    limit = min(_MAX_POINTS, _MAX_WORK // steps)
    budgets = [min(limit, _CHEAP_POINTS), limit, limit]

    for tail, budget in zip(_TAILS, budgets, strict=True):
        if is_bounded:
            reach = 0.0
            low, high = law.x[[0, -1]]
        else:
            reach = problem.reach(sigma, problem.T, _DEVIATIONS)
            low, high = law.quantile(np.array([tail, 1 - tail]))
        low -= reach
        high += reach
        points = math.ceil((high - low + 4 * reach) / spacing)
        if points <= budget:
            return _Extent(low, high, reach, tail, points)

    smaller_span = "a shorter period" if is_bounded else "a narrower initial law"
    raise InputError(
        f"The scheme with N = ∞ would need {points:,} grid points for {steps:,} "
        f"steps, past its limit of {limit:,}. Use a larger h, more noise, a shorter T or "
        f"{smaller_span}."
    )


class MeanField:
    """The scheme with N = ∞ for one h and σ. Raises InputError if its grid would be too large.

    A `coarsening` of 2 halves the resolution, and the change in a result then estimates its error.
    """

    def __init__(
        self, problem: Problem, scheme: Scheme, h: float, sigma: float, coarsening: int = 1
    ) -> None:
        self.flux = problem.flux
        self.start = problem.data.profile
        self.h = h
        self.steps = round(problem.T / h)
        self.ties = scheme.ties
        self.splitting = SPLITTINGS[scheme.splitting]
        self.coarsening = coarsening

        # The grid resolves the least noise that a move has.
        s = sigma * math.sqrt(h)
        least_noise = math.sqrt(self.splitting.least_variance)
        spacing = s / math.ceil(_POINTS_PER_DEVIATION / least_noise)
        domain = problem.domain
        if isinstance(domain, Period):
            spacing = min(spacing, domain.length / _LEAST_POINTS_ON_A_PERIOD)
        self.extent = _extent(problem, sigma, spacing, self.steps)
        self.spacing = spacing * coarsening
        points = self.extent.points // coarsening

        # These are the shares of the data's variation at even points, out to the part left out.
        low = self.extent.low
        high = self.extent.high
        reach = self.extent.reach
        law = self.start.variation
        kept = law.cdf(np.linspace(low - reach, high + reach, points))
        periodic = isinstance(domain, Period)
        if periodic:
            kept[0] = 0  # A period begins with the jump at its end, if it has one.
            level = problem.level
        else:
            level = float(self.start.level_at(kept[0]))
        margin = 2 * reach
        size = fft.next_fast_len(points)
        self.grid = _FourierGrid(low - margin, high + margin, size, s, level, periodic)

        self.knots = np.empty(0)  # the levels at which masses are split
        self.least_refinement = 1
        if self.flux.has_corner and not problem.numerics.unsplit_corner:
            self.knots = self.flux.knots
            # This is the same at both resolutions, so that halving the one halves the other.
            refinement = _CORNER_POINTS // (points * coarsening)
            refinement = max(refinement, _LEAST_CORNER_REFINEMENT)
            self.least_refinement = min(refinement, _MOST_CORNER_REFINEMENT)

        # For the first move, the data is cut into pieces at these shares of its variation.
        for_drift = int(_SHARES_PER_DEVIATION * h * self.flux.max_speed / s)
        count = min(_LEAST_SHARES + for_drift, _MAX_POINTS) // coarsening
        shares = np.r_[kept, law.F, np.linspace(0, 1, count), self.knots]
        self.shares = np.unique(shares.clip(kept[0], kept[-1]))

    def evolve(self) -> Iterator[Laws]:
        """The laws after each of the splitting's moves, up to the one that reaches T."""
        first, closing = self.splitting
        law = self._first_move(first)
        sample = self.grid.sample(law, 1)
        yield Laws(sample, None if closing else law)

        for _ in range(1, self.splitting.moves_in(self.steps)):
            if closing:
                law, measured = self._moved(law, sample, [WHOLE, closing])
            else:
                [law] = self._moved(law, sample, [WHOLE])
                measured = law
            sample = self.grid.sample(law, 1)
            yield Laws(sample, measured)

    def at_T(self) -> Array:
        """The law that is measured at T."""
        [last] = deque(self.evolve(), maxlen=1)
        assert last.measured is not None
        return last.measured

    def gap(self, law: Array, exact: Profile) -> tuple[FloatArray, FloatArray]:
        """Many points x, and there this law's distribution function less the exact one."""
        refinement = _GAP_POINTS // self.coarsening // self.grid.points
        if self.grid.periodic:
            refinement = min(refinement, _MOST_GAP_REFINEMENT_ON_A_PERIOD)
        sample = self.grid.sample(law, max(2, refinement))
        x = np.r_[sample.x, exact.x]
        x = np.unique(x.clip(self.extent.low, self.extent.high))
        return x, self.grid.levels_at(x, sample) - exact.cdf(x)

    def _first_move(self, move: Move) -> Array:
        """The law after the first move from the data.

        The data is taken at the points of Gauss's two-point rule between `shares`, so the parts of
        a jump get distinct levels.
        """
        middle = midpoints(self.shares)
        offset = np.diff(self.shares) / math.sqrt(12)
        shares = np.r_[middle - offset, middle + offset].clip(TINY, 1)
        of_pieces = np.diff(self.start.level_at(self.shares))
        mass = np.r_[of_pieces, of_pieces] / 2

        y = self.start.variation.quantile(shares)
        F = self.start.cdf(y) if self.ties == "max" else self.start.level_at(shares)
        y = y + move.drift * self.h * self.flux.derivative(F)
        return self.grid.spread(y, mass) * self.grid.kernel(move.variance)

    def _moved(self, law: Array, sample: Masses, moves: list[Move]) -> list[Array]:
        """The result of each of these moves from one law, whose unrefined sample is given."""
        grid = self.grid
        drift = self.h * self.flux.derivative(sample.F)

        # Neighbours must land within a fraction of the kernel's width of each other.
        stretch = np.abs(np.diff(drift)).max()
        needed = math.ceil(stretch / (2 * self.spacing))
        refinement = max(needed, self.least_refinement)
        if refinement > 1:
            affordable = 4 * _MAX_POINTS // grid.points
            sample = grid.sample(law, min(refinement, affordable))
            if len(self.knots):
                sample = _split_at(self.knots, sample)
            drift = self.h * self.flux.derivative(sample.F)

        drifted = {}  # Moves that take the same share of the drift differ only in their noise.
        results = []
        for move in moves:
            if move.drift not in drifted:
                y = sample.x + move.drift * drift
                drifted[move.drift] = grid.spread(y, sample.mass)
            results.append(drifted[move.drift] * grid.kernel(move.variance))
        return results


def _split_at(knots: FloatArray, sample: Masses) -> Masses:
    """The masses of an even grid, with each that straddles one of the levels `knots` split there.

    The mass of point i is taken to fill the interval from i to i + 1 evenly.
    """
    x, mass, F = sample
    count = len(x)
    edges = np.arange(count + 1.0)
    leftmost = F[0] - mass[0] / 2
    at_edges = leftmost + np.r_[0, mass.cumsum()]

    # List each pair of a point and a knot that it straddles.
    knots_below = knots.searchsorted([at_edges[:-1], at_edges[1:]])
    first, last = np.sort(knots_below, axis=0)
    point = np.arange(count).repeat(last - first)
    earlier_pairs = np.arange(len(point)) - point.searchsorted(point)  # of the same point
    knot = first[point] + earlier_pairs

    rise_to_knot = knots[knot] - at_edges[point]
    rise = np.diff(at_edges)[point]
    cuts = np.union1d(edges, point + rise_to_knot / rise)
    levels = np.interp(cuts, edges, at_edges)

    spacing = x[1] - x[0]
    twice_the_index = cuts[1:] + cuts[:-1] - 1
    middles = x[0] + spacing * twice_the_index / 2
    return Masses(middles, np.diff(levels), midpoints(levels))
