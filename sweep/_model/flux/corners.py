"""Where a flux has corners, so that a quadrature in u can be split at the jumps of λ."""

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
