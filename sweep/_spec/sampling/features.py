"""Where a formula may have a narrow feature, found from its syntax tree.

A spike such as exp(-1e4*(x - 12*pi)^2) cannot be seen from afar, but its part x - 12*pi can. So the
zeros, extrema and jumps of every part, which are called its places here, are located from the
leaves up. Each part is looked at closely around the places of its own parts. Only values are used,
so this holds for any function.
"""

import ast
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._spec.formulas.expression import Expression
from sweep._spec.sampling.function import scan

_THINNING = 8  # Parts are smoother than the whole, so every eighth point of the scan is enough.
_MOST_PLACES = 1024  # A table could not resolve more places of one kind in one part anyway.
_REPEATS = 12  # A part with so many places is taken to repeat, and they show at what distance.
_PIECES = 8  # Each round of a search cuts its bracket into this many pieces.
_ROUNDS = 28  # Each round narrows a bracket fourfold or more, so these reach the rounding of x.
_JUMP = 8  # A piece that is this many times steeper than both neighbours may hold a jump.
_ROUNDING = 1e-13  # A smaller relative change between two values may be rounding alone.
_DISTANCES = np.ldexp(1.0, np.arange(-44, 5, 2))  # Each is 4 times the one before.
_OFFSETS_FROM_PLACE = np.r_[-_DISTANCES, 0, _DISTANCES]
_NEAR_ZERO_OVER_ZERO = 1e-5  # Closer to a 0/0, as in (1 - cos(x))/x^2, rounding fakes a spike.
_VANISHING = 1e-4  # A part vanishes where it is this share of its value at that distance, or less.


def telling_points(formula: Expression, ends: tuple[float, ...] = ()) -> FloatArray:
    """Sorted points at which every feature of the formula shows, at whatever scale it has."""
    search = _Search(ends)
    places = search.places_within(formula.tree, is_outermost=True)
    x = search.around(places)
    for place in _zeros_over_zeros(formula, places):
        x = x[np.abs(x - place) > _NEAR_ZERO_OVER_ZERO]
    return x


def operands(node: ast.expr) -> list[ast.expr]:
    """The expressions that a node combines."""
    if isinstance(node, ast.Call):
        return list(node.args)
    return [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]


def has_x(node: ast.expr) -> bool:
    return "x" in Expression(node).names


def _is_sum_or_product(node: ast.expr) -> bool:
    match node:
        case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult()) | ast.UnaryOp(op=ast.USub()):
            return True
    return False


def _is_staircase(node: ast.expr) -> bool:
    """Whether a node jumps at places that are not the zeros of its operands."""
    match node:
        case ast.BinOp(op=ast.Mod()) | ast.Call(func=ast.Name(id="floor" | "ceil")):
            return True
    return False


def _inputs(node: ast.expr) -> Iterator[ast.expr]:
    """The parts near whose zeros, extrema and jumps this node may change fast."""
    parts = operands(node)
    yield from parts
    if isinstance(node, ast.Compare | ast.Call):  # These switch where two operands cross.
        for left, right in pairwise(parts):
            yield ast.BinOp(left, ast.Sub(), right)


@lru_cache(maxsize=4)
def _coarse_points(ends: tuple[float, ...]) -> FloatArray:
    return np.union1d(scan(ends)[::_THINNING], ends)


class _Search:
    """A search of one formula, on the line or between two ends."""

    def __init__(self, ends: tuple[float, ...]) -> None:
        self.ends = ends
        self.coarse = _coarse_points(ends)

    def around(self, places: FloatArray) -> FloatArray:
        """The coarse points, and points that close in on each place from both sides."""
        close = np.add.outer(places, _OFFSETS_FROM_PLACE)
        return self._inside(np.union1d(self.coarse, close))

    def _inside(self, x: FloatArray) -> FloatArray:
        if not self.ends:
            return x
        start, end = self.ends
        return x[(start <= x) & (x <= end)]

    def places_within(self, node: ast.expr, is_outermost: bool) -> FloatArray:
        """The zeros, extrema and jumps of all the parts of a node.

        The outermost sums and products sharpen nothing, so their own operands are not
        searched. That spares the many zeros of the wave in sin(x)*exp(-x^2).
        """
        is_outermost = is_outermost and _is_sum_or_product(node)
        within_operands = [self.places_within(part, is_outermost) for part in operands(node)]
        known = np.unique(np.concatenate([[], *within_operands]))

        parts = [] if is_outermost else list(_inputs(node))
        if _is_staircase(node):
            parts.append(node)
        new = [self._places_of(Expression(part), known) for part in parts if has_x(part)]
        return np.unique(np.concatenate([known, *new]))

    def _places_of(self, part: Expression, known: FloatArray) -> FloatArray:
        """A part's new places. Any that repeat are followed out to where the scan is sparse."""
        x = self.around(known)
        places = _places(part, x, known)
        if len(places) < _REPEATS:
            return places

        central = np.sort(places[_nearest_to_zero(places, _REPEATS)])
        step = np.diff(central).max() / _PIECES
        steps_each_way = _PIECES * _MOST_PLACES // 2
        even_points = central[0] + step * np.arange(-steps_each_way, steps_each_way + 1)
        x = self._inside(np.union1d(x, even_points))
        return _places(part, x, known)


