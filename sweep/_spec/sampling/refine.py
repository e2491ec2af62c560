"""A function as a piecewise-linear table, with its nodes where they are needed."""

from collections.abc import Callable

import numpy as np

from sweep._arrays import FloatArray


def refine(
    function: Callable[[FloatArray], FloatArray], first: FloatArray, nodes: int, finest: float = 0.0
) -> tuple[FloatArray, FloatArray, float]:
    """About so many points between the outer `first`, the values there, and the table's L¹ error.

    The function's total variation should be about 1. The pieces with the largest error are halved
    in turn, down to the width `finest`. A front that is symmetric about a piece's middle shows no
    error there, so pieces over which the function changes much are halved too.
    """
    x = np.unique(first)
    F = function(x)
    middle = function((x[1:] + x[:-1]) / 2)
    while True:
        width, centre = np.diff(x), (x[1:] + x[:-1]) / 2
        error = np.abs(middle - (F[1:] + F[:-1]) / 2) * width * (2 / 3)
        steep = np.abs(np.diff(F)) > 16 / nodes
        wanted = steep | (error > error.mean() if len(x) < nodes else False)
        j = np.flatnonzero(wanted & (x[:-1] < centre) & (centre < x[1:]) & (width > finest))
        if len(j) == 0 or len(x) > 2 * nodes:
            return x, F, float(error.sum())
        left, right = function((x[j] + centre[j]) / 2), function((centre[j] + x[j + 1]) / 2)
        x, F = np.insert(x, j + 1, centre[j]), np.insert(F, j + 1, middle[j])
        middle[j] = left
        middle = np.insert(middle, j + 1, right)
