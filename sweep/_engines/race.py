"""A race between sorts that give the same array, in which the CPU and the data pick the winner.

Which sort is faster depends on the CPU's instructions and caches, on what the other cores are
doing, and on the particles' law. So the race is run on the real work, and never ends: each call is
timed, the next goes to the sort with the best recent time, and the loser gets a turn now and then.
"""

import time
from collections.abc import Callable, Hashable
from typing import Any

HEATS = 2  # A sort has the best of this many latest times, as one call may compile or be disturbed.
# Giving the loser its turns may add this share to the time. So a close loser is tried often, which
# soon corrects a result that noise decided.
REMATCH_COST = 0.015


class Race:
    """Calls whichever of two equivalent functions has lately been faster on the same kind of work.

    Threads may share a race without a lock. Each change to it is one assignment, and one that
    another thread overwrites only alters whose turn comes next.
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
        self._calls_since_rematch = 0
        # A heat that has not been run counts as no time, so each contender soon runs all of its.
        self._times = [(0.0,) * HEATS, (0.0,) * HEATS]

    def next_turn(self) -> int:
        """Which contender takes the next call. The usual one wins a tie, as on a coarse clock."""
        usual, challenger = map(min, self._times)
        leader = 1 if challenger < usual else 0

        self._calls_since_rematch += 1
        allowance = REMATCH_COST * self._calls_since_rematch * min(usual, challenger)
        if allowance > abs(challenger - usual):
            self._calls_since_rematch = 0
            return 1 - leader
        return leader

    def record(self, turn: int, seconds: float) -> None:
        self._times[turn] = (*self._times[turn][1:], seconds)
