"""An implicit monotone scheme, which converges for any flux, any diffusion and any data.

    ∂t F + ∂x Λ(F) = ν ∂xx D(F),    with d = D′ ≥ 0, which may jump or be 0 on an interval.

Each step is implicit Euler, with Engquist and Osher's flux and central differences of D. That is
only of first order, but it contracts in L¹ on any mesh and for any step. So an equation that
Newton's method leaves unsolved does no more harm than its residual, which is counted as error.

The word monotone describes the scheme. The data may rise and fall. `fallback.py` chooses the
meshes and estimates the error.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep._arrays import FloatArray
from sweep._model.domain import Period
from sweep._model.flux.regularity import LEVELS
from sweep._model.flux.resolution import corner_knots
from sweep._model.problem import Problem
from sweep._model.profile import midpoints
from sweep._model.reference.volumes import solve_cyclic, solve_tridiagonal, work_of_iteration

_NEAR_A_LEVEL = 2.0 ** -np.arange(8, 36, 1 / 16)  # the knots' distances from a level of decay
_KNOT_TOLERANCE = 1e-5  # Between knots, d is straight to within this share of its largest value.
_TINY_PIECE = 1e-6  # Over a shorter range of levels, the difference of Λ would cancel.

_MAX_ITERATIONS = 24  # A front that enters cells in which d = 0 gains one cell in each.
_LARGEST_CHANGE = 0.25  # of F in one iteration, so that it does not leap to and fro over a corner
_ROUNDING = 1e-13  # Newton's method has converged once F changes by less than this.


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Λ⁺, Λ⁻ and νD as three rows, which are straight between knots.

    Λ⁺ rises and Λ⁻ falls. Their sum is the flux in a frame that moves at `frame_speed`.
    """

    knots: FloatArray
    values: FloatArray  # at the start of each piece
    slopes: FloatArray
    frame_speed: float

    @staticmethod
    def of(problem: Problem, nu: float) -> "Coefficients":
        """The tables for this problem, in the frame in which its speeds are least."""
        knots = _knots(problem)
        heights = np.diff(knots)
        mean_speeds = np.diff(problem.flux(knots)) / heights
        at_middles = problem.flux.derivative(midpoints(knots))
        speeds = np.where(heights > _TINY_PIECE, mean_speeds, at_middles)

        frame_speed = 0.0
        if isinstance(problem.domain, Period):  # The line's frame moves already, and walls rest.
            frame_speed = float(speeds @ heights)
        speeds = speeds - frame_speed

        d = np.ones_like(heights)
        if problem.diffusion:
            d = problem.diffusion.mean(knots[:-1], heights)

        slopes = np.array([np.maximum(speeds, 0), np.minimum(speeds, 0), nu * d])
        rises = slopes * heights
        values = rises.cumsum(axis=1) - rises
        return Coefficients(knots[:-1], values, slopes, frame_speed)

    def at(self, F: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The three functions and their slopes at these levels, which lie in [0, 1]."""
        piece = self.knots[1:].searchsorted(F, "right")
        slopes = self.slopes.take(piece, axis=1)
        offset = F - self.knots.take(piece)
        return self.values.take(piece, axis=1) + slopes * offset, slopes

    def level_of_diffusion(self, D: FloatArray) -> FloatArray:
        """A level at which νD has each of these values, or the nearer end of [0, 1]."""
        return np.interp(D, self.values[2], self.knots, left=0, right=1)

    @property
    def max_speed(self) -> float:
        return float(np.abs(self.slopes[:2]).max())


def _knots(problem: Problem) -> FloatArray:
    """Levels that close in on each corner, and on the levels to which the solution may decay."""
    parts = [LEVELS, problem.flux.knots]
    d = problem.diffusion
    if d:
        parts.append(corner_knots(d, _KNOT_TOLERANCE * d.largest))
    for level in (problem.level, problem.data.profile.F[-1]):
        parts += [level - _NEAR_A_LEVEL, level + _NEAR_A_LEVEL]
    return np.unique(np.concatenate(parts).clip(0, 1))


class Step(NamedTuple):
    """The cells' means after one step, and what it took to find them."""

    F: FloatArray
    residual: float  # a bound on their distance in L¹ from the step's exact solution
    has_converged: bool
    work: int  # in cells times iterations, so that results do not depend on a clock


class Cells:
    """The scheme on cells with fixed edges.

    One more cell lies beyond each end. On a period it is the cell at the other end. Otherwise it
    has no width and holds the data's end level. Where d = 0 at a wall, only the upwind flux
    feels that level, so F takes it where the flow enters and may jump to it where the flow leaves.
    """

    def __init__(self, problem: Problem, coefficients: Coefficients, edges: FloatArray) -> None:
        self.coefficients = coefficients
        self.width = np.diff(edges)
        self.is_periodic = isinstance(problem.domain, Period)
        self.end_levels = problem.data.profile.F[[0, -1]].clip(0, 1)
        padded_width = self._padded(self.width, np.zeros(2))
        self.conductance = 1 / midpoints(padded_width)

    def step(
        self, old: FloatArray, guess: FloatArray, dt: float, tolerance: float, is_cautious: bool
    ) -> Step:
        """One step, solved until its residual is `tolerance` times the change that it makes.

        Cautious iterations converge where d is large only on a band of levels. Plain ones are
        better where F rests at a level at which d jumps.
        """
        inertia = self.width / dt
        F = guess.clip(0, 1)
        work = 0
        is_at_rest = False
        for iteration in range(_MAX_ITERATIONS + 1):
            work += work_of_iteration(len(F))
            values, slopes = self.coefficients.at(self._padded(F, self.end_levels))
            stored = inertia * (F - old)
            residual = stored + np.diff(self._face_fluxes(values))
            size = float(np.abs(residual).sum())
            has_converged = is_at_rest or size <= tolerance * np.abs(stored).sum()
            if has_converged or iteration == _MAX_ITERATIONS:
                break

            change, diagonal = self._newton_change(inertia, slopes, residual)
            is_at_rest = np.abs(change).max() < _ROUNDING
            if is_cautious:
                change = self._cautious_change(F, values[2, 1:-1], change, diagonal)
            F = F - change.clip(-_LARGEST_CHANGE, _LARGEST_CHANGE)
            F = F.clip(0, 1)
        return Step(F, dt * size, bool(has_converged), work)

    def _padded(self, row: FloatArray, ends: FloatArray) -> FloatArray:
        if self.is_periodic:
            return np.concatenate((row[-1:], row, row[:1]))
        return np.concatenate((ends[:1], row, ends[1:]))

    def _face_fluxes(self, values: FloatArray) -> FloatArray:
        """Λ⁺ from the left of each face and Λ⁻ from its right, less the slope of νD across it."""
        rightwards, leftwards, D = values
        return rightwards[:-1] + leftwards[1:] - self.conductance * (D[1:] - D[:-1])

    def _newton_change(
        self, inertia: FloatArray, slopes: FloatArray, residual: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """What one iteration of Newton's method subtracts from F, and the Jacobian's diagonal."""
        rightwards, leftwards, d = slopes

        # These are the derivatives of a face's flux by the means on its left and its right.
        by_left = rightwards[:-1] + self.conductance * d[:-1]
        by_right = leftwards[1:] - self.conductance * d[1:]
        diagonal = inertia + by_left[1:] - by_right[:-1]
        if self.is_periodic:
            return solve_cyclic(-by_left[1:], diagonal, by_right[1:], residual), diagonal
        return solve_tridiagonal(-by_left[1:-1], diagonal, by_right[1:-1], residual), diagonal

    def _cautious_change(
        self, F: FloatArray, D: FloatArray, change: FloatArray, diagonal: FloatArray
    ) -> FloatArray:
        """The change, cut short where a cell's outflow would grow more than Newton expects.

        Otherwise a cell in which d = 0 would leap to and fro over a band in which d is large.
        """
        expected = diagonal * change / (self.conductance[:-1] + self.conductance[1:])
        rounding = np.copysign(_ROUNDING * self.coefficients.values[2, -1], change)
        limit = self.coefficients.level_of_diffusion(D - expected - rounding)
        size = np.minimum(np.abs(change), np.abs(F - limit))
        return np.copysign(size, change)
