"""The scheme with infinitely many particles: move the law by h·λ(F), then smooth it.

The moved masses are spread onto a periodic grid by cubic B-splines. In Fourier space the splines
are divided out and the heat kernel is applied, which gives the density and F to high order.

Where λ jumps, the mass of a grid point that straddles the jump is split, and each part takes its
own side's speed. That is of second order in the spacing, so the masses come from a finer grid.
"""

import math
from collections import deque
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from sweep._arrays import Array, FloatArray
from sweep._exceptions import InputError
from sweep._model.flux.flux import Flux
from sweep._model.problem import Problem
from sweep._model.profile import Profile
from sweep._spec.sections.scheme import Scheme
from sweep._splittings import SPLITTINGS, WHOLE, Move

_MAX_POINTS = 2**22
_MAX_WORK = 2 * 10**9  # grid points × steps


class _FourierGrid:
    """A smooth measure dF on [low, high]. `level` is F at the left end, or on a period its mean."""

    def __init__(
        self, low: float, high: float, points: int, s: float, level: float, periodic: bool = False
    ) -> None:
        self.low, self.length, self.n = low, high - low, points
        self.level, self.periodic = level, periodic
        self.k = 2 * np.pi * fft.rfftfreq(points, self.length / points)
        splines = np.sinc(fft.rfftfreq(points)) ** 4
        # The heat kernel of a share of one step's variance, with the splines divided out.
        self.kernel = cache(lambda share: np.exp(-0.5 * share * (s * self.k) ** 2) / splines)

    def spread(self, y: FloatArray, mass: FloatArray) -> Array:
        """The Fourier coefficients of these masses, each smoothed by a spline."""
        offset = (y - self.low) % self.length if self.periodic else y - self.low
        r, cell = np.modf(offset * (self.n / self.length) + self.n)
        q, index = 1 - r, cell.astype(np.int64)
        splines = q * q * q, 4 - r * r * (6 - 3 * r), 4 - q * q * (6 - 3 * q), r * r * r
        masses = sum(
            np.bincount((index + j - 1) % self.n, mass * spline / 6, self.n)
            for j, spline in enumerate(splines)
        )
        return fft.rfft(masses)

    def sample(self, coefficients: Array, refine: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Points of a grid this much finer, the mass of each, and F there."""
        n = self.n * refine
        share = np.arange(n) / n
        wave = fft.irfft(np.r_[0, coefficients[1:] / (1j * self.k[1:])], n) * (n / self.length)
        F = self.level + coefficients[0].real * share + wave - (0 if self.periodic else wave[0])
        return self.low + self.length * share, fft.irfft(coefficients, n), F

    def interpolated(self, points: FloatArray, x: FloatArray, F: FloatArray) -> FloatArray:
        """The values of a `sample` at other points."""
        return np.interp(points, x, F, period=self.length if self.periodic else None)


def _first_move(
    flux: Flux, start: Profile, h: float, ties: str, shares: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The initial law as positions and masses, after the drift of the first step.

    The points are those of Gauss's two-point rule between these shares of the variation, so the
    parts of a jump get distinct levels.
    """
    middle, width = (shares[1:] + shares[:-1]) / 2, np.diff(shares)
    mass = np.diff(start.level_at(shares))
    u = np.r_[middle - width / math.sqrt(12), middle + width / math.sqrt(12)].clip(1e-300, 1)
    y = start.variation.quantile(u)
    level = start.cdf(y) if ties == "max" else start.level_at(u)
    return y + h * flux.derivative(level), np.r_[mass, mass] / 2


def _split_at(
    knots: FloatArray, x: FloatArray, mass: FloatArray, below: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Positions, masses and levels, once the grid's masses are split at the levels `knots`."""
    ends, edges = below + np.r_[0, mass.cumsum()], np.arange(len(x) + 1.0)
    first, last = np.sort(knots.searchsorted([ends[:-1], ends[1:]]), axis=0)
    point = np.arange(len(x)).repeat(last - first)  # once for each knot that it straddles
    knot = first[point] + np.arange(len(point)) - point.searchsorted(point)
    cuts = np.union1d(edges, point + (knots[knot] - ends[point]) / np.diff(ends)[point])
    levels = np.interp(cuts, edges, ends)
    middles = x[0] + (x[1] - x[0]) * (cuts[1:] + cuts[:-1] - 1) / 2
    return middles, np.diff(levels), (levels[1:] + levels[:-1]) / 2


class Laws(NamedTuple):
    """Fourier coefficients after one move."""

    going_on: Array  # the law from which the next move starts
    measured: Array | None  # the law at the end of a step, if the move has completed one


class MeanField:
    """The scheme with N = ∞ for one h and σ. Raises InputError if its grid would be too large.

    A `coarsening` of 2 halves the resolution, and the change in a result then estimates its error.
    """

    def __init__(
        self, problem: Problem, scheme: Scheme, h: float, sigma: float, coarsening: int = 1
    ) -> None:
        self.flux, self.start = problem.flux, problem.data.profile
        self.h, self.steps, self.ties = h, round(problem.T / h), scheme.ties
        self.coarsening, self.splitting = coarsening, SPLITTINGS[scheme.splitting]
        s, law, length = sigma * math.sqrt(h), self.start.variation, problem.period
        reach = 0.0 if length else problem.reach(sigma, problem.T, 6.5)
        per_s = math.ceil(6 / math.sqrt(self.splitting.least_variance))
        spacing = min(s / per_s, length / 256 or s)
        limit = min(_MAX_POINTS, _MAX_WORK // self.steps)
        # Cut more off the tails until the grid fits. A tail of mass ε holds about ε of the error.
        for self.tail, most in (1e-7, min(limit, 2**17)), (1e-5, limit), (1e-4, limit):
            ends = np.array([self.tail, 1 - self.tail])
            low, high = law.x[[0, -1]] if length else law.quantile(ends)
            low, high = low - reach, high + reach
            points = math.ceil((high - low + 4 * reach) / spacing)
            if points <= most:
                break
        else:
            smaller_span = "a shorter period" if length else "a narrower initial law"
            raise InputError(
                f"The scheme with N = ∞ would need {points:,} grid points for {self.steps:,} "
                f"steps, past its limit of {limit:,}. Use a larger h, more noise, a shorter T or "
                f"{smaller_span}."
            )
        self.span, self.spacing, points = (low, high), spacing * coarsening, points // coarsening
        kept = law.cdf(np.linspace(low - reach, high + reach, points))
        kept[0] = 0 if length else kept[0]  # a period begins with the jump at its end, if any
        level = problem.level if length else float(self.start.level_at(kept[0]))
        self.grid = _FourierGrid(
            low - 2 * reach, high + 2 * reach, fft.next_fast_len(points), s, level, bool(length)
        )
        count = min(2**16 + int(30 * h * self.flux.max_speed / s), _MAX_POINTS) // coarsening
        splits = self.flux.has_corner and not problem.numerics.unsplit_corner
        self.knots = self.flux.knots if splits else np.empty(0)
        # This is the same at both resolutions, so that halving the one halves the other.
        self.least_refine = min(max(2**16 // (points * coarsening), 4), 32) if splits else 1
        shares = np.r_[kept, law.F, np.linspace(0, 1, count), self.knots]
        self.shares = np.unique(shares.clip(kept[0], kept[-1]))

    def evolve(self) -> Iterator[Laws]:
        """The laws after each of the splitting's moves, up to the one that reaches T."""
        grid, (first, closing) = self.grid, self.splitting
        start = _first_move(self.flux, self.start, first.drift * self.h, self.ties, self.shares)
        law = grid.spread(*start) * grid.kernel(first.variance)
        yield Laws(law, None if closing else law)
        for _ in range(1, self.splitting.moves_in(self.steps)):
            law, *on_copy = self._moved(law, [WHOLE, closing] if closing else [WHOLE])
            yield Laws(law, on_copy[0] if closing else law)

    def at_T(self) -> Array:
        [last] = deque(self.evolve(), maxlen=1)
        assert last.measured is not None
        return last.measured

    def _moved(self, law: Array, moves: list[Move]) -> list[Array]:
        """The result of each of these moves from the same law."""
        grid = self.grid
        x, mass, F = grid.sample(law, 1)
        drift = self.h * self.flux.derivative(F)
        # Neighbours must land within a fraction of the kernel's width of each other.
        needed = math.ceil(np.abs(np.diff(drift)).max() / (2 * self.spacing))
        if (refine := max(needed, self.least_refine)) > 1:
            x, mass, F = grid.sample(law, min(refine, 4 * _MAX_POINTS // grid.n))
            if len(self.knots):
                x, mass, F = _split_at(self.knots, x, mass, F[0] - mass[0] / 2)
            drift = self.h * self.flux.derivative(F)
        drifted = {d: grid.spread(x + d * drift, mass) for d in {move.drift for move in moves}}
        return [drifted[move.drift] * grid.kernel(move.variance) for move in moves]

    def gap(self, law: Array, exact: Profile) -> tuple[FloatArray, FloatArray]:
        """Many points x, and there this law's distribution function less the exact one."""
        x, _, F = self.grid.sample(law, max(2, 2**19 // self.coarsening // self.grid.n))
        nodes = np.unique(np.r_[x, exact.x].clip(*self.span))
        return nodes, self.grid.interpolated(nodes, x, F) - exact.cdf(nodes)
