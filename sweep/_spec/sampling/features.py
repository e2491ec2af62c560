"""Where a formula may have a narrow feature, found from its syntax tree.

A spike such as exp(-1e4*(x - 12*pi)^2) cannot be seen from afar, but its part x - 12*pi can. So the
zeros, extrema and jumps of every part are located, from the leaves up, and each part is looked at
closely around those of its own parts. Only values are used, so this holds for any function.
"""

import ast
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._spec.formulas.expression import Expression
from sweep._spec.sampling.function import scan

_THINNING = 8  # parts are smoother than the whole, so every eighth point of the scan is enough
_MOST_PLACES = 1024  # of one kind in one part; a table could not resolve more features anyway
_REPEATS = 12  # a part with so many places is taken to repeat, and they show at what distance
_PIECES = 8  # into which each round of a search cuts its bracket
_ROUNDS = 28  # each narrows a bracket fourfold or more, so they reach the rounding of x
_JUMP = 8  # a piece that is this many times steeper than both neighbours may hold a jump
_ROUNDING = 1e-13  # a smaller relative change between two values may be rounding alone
_RUNGS = np.ldexp(1.0, np.arange(-44, 5, 2))  # distances from a place, a factor of 4 apart
_LADDER = np.r_[-_RUNGS, 0, _RUNGS]
_NEAR_ZERO_OVER_ZERO = 1e-5  # closer to a 0/0, as in (1 - cos(x))/x^2, rounding fakes a spike


def telling_points(formula: Expression, period: tuple[float, ...] = ()) -> FloatArray:
    """Sorted points at which every feature of the formula shows, at whatever scale it has."""
    search = _Search(period)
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
    if isinstance(node, ast.Compare | ast.Call):  # these switch where two operands cross
        for left, right in pairwise(parts):
            yield ast.BinOp(left, ast.Sub(), right)


@lru_cache(maxsize=4)
def _coarse_points(period: tuple[float, ...]) -> FloatArray:
    return np.union1d(scan(period)[::_THINNING], period)


class _Search:
    """A search of one formula, on the line or on a period."""

    def __init__(self, period: tuple[float, ...]) -> None:
        self.period = period
        self.coarse = _coarse_points(period)

    def around(self, places: FloatArray) -> FloatArray:
        """The coarse points, and points that close in on each place from both sides."""
        return self._inside(np.union1d(self.coarse, np.add.outer(places, _LADDER)))

    def _inside(self, x: FloatArray) -> FloatArray:
        return x[(self.period[0] <= x) & (x <= self.period[1])] if self.period else x

    def places_within(self, node: ast.expr, is_outermost: bool) -> FloatArray:
        """The zeros, extrema and jumps of all the parts of a node.

        The outermost sums and products sharpen nothing, so their own operands are not
        searched. That spares the many zeros of the wave in sin(x)*exp(-x^2).
        """
        is_outermost = is_outermost and _is_sum_or_product(node)
        of_operands = [self.places_within(part, is_outermost) for part in operands(node)]
        inner = np.unique(np.concatenate([[], *of_operands]))
        parts = [] if is_outermost else [part for part in _inputs(node) if has_x(part)]
        if _is_staircase(node) and has_x(node):
            parts.append(node)
        of_parts = [self._places_of(Expression(part), inner) for part in parts]
        return np.unique(np.concatenate([inner, *of_parts]))

    def _places_of(self, part: Expression, known: FloatArray) -> FloatArray:
        """A part's new places. Any that repeat are followed out to where the scan is sparse."""
        x = self.around(known)
        places = _places(part, x, known)
        if len(places) < _REPEATS:
            return places
        nearest = np.sort(places[np.abs(places).argsort(kind="stable")[:_REPEATS]])
        step = np.diff(nearest).max() / _PIECES
        reach = _PIECES * _MOST_PLACES // 2
        even = nearest[0] + step * np.arange(-reach, reach + 1)
        return _places(part, self._inside(np.union1d(x, even)), known)


def _places(part: Expression, x: FloatArray, known: FloatArray) -> FloatArray:
    """The zeros, extrema and jumps that a part shows at the points x, but for those known."""
    with np.errstate(all="ignore"):
        values = part(x)
        steps = np.diff(values)
        moves = np.flatnonzero(np.abs(steps) > _ROUNDING * np.abs(values[1:]))

        signed = np.flatnonzero(np.abs(values) > 0)
        crosses = np.diff(np.sign(values[signed])) != 0
        zeros = signed[:-1][crosses], signed[1:][crosses]

        turns = np.diff(np.sign(steps[moves]))
        peaks = moves[:-1][turns < 0], moves[1:][turns < 0] + 1
        troughs = moves[:-1][turns > 0], moves[1:][turns > 0] + 1

        slopes = np.pad(np.abs(steps) / np.diff(x), 1, constant_values=np.inf)
        steep = moves[slopes[moves + 1] > _JUMP * np.maximum(slopes[moves], slopes[moves + 2])]
        jumps = steep, steep + 1

        locate = partial(_locate, part, x, known)
        return np.r_[
            locate(*zeros, lambda v: np.sign(v) != np.sign(v[:, :1])),
            locate(*peaks, lambda v: v),
            locate(*troughs, lambda v: -v),
            locate(*jumps, lambda v: np.abs(np.diff(v, prepend=v[:, :1]))),
        ]


def _locate(
    part: Expression,
    x: FloatArray,
    known: FloatArray,
    first: Array,
    last: Array,
    score: Callable[[FloatArray], Array],
) -> FloatArray:
    """The point with the highest score in each bracket from x[first] to x[last].

    The score is computed from rows of the part's values at even points across each bracket.
    """
    low, high = x[first], x[last]
    is_new = known.searchsorted(low) == known.searchsorted(high, "right")
    low, high = low[is_new], high[is_new]
    if not len(low):
        return low
    nearest = np.abs(low).argsort(kind="stable")[:_MOST_PLACES]
    low, high = low[nearest], high[nearest]

    rows = np.arange(len(low))
    shares = np.arange(_PIECES + 1) / _PIECES
    for _ in range(_ROUNDS):
        points = low[:, None] + np.outer(high - low, shares)
        scores = score(part(points))
        best = np.where(np.isnan(scores), -np.inf, scores).argmax(axis=1)
        low = points[rows, np.maximum(best - 1, 0)]
        high = points[rows, np.minimum(best + 1, _PIECES)]
    return (low + high) / 2


def _zeros_over_zeros(formula: Expression, places: FloatArray) -> Iterator[float]:
    """The places at which both sides of a division vanish."""

    def vanishes(side: ast.expr) -> Array:
        at, beside = np.abs(Expression(side)([places, places + _NEAR_ZERO_OVER_ZERO]))
        return (at <= 1e-4 * beside) & (beside > 0) & (beside < 1)

    for node in ast.walk(formula.tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
            yield from places[vanishes(node.left) & vanishes(node.right)]
