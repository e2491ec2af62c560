"""The passes over signed runs that an engine may replace. `measure_signed` puts them together.

Each takes the sorted positions `y`, and the N + 1 `levels` of Fᴺ around them.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._kernel.estimators import ESTIMATORS, Pieces
from sweep._model.tables import ReferenceTable


class Integrals(NamedTuple):
    """What one pass over the pieces finds. Each array's first axis is the runs."""

    distances: dict[str, FloatArray]  # some or all of the `ESTIMATORS`, by name
    level_at_edges: FloatArray  # Fᴺ at each edge of the bins
    area_up_to_edges: FloatArray  # ∫(Fᴺ − F) up to each edge
    whole_area: FloatArray  # ∫(Fᴺ − F) over all the pieces


def integrals(y: FloatArray, levels: FloatArray, table: ReferenceTable) -> Integrals:
    """Integrate over the pieces. Up to an edge lie whole pieces, and a part of the one it cuts."""
    pieces = Pieces.of(y, levels, table.profile)
    every_distance = distances(pieces, ESTIMATORS)

    area_up_to_points = np.zeros(pieces.points.shape)
    pieces.area.cumsum(axis=1, out=area_up_to_points[:, 1:])

    points_passed = np.array([row.searchsorted(table.edges, "right") for row in pieces.points])
    run = np.arange(len(y))[:, None]
    cut = np.maximum(points_passed - 1, 0)
    level = pieces.level_after[run, cut]
    width = table.edges - pieces.points[run, cut]
    _, G_at_edges = table.at_edges
    exact_area = G_at_edges - pieces.G[run, cut]

    up_to_edges = area_up_to_points[run, cut] + level * width - exact_area
    return Integrals(every_distance, level, up_to_edges, area_up_to_points[:, -1])


def distances(pieces: Pieces, names: Iterable[str]) -> dict[str, FloatArray]:
    """These distances for each run. A formula that two of them share is evaluated once."""
    by_formula = {}
    by_name = {}
    for name in names:
        formula = ESTIMATORS[name].signed
        if formula not in by_formula:
            by_formula[formula] = formula(pieces)
        by_name[name] = by_formula[formula]
    return by_name


def rises_up_to(y: FloatArray, levels: FloatArray, thresholds: FloatArray) -> FloatArray:
    """The runs' total rise of Fᴺ up to each sorted threshold, from just after the one before."""
    K = len(thresholds)
    next_threshold = thresholds.searchsorted(y.ravel())
    heights = np.diff(levels)
    rises: Array = np.bincount(next_threshold, heights.ravel(), K + 1)
    return rises[:K]
