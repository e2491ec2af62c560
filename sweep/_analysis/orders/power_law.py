"""The order p of a power law, allowing for a floor and for the next term of the expansion.

    error = ((C xᵖ (1 + δx))^q + floor^q)^(1/q),    with x = h or 1/N scaled to be at most 1.

Both extras bend a log-log line the same way, and few grids can tell them apart. So the interval is
the profile likelihood's: every p for which some floor and δ fit nearly as well as the best.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from sweep._arrays import FloatArray

_LIMITS = -3.0, 6.0  # of the search for p
_CHI2_95 = 3.84
_MODEL_ERROR = 0.005  # relative; no error is assumed to follow the model more closely


@dataclass(frozen=True)
class Fit:
    order: float
    low: float
    high: float
    floor: float
    adequate: bool


@dataclass(frozen=True)
class PowerLaw:
    x: FloatArray
    error: FloatArray
    standard_error: FloatArray
    max_floor: float
    max_bend: float  # of |δ|
    q: int  # 1 for a floor that adds, 2 for an independent one

    def _residuals(self, p: float, c: float, floor: float, bend: float) -> FloatArray:
        """The model's residuals. C = eᶜ and the floor are in units of the smallest error."""
        x, error = self.x / self.x.max(), self.error / self.error.min()
        model = (np.exp(c) * x**p * (1 + bend * x)) ** self.q + floor**self.q
        spread = np.hypot(self.standard_error / self.error, _MODEL_ERROR)
        return (np.log(model) / self.q - np.log(error)) / spread

    def _solve(self, p: float | None, shrink: float = 0) -> tuple[float, FloatArray]:
        """χ² and (c, floor, δ, p) at their best, with p held if it is given."""
        from scipy.optimize import least_squares

        x, y = np.log(self.x / self.x.max()), np.log(self.error / self.error.min())
        ceiling = max(min(self.max_floor / self.error.min(), 3), 1e-9)
        first = np.clip(np.polyfit(x, y, 1)[0], -2, 5) if p is None else p

        def residuals(v: FloatArray) -> FloatArray:
            fit = self._residuals(v[3] if p is None else p, *v[:3])
            return np.r_[fit, shrink * v[1], shrink * v[2] / self.max_bend]

        n = 4 if p is None else 3
        low, high = [-50, 0, -self.max_bend, _LIMITS[0]], [50, ceiling, self.max_bend, _LIMITS[1]]
        guess = [y[np.argmax(first * x)], min(ceiling / 2, 0.5), 0, first]
        best = least_squares(residuals, guess[:n], bounds=(low[:n], high[:n]), ftol=1e-5)
        return 2 * best.cost, best.x

    def _interval_end(self, inside: float, limit: float, level: float) -> float:
        """The p between `inside` and `limit` at which χ² reaches `level`, or else ±∞."""
        from scipy.optimize import brentq

        step = np.sign(limit - inside) * 0.05
        while abs(step) < abs(limit - inside):
            if self._solve(inside + step)[0] > level:
                ends = sorted([inside, inside + step])
                return brentq(lambda p: self._solve(p)[0] - level, *ends, xtol=1e-3)
            inside, step = inside + step, step * 2
        return float(np.sign(step) * np.inf)

    def fit(self) -> Fit:
        best = self._solve(None)[1]
        chi2, freedom = self._solve(best[3])[0], max(len(self.x) - 3, 1)
        # Scatter beyond the error bars widens the interval.
        level = chi2 + _CHI2_95 * max(1, chi2 / freedom)
        low, high = (self._interval_end(best[3], limit, level) for limit in _LIMITS)
        _, simplest = self._solve(None, shrink=2)  # among equal fits, the one with least extras
        order, floor = float(np.clip(simplest[3], low, high)), simplest[1] * self.error.min()
        return Fit(order, low, high, floor, bool(special.chdtrc(freedom, chi2) > 0.01))
