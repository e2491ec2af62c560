"""Least squares within bounds, by Levenberg and Marquardt's method, for a handful of unknowns.

The interval of one order takes about twenty such searches, each over a few points. At that size
SciPy's `least_squares` spends nearly all its time on bookkeeping. It also only approaches the
bounds, and most of these optima lie on one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sweep._arrays import FloatArray

_FIRST_DAMPING = 1e-4  # The models are nearly linear, so the first step is nearly Gauss-Newton's.
_LEAST_DAMPING = 1e-10  # This keeps the equations solvable with more unknowns than points.
_DAMPING_FACTOR = 10  # A poor step multiplies the damping by this, and a good one divides it.
_POOR_STEP = 0.25  # A step is poor if it gains less than this share of what was predicted.
_NEGLIGIBLE_GAIN = 1e-8  # The search ends when a step promises less than this share of 1 + χ².
_MAX_STEPS = 200  # A search usually takes under ten.


class Quadratic(NamedTuple):
    """χ² near a point: after a step s, it is about chi2 + 2 gradient·s + s·curvature·s."""

    chi2: float
    gradient: FloatArray
    curvature: FloatArray

    @staticmethod
    def of(residuals: FloatArray, derivatives: FloatArray) -> "Quadratic":
        """Gauss and Newton's approximation. `derivatives` has a row for each unknown."""
        chi2 = float(residuals @ residuals)
        return Quadratic(chi2, derivatives @ residuals, derivatives @ derivatives.T)

    def gain(self, step: FloatArray) -> float:
        """By how much this step is predicted to lower χ²."""
        return -float(step @ (2 * self.gradient + self.curvature @ step))


def minimise(
    chi2_near: Callable[[FloatArray], Quadratic],
    guess: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
) -> tuple[FloatArray, float]:
    """The unknowns at a local minimum of χ², and χ² there. Equal bounds hold an unknown fixed."""
    unknowns = guess
    here = chi2_near(unknowns)
    damping = _FIRST_DAMPING
    for _ in range(_MAX_STEPS):
        trial = _next_point(here, damping, unknowns, lower, upper)
        predicted_gain = here.gain(trial - unknowns)
        if predicted_gain < _NEGLIGIBLE_GAIN * (1 + here.chi2):
            break

        there = chi2_near(trial)
        gain = here.chi2 - there.chi2
        if gain > _POOR_STEP * predicted_gain:
            unknowns = trial
            here = there
            damping = max(damping / _DAMPING_FACTOR, _LEAST_DAMPING)
        else:
            damping *= _DAMPING_FACTOR
    return unknowns, here.chi2


def _next_point(
    here: Quadratic, damping: float, start: FloatArray, lower: FloatArray, upper: FloatArray
) -> FloatArray:
    """Head for the damped quadratic's minimum. An unknown that meets its bound stays there."""
    scales = here.curvature.diagonal()
    curvature = here.curvature + np.diag(damping * scales)
    bound_downhill = np.where(here.gradient > 0, lower, upper)
    is_free = (start != bound_downhill) & (scales > 0)

    point = start
    while True:
        free = is_free.nonzero()[0]
        gradient = here.gradient + curvature @ (point - start)
        step = np.zeros(len(point))
        step[free] = np.linalg.solve(curvature[free][:, free], -gradient[free])

        target = point + step
        allowed = target.clip(lower, upper)
        blocked = np.flatnonzero((target < lower) | (target > upper))
        if not len(blocked):
            return target

        shares_of_step = (allowed - point)[blocked] / step[blocked]
        first_blocked = blocked[shares_of_step.argmin()]
        point = (point + shares_of_step.min() * step).clip(lower, upper)
        point[first_blocked] = allowed[first_blocked]
        is_free[first_blocked] = False
