"""Implicit finite volumes for ∂t F + ∂x Λ(F) = ν ∂xx D(F), on cells that move.

A mesh has only hundreds of cells, so the time goes with the number of calls to NumPy. Whatever does
not depend on F is therefore found once for each stage, and Newton's method starts from a guess so
good that one iteration is usually enough.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgtsv

from sweep._arrays import FloatArray
from sweep._model.domain import Interval, Period
from sweep._model.problem import Problem
from sweep._model.profile import midpoints
from sweep._model.reference.level_table import LevelTable

_GAMMA = 1 - math.sqrt(0.5)  # of the two-stage, L-stable, diagonally implicit Runge-Kutta method
_OVERHEAD = 1000  # A Newton iteration's fixed cost is about that of so many cells.
_MAX_ITERATIONS = 12  # of Newton's method in one stage
_DIVERGED = 10  # Newton's method gives up at this change, since F lies in [0, 1].
_MAX_HALVINGS = 13  # A step that fails is halved, up to so many times.
# A jump at a wall draws very narrow cells. Where d vanishes, Newton's method moves a front by only
# one of them in each iteration, so the first steps must be far shorter.
_MAX_HALVINGS_WITH_WALLS = 30
_NEGLIGIBLE_RISE = 1e-13  # Differences of F that are this small do not make it rough.
_ABOVE_SUBNORMAL = 1e-100  # Subnormal numbers are slow, so this share stands in for 0.

# These pairs are for the left wall and the right one.
_ENDS = np.array([0, -1])
_OUTWARDS = np.array([-1.0, 1.0])
# These are shares of the way from a wall's level to a cell's.
_ACROSS_A_LAYER = np.linspace(0, 1, 17)[:, None]


class Unresolved(Exception):
    """The steps did not converge within the work that is allowed."""


def work_of_iteration(cells: int) -> int:
    """The cost of one iteration of Newton's method, in a unit that does not depend on a clock."""
    return cells + _OVERHEAD


def initial_means(problem: Problem, edges: FloatArray) -> FloatArray:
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


class Care(NamedTuple):
    """How carefully a step is taken."""

    converged: float  # Newton's method stops at this change, as the next would be about its square.
    safe: bool = False  # A safe step adds enough viscosity for any mesh, and is of first order.


class State(NamedTuple):
    """The cells' means, and the trend from which the next step's are guessed."""

    F: FloatArray
    rate: FloatArray | float = 0.0  # dF/dt in each moving cell


class _Faces(NamedTuple):
    """What stays the same at each face throughout a step."""

    velocity: FloatArray
    damping: FloatArray  # the numerical viscosity


class _Stage(NamedTuple):
    """The implicit equation inertia·(F − target) + outflow(F) = 0, on cells of these widths."""

    target: FloatArray
    inertia: FloatArray
    width: FloatArray


class _Coupling(NamedTuple):
    """How the rise across each face enters the equations of the two cells beside it."""

    on_left: FloatArray  # The left cell gains this multiple of the rise of F,
    on_right: FloatArray  # and the right cell loses this one.
    conductance: FloatArray | None  # They do the same with this multiple of the rise of D.
    diagonal: FloatArray  # the part of the Jacobian's diagonal that does not depend on F


