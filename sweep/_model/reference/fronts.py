"""Dafermos's front tracking, for ∂t F + ∂x Λ(F) = 0 with any flux.

F is a staircase, and each step is a front that moves at the slope of Λ's chord. Where two fronts
meet, the jump that is left is a Riemann problem, whose fans are cut into steps at given levels.
"""

import heapq
import itertools
import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from sweep._arrays import FloatArray
from sweep._model.flux.flux import Flux

# Work is counted in fronts made, so that results do not depend on a clock. An envelope costs as
# much as a few fronts, and one more for so many of its levels.
_WORK_OF_ENVELOPE = 4
_LEVELS_PER_FRONT = 500


class Steps(NamedTuple):
    """A staircase, whose step i goes from F[i] to F[i + 1] at x[i].

    A step stands for a slope that is at most `widest` wide, or for a jump if that is 0.
    """

    x: FloatArray
    F: FloatArray
    widest: FloatArray


@dataclass(slots=True, eq=False)
class _Front:
    """A step from the level `left` to the level `right`, which is at origin + speed·t."""

    left: float
    right: float
    origin: float
    speed: float
    widest: float
    before: "_Front" = field(init=False, repr=False)
    after: "_Front" = field(init=False, repr=False)
    lap: float = 0.0  # the period, if `after` lies in the next one
    is_alive: bool = True


class _Riemann:
    """Riemann problems between the levels of a staircase and the levels at which fans are cut."""

    def __init__(self, flux: Flux, levels: FloatArray, states: FloatArray) -> None:
        self.levels = levels
        self.level_list = levels.tolist()
        self.values = _flux_values(flux, levels)
        known = np.r_[levels, states]
        self.value_at = dict(zip(known.tolist(), _flux_values(flux, known).tolist(), strict=True))

        speeds = flux.derivative(known)
        self.slowest = float(speeds.min())
        self.fastest = float(speeds.max())

        # These count the levels so far at which Λ bends upwards, and downwards.
        bends = np.diff(np.diff(self.values) / np.diff(levels))
        self.bends_up = np.r_[0, 0, np.cumsum(bends > 0), np.sum(bends > 0)].tolist()
        self.bends_down = np.r_[0, 0, np.cumsum(bends < 0), np.sum(bends < 0)].tolist()
        self.work = 0

    def speed(self, left: float, right: float) -> float:
        """Rankine and Hugoniot's speed. Rounding could make that of a tiny step anything."""
        slope = (self.value_at[right] - self.value_at[left]) / (right - left)
        return min(max(slope, self.slowest), self.fastest)

    def between(self, left: float, right: float) -> range:
        """The indices of the levels that lie strictly between these two."""
        first = bisect_right(self.level_list, min(left, right))
        return range(first, bisect_left(self.level_list, max(left, right)))

    def states(self, left: float, right: float) -> list[float]:
        """The levels between the fronts into which a jump breaks, from left to right.

        They are the corners of Λ's convex envelope for a rise, and of its concave one for a fall.
        The envelope's slopes are the isotonic regression of Λ's, taken from left to right.
        """
        inner = self.between(left, right)
        opening_bends = self.bends_up if left < right else self.bends_down
        if not inner or opening_bends[inner.stop] == opening_bends[inner.start]:
            return [left, right]

        self.work += _WORK_OF_ENVELOPE + len(inner) // _LEVELS_PER_FRONT
        direction = 1 if left < right else -1
        inner_levels = self.levels[inner.start : inner.stop][::direction]
        inner_values = self.values[inner.start : inner.stop][::direction]
        F = np.concatenate(([left], inner_levels, [right]))
        values = np.concatenate(([self.value_at[left]], inner_values, [self.value_at[right]]))
        heights = F[1:] - F[:-1]
        slopes = (values[1:] - values[:-1]) / heights
        envelope = isotonic_regression(slopes, weights=np.abs(heights))
        return F[envelope.blocks].tolist()


def _flux_values(flux: Flux, F: FloatArray) -> FloatArray:
    """Λ, continued by its tangents, since the rounding of the states leaves F a little outside."""
    inside = F.clip(0, 1)
    return flux(inside) + (F - inside) * flux.derivative(inside)


