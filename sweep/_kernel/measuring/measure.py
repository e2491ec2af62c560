"""What is measured at one time on a block of runs.

Each result is an array whose first axis is the runs, or has length 1 for a sum over the runs:

- each distance of `ESTIMATORS`, for each run;
- `test_bias`, each run's mean of each test function, less the exact mean;
- `cdf_count`, the sum of N·Fᴺ at the points that the weak estimator φ reads;
- `cdf_profile`, the sums of ∫(Fᴺ − F) over each bin, and of |Fᴺ − F| at its right edge.

`measure_monotone` and `measure_signed` give the same results, each for its kind of data.
"""

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._exceptions import RunError
from sweep._kernel.engine import Engine
from sweep._kernel.estimators import ESTIMATORS, Pieces, sum_in_order
from sweep._kernel.measuring import signed
from sweep._model.tables import ReferenceTable
from sweep._spec.formulas.expression import Expression
from sweep._spec.reported import ERRORS
from sweep._spec.sections.functions import FunctionFailed, UserFunction

# A test function is taken of about so many ranks at a time, so that temporaries do not grow with N.
_RANKS_AT_ONCE = 2**16

_DISTANCES = [error.source for error in ERRORS.values() if error.has_estimator]


def measure_monotone(
    x: Array, table: ReferenceTable, functions: list[Expression], engine: Engine
) -> dict[str, Array]:
    """Measure sorted runs of the paper's particles, each of which is a step up of 1/N."""
    runs, N = x.shape
    results = engine.distances(x, table.profile)
    y = x.astype(np.float64)
    for name in _DISTANCES:
        if name not in results:  # The engine has no faster form of this one.
            results[name] = ESTIMATORS[name].monotone(y, table.profile)

    if functions:
        means = [_mean(function, y, table) for function in functions]
        results["test_bias"] = np.transpose(means) - table.test_exact

    under_edges = engine.count_up_to(y, table.edges)
    F_at_edges, _ = table.at_edges
    gaps = np.abs(under_edges / N - F_at_edges).sum(axis=0)

    pooled = y.reshape(-1) if runs == 1 else np.sort(x, axis=None).astype(np.float64)
    areas = runs * _monotone_bin_areas(pooled, under_edges.sum(axis=0), table)
    results["cdf_count"] = engine.count_up_to(pooled[None], _thresholds(table))
    results["cdf_profile"] = _cdf_profile(areas, gaps)
    return results


def _mean(function: Expression, y: FloatArray, table: ReferenceTable) -> FloatArray:
    """Each run's mean of a function of the user's x."""
    N = y.shape[1]
    shift = float(table.shift)
    sums = []
    for part in np.array_split(y, 1 + N // _RANKS_AT_ONCE, axis=1):
        sums.append(function(part + shift).sum(axis=1))
    return np.sum(sums, axis=0) / N


def _monotone_bin_areas(
    pooled: FloatArray, under_edges: Array, table: ReferenceTable
) -> FloatArray:
    """The runs' mean of ∫(Fᴺ − F) over each bin.

    `pooled` has the particles of all the runs in order, and `under_edges` counts those up to each
    edge. A particle at y adds (e − y)/n to the mean of ∫Fᴺ up to an edge e on its right.
    """
    n = len(pooled)
    bounds = np.concatenate([[0], under_edges, [n]])
    starts = bounds[:-1]
    is_filled = starts < bounds[1:]
    sum_by_bin = np.zeros(len(starts))
    sum_by_bin[is_filled] = np.add.reduceat(pooled, starts[is_filled])
    running_sum = sum_by_bin.cumsum()

    _, G_at_edges = table.at_edges
    left_tail, right_tail = table.profile.beyond
    of_particles = (under_edges * table.edges - running_sum[:-1]) / n
    up_to_edges = of_particles - G_at_edges - left_tail
    whole_line = table.profile.mean - running_sum[-1] / n - left_tail + right_tail
    return _by_bin(up_to_edges, whole_line)


def measure_signed(
    y: FloatArray,
    levels: FloatArray,
    table: ReferenceTable,
    functions: list[Expression],
    engine: Engine,
) -> dict[str, Array]:
    """Measure signed runs, from their sorted positions `y` and the N + 1 `levels` around those."""
    integrals = engine.signed_integrals(y, levels, table)
    distances = dict(integrals.distances)
    missing = [name for name in _DISTANCES if name not in distances]
    if missing:  # The engine has no faster form of these.
        distances |= signed.distances(Pieces.of(y, levels, table.profile), missing)
    results = {name: distances[name] for name in _DISTANCES}

    if functions:
        heights = np.diff(levels)
        shift = float(table.shift)
        means = []
        for function in functions:
            means.append(sum_in_order(heights * function(y + shift)))
        results["test_bias"] = np.transpose(means) - table.test_exact

    rises = engine.rises_up_to(y, levels, _thresholds(table))
    summed_levels = levels[:, 0].sum() + rises.cumsum()
    N = y.shape[1]
    results["cdf_count"] = N * summed_levels[None]

    F_at_edges, _ = table.at_edges
    gaps = np.abs(integrals.level_at_edges - F_at_edges).sum(axis=0)
    up_to_edges = integrals.area_up_to_edges.sum(axis=0)
    areas = _by_bin(up_to_edges, integrals.whole_area.sum())
    results["cdf_profile"] = _cdf_profile(areas, gaps)
    return results


def _by_bin(up_to_edges: FloatArray, whole_line: float) -> FloatArray:
    """An integral over each bin, from that up to each edge and that over the whole line."""
    return np.diff(np.concatenate([[0], up_to_edges, [whole_line]]))


def _thresholds(table: ReferenceTable) -> FloatArray:
    """The points that φ reads. Rounding could have left the stored ones out of order."""
    return np.maximum.accumulate(table.thresholds)


def _cdf_profile(areas: FloatArray, gaps: FloatArray) -> FloatArray:
    """The two statistics as they are stored. The last bin ends at +∞, where there is no gap."""
    return np.array([[areas, np.append(gaps, 0)]])


def observe(x: Array, shift: float, observables: dict[str, UserFunction]) -> FloatArray:
    """The (runs, observables) values. Each function gets its own copy of the user's x."""
    shape = (len(x),)
    values = []
    for name, function in observables.items():
        try:
            values.append(function(shape, x.astype(np.float64) + shift))
        except FunctionFailed as error:
            raise RunError(f"measure.observables[{name!r}] {error}.") from error
    return np.transpose(values)
