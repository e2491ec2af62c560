"""Implicit finite volumes for ∂t F + ∂x Λ(F) = ν ∂xx D(F), on cells that move."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgtsv

from sweep._arrays import FloatArray
from sweep._model.domain import Interval, Period
from sweep._model.problem import Problem

_GAMMA = 1 - math.sqrt(0.5)  # of the two-stage, L-stable, diagonally implicit Runge-Kutta method
_OVERHEAD = 1000  # A Newton iteration's fixed cost is about that of so many cells.
_MAX_ITERATIONS = 12  # of Newton's method in one stage
_CONVERGED = 1e-5  # Newton's method stops at this change, as the next would be about its square.
_DIVERGED = 10  # It gives up at this change, since F lies in [0, 1].
_MAX_HALVINGS = 13  # A step that fails is halved, up to so many times.
# A jump at a wall draws very narrow cells. Where d vanishes, Newton's method moves a front by only
# one of them in each iteration, so the first steps must be far shorter.
_MAX_HALVINGS_WITH_WALLS = 30
_NEGLIGIBLE_RISE = 1e-13  # Differences of F that are this small do not make it rough.
_ABOVE_SUBNORMAL = 1e-100  # Subnormal numbers are slow, so this share stands in for 0.

# These pairs are for the left wall and the right one.
_END_CELLS = np.array([0, -1])
_OUTWARDS = np.array([-1.0, 1.0])
_ACROSS_A_LAYER = np.linspace(0, 1, 17)[
    :, None
]  # shares of the way from a wall's level to a cell's


class Unresolved(Exception):
    """The steps did not converge within the work that is allowed."""


def work_of_iteration(cells: int) -> int:
    """The cost of one iteration of Newton's method, in a unit that does not depend on a clock."""
    return cells + _OVERHEAD


class _Stage(NamedTuple):
    """The implicit equation inertia·(F − target) + outflow(F) = 0, on cells of these widths."""

    target: FloatArray
    inertia: FloatArray
    width: FloatArray
    velocity: FloatArray  # of each face
    damping: FloatArray  # the numerical viscosity of each face
    wall_damping: FloatArray  # the same at each wall


class _Walls(NamedTuple):
    """F, Λ(F) and D(F) at the left wall and at the right one."""

    F: FloatArray
    flux: FloatArray
    D: FloatArray


