"""A flux's formula, continued by its limits through points such as u = 0 in (exp(u) − 1)/u.

Beside each zero of a denominator, a polynomial is fitted to values at a safe distance. It replaces
the values that rounding has spoilt. Wherever the formula's own value is right, that value is kept
to the last bit.
"""

import ast
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev

from sweep._arrays import FloatArray
from sweep._spec.formulas.expression import Expression

Function = Callable[[FloatArray], FloatArray]

NEAR_ZERO = 1e-100  # used in place of 0, where a formula such as u² log u gives NaN
NEAR_ONE = 1 - 2.0**-53  # the last float below 1
_NUDGE = 2.0**-52  # Any other undefined value is taken from this much nearer to the middle.
_LEAST_JUMP_AT_ZERO = 1e-12

# The zeros of a denominator are sought by closing in on the lowest local minima of its size.
_GRID = np.linspace(0, 1, 1025)
_MOST_ZEROS = 32
_SEARCH_STEPS = 2.0 ** -np.arange(13, 56, 3)
_SEARCH_OFFSETS = np.array(sorted(range(-8, 9), key=abs))  # A tie leaves the point where it is.
_ZERO = 1e-12  # A minimum is a zero if it is at most this share of the median size.

# A patch is tried with each reach in turn. It is fitted at Chebyshev points from 1 to 16 reaches
# away from the zero, and then compared with the formula within one reach.
_REACHES = 2.0 ** -np.arange(6, 15)
_FITTED_DISTANCES = 8.5 + 7.5 * np.cos(np.linspace(0, np.pi, 65))
_COMPARED_DISTANCES = np.geomspace(1e-3, 1, 30)
_DEGREE = 10

# These are shares of the formula's size around a patch.
_FIT_TOLERANCE = 1e-11  # The polynomial must match the fitted values this well,
_FEATURE_TOLERANCE = 1e-6  # and the compared values this well, apart from their cancellation.
_SPOILT = 1e-10  # A value that is closer than this to the polynomial is kept.
_SPOILT_GROWTH = 1e3  # For the derivative, that tolerance is this many times larger.
_ROUNDING = 1e-14  # This is the formula's rounding before a division magnifies it.
_HIGHEST_ORDER_OF_ZERO = 3
_LEAST_OFFSET = 1e-60  # This keeps the bound on the rounding finite at the zero itself.


class _Patch(NamedTuple):
    """A polynomial that stands in for the formula on one side of a zero of a denominator."""

    centre: float
    reach: float  # negative on the left side
    polynomial: Chebyshev
    scale: float  # the formula's size around the patch


def continued(formula: Expression) -> tuple[Function, Function]:
    """The formula and its derivative, with their removable singularities in [0, 1] removed."""
    zeros = set()
    for denominator in formula.denominators():
        zeros.update(_zeros(denominator))
    patches = []
    for zero in sorted(zeros):
        for side in -1, 1:
            if patch := _fit(formula, zero, side):
                patches.append(patch)

    match formula.tree:
        case ast.BinOp(op=ast.Add() | ast.Sub()) if zeros and not patches:
            # One rough term, such as u^1.5, spoils the fit, so the terms are continued apart.
            return _continued_by_terms(formula.tree)

    # The value at 0 is taken just beside it, unless that would hide a jump there.
    at_zero, near_zero = formula(np.array([0, NEAR_ZERO])).tolist()
    jumps_at_zero = _LEAST_JUMP_AT_ZERO < abs(at_zero - near_zero) < np.inf
    in_place_of_zero = 0.0 if jumps_at_zero else NEAR_ZERO

    def value(u: FloatArray) -> FloatArray:
        return _mended(formula, np.where(u == 0, in_place_of_zero, u), patches, order=0)

    def derivative(u: FloatArray) -> FloatArray:
        return _mended(formula.derivative, np.asarray(u), patches, order=1)

    return value, derivative


