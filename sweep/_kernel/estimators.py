"""The estimators of section 5 of the paper, and the other distances that a sweep reports.

`y` is (runs, N), with each run sorted, and `exact` is the distribution function F of the solution.
A run's own distribution function Fᴺ equals i/N between its particles i and i + 1.
"""

import numpy as np

from sweep._arrays import FloatArray
from sweep._model.profile import Profile


def psi(y: FloatArray, exact: Profile) -> FloatArray:
    """The paper's strong estimator Ψ: the trapezoid rule for ∫|Fᴺ − F| between the particles."""
    F, level = exact.cdf(y), np.arange(1, y.shape[1]) / y.shape[1]
    return sum_in_order(0.5 * np.diff(y) * (np.abs(F[:, 1:] - level) + np.abs(F[:, :-1] - level)))


def phi(shares: FloatArray, weights: FloatArray, levels: FloatArray | None = None) -> FloatArray:
    """The paper's weak estimator φ = Σ w[k]·|c[k] − u[k]|, where u[k] = (2k + 1) / 2K.

    c[k] is the share of all the runs' particles at or below the exact quantile of level u[k]. The
    weights are the lengths between quantiles, from `sweep._model.tables.weak_weights`. A signed F
    has no quantiles, so other points stand in for them, at which it has these `levels`.
    """
    K = shares.shape[-1]
    levels = (2 * np.arange(K) + 1) / (2 * K) if levels is None else levels
    return (weights * np.abs(shares - levels)).sum(axis=-1)


def w1(y: FloatArray, exact: Profile) -> FloatArray:
    """W1 = ∫|Fᴺ − F| over the whole line, equation (2.2), with no rule of quadrature."""
    level = np.arange(1, y.shape[1]) / y.shape[1]
    between = w1_between(y, *exact.cdf_and_integral(y), level, exact)
    return sum_in_order(between) + w1_tails(y[:, [0, -1]], exact)


def w1_between(
    y: FloatArray, F: FloatArray, G: FloatArray, level: FloatArray, exact: Profile
) -> FloatArray:
    """∫|F − level| between neighbours, from G = ∫F, and split where F crosses the level."""
    signed = np.diff(G) - level * np.diff(y)
    terms = np.abs(signed)
    run, i = np.nonzero((F[:, :-1] < level) & (level < F[:, 1:]))
    q = exact.quantile(level[i])
    below = (exact.cdf_and_integral(q)[1] - G[run, i]) - level[i] * (q - y[run, i])
    terms[run, i] = signed[run, i] - 2 * below
    return terms


def w1_tails(ends: FloatArray, exact: Profile) -> FloatArray:
    """∫F left of each run's first particle, plus ∫(1 − F) right of its last."""
    G = exact.cdf_and_integral(ends)[1]
    return G[:, 0] + (G[:, 1] - ends[:, 1] + exact.mean) + sum(exact.beyond)


def l2_squared(y: FloatArray, exact: Profile) -> FloatArray:
    """∫(Fᴺ − F)² = (1/N) Σ [2G(yᵢ) − yᵢ (2i − 1)/N] + ∫x dF − ∫F(1 − F), with G = ∫F."""
    N = y.shape[1]
    terms = 2 * exact.cdf_and_integral(y)[1] - y * ((2 * np.arange(N) + 1) / N)
    return np.maximum(sum_in_order(terms) / N + (exact.mean - exact.gini), 0)


def sum_in_order(terms: FloatArray, start: FloatArray | float = 0.0) -> FloatArray:
    """Each row added from left to right: an order of rounding that every engine can follow."""
    return np.column_stack([np.broadcast_to(start, len(terms)), terms]).cumsum(axis=1)[:, -1]
