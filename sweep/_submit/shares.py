"""Which batch a job computes next, when other jobs work on the same store and take no locks.

Every job puts the missing batches in the same order, and cuts them into shares of equal cost. It
works through its own share first. Then it lists the store, picks a batch at random from the gaps
that remain, and works forwards from there until it meets a batch that another job has finished.

All jobs move forwards, so the front of a gap is where another job is at work, unless that job has
died. So a front is left alone until it has stood still for a while. One job that runs for long
enough thus finishes the sweep alone, and few batches are computed twice. That is harmless,
since both jobs write the same results.

A batch is known here only by its position in the common order.
"""

import random
import time
from collections.abc import Callable

import numpy as np

from sweep._arrays import Array, FloatArray

# A front that has stood still for longer than one of our own batches took is abandoned. These are
# the limits on that wait, in seconds.
_LEAST_PATIENCE = 5.0
_MOST_PATIENCE = 120.0

_LISTINGS_PER_PATIENCE = 3  # A job with nothing to take lists the store this often in that wait.
_REST_PER_LISTING = 10  # It spends at most a tenth of its time on listings, however large they are.


def share_of_each(work: FloatArray, shares: int) -> Array:
    """The share that each batch falls in, if the shares are consecutive and of equal cost."""
    middles = np.cumsum(work) - work / 2
    return (middles / work.sum() * shares).astype(int)


class Shares:
    """One job's view of the batches. It hands out positions, and is told what became of them."""

    def __init__(
        self,
        share_of: Array,
        own_share: int,
        threads: int,
        list_finished: Callable[[], Array],
        clock: Callable[[], float] = time.monotonic,
        seed: int | None = None,
    ) -> None:
        """`list_finished` looks at the store, and says for each position whether it is finished."""
        self._share_of = share_of
        self._list_finished = list_finished
        self._clock = clock
        self._random = random.Random(seed)

        # A job hands out a few more batches than it has threads, so that no thread waits. Another
        # job may therefore have this many of a gap's first batches in hand.
        self._window = threads + max(2, threads // 2)
        self._front_length = self._window + threads

        self._available = ~list_finished()  # neither finished nor ever handed out by this job
        self._in_hand: dict[int, float] = {}  # when each unfinished position was handed out
        self._front_seen: dict[int, float] = {}  # when each gap's front was first seen there
        self._patience = _LEAST_PATIENCE
        self._next_listing = 0.0

        # The stretch is the run of positions that the job is working through.
        self._stretch = range(0)
        self._cursor = 0
        own_positions = np.flatnonzero(self._available & (share_of == own_share))
        if len(own_positions):
            self._begin_stretch(int(own_positions[0]))

    def take(self) -> list[int]:
        """The positions to start now. There are none while the job is busy, or must wait."""
        positions = []
        while len(self._in_hand) < self._window:
            if self._cursor not in self._stretch and not self._find_stretch():
                break
            positions.append(self._cursor)
            self._available[self._cursor] = False
            self._in_hand[self._cursor] = self._clock()
            self._cursor += 1
        return positions

    def ended(self, position: int, met_another_job: bool = False) -> None:
        """Take note that a position needs no more from this job, whether or not it succeeded."""
        seconds = self._clock() - self._in_hand.pop(position)
        if not met_another_job:
            self._patience = min(max(seconds, _LEAST_PATIENCE), _MOST_PATIENCE)
        elif position in self._stretch:
            self._stretch = range(0)

    def leave_out(self, positions: slice) -> None:
        """Hand out no more of these positions, because this job cannot compute them."""
        self._available[positions] = False
        self._stretch = range(0)

    def is_exhausted(self) -> bool:
        return not self._available.any()

    def _begin_stretch(self, start: int) -> None:
        """Work from here to the end of the gap. The next share's owner begins at its own front."""
        same_gap = self._available[start:] & (self._share_of[start:] == self._share_of[start])
        length = len(same_gap) if same_gap.all() else int(same_gap.argmin())
        self._stretch = range(start, start + length)
        self._cursor = start

    def _find_stretch(self) -> bool:
        """List the store, and begin a stretch that no other job seems to be working on."""
        began = self._clock()
        if began < self._next_listing or self.is_exhausted():
            return False
        self._available &= ~self._list_finished()
        now = self._clock()
        rest = _REST_PER_LISTING * (now - began)

        candidates = self._free_positions(now)
        if len(candidates) == 0:
            self._next_listing = now + max(rest, self._patience / _LISTINGS_PER_PATIENCE)
            return False
        self._next_listing = now + rest
        self._begin_stretch(int(candidates[self._random.randrange(len(candidates))]))
        return True

    def _free_positions(self, now: float) -> Array:
        """The available positions, apart from the fronts at which other jobs may be at work."""
        positions = np.flatnonzero(self._available)
        follows_on = np.diff(positions, prepend=-2) == 1
        in_same_share = np.diff(self._share_of[positions], prepend=-1) == 0
        begins_gap = ~(follows_on & in_same_share)
        fronts = positions[begins_gap]
        gap_of = np.cumsum(begins_gap) - 1

        self._front_seen = {front: self._front_seen.get(front, now) for front in fronts.tolist()}
        still_for = now - np.array(list(self._front_seen.values()))
        is_abandoned = still_for >= self._patience

        is_past_front = positions - fronts[gap_of] >= self._front_length
        return positions[is_past_front | is_abandoned[gap_of]]
