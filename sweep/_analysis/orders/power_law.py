"""The order p of a power law, allowing for a floor and for the next term of the expansion.

    error = ((C xᵖ (1 + δx))^q + floor^q)^(1/q),    with x = h or 1/N scaled to be at most 1.

Both extras bend a log-log line the same way, and few grids can tell them apart. So the interval is
the profile likelihood's: every p for which some floor and δ fit nearly as well as the best.

The next term may also fade more slowly than x. If an error is C xᵖ (1 + δ xᵏ), its local order is
about p + k δ xᵏ. The distance left to p is then the local order's slope against log x, divided by
k. No grid tells k, so `find_drift` assumes a low value.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from sweep._analysis.orders.least_squares import Quadratic, minimise
from sweep._arrays import FloatArray

_LOWEST_ORDER = -3.0  # The search for p stays between these two.
_HIGHEST_ORDER = 6.0
_FIRST_STEP = 0.05  # The search for an interval's end takes this step in p, and then doubles it.
_MAX_LOG_C = 50  # This bounds |log C|, with C in units of the smallest error.
_MAX_FLOOR = 3  # This bounds the floor, in the same units.
_HIGH_FLOOR = 0.9  # One search starts from this floor, which leaves little of the smallest error.
_CHI2_95 = 3.84  # This is the 95% point of χ² with one degree of freedom.
_MODEL_ERROR = 0.005  # No error is assumed to follow the model more closely than by this share.
_LEAST_P_VALUE = 0.01  # A fit whose χ² is less likely than this is not adequate.
_PENALTY = 4  # This weight on floor² and on δ² picks, among equal fits, the simplest one.
_LOG_C, _FLOOR, _BEND, _ORDER = range(4)  # These are the positions of the unknowns.

_SLOWEST_FADING = 0.25  # This is the least k that is allowed for.
_SIGNIFICANT = 2.5  # A curvature counts if it exceeds this many standard errors.
_LEAST_CURVATURE_ERROR = 1e-3  # No curvature is taken to be known more precisely than this.
_LEAST_SPREAD = 1e-6  # This keeps the weight of an exact point finite.
_SETTLED = 0.15  # An order that has more than this left to go is not settled.

_Chi2Near = Callable[[FloatArray], Quadratic]


@dataclass(frozen=True)
class Fit:
    """A fitted order, in its 95% interval from `low` to `high`."""

    order: float
    low: float
    high: float
    floor: float
    adequate: bool  # whether the model explains the points, given their error bars

    @property
    def width(self) -> float:
        return self.high - self.low

    def spanning(self, *orders: float) -> "Fit":
        """The same fit, with its interval widened to hold these orders."""
        return replace(self, low=min(self.low, *orders), high=max(self.high, *orders))


class _Optimum(NamedTuple):
    """The result of one least-squares search."""

    chi2: float
    order: float
    floor: float  # in units of the smallest error


@dataclass(frozen=True)
class PowerLaw:
    """Errors at several x, and the limits within which the model is fitted to them."""

    x: FloatArray
    error: FloatArray
    standard_error: FloatArray
    max_floor: float
    max_bend: float  # the largest |δ|
    q: int  # 1 for a floor that adds, and 2 for an independent one

    def fit(self) -> Fit:
        chi2, best_order, _ = self._optimum(self._chi2_near)
        freedom = max(len(self.x) - 3, 1)
        is_adequate = bool(special.chdtrc(freedom, chi2) > _LEAST_P_VALUE)

        # Scatter beyond the error bars widens the interval.
        excess_scatter = max(1, chi2 / freedom)
        level = chi2 + _CHI2_95 * excess_scatter
        low = self._interval_end(best_order, _LOWEST_ORDER, level)
        high = self._interval_end(best_order, _HIGHEST_ORDER, level)

        simplest = self._optimum(self._penalised_chi2_near)
        order = float(np.clip(simplest.order, low, high))
        floor = simplest.floor * self.error.min()
        return Fit(order, low, high, floor, is_adequate)

    @cached_property
    def _scaled_x(self) -> FloatArray:
        return self.x / self.x.max()

    @cached_property
    def _log_x(self) -> FloatArray:
        return np.log(self._scaled_x)

    @cached_property
    def _log_error(self) -> FloatArray:
        """The logarithms of the errors, in units of the smallest."""
        return np.log(self.error / self.error.min())

    @cached_property
    def _spread(self) -> FloatArray:
        """How far each error's logarithm is expected to lie from the model's."""
        return np.hypot(self.standard_error / self.error, _MODEL_ERROR)

    def _chi2_near(self, unknowns: FloatArray) -> Quadratic:
        """The χ² of the logarithms, near these values of (log C, floor^q, δ, p).

        C and the floor are in units of the least error. The unknown is floor^q because at a floor
        of 0 the derivative in the floor itself may vanish, and a search would be stuck there.
        """
        log_C, floor_term, bend, p = unknowns.tolist()
        x = self._scaled_x
        next_term = 1 + bend * x
        power_term = (np.exp(log_C + p * self._log_x) * next_term) ** self.q
        total = power_term + floor_term
        residuals = np.log(total) / self.q - self._log_error

        by_log_C = power_term / total
        by_floor_term = 1 / (self.q * total)
        by_bend = by_log_C * x / next_term
        by_order = by_log_C * self._log_x
        derivatives = np.array([by_log_C, by_floor_term, by_bend, by_order])
        return Quadratic.of(residuals / self._spread, derivatives / self._spread)

    def _penalised_chi2_near(self, unknowns: FloatArray) -> Quadratic:
        """χ² plus a penalty, which is a multiple of floor² + (δ / its limit)²."""
        chi2, gradient, curvature = self._chi2_near(unknowns)
        _, floor_term, bend, _ = unknowns.tolist()

        bend_weight = _PENALTY / self.max_bend**2
        chi2 += bend_weight * bend**2
        gradient[_BEND] += bend_weight * bend
        curvature[_BEND, _BEND] += bend_weight

        if self.q == 1:
            chi2 += _PENALTY * floor_term**2
            gradient[_FLOOR] += _PENALTY * floor_term
            curvature[_FLOOR, _FLOOR] += _PENALTY
        else:  # The unknown is floor² itself.
            chi2 += _PENALTY * floor_term
            gradient[_FLOOR] += _PENALTY / 2
        return Quadratic(chi2, gradient, curvature)

    @cached_property
    def _floor_limit(self) -> float:
        return min(self.max_floor / self.error.min(), _MAX_FLOOR)

    @cached_property
    def _guesses(self) -> list[FloatArray]:
        """The unknowns from which searches start.

        A shallow line with no floor and a steep one on a high floor can both be local minima.
        """
        guesses = []
        for floor in sorted({0.0, min(_HIGH_FLOOR, self._floor_limit)}):
            above_floor = np.exp(self.q * self._log_error) - floor**self.q
            order, log_C = np.polyfit(self._log_x, np.log(above_floor) / self.q, 1)
            guesses.append(np.array([log_C, floor**self.q, 0, order]))
        return guesses

    def _optimum(self, chi2_near: _Chi2Near, held_order: float | None = None) -> _Optimum:
        """The best (log C, floor, δ, p), or the best of the first three if p is held."""
        lower = np.array([-_MAX_LOG_C, 0, -self.max_bend, _LOWEST_ORDER])
        upper = np.array([_MAX_LOG_C, self._floor_limit**self.q, self.max_bend, _HIGHEST_ORDER])
        if held_order is not None:
            lower[_ORDER] = upper[_ORDER] = held_order

        optima = []
        for guess in self._guesses:
            start = guess.clip(lower, upper)
            # The line turns about its middle to take an order that the bounds allow.
            start[_LOG_C] += (guess[_ORDER] - start[_ORDER]) * self._log_x.mean()
            best, chi2 = minimise(chi2_near, start.clip(lower, upper), lower, upper)
            optima.append(_Optimum(chi2, best[_ORDER], floor=best[_FLOOR] ** (1 / self.q)))
        return min(optima, key=lambda optimum: optimum.chi2)

    def _interval_end(self, inside: float, limit: float, level: float) -> float:
        """The p between `inside` and `limit` at which χ² reaches `level`, or else ±∞."""
        from scipy.optimize import brentq

        @cache  # Brent's method begins with the two ends, which the search has already tried.
        def excess(order: float) -> float:
            return self._optimum(self._chi2_near, order).chi2 - level

        direction = 1 if limit == _HIGHEST_ORDER else -1
        step = direction * _FIRST_STEP
        while abs(step) < abs(limit - inside):
            further = inside + step
            if excess(further) > 0:
                return brentq(excess, *sorted([inside, further]), xtol=1e-3)
            inside = further
            step *= 2
        return direction * np.inf


class Drift(NamedTuple):
    """How the local order is still changing at the finest point of a line."""

    local_order: float
    remaining: float  # how much further it may move as x falls, with its sign
    has_turned: bool  # whether it moved the other way just before

    @property
    def is_settled(self) -> bool:
        return abs(self.remaining) <= _SETTLED and not self.has_turned


class _Parabola(NamedTuple):
    """The first two derivatives of log error against log x, at the finest point."""

    slope: float
    curvature: float


def find_drift(x: FloatArray, error: FloatArray, spread: FloatArray) -> Drift | None:
    """The drift of points that run from coarse to fine, or None if they show none.

    `spread` is the standard error of the logarithm of each error.
    """
    log_x = np.log(x)
    log_error = np.log(error)
    spread = np.maximum(spread, _LEAST_SPREAD)
    latest = _significant_parabola(log_x, log_error, spread)
    if latest is None:
        return None

    earlier = _significant_parabola(log_x[:-1], log_error[:-1], spread[:-1])
    has_turned = False
    if earlier is not None and earlier.curvature * latest.curvature < 0:
        has_turned = abs(earlier.curvature) > _SETTLED * _SLOWEST_FADING
    return Drift(latest.slope, -latest.curvature / _SLOWEST_FADING, has_turned)


def _significant_parabola(
    log_x: FloatArray, log_error: FloatArray, spread: FloatArray
) -> _Parabola | None:
    """The parabola through the fewest of the finest points that bend beyond their noise, if any."""
    for count in range(3, len(log_x) + 1):
        finest = slice(-count, None)
        powers = np.vander(log_x[finest] - log_x[-1], 3)
        solver = np.linalg.pinv(powers / spread[finest, None])
        weighted = log_error[finest] / spread[finest]
        half_curvature, slope, _ = solver @ weighted

        curvature = float(2 * half_curvature)
        standard_error = 2 * np.linalg.norm(solver[0])
        if abs(curvature) > _SIGNIFICANT * max(standard_error, _LEAST_CURVATURE_ERROR):
            return _Parabola(float(slope), curvature)
    return None