@dataclass
class Volumes:
    """The scheme, which is conservative and of second order in x and t.

    Cell j lies between the faces j and j + 1. On a period, the first face and the last are the
    same. On the line they are shut, and a wall is half a cell from the middle of the cell beside
    it. Only differences across faces enter, so a constant F stays so to the last bit.
    """

    problem: Problem
    nu: float
    work_left: float  # in cells times iterations, so that results do not depend on a clock
    iterations: int = 0  # of Newton's method, so far

    @cached_property
    def _flux(self) -> LevelTable:
        flux = self.problem.flux
        return LevelTable.of(flux, flux.derivative, flux.knots)

    @cached_property
    def _diffusion(self) -> LevelTable | None:
        d = self.problem.diffusion
        return LevelTable.of(d.integral, d, d.knots) if d else None

    @cached_property
    def _max_speed(self) -> float:
        _, speed = self._flux(self._flux.knots)
        return float(np.abs(speed).max())

    @cached_property
    def _is_periodic(self) -> bool:
        return isinstance(self.problem.domain, Period)

    @cached_property
    def _wall_levels(self) -> tuple[float, ...]:
        domain = self.problem.domain
        return domain.wall_levels if isinstance(domain, Interval) else ()

    def d(self, F: FloatArray) -> FloatArray:
        """The diffusion at a row of levels."""
        if self._diffusion is None:
            return np.ones(len(F))
        _, d = self._diffusion(F)
        return d

    def step(
        self,
        state: State,
        old: FloatArray,
        new: FloatArray,
        dt: float,
        care: Care,
        halvings: int = 0,
    ) -> State:
        """The state after dt, while the cells' edges go from old to new."""
        result = self._runge_kutta(state, old, new, dt, care)
        if result is not None:
            return result
        most_halvings = _MAX_HALVINGS_WITH_WALLS if self._wall_levels else _MAX_HALVINGS
        if halvings == most_halvings:
            raise Unresolved
        halfway = old + (new - old) / 2
        without_trend = State(state.F)  # The trend may be what misled Newton's method.
        state = self.step(without_trend, old, halfway, dt / 2, care, halvings + 1)
        return self.step(state, halfway, new, dt / 2, care, halvings + 1)

    def _runge_kutta(
        self, state: State, old: FloatArray, new: FloatArray, dt: float, care: Care
    ) -> State | None:
        """One step in two stages, or None if either does not converge."""
        F = state.F
        self.work_left -= work_of_iteration(len(F))  # Preparing a step costs about as much.
        move = new - old
        width = _across(old)
        growth = _across(move)
        velocity = move / dt
        faces = _Faces(velocity, self._damping(F, velocity, width, care.safe))
        tau = _GAMMA * dt

        first = _Stage(F, width / tau, width + _GAMMA * growth)
        guess = F + tau * state.rate
        after_first = self._solve_stage(first, faces, guess, care.converged)
        if after_first is None:
            return None

        change = after_first - F
        weight = width + (1 - _GAMMA) * growth
        carried_over = (1 - _GAMMA) * (growth + width / _GAMMA) / weight
        target = F + carried_over * change
        second = _Stage(target, weight / tau, width + growth)
        guess = F + change / _GAMMA
        after_second = self._solve_stage(second, faces, guess, care.converged)
        if after_second is None:
            return None
        return State(after_second, rate=(after_second - target) / tau)

    def _with_neighbours(self, F: FloatArray) -> FloatArray:
        """The cells' means, between the levels that lie beyond the first face and the last."""
        levels = np.empty(len(F) + 2)
        levels[1:-1] = F
        if self._wall_levels:
            levels[0], levels[-1] = self._wall_levels
        elif self._is_periodic:
            levels[0] = F[-1]
            levels[-1] = F[0]
        else:
            levels[0] = F[0]
            levels[-1] = F[-1]
        return levels

    def _conductance(self, width: FloatArray) -> FloatArray:
        """ν over the distance between the two levels that each face separates."""
        both_widths = np.empty(len(width) + 1)
        both_widths[1:-1] = width[:-1] + width[1:]
        both_widths[0] = width[0]
        both_widths[-1] = width[-1]
        if self._is_periodic:
            both_widths[0] = both_widths[-1] = width[0] + width[-1]
        return 2 * self.nu / both_widths

    def _damping(
        self, F: FloatArray, velocity: FloatArray, width: FloatArray, safe: bool
    ) -> FloatArray:
        """Upwinding at each face where F is rough and its own diffusion cannot prevent wiggles."""
        levels = self._with_neighbours(F)
        _, speed = self._flux(levels)
        from_left = np.abs(speed[:-1] - velocity)
        from_right = np.abs(speed[1:] - velocity)
        upwind = np.maximum(from_left, from_right) / 2

        conductance = self._conductance(width)
        physical = conductance
        if self._diffusion:
            d = self.d(levels)
            physical = conductance * (d[:-1] + d[1:]) / 2

        if safe:
            upwind += np.ptp(speed) / 2
        elif (upwind > physical).any():
            upwind *= self._roughness(levels)
        damping = np.maximum(upwind - physical, 0)
        if self._wall_levels:
            damping[_ENDS] = self._wall_damping(F[_ENDS], conductance[_ENDS], safe)
        return damping

    def _roughness(self, levels: FloatArray) -> FloatArray:
        """For each face, a number that is near 0 where F is smooth and 1 beside a turn."""
        rise = _across(levels)
        if self._wall_levels:  # A wall is at half the distance of a neighbouring cell.
            rise[_ENDS] *= 2
        size = np.abs(rise)
        in_cells = (_across(rise) / (size[:-1] + size[1:] + _NEGLIGIBLE_RISE)) ** 2
        # The two cells that are added matter only on a period.
        in_cells = np.concatenate((in_cells[-1:], in_cells, in_cells[:1]))
        return np.maximum(in_cells[:-1], in_cells[1:])

    def _wall_damping(
        self, beside: FloatArray, conductance: FloatArray, safe: bool
    ) -> FloatArray | float:
        """Upwinding at each wall whose boundary layer is thinner than the cell beside it.

        Without it, whatever flows towards that wall would pile up in the cell.
        """
        if self._diffusion is None and min(conductance) > self._max_speed:
            return 0.0
        levels = self._wall_levels + _ACROSS_A_LAYER * (beside - self._wall_levels)
        _, speeds = self._flux(levels.ravel())
        upwind = (_OUTWARDS * speeds.reshape(levels.shape)).max(axis=0)
        if safe:
            upwind = np.full(2, self._max_speed)
        d = self.d(levels.ravel()).reshape(levels.shape)
        return np.maximum(upwind - conductance * d.mean(axis=0), 0)

    def _solve_stage(
        self, stage: _Stage, faces: _Faces, guess: FloatArray, converged: float
    ) -> FloatArray | None:
        """The means that solve a stage, by Newton's method, or None if that does not converge."""
        coupling = self._coupling(stage, faces)
        F = np.minimum(np.maximum(guess, 0), 1)
        for _ in range(_MAX_ITERATIONS):
            self.iterations += 1
            self.work_left -= work_of_iteration(len(F))
            if self.work_left < 0:
                raise Unresolved
            change = self._newton_change(stage, coupling, F)
            F = F - change
            size = np.abs(change).max()
            if size < converged:
                return F
            if not size < _DIVERGED:  # This also catches NaN.
                return None
        return None

    def _coupling(self, stage: _Stage, faces: _Faces) -> _Coupling:
        conductance = self._conductance(stage.width)
        viscosity = faces.damping
        if self._diffusion is None:  # D is F itself.
            viscosity = viscosity + conductance
        half_velocity = faces.velocity / 2
        on_left = viscosity + half_velocity
        on_right = viscosity - half_velocity
        if not self._is_periodic and not self._wall_levels:  # The line's ends are shut.
            on_right[0] = on_left[-1] = 0
            conductance[0] = conductance[-1] = 0
        diagonal = stage.inertia + on_left[1:] + on_right[:-1]
        return _Coupling(on_left, on_right, conductance if self._diffusion else None, diagonal)

    def _newton_change(self, stage: _Stage, coupling: _Coupling, F: FloatArray) -> FloatArray:
        """What one iteration of Newton's method subtracts from F."""
        levels = self._with_neighbours(F)
        flux, speed = self._flux(levels)
        rise = _across(levels)
        half_speed = speed / 2

        # A face's flux is the mean of its neighbours', but a wall's flux is the wall's own.
        carried = _across(flux) / 2
        diagonal = coupling.diagonal.copy()
        if self._wall_levels:
            carried[0] *= 2
            carried[-1] *= 2
            diagonal[0] += half_speed[1]
            diagonal[-1] -= half_speed[-2]
        elif not self._is_periodic:  # A shut end lets out the flux of its own cell.
            diagonal[0] -= half_speed[1]
            diagonal[-1] += half_speed[-2]

        # Each face makes these outflows from the cell on its left and from the cell on its right.
        from_left = carried - coupling.on_left * rise
        from_right = carried + coupling.on_right * rise
        # These are their derivatives by the level on the face's other side.
        above = half_speed[1:] - coupling.on_left
        below = -(half_speed[:-1] + coupling.on_right)

        conductance = coupling.conductance
        if self._diffusion and conductance is not None:
            D, d = self._diffusion(levels)
            spread = conductance * _across(D)
            from_left -= spread
            from_right += spread
            by_left = conductance * d[:-1]
            by_right = conductance * d[1:]
            below -= by_left
            above -= by_right
            diagonal += by_left[1:] + by_right[:-1]

        residual = stage.inertia * (F - stage.target) + from_left[1:] + from_right[:-1]
        if self._is_periodic:
            return solve_cyclic(below[1:], diagonal, above[1:], residual)
        return solve_tridiagonal(below[1:-1], diagonal, above[1:-1], residual)


def _across(row: FloatArray) -> FloatArray:
    return row[1:] - row[:-1]  # This is several times faster than np.diff.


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
