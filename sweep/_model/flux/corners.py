"""Where a flux has corners, and a quadrature in u that is split at them."""

import numpy as np

from sweep._arrays import FloatArray
from sweep._model.flux.limits import Function

_CUT = 0.381966  # where a cell is cut; a jump exactly in the middle could pass for a straight line


def has_corner(derivative: Function, rounding: float) -> bool:
    """Whether λ jumps, or turns within about a thousandth of [0, 1], by more than `rounding`.

    On a grid 8 times finer, second differences shrink at least 4 times if λ is Lipschitz.
    """
    coarse, fine = (
        np.abs(np.diff(derivative(np.linspace(0, 1, cells + 1)), 2)).max() for cells in (128, 1024)
    )
    return bool(fine > max(0.45 * coarse, rounding))


def corner_knots(derivative: Function, tolerance: float) -> FloatArray:
    """Sorted levels that close in on each place where λ is not straight to within `tolerance`."""
    edges = np.linspace(0, 1, 1025)
    low, high, knots = edges[:-1], edges[1:], [np.empty(0)]
    while 0 < len(low) < 2**14:
        cut = low + _CUT * (high - low)
        left, inside, right = derivative(np.array([low, cut, high]))
        bent = (np.abs(inside - left - _CUT * (right - left)) > tolerance) & (high - low > 1e-13)
        low, high = np.r_[low[bent], cut[bent]], np.r_[cut[bent], high[bent]]
        knots += [low, high]
    return np.unique(np.concatenate(knots))


def antiderivative(function: Function, knots: FloatArray) -> Function:
    """The function's integral from the first knot, by Gauss's three-point rule between knots."""
    points, weights = (1 + np.sqrt(0.6) * np.array([-1, 0, 1])) / 2, np.array([5, 8, 5]) / 18

    def rise(low: FloatArray, high: FloatArray) -> FloatArray:
        values = (function(np.where(high == low, 0.5, low + p * (high - low))) for p in points)
        return (high - low) * sum(w * value for w, value in zip(weights, values, strict=True))

    at_knots = np.r_[0, rise(knots[:-1], knots[1:]).cumsum()]

    def integral(u: FloatArray) -> FloatArray:
        below = np.maximum(knots.searchsorted(u, "right") - 1, 0)
        return at_knots[below] + rise(knots[below], u)

    return integral
