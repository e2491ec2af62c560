"""The flux Λ, seen from the frame that moves with the mean particle."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sweep._arrays import FloatArray
from sweep._spec.expression import Expression
from sweep._spec.problem import FLUXES

_Function = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True)
class Flux:
    """Λ(u) − speed·u, whose particles have no mean drift.

    Working in this frame keeps positions small, so that long horizons cost no digits.
    """

    raw: _Function
    raw_derivative: _Function
    speed: float  # Λ(1) − Λ(0)

    def __call__(self, u: FloatArray) -> FloatArray:
        return self.raw(u) - self.speed * u

    def derivative(self, u: FloatArray) -> FloatArray:
        """λ − speed. The ends are approached from inside, where 0·∞ cannot arise."""
        return self.raw_derivative(np.clip(u, 1e-100, 1 - 2.0**-53)) - self.speed

    @property
    def max_speed(self) -> float:
        return float(np.abs(self.derivative(np.linspace(0, 1, 1025))).max())

    @property
    def curvature(self) -> float | None:
        """a if λ − speed = a (2u − 1), which makes Λ quadratic or linear. Otherwise None."""
        u = (np.arange(1021) + 0.5) / 1021
        slope = self.derivative(u)
        a = float(np.diff(self.derivative(np.array([0.25, 0.75])))[0])
        tolerance = 1e-11 * (abs(a) + abs(self.speed))
        return a if np.abs(slope - a * (2 * u - 1)).max() <= tolerance else None


def make_flux(given: str) -> Flux:
    formula = Expression.parse(FLUXES.get(given, given), "u")
    ends = formula(np.array([0.0, 1.0]))
    return Flux(formula, formula.derivative, float(ends[1] - ends[0]))


def average_drift(flux: Flux, N: int, ranks: FloatArray) -> FloatArray:
    """The mean of λ over each particle's share of [0, 1]. `ranks` are consecutive."""
    drift = N * np.diff(flux(np.append(ranks[0] - 1, ranks) / N))
    if not np.isfinite(drift[0]):  # rank 0 reaches below u = 0, where Λ need not exist
        drift[0] = flux.derivative(np.zeros(1))[0]
    return drift


def pointwise_drift(flux: Flux, N: int, ranks: FloatArray) -> FloatArray:
    return flux.derivative(ranks / N)


DRIFTS = {"average": average_drift, "pointwise": pointwise_drift}
