"""The table of a formula for u₀, checked against the features that its syntax tree gives away.

A plain scan comes first, and its table is kept if it misses nothing. Stores depend on its bits.

In a formula such as exp(50*x)/(1 + exp(50*x)), a part overflows long after it has settled. Only the
part that fails is continued by its limit, so a feature further out in another part is kept.
"""

import ast
import copy
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._spec.extent import Extent
from sweep._spec.formulas.expression import Expression
from sweep._spec.sampling.features import has_x, operands, telling_points
from sweep._spec.sampling.function import Samples, sample, without_single_points

# These judge a gap between a formula and its table.
_TALL = 2e-3  # Refinement leaves no piece with even half of this share of the variation.
_FAINT = 1e-7  # A gap of a smaller share of the range may be the formula's own rounding.
_HEAVY = 10  # The gaps of a sound table do not add up to this many times its L¹ error.
_BESIDE_JUMP = 1e-11  # A table rounds the place of a jump to 12 digits.

# These judge a part of a formula that overflows or underflows.
_HUGE = 1e100  # This over an overflowed number need not be small.
_TINY = 1e-290  # A smaller number is about to lose digits to underflow.
_MOVING = 1e-3  # A part is still in its front if it is this far from its limit, for its size,
_SETTLED = 1e-12  # and it has settled if it stays this close.
_POINTS = 65  # A stretch is examined at this many points.
_ROUNDS = 4  # Each round narrows the search for the last sound point by a factor of 64.
_MOST_STRETCHES = 64  # Each stretch on which a part is held deepens the formula's tree.


class Sampling(NamedTuple):
    """A formula's table, and how it compares with that of a plain scan."""

    formula: Expression  # as it was evaluated
    table: Samples
    replaces_scan: bool = False  # whether a plain scan gives another table, and a wrong one
    refusal: str = ""  # why the formula is unusable, if only the search for its features shows it


def scanned(text: str, extent: Extent) -> Sampling:
    """The table from a plain scan, which is densest around 0 and the formula's own numbers."""
    formula = Expression.parse(text, "x")
    return Sampling(formula, sample(formula, extent, _numbers_in(formula)))


def searched(text: str, extent: Extent) -> Sampling:
    """The table with all the formula's features. Raises ValueError if a plain scan fails too."""
    written = Expression.parse(text, "x")
    landmarks = _numbers_in(written)
    x = telling_points(written, extent.ends)
    formula = held_at_limits(written, x)
    if formula is not written:  # Features may have been hidden where it overflowed.
        x = np.union1d(x, telling_points(formula, extent.ends))
    u = without_single_points(formula, extent.ends)(x)

    try:
        plain = scanned(text, extent)
    except ValueError:
        return Sampling(formula, sample(formula, extent, landmarks, x))
    if not _lacks_a_feature(plain.table, x, u):
        return plain

    try:
        table = sample(formula, extent, landmarks, x)
    except ValueError as error:  # An earlier release's store of this formula must still open.
        return plain._replace(replaces_scan=True, refusal=str(error))
    return Sampling(formula, table, replaces_scan=True)


