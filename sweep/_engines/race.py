"""A race between sorts that give the same array, in which the CPU and the data pick the winner.

Which sort is faster depends on the CPU's instructions and caches, on what the other cores are
doing, and on the particles' law. So the race is run on the real work, and never ends: each call is
timed, the next goes to the sort with the best recent time, and the loser gets a turn now and then.
"""

import itertools
import time
from collections.abc import Callable, Hashable
from typing import Any

HEATS = 2  # A sort has the best of this many latest times, as one call may compile or be disturbed.
REMATCH = 64  # The loser gets one call in this many. If it takes twice as long, that costs 1.6%.


class Race:
    """Calls whichever of two equivalent functions has lately been faster on the same kind of work.

    Threads may share a race without a lock. Each change to it is one assignment, and a time that
    another thread overwrites is only one heat fewer.
    """

    def __init__(
        self,
        usual: Callable[..., None],
        challenger: Callable[..., None],
        clock: Callable[[], float] = time.thread_time,
    ) -> None:
        self._contenders = usual, challenger
        self._clock = clock
        self._standings: dict[Hashable, _Standings] = {}

    def run(self, kind: Hashable, *arguments: Any) -> None:
        """Call one contender. Calls of the same `kind` must be equal amounts of work."""
        standings = self._standings.get(kind)
        if standings is None:
            standings = self._standings.setdefault(kind, _Standings())

        turn = standings.next_turn()
        began = self._clock()
        self._contenders[turn](*arguments)
        standings.record(turn, self._clock() - began)


class _Standings:
    """The latest times of the contenders 0 and 1 on one kind of work."""

    def __init__(self) -> None:
        self._calls = itertools.count(1)
        # A heat that has not been run counts as no time, so each contender soon runs all of its.
        self._times = [(0.0,) * HEATS, (0.0,) * HEATS]

    def next_turn(self) -> int:
        """Which contender takes the next call. The usual one wins a tie, as on a coarse clock."""
        usual, challenger = self._times
        leader = 1 if min(challenger) < min(usual) else 0
        if next(self._calls) % REMATCH == 0:
            return 1 - leader
        return leader

    def record(self, turn: int, seconds: float) -> None:
        self._times[turn] = (*self._times[turn][1:], seconds)
