"""A function as a piecewise-linear table, with its nodes where they are needed."""

from collections.abc import Callable

import numpy as np

from sweep._arrays import FloatArray

_STEEP = 16  # A piece is halved if it holds this many times a node's share of the variation.
_PARABOLA = 2 / 3  # The area between a parabola and its chord is this share of width × height.


def refine(
    function: Callable[[FloatArray], FloatArray], first: FloatArray, nodes: int, finest: float = 0.0
) -> tuple[FloatArray, FloatArray, float]:
    """The points and values of a table with about so many nodes, and the table's L¹ error.

    The table begins with the points `first`. The function's total variation should be about 1.
    The pieces with the largest error are halved in turn, down to the width `finest`. A front that
    is symmetric about a piece's middle shows no error there, so pieces over which the function
    changes much are halved too.
    """
    x = np.unique(first)
    F = function(x)
    F_at_centres = function(_midpoints(x))
    while True:
        widths = np.diff(x)
        centres = _midpoints(x)
        errors = np.abs(F_at_centres - _midpoints(F)) * widths * _PARABOLA

        needs_halving = np.abs(np.diff(F)) > _STEEP / nodes
        if len(x) < nodes:
            needs_halving |= errors > errors.mean()
        centre_is_distinct = (x[:-1] < centres) & (centres < x[1:])
        halved = np.flatnonzero(needs_halving & centre_is_distinct & (widths > finest))
        if len(halved) == 0 or len(x) > 2 * nodes:
            return x, F, float(errors.sum())

        # Each centre becomes a node, and the two halves get centres of their own.
        new_nodes = centres[halved]
        after = halved + 1
        in_left_halves = function((x[halved] + new_nodes) / 2)
        in_right_halves = function((new_nodes + x[after]) / 2)
        x = np.insert(x, after, new_nodes)
        F = np.insert(F, after, F_at_centres[halved])
        F_at_centres[halved] = in_left_halves
        F_at_centres = np.insert(F_at_centres, after, in_right_halves)


def _midpoints(values: FloatArray) -> FloatArray:
    return (values[1:] + values[:-1]) / 2
