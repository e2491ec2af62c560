"""The splittings of drift and noise, each as a schedule of moves.

A move takes a share of one step's drift, and then noise with a share of one step's variance. A run
is its splitting's first move and then whole moves, one for each further step. If the first move
left something out, a closing move makes up for it at each time that is measured. That move is taken
on a copy, so measuring never changes a run.

The particles, the scheme with N = ∞, the control variate and the cost model all read this table.
"""

from typing import NamedTuple


class Move(NamedTuple):
    """Shares of one step's drift and of its variance. The drift is taken first."""

    drift: float
    variance: float
    on_copy: bool = False  # A closing move is taken on a copy, and the run goes on without it.


WHOLE = Move(drift=1, variance=1)


class Splitting(NamedTuple):
    """The move that opens a run, and any move that closes it. The moves between are whole."""

    first: Move
    closing: Move | None = None

    def move(self, n: int) -> Move:
        """Move n of a run, which counts from 0 and takes the noise of that number."""
        return self.first if n == 0 else WHOLE

    def moves_in(self, steps: int) -> int:
        """The number of moves that take a run to the end of so many steps."""
        if self.closing is None:
            return steps
        return steps + 1

    @property
    def least_variance(self) -> float:
        """The smallest share of the variance in any move, whose noise a grid must resolve."""
        if self.closing is None:
            return self.first.variance
        return min(self.first.variance, self.closing.variance)


SPLITTINGS = {
    "euler": Splitting(WHOLE),
    # Half the noise, the drift, and the other half. Between two steps the halves merge.
    "strang": Splitting(Move(drift=0, variance=0.5), Move(drift=1, variance=0.5, on_copy=True)),
}
