"""Running to a precision.

Each cell passes through checkpoints, and the next depends only on the batches before the last.
So the runs that a cell ends with depend on neither timing, nor workers, nor interruptions.
"""

import math
import warnings

import numpy as np

from sweep._analysis.errors import error_table
from sweep._analysis.results import results
from sweep._analysis.selection import measured
from sweep._exceptions import SweepWarning
from sweep._execution.campaign import Campaign
from sweep._spec.schema import Cell, Spec, cells
from sweep._store.dataset import as_dataset
from sweep._store.manifest import GRID
from sweep._store.store import Store


def _relative_precisions(store: Store, batches: dict[Cell, int], error: str) -> dict[Cell, float]:
    """From just the first so many batches of each cell, whatever else the store holds."""
    ds = as_dataset(store)
    places = {
        c: tuple(ds.indexes[d].get_loc(v) for d, v in zip(GRID, c, strict=True)) for c in batches
    }
    counted = np.zeros(ds.done.shape, bool)
    for cell, count in batches.items():
        counted[places[cell]][:count] = True
    found = measured(error_table(results(ds.assign(done=(ds.done.dims, counted)))), error)
    half = np.maximum(found.high - found.value, found.value - found.low)
    relative = np.nan_to_num((half / found.value).where(half != 0, 0).values, nan=np.inf)
    return {cell: float(relative[place]) for cell, place in places.items()}


def pursue(campaign: Campaign, spec: Spec) -> None:
    """The store must already hold the spec's `runs`, which are the first checkpoint."""
    assert spec.target
    writer, goal = campaign.writer, spec.target.precision
    size = writer.store.manifest.batch_size
    active, cap = dict.fromkeys(cells(spec), spec.runs // size), spec.target.max_runs // size
    short = []
    while active:
        for cell, precision in _relative_precisions(
            writer.store, active, spec.target.error
        ).items():
            count = active.pop(cell)
            if precision > goal and count < cap:
                # Precision falls like runs^-1/2. A small sample's forecast is trusted only so far.
                growth = max(min(precision / goal, 2) ** 2, 1.1)
                active[cell] = min(cap, math.ceil(count * growth))
            elif precision > goal:
                short.append(cell)
        if active:
            campaign.fill(writer.store.manifest, active)
    if short:
        warnings.warn(
            f"{len(short)} of the cells reached max_runs before the target precision, "
            f"such as {short[0]}.",
            SweepWarning,
            stacklevel=4,
        )
