"""Formulas such as exp(50*x)/(1 + exp(50*x)), whose parts overflow long after they have settled.

Only the part that fails is continued by its limit, so a feature further out in another is kept.
"""

import ast
import copy
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._spec.formulas.expression import Expression
from sweep._spec.sampling.features import has_x, operands

_HUGE = 1e100  # this over an overflowed number need not be small
_TINY = 1e-290  # a smaller number is about to lose digits to underflow
_MOVING = 1e-3  # a part is still in its front if it is this far from its limit, for its size
_SETTLED = 1e-12  # and it has settled if it stays this close
_POINTS = 65  # at which a stretch is examined
_ROUNDS = 4  # of narrowing the search for the last sound point, each by a factor of 64
_MOST_STRETCHES = 64  # on which one part is held; each one deepens the formula's tree


class _Limit(NamedTuple):
    edge: float  # the last point at which a part is sound
    value: float


def held_at_limits(formula: Expression, x: FloatArray) -> Expression:
    """The formula with each such part continued by its limit. The points x show its features."""

    class Holder(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> ast.AST:
            node = self.generic_visit(node)
            if not isinstance(node, ast.BinOp | ast.Call) or not has_x(node):
                return node
            held: ast.expr = node
            for low, high, limit in _settled_stretches(node, x):
                sides: list[ast.expr] = [ast.Name("x", ast.Load()), ast.Constant(high)]
                is_inside = ast.Compare(ast.Constant(low), [ast.LtE(), ast.LtE()], sides)
                held = ast.IfExp(is_inside, ast.Constant(limit), held)
            return held

    if np.isfinite(formula(x)).all():
        return formula
    tree = Holder().visit(copy.deepcopy(formula.tree))
    assert isinstance(tree, ast.expr)
    return formula if ast.dump(tree) == ast.dump(formula.tree) else Expression(tree)


def _settled_stretches(node: ast.expr, x: FloatArray) -> Iterator[tuple[float, float, float]]:
    """Yield the ends of each stretch on which a node fails after it has settled, and its limit.

    A stretch between sound points counts only if the node has the same limit on both sides.
    """
    fails = _out_of_range(node, x)
    changes = np.flatnonzero(np.diff(np.r_[False, fails, False]))
    starts, stops = changes[::2], changes[1::2]
    if len(starts) > _MOST_STRETCHES:
        return
    sound_from = np.r_[0, stops][:-1]
    sound_until = np.r_[starts, len(x)][1:]
    for before, start, stop, after in zip(sound_from, starts, stops, sound_until, strict=True):
        left = _limit(node, x[before:stop], fails[before:stop])
        right = _limit(node, x[start:after][::-1], fails[start:after][::-1])
        if left and stop == len(x):
            yield left.edge, math.inf, left.value
        elif right and start == 0:
            yield -math.inf, right.edge, right.value
        elif left and right and math.isclose(left.value, right.value, abs_tol=1 / _HUGE):
            yield left.edge, right.edge, left.value


def _out_of_range(node: ast.expr, x: FloatArray) -> Array:
    """Where a node's value is lost because its operands have overflowed or underflowed."""
    sizes = np.abs([Expression(part)(x) for part in operands(node)])
    fails = np.isinf(sizes).any(axis=0) & ~np.isfinite(Expression(node)(x))
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
        above, below = sizes
        fails |= (above > _HUGE) & np.isinf(below)
        fails |= (above < _TINY) & (below < _TINY)
    return fails


def _limit(node: ast.expr, x: FloatArray, fails: Array) -> _Limit | None:
    """The last sound point and the value there, if the node settles before it fails.

    The points x run into a stretch of failures, and `fails` says which of them are in it.
    """
    if fails.all():
        return None
    last = np.flatnonzero(~fails)[-1]
    edge, lost = x[last], x[last + 1]
    for _ in range(_ROUNDS):
        between = np.linspace(edge, lost, _POINTS)
        first_lost = max(1, int(_out_of_range(node, between).argmax()))
        edge, lost = between[first_lost - 1], between[first_lost]

    part = Expression(node)
    limit = float(part(edge))
    sound = x[~fails & np.isfinite(part(x))]
    if not abs(limit) < _HUGE or not len(sound):
        return None
    gaps = np.abs(part(sound) - limit)
    size = min(gaps.max(), max(1.0, abs(limit)))
    front = sound[gaps >= _MOVING * size][-1]
    outer_half = np.linspace((front + edge) / 2, edge, _POINTS)
    if np.abs(part(outer_half) - limit).max() <= _SETTLED * max(size, abs(limit)):
        return _Limit(float(edge), limit)
    return None