def _nearest_to_zero(x: FloatArray, count: int) -> Array:
    """The indices of the `count` points that are nearest to 0."""
    return np.abs(x).argsort(kind="stable")[:count]


class _Brackets(NamedTuple):
    """Intervals that each hold a place of one kind."""

    low: FloatArray
    high: FloatArray
    # This takes a row of values from across each bracket, and is highest at the place.
    score: Callable[[FloatArray], Array]


def _places(part: Expression, x: FloatArray, known: FloatArray) -> FloatArray:
    """The zeros, extrema and jumps that a part shows at the points x, but for those known."""
    with np.errstate(all="ignore"):
        values = part(x)
        steps = np.diff(values)
        # These are the pieces over which the part changes by more than rounding.
        moving = np.flatnonzero(np.abs(steps) > _ROUNDING * np.abs(values[1:]))
        peaks, troughs = _around_extrema(x, steps, moving)
        kinds = [_around_zeros(x, values), peaks, troughs, _around_jumps(x, steps, moving)]
        return np.concatenate([_locate(part, brackets, known) for brackets in kinds])


def _around_zeros(x: FloatArray, values: FloatArray) -> _Brackets:
    has_sign = np.abs(values) > 0
    x = x[has_sign]
    signs = np.sign(values[has_sign])
    crosses = np.diff(signs) != 0
    return _Brackets(x[:-1][crosses], x[1:][crosses], _has_changed_sign)


def _has_changed_sign(rows: FloatArray) -> Array:
    return np.sign(rows) != np.sign(rows[:, :1])


def _around_extrema(x: FloatArray, steps: FloatArray, moving: Array) -> tuple[_Brackets, _Brackets]:
    """The brackets of the peaks, and those of the troughs."""
    low = x[moving[:-1]]
    high = x[moving[1:] + 1]
    turns = np.diff(np.sign(steps[moving]))
    is_peak = turns < 0
    is_trough = turns > 0
    peaks = _Brackets(low[is_peak], high[is_peak], np.positive)
    troughs = _Brackets(low[is_trough], high[is_trough], np.negative)
    return peaks, troughs


def _around_jumps(x: FloatArray, steps: FloatArray, moving: Array) -> _Brackets:
    slopes = np.abs(steps) / np.diff(x)
    padded = np.pad(slopes, 1, constant_values=np.inf)
    steeper_neighbour = np.maximum(padded[moving], padded[moving + 2])
    steep = moving[slopes[moving] > _JUMP * steeper_neighbour]
    return _Brackets(x[steep], x[steep + 1], _size_of_steps)


def _size_of_steps(rows: FloatArray) -> FloatArray:
    return np.abs(np.diff(rows, prepend=rows[:, :1]))


def _locate(part: Expression, brackets: _Brackets, known: FloatArray) -> FloatArray:
    """The point with the highest score in each bracket that holds no known place."""
    is_new = known.searchsorted(brackets.low) == known.searchsorted(brackets.high, "right")
    new = np.flatnonzero(is_new)
    if not len(new):
        return np.empty(0)
    chosen = new[_nearest_to_zero(brackets.low[new], _MOST_PLACES)]
    low = brackets.low[chosen]
    high = brackets.high[chosen]

    rows = np.arange(len(chosen))
    shares = np.arange(_PIECES + 1) / _PIECES
    for _ in range(_ROUNDS):
        points = low[:, None] + np.outer(high - low, shares)
        scores = brackets.score(part(points))
        best = np.where(np.isnan(scores), -np.inf, scores).argmax(axis=1)
        low = points[rows, np.maximum(best - 1, 0)]
        high = points[rows, np.minimum(best + 1, _PIECES)]
    return (low + high) / 2


def _zeros_over_zeros(formula: Expression, places: FloatArray) -> Iterator[float]:
    """The places at which both sides of a division vanish."""
    for node in ast.walk(formula.tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
            yield from places[_vanishes(node.left, places) & _vanishes(node.right, places)]


def _vanishes(node: ast.expr, places: FloatArray) -> Array:
    """At which of the places a node is far smaller than it is just beside them."""
    part = Expression(node)
    at_place = np.abs(part(places))
    beside = np.abs(part(places + _NEAR_ZERO_OVER_ZERO))
    is_small_beside = (beside > 0) & (beside < 1)
    return is_small_beside & (at_place <= _VANISHING * beside)
