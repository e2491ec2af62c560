"""What `measure.py` finds for the paper's particles, for a staircase that also steps down.

A run is cut at its particles and wherever the exact F turns. On each piece Fᴺ is constant and F is
monotone, so they cross at most once, and every integral is exact.
"""

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._kernel.engine import Engine
from sweep._kernel.estimators import sum_in_order
from sweep._model.profile import Profile
from sweep._model.tables import ReferenceTable
from sweep._spec.formulas.expression import Expression


def measure_signed(
    y: FloatArray,
    levels: FloatArray,
    table: ReferenceTable,
    functions: list[Expression],
    engine: Engine,
) -> dict[str, Array]:
    """Measure the runs, from their sorted positions `y` and the N + 1 `levels` around those."""
    exact, N, heights = table.profile, y.shape[1], np.diff(levels)
    points, level, is_turn = _cut_at(exact.turns, y, levels)
    F, G = exact.cdf_and_integral(points)
    inner, width = level[:, :-1], np.diff(points)
    areas = inner * width - np.diff(G)  # of Fᴺ − F
    w1 = sum_in_order(_unsigned(areas, exact, points, inner, F, G, is_turn))
    on_left, on_right = exact.x[0] - points[:, 0], points[:, -1] - exact.x[-1]
    outside = exact.F[0] ** 2 * on_left + exact.F[-1] ** 2 * on_right  # ∫F² beyond the table
    l2 = sum_in_order(inner * (2 * areas - inner * width)) + exact.integral_of_square + outside
    # The paper's Ψ only approximates W1, by a rule that needs a monotone F.
    found = {"psi": w1, "w1": w1, "l2_squared": np.maximum(l2, 0)}
    if functions:
        means = [sum_in_order(heights * f(y + float(table.shift))) for f in functions]
        found["test_bias"] = np.transpose(means) - table.test_exact

    last = np.maximum(engine.count_up_to(points, table.edges) - 1, 0)  # the point before each edge
    running = np.pad(areas.cumsum(axis=1), ((0, 0), (1, 0)))
    start, at_edge, G_start, before = (
        np.take_along_axis(a, last, 1) for a in (points, level, G, running)
    )
    up_to_edge = before + at_edge * (table.edges - start) - (table.at_edges[1] - G_start)
    by_bin = np.diff(np.r_[0, up_to_edge.sum(axis=0), running[:, -1].sum()])
    gaps = np.abs(at_edge - table.at_edges[0]).sum(axis=0)

    K, thresholds = len(table.thresholds), np.maximum.accumulate(table.thresholds)
    steps = np.bincount(thresholds.searchsorted(y.ravel()), heights.ravel(), K + 1)[:K]
    counts = N * (levels[:, 0].sum() + steps.cumsum())
    return found | {"cdf_count": counts[None], "cdf_profile": np.array([[by_bin, np.r_[gaps, 0]]])}


def _cut_at(
    turns: FloatArray, y: FloatArray, levels: FloatArray
) -> tuple[FloatArray, FloatArray, Array]:
    """The particles and the turns in order, the level on the right of each, and which are turns."""
    points = np.hstack([y, np.broadcast_to(turns, (len(y), len(turns)))])
    order = points.argsort(axis=1, kind="stable")
    is_turn = order >= y.shape[1]
    level = np.take_along_axis(levels, (~is_turn).cumsum(axis=1), axis=1)
    return np.take_along_axis(points, order, axis=1), level, is_turn


def _unsigned(
    areas: FloatArray,
    exact: Profile,
    points: FloatArray,
    level: FloatArray,
    F: FloatArray,
    G: FloatArray,
    is_turn: Array,
) -> FloatArray:
    """∫|Fᴺ − F| over each piece, from ∫(Fᴺ − F) on either side of the crossing.

    F has crossed once it has varied by its first distance from the level. At a turn it may jump
    back, which hides the crossing, and splitting a piece that has none does no harm.
    """
    distance = F[:, :-1] - level
    run, i = np.nonzero((distance * (F[:, 1:] - level) < 0) | is_turn[:, 1:])
    left, right, variation = points[run, i], points[run, i + 1], exact.variation
    share = variation.cdf(left) + np.abs(distance[run, i]) / exact.total_variation
    crossing = variation.quantile(share.clip(1e-300, 1)).clip(left, right)
    first = level[run, i] * (crossing - left) - (exact.cdf_and_integral(crossing)[1] - G[run, i])
    terms = np.abs(areas)
    terms[run, i] = np.abs(first) + np.abs(areas[run, i] - first)
    return terms
