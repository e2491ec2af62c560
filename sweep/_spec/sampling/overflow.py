"""Formulas such as exp(50*x)/(1 + exp(50*x)), whose parts overflow long after they have settled.

Only the part that fails is continued by its limit, so a feature further out in another is kept.
"""

import ast
import copy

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


def held_at_limits(formula: Expression, x: FloatArray) -> Expression:
    """The formula with each such part continued by its limit. The points x show its features."""

    class Holder(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> ast.AST:
            node = self.generic_visit(node)
            if not isinstance(node, ast.BinOp | ast.Call) or not has_x(node):
                return node
            fails = _out_of_range(node, x)
            held: ast.expr = node
            for outwards, beyond in (slice(None), ast.Gt()), (slice(None, None, -1), ast.Lt()):
                if settled := _limit(node, x[outwards], fails[outwards]):
                    edge, limit = map(ast.Constant, settled)
                    is_beyond = ast.Compare(ast.Name("x", ast.Load()), [beyond], [edge])
                    held = ast.IfExp(is_beyond, limit, held)
            return held

    if np.isfinite(formula(x[[0, -1]])).all():
        return formula
    tree = Holder().visit(copy.deepcopy(formula.tree))
    assert isinstance(tree, ast.expr)
    return Expression(tree)


def _out_of_range(node: ast.expr, x: FloatArray) -> Array:
    """Where a node's value is lost because its operands have overflowed or underflowed."""
    sizes = np.abs([Expression(part)(x) for part in operands(node)])
    fails = np.isinf(sizes).any(axis=0) & ~np.isfinite(Expression(node)(x))
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
        above, below = sizes
        fails |= (above > _HUGE) & np.isinf(below)
        fails |= (above < _TINY) & (below < _TINY)
    return fails


def _limit(node: ast.expr, x: FloatArray, fails: Array) -> tuple[float, float] | None:
    """The last sound point and the value there, if the node settles before it fails for good.

    The points x run outwards, and `fails` says at which of them the node is out of range.
    """
    if not fails[-1] or fails.all():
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
        return float(edge), limit
    return None
