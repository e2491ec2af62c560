"""Λ or D with its derivative, from a table that is many times quicker than a user's formula."""

from dataclasses import dataclass

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._model.flux.limits import Function
from sweep._model.flux.regularity import LEVELS


@dataclass(frozen=True, eq=False)
class LevelTable:
    """A function of the level that is a parabola between knots, and a straight line outside [0, 1].

    Piece i lies between the knots i − 1 and i, so the first piece and the last are the two lines.
    """

    knots: FloatArray
    pieces: FloatArray  # Each row has a knot, and the function, its slope and its bend there.

    @staticmethod
    def of(function: Function, derivative: Function, corners: FloatArray) -> "LevelTable":
        """The table of a function whose derivative is smooth between the levels `corners`."""
        knots = np.union1d(LEVELS, corners)
        slopes = derivative(knots)
        bends = np.append(np.diff(slopes) / np.diff(knots), 0)
        from_zero_on = np.column_stack([knots, function(knots), slopes, bends])
        below_zero = np.append(from_zero_on[0, :3], 0)
        return LevelTable(knots, np.vstack([below_zero, from_zero_on]))

    def __call__(self, F: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The function and its derivative at a row of levels."""
        knot, value, slope, bend = self.pieces.take(self._piece_of(F), axis=0, mode="clip").T
        offset = F - knot
        derivative = slope + bend * offset
        return value + (slope + derivative) * offset * 0.5, derivative

    def _piece_of(self, F: FloatArray) -> Array:
        """The number of each level's piece, which may be beyond the first or the last."""
        if len(self.knots) > len(LEVELS):
            return self.knots.searchsorted(F, "right")
        return (F * (len(LEVELS) - 1) + 1).astype(np.intp)  # Even knots need no search.
