"""A flux's formula, continued by its limits through points such as u = 0 in (exp(u) − 1)/u.

Wherever the formula's own value is right, that value is kept to the last bit.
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


class _Patch(NamedTuple):
    """A polynomial that stands in for the formula on one side of a zero of a denominator."""

    centre: float
    reach: float  # negative on the left side
    polynomial: Chebyshev
    scale: float


def continued(formula: Expression) -> tuple[Function, Function]:
    """The formula and its derivative, with their removable singularities in [0, 1] removed."""
    zeros = {zero for denominator in formula.denominators() for zero in _zeros(denominator)}
    fits = (_fit(formula, zero, side) for zero in sorted(zeros) for side in (-1, 1))
    patches = [patch for patch in fits if patch]
    match formula.tree:
        case ast.BinOp(left, ast.Add() | ast.Sub() as op, right) if zeros and not patches:
            # One rough term, such as u^1.5, spoils the fit, so the terms are continued apart.
            (f, df), (g, dg) = continued(Expression(left)), continued(Expression(right))
            join = np.add if isinstance(op, ast.Add) else np.subtract
            return lambda u: join(f(u), g(u)), lambda u: join(df(u), dg(u))
    at_zero, near_zero = formula(np.array([0, NEAR_ZERO])).tolist()
    # Values at 0 are taken just beside it, unless that would hide a jump there.
    start = 0.0 if 1e-12 < abs(at_zero - near_zero) < np.inf else NEAR_ZERO

    def value(u: FloatArray) -> FloatArray:
        return _mended(formula, np.where(u == 0, start, u), patches, 0)

    return value, lambda u: _mended(formula.derivative, np.asarray(u), patches, 1)


def _mended(function: Function, u: FloatArray, patches: list[_Patch], order: int) -> FloatArray:
    """The formula (order 0) or its derivative (order 1), mended where rounding has spoilt it."""
    result = np.array(function(u))
    for centre, reach, polynomial, scale in patches:
        near = ((u - centre) * reach >= 0) & (np.abs(u - centre) < abs(reach))
        own, fitted = result[near], polynomial.deriv(order)(u[near])
        # A difference that cancellation cannot explain is a feature of the flux, and stays.
        explained = _cancellation(u[near] - centre, order) * scale
        gap = np.abs(own - fitted)
        spoilt = ~np.isfinite(own) | ((1e-10 * 1e3**order * scale < gap) & (gap < explained))
        result[near] = np.where(spoilt, fitted, own)
    if (lost := np.isnan(result) & (u >= 0) & (u <= 1)).any():  # such as 0·log 0
        result[lost] = function(u[lost] + np.where(u[lost] > 0.5, -(2.0**-52), 2.0**-52))
    return result


def _cancellation(offset: FloatArray, order: int) -> FloatArray:
    """A bound on the relative rounding error at this offset from a zero of order up to three."""
    return 1e-14 / (np.abs(offset) + 1e-60) ** (3 + order)


def _zeros(function: Expression) -> list[float]:
    """The zeros in [0, 1], found by closing in on the 32 lowest local minima of |function|."""
    u = np.linspace(0, 1, 1025)
    size = np.nan_to_num(np.abs(function(u)))
    padded = np.r_[np.inf, size, np.inf]
    minima = np.flatnonzero((size < padded[:-2]) & (size <= padded[2:]))
    best = u[minima[np.argsort(size[minima], kind="stable")[:32]]]
    offsets = np.array(sorted(range(-8, 9), key=abs))  # a tie leaves the point where it is
    for step in 2.0 ** -np.arange(13, 56, 3):
        tried = np.clip(best[:, None] + step * offsets, 0, 1)
        best = tried[np.arange(len(best)), np.nan_to_num(np.abs(function(tried))).argmin(axis=1)]
    return best[np.nan_to_num(np.abs(function(best))) <= 1e-12 * np.median(size)].tolist()


def _fit(formula: Expression, centre: float, side: int) -> _Patch | None:
    """A fit to values at a safe distance, or None if the formula is not smooth up to the centre."""
    nodes = 8.5 + 7.5 * np.cos(np.linspace(0, np.pi, 65))
    for reach in side * 2.0 ** -np.arange(6, 15):
        u = centre + reach * nodes
        values = formula(u)
        if np.isfinite(values).all():
            polynomial, scale = Chebyshev.fit(u, values, 10), float(np.abs(values).max())
            inner = centre + reach * np.geomspace(1e-3, 1, 30)
            allowed = (1e-6 + _cancellation(inner - centre, 0)) * scale
            featureless = (np.abs(polynomial(inner) - formula(inner)) <= allowed).all()
            if featureless and np.abs(polynomial(u) - values).max() <= 1e-11 * scale:
                return _Patch(centre, reach, polynomial, scale)
    return None