def _numbers_in(formula: Expression) -> list[float]:
    numbers = []
    for node in ast.walk(formula.tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
            numbers.append(node.value)
    return numbers


def _lacks_a_feature(table: Samples, x: FloatArray, u: FloatArray) -> bool:
    """Whether the values u at the points x show a tall or a heavy feature that the table lacks."""
    gaps = np.abs(u - np.interp(x, table.x, table.u))
    is_visible = gaps > _FAINT * np.ptp(table.u)
    is_missed = is_visible & ~_is_at_jump(table, x)
    gaps = gaps[is_missed]
    widths = _width_of_points(table, x)[is_missed]

    variation = np.abs(np.diff(table.u)).sum()
    is_tall = (gaps > _TALL * variation).any()
    is_heavy = gaps @ widths > _HEAVY * table.error
    return bool(is_tall or is_heavy)


def _is_at_jump(table: Samples, x: FloatArray) -> Array:
    jumps = table.x[1:][np.diff(table.x) == 0]
    slack = _BESIDE_JUMP * np.maximum(1, np.abs(x))
    return jumps.searchsorted(x - slack) < jumps.searchsorted(x + slack)


def _width_of_points(table: Samples, x: FloatArray) -> FloatArray:
    """Each point's distance to its nearer neighbour, or its piece of the table if that is less."""
    pieces = np.diff(np.r_[-np.inf, table.x, np.inf])
    own_piece = pieces[table.x.searchsorted(x)]
    spacings = np.diff(np.r_[-np.inf, x, np.inf])
    to_neighbour = np.minimum(spacings[:-1], spacings[1:])
    return np.minimum(own_piece, to_neighbour)


class _Limit(NamedTuple):
    edge: float  # the last point at which a part is sound
    value: float


class _Stretch(NamedTuple):
    """An interval on which a part fails, and the limit at which it had settled."""

    low: float
    high: float
    limit: float


def held_at_limits(formula: Expression, x: FloatArray) -> Expression:
    """The formula with each part that overflows after it has settled continued by its limit.

    The points x show the formula's features. If no part is held, the same object is returned.
    """
    if np.isfinite(formula(x)).all():
        return formula

    class Holder(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> ast.AST:
            node = self.generic_visit(node)
            if not isinstance(node, ast.BinOp | ast.Call) or not has_x(node):
                return node
            held: ast.expr = node
            for stretch in _settled_stretches(node, x):
                held = _held_on(stretch, held)
            return held

    tree = Holder().visit(copy.deepcopy(formula.tree))
    assert isinstance(tree, ast.expr)
    if ast.dump(tree) == ast.dump(formula.tree):
        return formula
    return Expression(tree)


def _held_on(stretch: _Stretch, node: ast.expr) -> ast.expr:
    """The tree of `limit if low <= x <= high else node`."""
    low, high, limit = map(ast.Constant, stretch)
    x = ast.Name("x", ast.Load())
    is_inside = ast.Compare(low, [ast.LtE(), ast.LtE()], [x, high])
    return ast.IfExp(is_inside, limit, node)


def _settled_stretches(node: ast.expr, x: FloatArray) -> Iterator[_Stretch]:
    """The stretches on which a node fails after it has settled.

    A stretch between sound points counts only if the node has the same limit on both sides.
    """
    fails = _out_of_range(node, x)
    changes = np.flatnonzero(np.diff(np.r_[False, fails, False]))
    starts = changes[::2]
    stops = changes[1::2]
    if len(starts) > _MOST_STRETCHES:
        return

    # The node is sound from `before` to `start`, fails until `stop`, and is sound until `after`.
    sound_from = np.r_[0, stops][:-1]
    sound_until = np.r_[starts, len(x)][1:]
    for before, start, stop, after in zip(sound_from, starts, stops, sound_until, strict=True):
        from_left = np.arange(before, stop)
        from_right = np.arange(start, after)[::-1]
        left = _limit(node, x[from_left], fails[from_left])
        right = _limit(node, x[from_right], fails[from_right])
        if left and stop == len(x):
            yield _Stretch(left.edge, math.inf, left.value)
        elif right and start == 0:
            yield _Stretch(-math.inf, right.edge, right.value)
        elif left and right and math.isclose(left.value, right.value, abs_tol=1 / _HUGE):
            yield _Stretch(left.edge, right.edge, left.value)


def _out_of_range(node: ast.expr, x: FloatArray) -> Array:
    """Where a node's value is lost because its operands have overflowed or underflowed."""
    sizes = np.abs([Expression(part)(x) for part in operands(node)])
    has_overflowed = np.isinf(sizes).any(axis=0)
    fails = has_overflowed & ~np.isfinite(Expression(node)(x))
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
        numerator, denominator = sizes
        fails |= (numerator > _HUGE) & np.isinf(denominator)
        fails |= (numerator < _TINY) & (denominator < _TINY)
    return fails


def _limit(node: ast.expr, x: FloatArray, fails: Array) -> _Limit | None:
    """The last sound point and the value there, if the node settles before it fails.

    The points x run into a stretch of failures, and `fails` says which of them are in it.
    """
    if fails.all():
        return None
    last_sound = np.flatnonzero(~fails)[-1]
    edge = _edge_between(node, x[last_sound], x[last_sound + 1])

    part = Expression(node)
    limit = float(part(edge))
    sound = x[~fails & np.isfinite(part(x))]
    if not abs(limit) < _HUGE or not len(sound):
        return None

    # The node has settled if it is level over the outer half of the way from its front to the edge.
    gaps = np.abs(part(sound) - limit)
    size = min(gaps.max(), max(1.0, abs(limit)))
    end_of_front = sound[gaps >= _MOVING * size][-1]
    outer_half = np.linspace((end_of_front + edge) / 2, edge, _POINTS)
    outer_gap = np.abs(part(outer_half) - limit).max()
    if outer_gap <= _SETTLED * max(size, abs(limit)):
        return _Limit(float(edge), limit)
    return None


def _edge_between(node: ast.expr, sound: float, failed: float) -> float:
    """The last sound point on the way from a sound point to one at which the node fails."""
    for _ in range(_ROUNDS):
        between = np.linspace(sound, failed, _POINTS)
        fails = _out_of_range(node, between)
        first_failed = max(1, int(fails.argmax()))
        sound = between[first_failed - 1]
        failed = between[first_failed]
    return sound
