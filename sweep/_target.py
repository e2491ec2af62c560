"""Adding runs to each cell until its error is known to the precision that the sweep asks for.

A cell's precision is checked at certain numbers of batches, and each number is chosen from the
batches before the previous check alone. So the runs that a cell ends with do not depend on timing,
workers or interruptions.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from sweep._analysis.checks import are_alike
from sweep._analysis.errors import error_table
from sweep._analysis.results import results
from sweep._analysis.selection import measured
from sweep._exceptions import warn_user
from sweep._execution.coordinator import Coordinator
from sweep._spec.reported import ERRORS
from sweep._spec.sections.grid import Cell
from sweep._spec.variant import Variant, wanted_batches
from sweep._store.dataset import as_dataset
from sweep._store.manifest import GRID
from sweep._store.store import Store

# The width of an interval falls like runs^(−1/2). That forecast is noisy, so a round grows a cell
# at most fourfold. It adds at least a tenth, so that a cell just short of its target gets there.
_MOST_GROWTH = 4
_LEAST_GROWTH = 1.1


def rounds_to_precision(coordinator: Coordinator, variant: Variant) -> Iterator[None]:
    """Grow the store, and yield, until each cell meets the target or has max_runs.

    The caller must compute the coordinator's pending batches before it asks for the next round.
    """
    target = variant.target
    assert target is not None
    writer = coordinator.writer
    batch_size = writer.store.manifest.batch_size
    most_batches = target.max_runs // batch_size

    growing = wanted_batches(variant, batch_size)
    fell_short = []
    while growing:
        precisions = _relative_precisions(writer.store, growing, target.error)
        for cell, precision in precisions.items():
            batches = growing.pop(cell)
            if precision <= target.precision:
                continue
            if batches >= most_batches:
                fell_short.append(cell)
                continue
            narrowing = min(precision / target.precision, math.sqrt(_MOST_GROWTH))
            growth = max(narrowing**2, _LEAST_GROWTH)
            growing[cell] = min(most_batches, math.ceil(batches * growth))
        if growing:
            coordinator.grow(writer.store.manifest, growing)
            yield

    if fell_short:
        example = coordinator.task_maker.name(fell_short[0])
        warn_user(
            f"{len(fell_short)} of the cells reached max_runs before the target precision, "
            f"such as {example}."
        )


def _relative_precisions(
    store: Store, batches: Mapping[Cell, int], error: str
) -> dict[Cell, float]:
    """Each cell's interval half-width over its error, using only its first `batches[cell]`."""
    ds = as_dataset(store)
    positions = {}
    counted = np.zeros(ds.done.shape, bool)
    for cell, count in batches.items():
        axes = zip(GRID, cell, strict=True)
        position = tuple(ds.indexes[axis].get_loc(value) for axis, value in axes)
        positions[cell] = position
        counted[position][:count] = True

    first_batches = ds.assign(done=(ds.done.dims, counted))
    table = error_table(results(first_batches))
    estimate = measured(table, ERRORS[error])
    half_width = np.maximum(estimate.high - estimate.value, estimate.value - estimate.low)
    half_width = half_width.where(~are_alike(table), 0)  # More of the same run would not narrow it.

    relative = (half_width / estimate.value).where(half_width != 0, 0)
    values = np.nan_to_num(relative.values, nan=np.inf)
    return {cell: float(values[position]) for cell, position in positions.items()}