@dataclass
class Volumes:
    """The scheme, which is conservative and of second order in x and t.

    Face j lies between the cells j and j + 1. The last one joins the ends of a period, and is shut
    otherwise. Each wall is one more face, half a cell from the middle of the cell beside it. Only
    differences across faces enter, so a constant F stays so to the last bit.
    """

    problem: Problem
    nu: float
    work_left: float  # in cells times iterations, so that results do not depend on a clock
    iterations: int = 0  # of Newton's method, so far

    def diffusion(self, F: FloatArray) -> tuple[FloatArray, FloatArray]:
        """D and d at these levels, which lie in [0, 1]."""
        if self.problem.diffusion:
            return self.problem.diffusion.interpolated(F)
        return F, np.ones_like(F)

    @cached_property
    def _walls(self) -> _Walls | None:
        domain = self.problem.domain
        if not isinstance(domain, Interval):
            return None
        F = np.array(domain.wall_levels, dtype=float)
        D, _ = self.diffusion(F)
        return _Walls(F, self.problem.flux(F), D)

    def step(
        self,
        F: FloatArray,
        old: FloatArray,
        new: FloatArray,
        dt: float,
        safe: bool,
        halvings: int = 0,
    ) -> FloatArray:
        """The cells' means after dt, while their edges go from old to new.

        A `safe` step adds enough viscosity for any mesh, and is of first order.
        """
        result = self._runge_kutta(F, old, new, dt, safe)
        if result is not None:
            return result
        most_halvings = _MAX_HALVINGS_WITH_WALLS if self._walls else _MAX_HALVINGS
        if halvings == most_halvings:
            raise Unresolved
        halfway = old + (new - old) / 2
        F = self.step(F, old, halfway, dt / 2, safe, halvings + 1)
        return self.step(F, halfway, new, dt / 2, safe, halvings + 1)

    def _runge_kutta(
        self, F: FloatArray, old: FloatArray, new: FloatArray, dt: float, safe: bool
    ) -> FloatArray | None:
        """One step in two stages, or None if either does not converge."""
        move = new - old
        width = np.diff(old)
        growth = np.diff(move)
        velocity = move[1:] / dt
        damping = self._damping(F, velocity, width, safe)
        wall_damping = self._wall_damping(F, width, safe)
        tau = _GAMMA * dt

        first = _Stage(F, width / tau, width + _GAMMA * growth, velocity, damping, wall_damping)
        after_first = self._solve_stage(first, guess=F)
        if after_first is None:
            return None

        change = after_first - F
        weight = width + (1 - _GAMMA) * growth
        carried_over = (1 - _GAMMA) * (growth + width / _GAMMA) / weight
        target = F + carried_over * change
        second = _Stage(target, weight / tau, width + growth, velocity, damping, wall_damping)
        guess = np.clip(F + change / _GAMMA, 0, 1)
        return self._solve_stage(second, guess)

    def _damping(
        self, F: FloatArray, velocity: FloatArray, width: FloatArray, safe: bool
    ) -> FloatArray:
        """Upwinding at each face where F is rough and its own diffusion cannot prevent wiggles."""
        level = F.clip(0, 1)
        speed = self.problem.flux.derivative(level)
        from_left = np.abs(speed - velocity)
        from_right = np.abs(_next(speed) - velocity)
        upwind = np.maximum(from_left, from_right) / 2

        if safe:
            upwind += np.ptp(speed) / 2
        else:
            rise = _across(F)
            next_rise = _next(rise)
            if self._walls:  # The end cells' other neighbours are the walls, at half the distance.
                left, right = self._walls.F
                rise[-1] = 2 * (F[0] - left)
                next_rise[-2] = 2 * (right - F[-1])
            size = np.abs(next_rise) + np.abs(rise) + _NEGLIGIBLE_RISE
            roughness = ((next_rise - rise) / size) ** 2
            upwind *= np.maximum(roughness, _previous(roughness))

        _, d = self.diffusion(level)
        physical = self.nu * (d + _next(d)) / (width + _next(width))
        return np.maximum(upwind - physical, 0)

    def _wall_damping(self, F: FloatArray, width: FloatArray, safe: bool) -> FloatArray:
        """Upwinding at each wall whose boundary layer is thinner than the cell beside it.

        Without it, whatever flows towards that wall would pile up in the cell.
        """
        walls = self._walls
        if walls is None:
            return np.zeros(0)
        beside = F[_END_CELLS].clip(0, 1)
        levels = walls.F + _ACROSS_A_LAYER * (beside - walls.F)
        speeds = self.problem.flux.derivative(levels.ravel()).reshape(levels.shape)
        upwind = (_OUTWARDS * speeds).max(axis=0)
        if safe:
            upwind = np.full(2, self.problem.flux.max_speed)

        _, d = self.diffusion(levels)
        physical = 2 * self.nu * d.mean(axis=0) / width[_END_CELLS]
        return np.maximum(upwind - physical, 0)

    def _solve_stage(self, stage: _Stage, guess: FloatArray) -> FloatArray | None:
        """The means that solve a stage, by Newton's method, or None if that does not converge."""
        conductance = 2 * self.nu / (stage.width + _next(stage.width))
        F = guess
        for _ in range(_MAX_ITERATIONS):
            self.iterations += 1
            self.work_left -= work_of_iteration(len(F))
            if self.work_left < 0:
                raise Unresolved
            change = self._newton_change(stage, conductance, F)
            F = F - change
            size = np.abs(change).max()
            if size < _CONVERGED:
                return F
            if not size < _DIVERGED:  # This also catches NaN.
                return None
        return None

    def _newton_change(self, stage: _Stage, conductance: FloatArray, F: FloatArray) -> FloatArray:
        """What one iteration of Newton's method subtracts from F."""
        flux = self.problem.flux
        velocity = stage.velocity
        damping = stage.damping
        is_periodic = isinstance(self.problem.domain, Period)

        # Λ and D go on as straight lines outside [0, 1].
        level = F.clip(0, 1)
        beyond = F - level
        speed = flux.derivative(level)
        D, d = self.diffusion(level)
        flux_values = flux(level) + speed * beyond
        D = D + d * beyond

        # These are the two parts of each face's flux.
        rise = _across(F)
        carried = (_across(flux_values) - velocity * rise) / 2
        spread = conductance * _across(D) + damping * rise

        # These are the derivatives of a face's flux by the means on its left and its right.
        by_left = (speed - velocity) / 2 + conductance * d + damping
        by_right = (_next(speed) - velocity) / 2 - conductance * _next(d) - damping

        if not is_periodic:  # The last face is shut.
            carried[-1] = 0
            spread[-1] = 0
            by_left[-1] = speed[-1] - velocity[-1]
            by_right[-1] = 0

        stored = stage.inertia * (F - stage.target)
        residual = stored + carried - spread + _previous(carried + spread)
        diagonal = stage.inertia + by_left - _previous(by_right) + velocity - _previous(velocity)
        if is_periodic:
            return solve_cyclic(-by_left, diagonal, by_right, residual)
        diagonal[0] -= speed[0] - velocity[-1]

        walls = self._walls
        if walls:  # A shut end lets out Λ of its own cell. This puts the wall's flux in its place.
            ends = _END_CELLS
            to_wall = 2 * self.nu / stage.width[ends]
            carried_out = _OUTWARDS * (walls.flux - flux_values[ends])
            spread_out = to_wall * (D[ends] - walls.D) + stage.wall_damping * (F[ends] - walls.F)
            residual[ends] += carried_out + spread_out
            diagonal[ends] += to_wall * d[ends] + stage.wall_damping - _OUTWARDS * speed[ends]
        return solve_tridiagonal(-by_left[:-1], diagonal, by_right[:-1], residual)


