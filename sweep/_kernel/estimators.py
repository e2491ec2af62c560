"""The estimators of section 5 of the paper, and the other distances that a sweep reports.

`y` is (runs, N), with each run sorted, and `exact` is the distribution function F of the solution.
A run's own distribution function Fᴺ equals i/N between its particles i and i + 1.

The first half of the file is for the paper's monotone data. The second half is for signed data, in
any domain. `ESTIMATORS`, at the end, pairs the two formulas of each distance.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._model.profile import Profile

LEAST_SHARE = 1e-300  # A quantile is defined only for a share above 0.


def psi(y: FloatArray, exact: Profile) -> FloatArray:
    """The paper's strong estimator Ψ: the trapezoid rule for ∫|Fᴺ − F| between the particles."""
    return sum_in_order(psi_between(y, exact.cdf(y), _levels_between(y)))


def psi_between(y: FloatArray, F: FloatArray, level: FloatArray) -> FloatArray:
    """The trapezoid rule for ∫|F − level| between each two neighbours."""
    left_gap = np.abs(F[:, :-1] - level)
    right_gap = np.abs(F[:, 1:] - level)
    return 0.5 * np.diff(y) * (right_gap + left_gap)


def phi(shares: FloatArray, weights: FloatArray, levels: FloatArray | None = None) -> FloatArray:
    """The paper's weak estimator φ = Σ w[k]·|c[k] − u[k]|, where u[k] = (2k + 1) / 2K.

    c[k] is the share of all the runs' particles at or below the exact quantile of level u[k]. The
    weights are the lengths between quantiles, from the reference's `weak_weights`. A signed F
    has no quantiles, so other points stand in for them, at which it has these `levels`.
    """
    if levels is None:
        K = shares.shape[-1]
        levels = (2 * np.arange(K) + 1) / (2 * K)
    return (weights * np.abs(shares - levels)).sum(axis=-1)


def w1(y: FloatArray, exact: Profile) -> FloatArray:
    """W1 = ∫|Fᴺ − F| over the whole line, equation (2.2), with no rule of quadrature."""
    F, G = exact.cdf_and_integral(y)
    between = w1_between(y, F, G, _levels_between(y), exact)
    ends = y[:, [0, -1]]
    return sum_in_order(between) + w1_tails(ends, exact)


def w1_between(
    y: FloatArray, F: FloatArray, G: FloatArray, level: FloatArray, exact: Profile
) -> FloatArray:
    """∫|F − level| between each two neighbours, from G = ∫F."""
    area = np.diff(G) - level * np.diff(y)
    terms = np.abs(area)

    # Where F crosses the level, the area on the left of the crossing is negative.
    starts_below = F[:, :-1] < level
    ends_above = level < F[:, 1:]
    run, i = np.nonzero(starts_below & ends_above)
    crossing = exact.quantile(level[i])
    _, G_at_crossing = exact.cdf_and_integral(crossing)
    width = crossing - y[run, i]
    left_area = (G_at_crossing - G[run, i]) - level[i] * width
    terms[run, i] = area[run, i] - 2 * left_area
    return terms


def w1_tails(ends: FloatArray, exact: Profile) -> FloatArray:
    """∫F left of each run's first particle, plus ∫(1 − F) right of its last."""
    _, G = exact.cdf_and_integral(ends)
    left_tail = G[:, 0]
    right_tail = G[:, 1] - ends[:, 1] + exact.mean
    return left_tail + right_tail + sum(exact.beyond)


def l2_squared(y: FloatArray, exact: Profile) -> FloatArray:
    """∫(Fᴺ − F)² = (1/N) Σ [2G(yᵢ) − yᵢ (2i − 1)/N] + ∫x dF − ∫F(1 − F), with G = ∫F."""
    N = y.shape[1]
    _, G = exact.cdf_and_integral(y)
    weight = (2 * np.arange(N) + 1) / N
    return l2_from_sum(sum_in_order(2 * G - y * weight), N, exact)


def l2_from_sum(total: FloatArray, N: int, exact: Profile) -> FloatArray:
    """`l2_squared` from its sum over the particles. Rounding must not make it negative."""
    return np.maximum(total / N + (exact.mean - exact.gini), 0)


def sum_in_order(terms: FloatArray, start: FloatArray | float = 0.0) -> FloatArray:
    """Each row added from left to right: an order of rounding that every engine can follow."""
    first_column = np.broadcast_to(start, len(terms))
    running = np.column_stack([first_column, terms]).cumsum(axis=1)
    return running[:, -1]


def _levels_between(y: FloatArray) -> FloatArray:
    """The value i/N of Fᴺ between the particles i and i + 1."""
    N = y.shape[1]
    return np.arange(1, N) / N


