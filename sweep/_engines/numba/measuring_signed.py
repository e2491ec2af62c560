"""The kernel's measuring of signed runs, compiled, with the same operations in the same order."""

from typing import Any

import numpy as np
from numba import njit

from sweep._arrays import Array, FloatArray
from sweep._engines.numba.cache import compiled
from sweep._engines.numba.measuring import cdf_and_integral, count_by_row, gallop
from sweep._kernel.estimators import LEAST_SHARE, signed_l2_from_sum
from sweep._kernel.measuring.signed import Integrals
from sweep._kernel.signs import Staircase
from sweep._model.tables import ReferenceTable


def from_left_to_right(staircase: Staircase, x: Array) -> tuple[FloatArray, FloatArray]:
    """`Staircase.from_left_to_right`."""
    runs, N = x.shape
    rise = staircase.signs[0]
    fall = staircase.signs[-1]
    leftmost = staircase.domain.leftmost_level(staircase.level, x, staircase.signs)
    order = x.argsort(axis=1, kind="stable")

    y = np.empty((runs, N))
    levels = np.empty((runs, N + 1))
    _climb(x, order, leftmost, rise.size, rise.height, fall.height, y, levels)
    return y.clip(*staircase.domain.ends, out=y), levels


@compiled
def _climb(
    x: Any, order: Any, leftmost: Any, rises: int, rise: float, fall: float, y: Any, levels: Any
) -> None:
    """Fill in the positions and levels of each run, whose first `rises` columns step up."""
    runs, N = x.shape
    for run in range(runs):
        rises_passed = 0
        for i in range(N + 1):
            falls_passed = i - rises_passed
            levels[run, i] = leftmost[run, 0] + (rises_passed * rise + falls_passed * fall)
            if i < N:
                column = order[run, i]
                y[run, i] = x[run, np.uint64(column)]
                rises_passed += column < rises


def integrals(y: FloatArray, levels: FloatArray, table: ReferenceTable) -> Integrals:
    """The kernel's `integrals`, which here keeps the pieces of only one run at a time."""
    exact = table.profile
    _, G_at_edges = table.at_edges
    totals = np.empty((3, len(y)))
    at_edges = np.empty((2, len(y), len(table.edges)))
    particles = y, levels, count_by_row(exact.x[None], y)
    turns = exact.turns, exact.x.searchsorted(exact.turns, "right")
    reference = exact.x, exact.pieces
    variation = exact.variation.F, exact.variation.pieces, exact.total_variation
    _integrate(particles, turns, reference, variation, table.edges, G_at_edges, totals, at_edges)

    w1, l2_sum, whole_area = totals
    first_point = np.minimum(y[:, 0], exact.turns[0])
    last_point = np.maximum(y[:, -1], exact.turns[-1])
    l2_squared = signed_l2_from_sum(l2_sum, first_point, last_point, exact)
    distances = {"psi": w1, "w1": w1, "l2_squared": l2_squared}
    level_at_edges, area_up_to_edges = at_edges
    return Integrals(distances, level_at_edges, area_up_to_edges, whole_area)


@compiled
def _integrate(
    particles: Any,
    turns: Any,
    reference: Any,
    variation: Any,
    edges: Any,
    G_at_edges: Any,
    totals: Any,
    at_edges: Any,
) -> None:
    """Fill in each run's `totals` for W1, L² and the area, and its level and area `at_edges`.

    Each particle and each turn comes with the count of the reference's nodes at or below it. Names
    that end in 0 belong to the left end of a piece, and those in 1 to its right end.
    """
    y, levels, counts_of_particles = particles
    turning_points, counts_of_turns = turns
    nodes, pieces = reference
    N = y.shape[1]
    size = N + len(turning_points)
    points = np.empty(size)
    level_after = np.empty(size)
    G = np.empty(size)
    area_up_to = np.empty(size)

    for run in range(len(y)):
        w1 = l2 = whole_area = y0 = F0 = G0 = level = 0.0
        particles_passed = count0 = 0
        for i in range(size):
            # The next point is a particle or a turn. At a tie, the particle goes first.
            turn = i - particles_passed
            is_turn = particles_passed == N
            if not is_turn and turn < len(turning_points):
                is_turn = turning_points[turn] < y[run, particles_passed]
            if is_turn:
                y1 = turning_points[turn]
                count1 = counts_of_turns[turn]
            else:
                y1 = y[run, particles_passed]
                count1 = counts_of_particles[run, particles_passed]
                particles_passed += 1
            F1, G1 = cdf_and_integral(pieces, count1, y1)

            if i > 0:
                area = level * (y1 - y0) - (G1 - G0)
                # A sum that began with 0 would lose the sign of a first area of −0.
                whole_area = whole_area + area if i > 1 else area
                l2 += level * (2 * area - level * (y1 - y0))
                if is_turn or (F0 - level) * (F1 - level) < 0:
                    crossing = _varied_by(abs(F0 - level), y0, count0, nodes, variation)
                    crossing = min(max(crossing, y0), y1)
                    count = gallop(nodes, crossing, count0)
                    _, G_at_crossing = cdf_and_integral(pieces, count, crossing)
                    left_area = level * (crossing - y0) - (G_at_crossing - G0)
                    w1 += abs(left_area) + abs(area - left_area)
                else:
                    w1 += abs(area)

            points[i] = y0 = y1
            G[i] = G0 = G1
            level_after[i] = level = levels[run, particles_passed]
            area_up_to[i] = whole_area
            F0 = F1
            count0 = count1
        totals[0, run] = w1
        totals[1, run] = l2
        totals[2, run] = whole_area

        points_passed = 0
        for k in range(len(edges)):
            points_passed = gallop(points, edges[k], points_passed)
            cut = max(points_passed - 1, 0)
            level = level_after[cut]
            exact_area = G_at_edges[k] - G[cut]
            at_edges[0, run, k] = level
            at_edges[1, run, k] = area_up_to[cut] + level * (edges[k] - points[cut]) - exact_area


@njit(error_model="numpy")
def _varied_by(gap: float, start: float, count: int, x: Any, variation: Any) -> float:
    """Where F has varied by `gap` since `start`, which has `count` nodes x at or below it."""
    shares, pieces, total = variation
    share_at_start, _ = cdf_and_integral(pieces, count, start)
    share = min(max(share_at_start + gap / total, LEAST_SHARE), 1.0)

    # The rest is `Profile.quantile`, whose search can nearly always begin at the start.
    known = count if count > 0 and shares[count - 1] < share else 0
    above = gallop(shares, np.nextafter(share, 0.0), known)
    below = above - 1
    within_piece = (share - shares[below]) / (shares[above] - shares[below])
    place: float = x[below] + (x[above] - x[below]) * within_piece
    return place


def rises_up_to(y: FloatArray, levels: FloatArray, thresholds: FloatArray) -> FloatArray:
    """The kernel's `rises_up_to`."""
    rises = np.zeros(len(thresholds) + 1)
    _add_rises(y, levels, thresholds, count_by_row(thresholds[None], y), rises)
    return rises[:-1]


@compiled
def _add_rises(y: Any, levels: Any, thresholds: Any, counts: Any, rises: Any) -> None:
    """Add each particle's step to the next threshold, given the `counts` of those up to it."""
    runs, N = y.shape
    for run in range(runs):
        for i in range(N):
            k = counts[run, i]
            while k > 0 and thresholds[k - 1] == y[run, i]:  # It counts at its own place too.
                k -= 1
            rises[k] += levels[run, i + 1] - levels[run, i]