def _continued_by_terms(tree: ast.BinOp) -> tuple[Function, Function]:
    """A sum or a difference of two terms that are each continued, and its derivative."""
    left, left_derivative = continued(Expression(tree.left))
    right, right_derivative = continued(Expression(tree.right))
    join = np.add if isinstance(tree.op, ast.Add) else np.subtract

    def value(u: FloatArray) -> FloatArray:
        return join(left(u), right(u))

    def derivative(u: FloatArray) -> FloatArray:
        return join(left_derivative(u), right_derivative(u))

    return value, derivative


def _mended(function: Function, u: FloatArray, patches: list[_Patch], order: int) -> FloatArray:
    """The formula (order 0) or its derivative (order 1), mended where rounding has spoilt it."""
    values = np.array(function(u))
    for patch in patches:
        offsets = u - patch.centre
        is_on_side = offsets * patch.reach >= 0
        is_covered = is_on_side & (np.abs(offsets) < abs(patch.reach))
        values[is_covered] = _patched(patch, u[is_covered], values[is_covered], order)

    is_undefined = np.isnan(values) & (u >= 0) & (u <= 1)  # such as 0·log 0
    if is_undefined.any():
        places = u[is_undefined]
        inwards = np.where(places > 0.5, -_NUDGE, _NUDGE)
        values[is_undefined] = function(places + inwards)
    return values


def _patched(patch: _Patch, u: FloatArray, values: FloatArray, order: int) -> FloatArray:
    """The values at points that the patch covers, with the polynomial's in place of spoilt ones."""
    fitted = patch.polynomial.deriv(order)(u)
    gaps = np.abs(values - fitted)
    is_wrong = gaps > _SPOILT * _SPOILT_GROWTH**order * patch.scale
    # A difference that cancellation cannot explain is a feature of the flux, and stays.
    is_explained = gaps < _cancellation(u - patch.centre, order) * patch.scale
    is_spoilt = ~np.isfinite(values) | (is_wrong & is_explained)
    return np.where(is_spoilt, fitted, values)


def _cancellation(offsets: FloatArray, order: int) -> FloatArray:
    """A bound on the relative rounding error at these offsets from a zero of a denominator."""
    distances = np.abs(offsets) + _LEAST_OFFSET
    return _ROUNDING / distances ** (_HIGHEST_ORDER_OF_ZERO + order)


def _zeros(function: Expression) -> list[float]:
    """The function's zeros in [0, 1]."""

    def size(u: FloatArray) -> FloatArray:
        return np.nan_to_num(np.abs(function(u)))

    sizes = size(_GRID)
    padded = np.r_[np.inf, sizes, np.inf]
    minima = np.flatnonzero((sizes < padded[:-2]) & (sizes <= padded[2:]))
    lowest = np.argsort(sizes[minima], kind="stable")[:_MOST_ZEROS]
    places = _GRID[minima[lowest]]

    rows = np.arange(len(places))
    for step in _SEARCH_STEPS:
        tried = np.clip(places[:, None] + step * _SEARCH_OFFSETS, 0, 1)
        places = tried[rows, size(tried).argmin(axis=1)]
    is_zero = size(places) <= _ZERO * np.median(sizes)
    return places[is_zero].tolist()


def _fit(formula: Expression, centre: float, side: int) -> _Patch | None:
    """A fit to values at a safe distance, or None if the formula is not smooth up to the centre."""
    for reach in side * _REACHES:
        u = centre + reach * _FITTED_DISTANCES
        values = formula(u)
        if not np.isfinite(values).all():
            continue
        polynomial = Chebyshev.fit(u, values, _DEGREE)
        patch = _Patch(centre, reach, polynomial, scale=float(np.abs(values).max()))
        misfit = np.abs(polynomial(u) - values).max()
        if misfit <= _FIT_TOLERANCE * patch.scale and _hides_no_feature(patch, formula):
            return patch
    return None


def _hides_no_feature(patch: _Patch, formula: Expression) -> bool:
    u = patch.centre + patch.reach * _COMPARED_DISTANCES
    gaps = np.abs(patch.polynomial(u) - formula(u))
    tolerances = _FEATURE_TOLERANCE + _cancellation(u - patch.centre, order=0)
    return bool((gaps <= tolerances * patch.scale).all())
