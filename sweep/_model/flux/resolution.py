"""Where even nodes cannot follow a function of the level, such as λ or d.

A table is given up on the rough pieces of [0, 1], and a quadrature is split at the corners.
"""

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._model.flux.limits import Function

PIECES = 4096  # of [0, 1], which are about as wide as those of the signed particles' tables

# The errors below are shares of the function's size. A mean error e in the drift shows beside the
# method's own weak error from about N = 1/e.
NEGLIGIBLE_ERROR = 1e-7
_SMOOTH_MEAN_ERROR = 2e-6  # A smooth function's errors have both signs, and mostly cancel.
_SMOOTH_PIECE_ERROR = 1e-4  # A smooth function stays below this unless it turns within 0.01.

_CUT = 0.381966  # A cell is cut here, since a jump in its very middle could pass for a line.
_PROBES = np.array([[0.1], [_CUT], [0.618034], [0.9]])  # shares of a piece's width

# If a function is Lipschitz, its second differences shrink at least 4 times from the coarse grid to
# the fine one. Those at a jump do not shrink, and `_CORNER_RATIO` lies between the two cases.
_COARSE_CELLS = 128
_FINE_CELLS = 1024
_CORNER_RATIO = 0.45
_MOST_CELLS = 2**14  # The search for corners stops if it has this many cells to cut,
_NARROWEST_CELL = 1e-13  # and it cuts no cell that is this narrow.

# This is Gauss's three-point rule on [0, 1].
_GAUSS_POINTS = (1 + np.sqrt(0.6) * np.array([-1, 0, 1])) / 2
_GAUSS_WEIGHTS = np.array([5, 8, 5]) / 18


def interpolation_errors(function: Function, nodes: FloatArray) -> FloatArray:
    """The largest distance that is seen between the function and its chord, on each piece."""
    values = function(nodes)
    chords = values[:-1] + _PROBES * np.diff(values)
    levels = nodes[:-1] + _PROBES * np.diff(nodes)
    return np.abs(function(levels) - chords).max(axis=0)


def rough_pieces(function: Function, integral: Function, size: float, rounding: float) -> Array:
    """The numbers of the pieces of [0, 1] on which a table would misread the function.

    There are none if the table is good enough as a whole. An error up to `rounding` is not counted.
    """
    nodes = np.linspace(0, 1, PIECES + 1)
    errors = interpolation_errors(function, nodes)

    # A spike can lie between the probes, but it still shows in the piece's mean. The means have
    # more rounding than the values, so only a large difference counts.
    values = function(nodes)
    means = np.diff(integral(nodes)) * PIECES
    unexplained = np.abs(means - (values[:-1] + values[1:]) / 2)
    has_spike = unexplained > _SMOOTH_PIECE_ERROR * size
    errors = np.where(has_spike, np.maximum(errors, unexplained), errors)

    errors = np.maximum(errors - rounding, 0) / size
    sharp_errors = np.where(errors > _SMOOTH_PIECE_ERROR, errors, 0)
    if sharp_errors.mean() <= NEGLIGIBLE_ERROR and errors.mean() <= _SMOOTH_MEAN_ERROR:
        return np.empty(0, np.intp)
    return np.flatnonzero(errors > NEGLIGIBLE_ERROR)


def meets_pieces(pieces: Array, nodes: FloatArray) -> Array:
    """Whether each interval between the nodes touches one of these sorted pieces of [0, 1]."""
    wholly_below = (pieces + 1).searchsorted(nodes[:-1] * PIECES, "left")
    not_above = pieces.searchsorted(nodes[1:] * PIECES, "right")
    return not_above > wholly_below


def has_corner(derivative: Function, rounding: float) -> bool:
    """Whether λ jumps, or turns within about a thousandth of [0, 1], by more than `rounding`."""
    coarse = _largest_second_difference(derivative, _COARSE_CELLS)
    fine = _largest_second_difference(derivative, _FINE_CELLS)
    return bool(fine > max(_CORNER_RATIO * coarse, rounding))


def _largest_second_difference(function: Function, cells: int) -> float:
    values = function(np.linspace(0, 1, cells + 1))
    return float(np.abs(np.diff(values, 2)).max())


def corner_knots(derivative: Function, tolerance: float) -> FloatArray:
    """Sorted levels that close in on each place where λ is not straight to within `tolerance`."""
    edges = np.linspace(0, 1, _FINE_CELLS + 1)
    low = edges[:-1]
    high = edges[1:]
    knots = [np.empty(0)]
    while 0 < len(low) < _MOST_CELLS:
        widths = high - low
        cuts = low + _CUT * widths
        at_low, at_cut, at_high = derivative(np.array([low, cuts, high]))
        off_chord = at_cut - at_low - _CUT * (at_high - at_low)
        is_bent = (np.abs(off_chord) > tolerance) & (widths > _NARROWEST_CELL)

        # Both parts of each bent cell are examined next.
        low = np.r_[low[is_bent], cuts[is_bent]]
        high = np.r_[cuts[is_bent], high[is_bent]]
        knots += [low, high]
    return np.unique(np.concatenate(knots))


def antiderivative(function: Function, knots: FloatArray) -> Function:
    """The function's integral from the first knot, by Gauss's three-point rule between knots."""
    between_knots = _gauss_integral(function, knots[:-1], knots[1:])
    at_knots = np.r_[0, between_knots.cumsum()]

    def integral(u: FloatArray) -> FloatArray:
        below = np.maximum(knots.searchsorted(u, "right") - 1, 0)
        return at_knots[below] + _gauss_integral(function, knots[below], u)

    return integral


def _gauss_integral(function: Function, low: FloatArray, high: FloatArray) -> FloatArray:
    widths = high - low
    mean: FloatArray | float = 0.0
    for point, weight in zip(_GAUSS_POINTS, _GAUSS_WEIGHTS, strict=True):
        # An empty interval may lie at an end of [0, 1], where the function need not be defined.
        levels = np.where(high == low, 0.5, low + point * widths)
        mean = mean + weight * function(levels)
    return widths * mean
