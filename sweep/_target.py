"""Adding runs to each cell until its error is known to the precision that the sweep asks for.

A cell's precision is checked at certain numbers of batches, and each number is chosen from the
batches before the previous check alone. So the runs that a cell ends with do not depend on timing,
workers or interruptions.
"""

import math
import warnings
from collections.abc import Iterator

import numpy as np

from sweep._analysis.checks import are_alike
from sweep._analysis.errors import error_table
from sweep._analysis.results import results
from sweep._analysis.selection import measured
from sweep._exceptions import SweepWarning
from sweep._execution.coordinator import Coordinator
from sweep._spec.reported import ERRORS
from sweep._spec.sections.grid import Cell
from sweep._spec.variant import Variant, wanted_batches
from sweep._store.dataset import as_dataset
from sweep._store.manifest import GRID
from sweep._store.store import Store


def _relative_precisions(store: Store, batches: dict[Cell, int], error: str) -> dict[Cell, float]:
    """Each cell's interval half-width over its error, using only its first `batches[cell]`."""
    ds = as_dataset(store)
    places = {
        c: tuple(ds.indexes[d].get_loc(v) for d, v in zip(GRID, c, strict=True)) for c in batches
    }
    counted = np.zeros(ds.done.shape, bool)
    for cell, count in batches.items():
        counted[places[cell]][:count] = True
    table = error_table(results(ds.assign(done=(ds.done.dims, counted))))
    found = measured(table, ERRORS[error])
    half = np.maximum(found.high - found.value, found.value - found.low)
    half = half.where(~are_alike(table), 0)  # more of the same run would not narrow it
    relative = np.nan_to_num((half / found.value).where(half != 0, 0).values, nan=np.inf)
    return {cell: float(relative[place]) for cell, place in places.items()}


def rounds_to_precision(coordinator: Coordinator, variant: Variant) -> Iterator[None]:
    """Grow the store, and yield, until each cell meets the target or has max_runs.

    The caller must compute the coordinator's pending batches before it asks for the next round.
    """
    assert variant.target
    writer, goal = coordinator.writer, variant.target.precision
    size = writer.store.manifest.batch_size
    active, cap = wanted_batches(variant, size), variant.target.max_runs // size
    short = []
    while active:
        precisions = _relative_precisions(writer.store, active, variant.target.error)
        for cell, precision in precisions.items():
            count = active.pop(cell)
            if precision > goal and count < cap:
                # The width falls like runs^-1/2. That forecast is noisy, so grow at most fourfold.
                growth = max(min(precision / goal, 2) ** 2, 1.1)
                active[cell] = min(cap, math.ceil(count * growth))
            elif precision > goal:
                short.append(cell)
        if active:
            coordinator.grow(writer.store.manifest, active)
            yield
    if short:
        warnings.warn(
            f"{len(short)} of the cells reached max_runs before the target precision, "
            f"such as {coordinator.name(short[0])}.",
            SweepWarning,
            stacklevel=5,
        )