class Tracker:
    """The fronts in a ring, with their coming collisions in a heap.

    The line is a ring whose period is infinite, so that its last front never meets its first.
    """

    def __init__(self, flux: Flux, levels: FloatArray, start: Steps, period: float) -> None:
        self._riemann = _Riemann(flux, levels, start.F)
        self._collisions: list[tuple[float, int, _Front, _Front]] = []
        self._order = itertools.count()  # It breaks ties in the heap.
        self._fronts_made = 0
        self._constant = float(start.F[0])  # F, once no front is left

        fronts = []
        x, F, widths = (column.tolist() for column in start)
        for position, left, right, widest in zip(x, F, F[1:], widths, strict=False):
            fronts += self._fan(left, right, position, 0.0, widest)
        self._last: _Front | None = None
        self._close_ring(fronts, period, 0.0)

    @property
    def work(self) -> int:
        """The cost so far, in fronts made."""
        return self._fronts_made + self._riemann.work

    def advance(self, t: float) -> Steps:
        """The staircase at time t, which must not be before that of the last call.

        On a period, it spans at most one period, and may lie any number of them away.
        """
        while self._collisions and self._collisions[0][0] < t:
            now, _, first, second = heapq.heappop(self._collisions)
            if first.is_alive and second.is_alive:
                self._collide(first, second, now)

        fronts = list(self._fronts())
        x = np.array([front.origin + front.speed * t for front in fronts])
        leftmost = fronts[0].left if fronts else self._constant
        F = np.array([leftmost] + [front.right for front in fronts])
        widest = np.array([front.widest for front in fronts])
        return Steps(np.maximum.accumulate(x), F, widest)

    def _fronts(self) -> Iterator[_Front]:
        if self._last is None:
            return
        front = self._last.after
        while front is not self._last:
            yield front
            front = front.after
        yield front

    def _front(self, left: float, right: float, x: float, t: float, widest: float) -> _Front:
        self._fronts_made += 1
        speed = self._riemann.speed(left, right)
        return _Front(left, right, x - speed * t, speed, widest)

    def _fan(self, left: float, right: float, x: float, t: float, widest: float) -> list[_Front]:
        """The fronts that leave a step at x at time t. Those that pass over a level are jumps."""
        if left == right:
            return []
        if not self._riemann.between(left, right):
            return [self._front(left, right, x, t, widest)]

        fronts: list[_Front] = []
        for start, end in itertools.pairwise(self._riemann.states(left, right)):
            # Rounding may leave two speeds out of order, and those fronts would meet at once.
            while fronts and fronts[-1].speed >= self._riemann.speed(start, end):
                start = fronts.pop().left
            is_jump = bool(self._riemann.between(start, end))
            fronts.append(self._front(start, end, x, t, 0.0 if is_jump else math.inf))
        return fronts

    def _collide(self, first: _Front, second: _Front, t: float) -> None:
        """Replace two fronts that meet by the solution of the jump across both."""
        first.is_alive = False
        second.is_alive = False
        x = second.origin + second.speed * t
        if (first.left < first.right) == (second.left < second.right):
            # Two rises, or two falls, always merge into one shock.
            fronts = [self._front(first.left, second.right, x, t, 0.0)]
        else:
            widest = max(first.widest, second.widest)
            fronts = self._fan(first.left, second.right, x, t, widest)

        before = first.before
        after = second.after
        if before is second:  # They were the only two.
            self._close_ring(fronts, first.lap + second.lap, t)
            self._constant = first.left
            return

        chain = [before, *fronts, after]
        if first is self._last:
            before.lap = first.lap
            self._last = before
        elif second is self._last:
            self._last = chain[-2]
            self._last.lap = second.lap
        self._link(chain, t)

    def _close_ring(self, fronts: list[_Front], period: float, t: float) -> None:
        """Make these fronts the whole ring."""
        self._last = None
        if fronts:
            self._last = fronts[-1]
            self._last.lap = period
            self._link([self._last, *fronts], t)

    def _link(self, chain: list[_Front], t: float) -> None:
        """Make neighbours of these fronts at time t, and foresee their collisions."""
        for first, second in itertools.pairwise(chain):
            first.after = second
            second.before = first
            closing_speed = first.speed - second.speed
            if closing_speed > 0:
                meeting = (second.origin + first.lap - first.origin) / closing_speed
                collision = (max(meeting, t), next(self._order), first, second)
                heapq.heappush(self._collisions, collision)
