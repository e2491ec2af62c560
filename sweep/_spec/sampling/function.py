"""Initial data u₀ that is given as a function, checked and sampled to a table of x and u.

The table is linear between its points, and a repeated x is a jump. On the line it is constant
beyond its ends. On a period it runs from one end to the other.
"""

import math
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._spec.sampling.refine import refine

Function = Callable[[FloatArray], FloatArray]

_NODES = 32768
_MOST_TURNS = 4096  # extrema that start as nodes; more would leave too few for refinement
_TAIL = 1e-13  # the table ends where u₀ is this close to its limit, relative to its range
_FINEST = 1e-15  # a narrower piece is a jump
_PERIOD = "If it is periodic, give model.period = [a, b]."

# The distances at which a scan looks. Powers of 2 make them the same on every machine.
_MANTISSAS = 1 + np.arange(256) / 256
_GEOMETRIC = np.ldexp(_MANTISSAS, np.arange(-24, 20)[:, None]).ravel()
_OFFSETS = np.r_[np.arange(2**14) / 2**10, _GEOMETRIC]


class Samples(NamedTuple):
    x: FloatArray
    u: FloatArray
    error: float = 0.0  # the L¹ distance from the table to u₀
    tail_index: float = math.inf  # α if u₀ nears its limits like |x|^−α


