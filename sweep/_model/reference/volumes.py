"""Implicit finite volumes for ∂t F + ∂x Λ(F) = ν ∂xx D(F), on cells that move."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgtsv

from sweep._arrays import FloatArray
from sweep._model.problem import Problem

_GAMMA = 1 - math.sqrt(0.5)  # of the two-stage, L-stable, diagonally implicit Runge-Kutta method
_OVERHEAD = 1000  # a Newton iteration's fixed cost is about that of so many cells


class Unresolved(Exception):
    """The steps did not converge within the work that is allowed."""


@dataclass
class Volumes:
    """The scheme, which is conservative and of second order in x and t.

    Face j lies between the cells j and j + 1. The last one joins the ends of a period, and is shut
    on the line. Only differences across faces enter, so a constant F stays so to the last bit.
    """

    problem: Problem
    nu: float
    work_left: float  # in cells times iterations, so that results do not depend on a clock

    def diffusion(self, F: FloatArray) -> tuple[FloatArray, FloatArray]:
        """D and d at these levels, which lie in [0, 1]."""
        return d.interpolated(F) if (d := self.problem.diffusion) else (F, np.ones_like(F))

    def step(
        self, F: FloatArray, old: FloatArray, new: FloatArray, dt: float, safe: bool, depth: int = 0
    ) -> FloatArray:
        """The cells' means after dt, while their edges go from old to new.

        A `safe` step adds enough viscosity for any mesh, and is of first order.
        """
        move, before, growth = new - old, np.diff(old), np.diff(new - old)
        velocity, tau = move[1:] / dt, _GAMMA * dt
        damping = self._damping(F, velocity, before, safe)
        stage = self._implicit(F, F, before / tau, before + _GAMMA * growth, velocity, damping)
        if stage is not None:
            weight, change = before + (1 - _GAMMA) * growth, stage - F
            target = F + (1 - _GAMMA) * (growth + before / _GAMMA) / weight * change
            guess = (F + change / _GAMMA).clip(0, 1)
            end = self._implicit(guess, target, weight / tau, before + growth, velocity, damping)
            if end is not None:
                return end
        if depth > 12:
            raise Unresolved
        F = self.step(F, old, old + move / 2, dt / 2, safe, depth + 1)
        return self.step(F, old + move / 2, new, dt / 2, safe, depth + 1)

    def _damping(
        self, F: FloatArray, velocity: FloatArray, width: FloatArray, safe: bool
    ) -> FloatArray:
        """Upwinding at each face where F is rough and its own diffusion cannot prevent wiggles."""
        level, rise = F.clip(0, 1), _across(F)
        speed, d = self.problem.flux.derivative(level), self.diffusion(level)[1]
        upwind = np.maximum(np.abs(speed - velocity), np.abs(_next(speed) - velocity)) / 2
        if safe:
            upwind = upwind + np.ptp(speed) / 2
        else:
            after = _next(rise)
            rough = ((after - rise) / (np.abs(after) + np.abs(rise) + 1e-13)) ** 2
            upwind *= np.maximum(rough, _previous(rough))
        return np.maximum(upwind - self.nu * (d + _next(d)) / (width + _next(width)), 0)

    def _implicit(
        self,
        F: FloatArray,
        target: FloatArray,
        inertia: FloatArray,
        width: FloatArray,
        velocity: FloatArray,
        damping: FloatArray,
    ) -> FloatArray | None:
        """Solves inertia·(F − target) + outflow(F) = 0 by Newton's method, or gives None."""
        flux, conductance = self.problem.flux, 2 * self.nu / (width + _next(width))
        for _ in range(12):
            self.work_left -= len(F) + _OVERHEAD
            if self.work_left < 0:
                raise Unresolved
            level, rise = F.clip(0, 1), _across(F)
            speed, (D, d) = flux.derivative(level), self.diffusion(level)
            beyond = F - level  # Λ and D go on as straight lines outside [0, 1]
            carried = (_across(flux(level) + speed * beyond) - velocity * rise) / 2
            spread = conductance * _across(D + d * beyond) + damping * rise
            # These are the derivatives of a face's flux by the means on its left and its right.
            left = (speed - velocity) / 2 + conductance * d + damping
            right = (_next(speed) - velocity) / 2 - conductance * _next(d) - damping
            if not self.problem.period:
                carried[-1] = spread[-1] = 0
                left[-1], right[-1] = speed[-1] - velocity[-1], 0
            residual = inertia * (F - target) + carried - spread + _previous(carried + spread)
            diagonal = inertia + left - _previous(right) + velocity - _previous(velocity)
            if not self.problem.period:
                diagonal[0] -= speed[0] - velocity[-1]
            change = _tridiagonal(-left, diagonal, right, residual, bool(self.problem.period))
            F, size = F - change, np.abs(change).max()
            if size < 1e-5:  # the next change would be about the square of this one
                return F
            if not size < 10:
                break
        return None


def _next(row: FloatArray) -> FloatArray:
    return np.concatenate((row[1:], row[:1]))  # several times faster than np.roll


def _previous(row: FloatArray) -> FloatArray:
    return np.concatenate((row[-1:], row[:-1]))


def _across(row: FloatArray) -> FloatArray:
    return _next(row) - row


def _tridiagonal(
    below: FloatArray, diagonal: FloatArray, above: FloatArray, b: FloatArray, cyclic: bool
) -> FloatArray:
    """Solves a tridiagonal system. If it is cyclic, below[-1] and above[-1] are its corners."""
    if not cyclic:
        return dgtsv(below[:-1], diagonal, above[:-1], b)[3]
    # The other unknowns are linear in the last. The floor avoids subnormal numbers, which are slow.
    column = 1e-100 * diagonal[:-1]
    column[0], column[-1] = below[-1], above[-2]
    y, z = dgtsv(below[:-2], diagonal[:-1], above[:-2], np.array([b[:-1], column]).T)[3].T
    pivot = diagonal[-1] - above[-1] * z[0] - below[-2] * z[-1]
    last = (b[-1] - above[-1] * y[0] - below[-2] * y[-1]) / pivot
    return np.append(y - last * z, last)