@dataclass(frozen=True, eq=False)
class Pieces:
    """Runs of signed particles, cut at each particle and wherever the exact F turns.

    On each piece Fᴺ is constant and F is monotone, so they cross at most once, and every integral
    is exact. The pieces cover a bounded domain, or the part of the line where either one varies.
    Each array has a row for each run.
    """

    exact: Profile
    points: FloatArray  # the ends of the pieces, from left to right
    is_turn: Array  # whether each point is a turn of F, and not a particle
    level_after: FloatArray  # Fᴺ on the right of each point
    F: FloatArray  # the exact F at each point
    G: FloatArray  # ∫F up to each point

    @staticmethod
    def of(y: FloatArray, levels: FloatArray, exact: Profile) -> "Pieces":
        """Cut runs that have the sorted positions `y`, and the N + 1 `levels` around those."""
        N = y.shape[1]
        turns = np.tile(exact.turns, (len(y), 1))
        unsorted = np.hstack([y, turns])
        order = unsorted.argsort(axis=1, kind="stable")
        points = np.take_along_axis(unsorted, order, axis=1)
        is_turn = order >= N
        level_after = np.take_along_axis(levels, (~is_turn).cumsum(axis=1), axis=1)
        F, G = exact.cdf_and_integral(points)
        return Pieces(exact, points, is_turn, level_after, F, G)

    @property
    def level(self) -> FloatArray:
        """Fᴺ on each piece."""
        return self.level_after[:, :-1]

    @cached_property
    def width(self) -> FloatArray:
        return np.diff(self.points)

    @cached_property
    def area(self) -> FloatArray:
        """∫(Fᴺ − F) over each piece."""
        return self.level * self.width - np.diff(self.G)


def signed_w1(pieces: Pieces) -> FloatArray:
    """∫|Fᴺ − F|, from ∫(Fᴺ − F) on either side of each crossing.

    At a turn F may jump back, which hides a crossing. So each piece that ends in a turn is split
    too, which does no harm if it has no crossing.
    """
    left_gap = pieces.F[:, :-1] - pieces.level
    crosses = left_gap * (pieces.F[:, 1:] - pieces.level) < 0
    run, i = np.nonzero(crosses | pieces.is_turn[:, 1:])
    left = pieces.points[run, i]
    right = pieces.points[run, i + 1]

    # F has crossed the level once it has varied by as much as its gap at the left end.
    exact = pieces.exact
    share = exact.variation.cdf(left) + np.abs(left_gap[run, i]) / exact.total_variation
    crossing = exact.variation.quantile(share.clip(LEAST_SHARE, 1)).clip(left, right)
    _, G_at_crossing = exact.cdf_and_integral(crossing)
    left_area = pieces.level[run, i] * (crossing - left) - (G_at_crossing - pieces.G[run, i])
    right_area = pieces.area[run, i] - left_area

    terms = np.abs(pieces.area)
    terms[run, i] = np.abs(left_area) + np.abs(right_area)
    return sum_in_order(terms)


def signed_l2_squared(pieces: Pieces) -> FloatArray:
    """∫(Fᴺ − F)² = Σ Fᴺ·(2∫(Fᴺ − F) − ∫Fᴺ) + ∫F², where the sum is over the pieces."""
    level = pieces.level
    total = sum_in_order(level * (2 * pieces.area - level * pieces.width))
    return signed_l2_from_sum(total, pieces.points[:, 0], pieces.points[:, -1], pieces.exact)


def signed_l2_from_sum(
    total: FloatArray, first: FloatArray, last: FloatArray, exact: Profile
) -> FloatArray:
    """`signed_l2_squared` from its sum over the pieces, which reach from `first` to `last`."""
    # The pieces may reach beyond the table of F, where F is constant.
    on_left = exact.x[0] - first
    on_right = last - exact.x[-1]
    beyond_table = exact.F[0] ** 2 * on_left + exact.F[-1] ** 2 * on_right
    return np.maximum(total + exact.integral_of_square + beyond_table, 0)


@dataclass(frozen=True)
class Estimator:
    """A distance's formula for each kind of data. Each gives one number for each run."""

    monotone: Callable[[FloatArray, Profile], FloatArray]
    signed: Callable[[Pieces], FloatArray]


# The keys are the stored variables, which the rows of `sweep._spec.reported` name as their sources.
ESTIMATORS = {
    # The paper's Ψ only approximates W1, by a rule that needs a monotone F.
    "psi": Estimator(monotone=psi, signed=signed_w1),
    "w1": Estimator(monotone=w1, signed=signed_w1),
    "l2_squared": Estimator(monotone=l2_squared, signed=signed_l2_squared),
}