def _next(row: FloatArray) -> FloatArray:
    return np.concatenate((row[1:], row[:1]))  # This is several times faster than np.roll.


def _previous(row: FloatArray) -> FloatArray:
    return np.concatenate((row[-1:], row[:-1]))


def _across(row: FloatArray) -> FloatArray:
    return _next(row) - row


def solve_tridiagonal(
    below: FloatArray, diagonal: FloatArray, above: FloatArray, b: FloatArray
) -> FloatArray:
    _, _, _, solution, _ = dgtsv(below, diagonal, above, b)
    return solution


def solve_cyclic(
    below: FloatArray, diagonal: FloatArray, above: FloatArray, b: FloatArray
) -> FloatArray:
    """Solve a tridiagonal system that also has the corners below[-1] and above[-1].

    The other unknowns are y − last·z, where `last` is the last unknown.
    """
    last_column = _ABOVE_SUBNORMAL * diagonal[:-1]
    last_column[0] = below[-1]
    last_column[-1] = above[-2]
    right_sides = np.array([b[:-1], last_column]).T
    y, z = solve_tridiagonal(below[:-2], diagonal[:-1], above[:-2], right_sides).T

    # The last row has these two entries beside its diagonal.
    on_first = above[-1]
    on_previous = below[-2]
    pivot = diagonal[-1] - on_first * z[0] - on_previous * z[-1]
    remainder = b[-1] - on_first * y[0] - on_previous * y[-1]
    last = remainder / pivot
    return np.append(y - last * z, last)