def sample(
    given: Function,
    period: tuple[float, ...],
    landmarks: Iterable[float] = (),
    telling: FloatArray | None = None,
) -> Samples:
    """The table of u₀. The search for its features is densest around 0 and the `landmarks`.

    It also looks at the `telling` points, which are known to show them.
    Raises ValueError unless u₀ has bounded variation and, on the line, settles in L¹.
    """
    function = without_single_points(given, period)
    x = scan(period, landmarks)
    if telling is not None:
        x = np.union1d(x, telling)
    u = function(x)
    x, u, beyond, index = (x, u, 0.0, math.inf) if period else _between_tails(x, u)
    _check_values(x, u)
    variation = np.abs(np.diff(u)).cumsum()
    scale = 2.0 ** math.ceil(math.log2(variation[-1]))  # so that dividing by it rounds nothing
    turns = np.flatnonzero(np.diff(np.sign(np.diff(u))))
    even = variation.searchsorted(np.linspace(0, variation[-1], 512))
    some_turns = x[turns + 1][:: 1 + len(turns) // _MOST_TURNS]
    first = np.r_[x[::64], some_turns, x[even], x[even + 1], x[-1]]
    if telling is not None:
        first = np.r_[first, x[_largest_turns(u, turns)]]

    def scaled(x: FloatArray) -> FloatArray:
        _check_values(x, u := function(x), may_be_constant=True)
        return u / scale

    x, u, error = refine(scaled, first, _NODES, _FINEST)
    _check_variation(x, u)
    x, u = _with_exact_jumps(x, u * scale)
    return Samples(x, u, error * scale + beyond, index)


def _largest_turns(u: FloatArray, turns: Array) -> Array:
    """The indices of the most marked extrema, which must not be crowded out by rounding's."""
    swings = np.abs(np.diff(u[np.r_[0, turns + 1, -1]]))
    prominence = np.maximum(swings[:-1], swings[1:])
    return turns[np.argsort(-prominence, kind="stable")[:_MOST_TURNS]] + 1


def without_single_points(given: Function, period: tuple[float, ...]) -> Function:
    """u₀ as the median of three neighbouring values, so that the value at one point is ignored.

    `2*(x < 0) + (x > 0)` has a dip at 0, and `sin(x)/x` no value, but neither matters in L¹.
    """

    def function(x: FloatArray) -> FloatArray:
        offset = 2 * np.spacing(np.abs(x)) + 1e-17
        if period:
            x = x.clip(period[0] + 2 * offset, period[1] - 2 * offset)
        left, middle, right = given(x - offset), given(x), given(x + offset)
        # This is the middle one in sorted order, where NaN comes last, without the cost of a sort.
        return np.fmin(np.maximum(left, right), np.maximum(np.fmin(left, right), middle))

    return function


def scan(period: tuple[float, ...], landmarks: Iterable[float] = ()) -> FloatArray:
    """Points at which to look for features, which crowd around 0 and around ± each landmark."""
    either_side = _OFFSETS[::32] * [[-1], [1]]
    around = np.ravel([sign * c + either_side for c in set(landmarks) for sign in (-1, 1)])
    if period:
        around = around.clip(period[0], period[1])
    return np.union1d(_scan_around_zero(period), around)


@lru_cache(maxsize=4)
def _scan_around_zero(period: tuple[float, ...]) -> FloatArray:
    far = np.ldexp(_MANTISSAS[::32], np.arange(20, 100)[:, None]).ravel()
    x = np.r_[_OFFSETS, -_OFFSETS, far, -far]
    if period:
        x = np.r_[x.clip(*period), np.linspace(period[0], period[1], 2**15 + 1)]
    return np.unique(x)


def _between_tails(x: FloatArray, u: FloatArray) -> tuple[FloatArray, FloatArray, float, float]:
    """The part in which u₀ differs from its limits, the L¹ mass beyond it, and the tails' index."""
    central = abs(x) < 16 if np.isfinite(u).any() else slice(None)
    _check_values(x[central], u[central], may_be_constant=True)
    # A formula such as exp(x)/(1 + exp(x)) is undefined far out, long after it has settled.
    first, last = np.flatnonzero(np.isfinite(u))[[0, -1]]
    x, u = x[first : last + 1], u[first : last + 1]
    _check_values(x, u)
    size, moved = np.ptp(u), np.abs(np.diff(u)).cumsum()
    centre, rounding = x[moved.searchsorted(moved[-1] / 2)], 8 * np.spacing(np.abs(u).max())
    counts, beyond, indices = [], 0.0, []
    for side, inwards in ("-∞", slice(None)), ("+∞", slice(None, None, -1)):
        distance = np.abs(x[inwards] - centre)
        gap = np.maximum.accumulate(np.abs(u[inwards] - u[inwards][0]))
        far, near, rough = (gap.searchsorted(max(s * size, rounding)) for s in (_TAIL, 1e-9, 1e-3))
        if abs(x[inwards][rough]) > 0.5 * min(abs(x[inwards][0]), 1e24):
            raise ValueError(f"has no limit as x tends to {side}. {_PERIOD}")
        steep = not 0 < distance[near] < distance[far]
        index = math.inf if steep else math.log(1e4) / math.log(distance[far] / distance[near])
        if index <= 1.01 or distance[far] > 1e20:
            raise ValueError(
                f"nears its limit at {side} no faster than 1/|x|, so every L¹ error would be "
                "infinite. Use data that settles faster."
            )
        counts.append(far - 1)
        indices.append(index)
        beyond += _TAIL * size * distance[far] / (index - 1)
    kept = slice(counts[0], len(x) - counts[1])
    return x[kept], u[kept], beyond, min(indices)


def _check_values(x: FloatArray, u: FloatArray, may_be_constant: bool = False) -> None:
    if (bad := ~(np.abs(u) < 1e100)).any():
        at = x[bad][np.abs(x[bad]).argmin()]
        if np.isnan(u[bad]).any():
            raise ValueError(f"is undefined at x = {at:.4g}. Use min, max or a conditional there.")
        raise ValueError(f"is unbounded, and passes 1e100 at x = {at:.4g}. {_PERIOD}")
    if not may_be_constant:
        check_varies(u)


def check_varies(u: FloatArray) -> None:
    if not np.ptp(u) > 1e-9 * np.abs(u).max():
        raise ValueError(
            f"is the constant {u[0]:.6g}, as far as can be found. That is its own solution, and "
            "has no jump for a particle to carry."
        )


def _check_variation(x: FloatArray, u: FloatArray) -> None:
    """The table has missed part of u₀ if every other point of it varies clearly less."""
    steps = np.abs(np.diff(u))
    if steps.sum() > 1.005 * np.abs(np.diff(np.r_[u[:-1:2], u[-1]])).sum():
        raise ValueError(
            f"is unbounded, or oscillates too fast to follow, near x = "
            f"{round(x[steps.argmax()], 6) + 0:.4g}. The method needs data of bounded variation."
        )


def _with_exact_jumps(x: FloatArray, u: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The table with each jump at one round x, and with no point inside a jump or a plateau."""
    narrow = np.diff(x) <= np.maximum(16 * np.spacing(np.abs(x[1:])), 4 * _FINEST)
    at_jump = np.r_[narrow, False] | np.r_[False, narrow]
    x[at_jump] = [float(f"{round(point, 13):.12g}") for point in x[at_jump].tolist()]
    table = np.array([np.maximum.accumulate(x), u])
    for row in 0, 1:
        same = np.diff(table[row]) == 0
        table = table[:, np.r_[True, ~(same[:-1] & same[1:]), True]]
    return table[0], table[1]
