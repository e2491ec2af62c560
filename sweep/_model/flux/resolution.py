"""Where a table with even nodes cannot follow a function of the level, such as λ or d."""

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._model.flux.limits import Function

PIECES = 4096  # of [0, 1], which are about as wide as those of the signed particles' tables

# The errors below are shares of the function's size. A mean error e in the drift shows beside the
# method's own weak error from about N = 1/e.
NEGLIGIBLE_ERROR = 1e-7
_SMOOTH_MEAN_ERROR = 2e-6  # A smooth function's errors have both signs, and mostly cancel.
_SMOOTH_PIECE_ERROR = 1e-4  # A smooth function stays below this unless it turns within 0.01.

_PROBES = np.array([[0.1], [0.381966], [0.618034], [0.9]])  # shares of a piece's width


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
