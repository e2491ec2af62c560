"""The table of a formula for u₀, checked against the features that its syntax tree gives away.

A plain scan comes first, and its table is kept if it misses nothing. Stores depend on its bits.
"""

import ast
from typing import NamedTuple

import numpy as np

from sweep._arrays import FloatArray
from sweep._spec.formulas.expression import Expression
from sweep._spec.sampling.features import telling_points
from sweep._spec.sampling.function import Samples, sample, without_single_points
from sweep._spec.sampling.overflow import held_at_limits

_TALL = 2e-3  # of the variation; refinement leaves no piece with half of this change
_FAINT = 1e-7  # of the range; a smaller gap may be the formula's own rounding
_HEAVY = 10  # times the table's own L¹ error, which the gaps of a sound table do not reach
_BESIDE_JUMP = 1e-11  # a table rounds the place of a jump to 12 digits


class Sampling(NamedTuple):
    formula: Expression  # as it was evaluated
    table: Samples
    replaces_scan: bool = False  # whether a plain scan gives another table, and a wrong one
    refusal: str = ""  # why the formula is unusable, if only the search for its features shows it


def scanned(text: str, period: tuple[float, ...]) -> Sampling:
    """The table from a plain scan, which is densest around 0 and the formula's own numbers."""
    formula = Expression.parse(text, "x")
    return Sampling(formula, sample(formula, period, _numbers_in(formula)))


def searched(text: str, period: tuple[float, ...]) -> Sampling:
    """The table with all the formula's features. Raises ValueError if a plain scan fails too."""
    written = Expression.parse(text, "x")
    x = telling_points(written, period)
    formula = held_at_limits(written, x)
    if formula is not written:  # features may have been hidden where it overflowed
        x = np.union1d(x, telling_points(formula, period))
    u = without_single_points(formula, period)(x)
    numbers = _numbers_in(written)

    try:
        plain = scanned(text, period)
    except ValueError:
        return Sampling(formula, sample(formula, period, numbers, x))
    if not _lacks_a_feature(plain.table, x, u):
        return plain
    try:
        return Sampling(formula, sample(formula, period, numbers, x), replaces_scan=True)
    except ValueError as error:  # an earlier release's store of this formula must still open
        return plain._replace(replaces_scan=True, refusal=str(error))


def _numbers_in(formula: Expression) -> list[float]:
    constants = [node.value for node in ast.walk(formula.tree) if isinstance(node, ast.Constant)]
    return [value for value in constants if isinstance(value, int | float)]


def _lacks_a_feature(table: Samples, x: FloatArray, u: FloatArray) -> bool:
    """Whether the values u at the points x show a tall or a heavy feature that the table lacks."""
    gap = np.abs(u - np.interp(x, table.x, table.u))
    piece = np.diff(np.r_[-np.inf, table.x, np.inf])[table.x.searchsorted(x)]
    spacing = np.diff(np.r_[-np.inf, x, np.inf])
    width = np.minimum.reduce([piece, spacing[:-1], spacing[1:]])

    jumps = table.x[1:][np.diff(table.x) == 0]
    slack = _BESIDE_JUMP * np.maximum(1, np.abs(x))
    at_jump = jumps.searchsorted(x - slack) < jumps.searchsorted(x + slack)

    missed = (gap > _FAINT * np.ptp(table.u)) & ~at_jump
    is_tall = (gap[missed] > _TALL * np.abs(np.diff(table.u)).sum()).any()
    is_heavy = gap[missed] @ width[missed] > _HEAVY * table.error
    return bool(is_tall or is_heavy)
