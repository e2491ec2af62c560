"""The order p of a power law, allowing for a floor and for the next term of the expansion.

    error = ((C xᵖ (1 + δx))^q + floor^q)^(1/q),    with x = h or 1/N scaled to be at most 1.

Both extras bend a log-log line the same way, and few grids can tell them apart. So the interval is
the profile likelihood's: every p for which some floor and δ fit nearly as well as the best.

The next term may also fade more slowly than x. If an error is C xᵖ (1 + δ xᵏ), its local order is
about p + k δ xᵏ. The distance left to p is then the local order's slope against log x, divided by
k. No grid tells k, so `find_drift` assumes a low value.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from sweep._arrays import FloatArray

_LOWEST_ORDER = -3.0  # The search for p stays between these two.
_HIGHEST_ORDER = 6.0
_FIRST_STEP = 0.05  # The search for an interval's end takes this step in p, and then doubles it.
_MAX_LOG_C = 50  # This bounds |log C|, with C in units of the smallest error.
_MAX_FLOOR = 3  # This bounds the floor, in the same units.
_NO_FLOOR = 1e-9  # This bound stands for 0, as the solver needs room between its bounds.
_CHI2_95 = 3.84  # This is the 95% point of χ² with one degree of freedom.
_MODEL_ERROR = 0.005  # No error is assumed to follow the model more closely than by this share.
_LEAST_P_VALUE = 0.01  # A fit whose χ² is less likely than this is not adequate.
_PENALTY = 2  # This weight on the floor and on δ picks, among equal fits, the simplest one.

_SLOWEST_FADING = 0.25  # This is the least k that is allowed for.
_SIGNIFICANT = 2.5  # A curvature counts if it exceeds this many standard errors.
_LEAST_CURVATURE_ERROR = 1e-3  # No curvature is taken to be known more precisely than this.
_LEAST_SPREAD = 1e-6  # This keeps the weight of an exact point finite.
_SETTLED = 0.15  # An order that has more than this left to go is not settled.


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
        best_order = self._optimum().order
        chi2 = self._optimum(best_order).chi2
        freedom = max(len(self.x) - 3, 1)
        is_adequate = bool(special.chdtrc(freedom, chi2) > _LEAST_P_VALUE)

        # Scatter beyond the error bars widens the interval.
        excess_scatter = max(1, chi2 / freedom)
        level = chi2 + _CHI2_95 * excess_scatter
        low = self._interval_end(best_order, _LOWEST_ORDER, level)
        high = self._interval_end(best_order, _HIGHEST_ORDER, level)

        simplest = self._optimum(penalty=_PENALTY)
        order = float(np.clip(simplest.order, low, high))
        floor = simplest.floor * self.error.min()
        return Fit(order, low, high, floor, is_adequate)

    @cached_property
    def _scaled_x(self) -> FloatArray:
        return self.x / self.x.max()

    @cached_property
    def _log_error(self) -> FloatArray:
        """The logarithms of the errors, in units of the smallest."""
        return np.log(self.error / self.error.min())

    @cached_property
    def _spread(self) -> FloatArray:
        """How far each error's logarithm is expected to lie from the model's."""
        return np.hypot(self.standard_error / self.error, _MODEL_ERROR)

    def _residuals(self, p: float, log_C: float, floor: float, bend: float) -> FloatArray:
        """The residuals on the log scale. C and the floor are in units of the least error."""
        x = self._scaled_x
        power_law = np.exp(log_C) * x**p * (1 + bend * x)
        log_model = np.log(power_law**self.q + floor**self.q) / self.q
        return (log_model - self._log_error) / self._spread

    def _optimum(self, held_order: float | None = None, penalty: float = 0) -> _Optimum:
        """The best (log C, floor, δ, p), or the best of the first three if p is held."""
        from scipy.optimize import least_squares

        log_x = np.log(self._scaled_x)
        floor_limit = min(self.max_floor / self.error.min(), _MAX_FLOOR)
        floor_limit = max(floor_limit, _NO_FLOOR)

        first_order = held_order
        if first_order is None:
            slope = np.polyfit(log_x, self._log_error, 1)[0]
            first_order = np.clip(slope, _LOWEST_ORDER + 1, _HIGHEST_ORDER - 1)
        largest = np.argmax(first_order * log_x)

        guess = [self._log_error[largest], min(floor_limit / 2, 0.5), 0]
        lower = [-_MAX_LOG_C, 0, -self.max_bend]
        upper = [_MAX_LOG_C, floor_limit, self.max_bend]
        if held_order is None:
            guess.append(first_order)
            lower.append(_LOWEST_ORDER)
            upper.append(_HIGHEST_ORDER)

        def order_in(unknowns: FloatArray) -> float:
            return unknowns[3] if held_order is None else held_order

        def residuals(unknowns: FloatArray) -> FloatArray:
            log_C, floor, bend = unknowns[:3]
            of_points = self._residuals(order_in(unknowns), log_C, floor, bend)
            penalties = [penalty * floor, penalty * bend / self.max_bend]
            return np.concatenate([of_points, penalties])

        best = least_squares(residuals, guess, bounds=(lower, upper), ftol=1e-5)
        return _Optimum(chi2=2 * best.cost, order=order_in(best.x), floor=best.x[1])

    def _interval_end(self, inside: float, limit: float, level: float) -> float:
        """The p between `inside` and `limit` at which χ² reaches `level`, or else ±∞."""
        from scipy.optimize import brentq

        @cache  # Brent's method begins with the two ends, which the search has already tried.
        def excess(order: float) -> float:
            return self._optimum(order).chi2 - level

        step = np.sign(limit - inside) * _FIRST_STEP
        while abs(step) < abs(limit - inside):
            further = inside + step
            if excess(further) > 0:
                return brentq(excess, *sorted([inside, further]), xtol=1e-3)
            inside = further
            step *= 2
        return float(np.sign(step) * np.inf)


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
