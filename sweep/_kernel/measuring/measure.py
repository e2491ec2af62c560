"""What is measured at one time on a block of sorted runs."""

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._exceptions import RunError
from sweep._kernel import estimators
from sweep._kernel.engine import Engine
from sweep._model.tables import ReferenceTable
from sweep._spec.formulas.expression import Expression
from sweep._spec.reported import ERRORS
from sweep._spec.sections.functions import FunctionFailed, UserFunction


def measure(
    x: Array, table: ReferenceTable, functions: list[Expression], engine: Engine
) -> dict[str, Array]:
    """Arrays whose first axis is the runs, or has length 1 for a sum over the runs."""
    (runs, N), found = x.shape, engine.distances(x, table.profile)
    y = x.astype(np.float64)
    for error in ERRORS.values():
        if error.per_run and not error.option and error.source not in found:
            found[error.source] = getattr(estimators, error.source)(y, table.profile)
    if functions:
        means = [_mean(f, y, float(table.shift)) for f in functions]
        found["test_bias"] = np.transpose(means) - table.test_exact
    under = engine.count_up_to(y, table.edges)
    gaps = np.abs(under / N - table.at_edges[0]).sum(axis=0)
    pooled = y.reshape(-1) if runs == 1 else np.sort(x, axis=None).astype(np.float64)
    areas = _bin_areas(pooled, under.sum(axis=0), table)
    # Rounding could leave the stored thresholds out of order.
    counts = engine.count_up_to(pooled[None], np.maximum.accumulate(table.thresholds))
    profile = np.array([[runs * areas, np.append(gaps, 0)]])
    return found | {"cdf_count": counts, "cdf_profile": profile}


def observe(x: Array, shift: float, observables: dict[str, UserFunction]) -> FloatArray:
    """The (runs, observables) values. Each function gets its own copy of the user's x."""
    found = []
    for name, function in observables.items():
        try:
            found.append(function((len(x),), x.astype(np.float64) + shift))
        except FunctionFailed as error:
            raise RunError(f"measure.observables[{name!r}] {error}.") from error
    return np.transpose(found)


def _mean(f: Expression, y: FloatArray, shift: float) -> FloatArray:
    """The mean of f over each run, taken in pieces so that temporaries do not grow with N."""
    pieces = np.array_split(y, 1 + y.shape[1] // 2**16, axis=1)
    return np.sum([f(piece + shift).sum(axis=1) for piece in pieces], axis=0) / y.shape[1]


def _bin_areas(pooled: FloatArray, under: Array, table: ReferenceTable) -> FloatArray:
    """∫(Fᴺ − F) over each bin, for the sorted particles `pooled` with `under` up to each edge."""
    profile, edges, n = table.profile, table.edges, len(pooled)
    bounds = np.concatenate([[0], under, [n]])
    filled, sums = bounds[:-1] < bounds[1:], np.zeros(len(edges) + 1)
    sums[filled] = np.add.reduceat(pooled, bounds[:-1][filled])
    running = sums.cumsum()
    left, right = profile.beyond
    up_to_edge = (under * edges - running[:-1]) / n - table.at_edges[1] - left
    whole_line = profile.mean - running[-1] / n - left + right
    return np.diff(np.concatenate([[0], up_to_edge, [whole_line]]))
