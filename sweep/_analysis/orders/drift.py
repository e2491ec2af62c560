"""Whether the local orders along a line still drift, and how far they may yet go.

If an error is C xᵖ (1 + δ xᵏ), its local order is about p + k δ xᵏ. The distance left to p is then
the local order's slope against log x, divided by k. No grid tells k, so a low value is assumed.
"""

from typing import NamedTuple

import numpy as np

from sweep._arrays import FloatArray

_SLOWEST = 0.25  # the least k that is allowed for
_SIGNIFICANT = 2.5  # standard errors
_NEGLIGIBLE = 1e-3  # the least standard error of a slope
_SETTLED = 0.15  # the most that an order may have left to go


class Drift(NamedTuple):
    local: float  # the order at the finest point
    left: float  # how much further it may move as x falls, with its sign
    turning: bool  # whether it moved the other way just before

    @property
    def is_settled(self) -> bool:
        return abs(self.left) <= _SETTLED and not self.turning


def _bend(x: FloatArray, y: FloatArray, spread: FloatArray) -> tuple[float, float] | None:
    """The slope at the finest point and the second derivative, of a parabola through log errors.

    It uses the fewest of the finest points that show a bend beyond their noise. None if none do.
    """
    for count in range(3, len(x) + 1):
        at = x[-count:] - x[-1]
        solve = np.linalg.pinv(np.vander(at, 3) / spread[-count:, None])
        half, slope, _ = solve @ (y[-count:] / spread[-count:])
        if abs(2 * half) > _SIGNIFICANT * max(2 * np.linalg.norm(solve[0]), _NEGLIGIBLE):
            return float(slope), float(2 * half)
    return None


def find_drift(x: FloatArray, error: FloatArray, spread: FloatArray) -> Drift | None:
    """The drift of points that run from coarse to fine, whose logarithms have this `spread`."""
    x, y, spread = np.log(x), np.log(error), np.maximum(spread, 1e-6)
    if not (bend := _bend(x, y, spread)):
        return None
    before = _bend(x[:-1], y[:-1], spread[:-1])
    turning = bool(before and before[1] * bend[1] < 0 and abs(before[1]) > _SETTLED * _SLOWEST)
    return Drift(bend[0], -bend[1] / _SLOWEST, turning)
