"""The Dask graph that takes a dataset's finished batches to one result for each cell."""

import sys
from collections.abc import Callable
from functools import cache, partial, reduce
from typing import Any, TypeVar

import dask
import numpy as np
import xarray as xr

from sweep._analysis.results import SCALES, cell_dims
from sweep._analysis.summary import GROUPS, Summary, summarise
from sweep._arrays import Array
from sweep._exceptions import DamagedStoreError
from sweep._spec.reported import ERRORS
from sweep._store import dataset
from sweep._time_axis import split_times, timed

T = TypeVar("T")
Index = tuple[int, ...]
Tables = dict[str, Array]

_TABLES = ["weak_x", "weak_weight", "weak_level", "bin_end", "reference_error", *SCALES]
_FAN_IN = 8  # summaries that one task merges


def _compute(*lazy: object, optimize: bool) -> tuple[Any, ...]:
    # Left to choose, Dask imports `distributed` to look for a client, which takes half a second.
    unasked = "distributed" not in sys.modules and not dask.config.get("scheduler", None)
    return dask.compute(*lazy, optimize_graph=optimize, scheduler="threads" if unasked else None)


def _tables_by_time(blocks: Tables, depth: int) -> list[Tables]:
    """The tables of each time. A block has `depth` leading axes of length 1, to be dropped."""
    return split_times({name: block[(0,) * depth] for name, block in blocks.items()}, 0)


def _summarise(
    names: list[str],
    depth: int,
    done: Array,
    groups: Array,
    N: int,
    tables: list[Tables],
    *blocks: Array,
) -> list[Summary]:
    arrays = {name: block[(0,) * depth] for name, block in zip(names, blocks, strict=True)}
    by_time = [
        summarise(now, done, groups, N, table)
        for now, table in zip(split_times(arrays, 1), tables, strict=True)
    ]
    if any(np.isnan(m.mean).any() for summary in by_time for m in summary.moments.values()):
        raise DamagedStoreError(
            f"A finished batch with N = {N} reads as NaN, so a chunk is missing. "
            "Run `sweep verify STORE --repair`."
        )
    return by_time


def _merge(*parts: list[Summary]) -> list[Summary]:
    return [reduce(Summary.__add__, at_one_time) for at_one_time in zip(*parts, strict=True)]


def reduce_cells(
    ds: xr.Dataset, finish: Callable[[Index, list[Summary], list[Tables]], T]
) -> dict[Index, T]:
    """For each cell with a finished batch, `finish` of its index, summaries and tables.

    The last two have an entry for each time. The scales are among the tables of the last time.
    """

    def over_time(names: list[str]) -> list[str]:
        return [timed(name) if timed(name) in ds else name for name in names if name in ds]

    names = over_time(list(dict.fromkeys(error.source for error in ERRORS.values())))
    # The dataset's own chunks are ignored, so that rounding does not depend on where it came from.
    stored = {*names, *(error.source for error in ERRORS.values() if error.source in ds)}
    slab = dataset.slab(sum(ds[name].size for name in stored) // ds.done.size)
    dims, size = cell_dims(ds), int(ds.attrs["batch_size"])
    sizes = dict.fromkeys(dims, 1) | {"batch": slab, "run": slab * size}

    def blocks(name: str, leading: int) -> Array:
        chunks = {dim: sizes.get(str(dim), -1) for dim in ds[name].dims}
        delayed = ds[name].variable.chunk(chunks).data.to_delayed(optimize_graph=False)
        return delayed.reshape(delayed.shape[:leading])

    data, depth = [blocks(name, len(dims) + 1) for name in names], len(dims) - 2
    by_sigma = {name: blocks(name, depth) for name in over_time(_TABLES)}

    @cache
    def tables(at: Index) -> object:
        return dask.delayed(_tables_by_time)({name: t[at] for name, t in by_sigma.items()}, depth)

    [done], tasks = _compute(ds.done.astype(bool).data, optimize=True), {}
    for index in map(tuple, np.argwhere(done.any(axis=-1)).tolist()):
        finished, N = done[index], int(ds.N.values[index[-3]])
        table = tables((*index[:-3], index[-1]))
        groups = (np.cumsum(finished) - 1) % GROUPS
        level = []
        for n in np.unique(np.flatnonzero(finished) // slab):
            part = slice(n * slab, (n + 1) * slab)
            task = partial(_summarise, names, len(dims), finished[part], groups[part], N)
            level.append(dask.delayed(task, "summarise")(table, *(d[index][n] for d in data)))
        while len(level) > 1:
            starts = range(0, len(level), _FAN_IN)
            level = [dask.delayed(_merge)(*level[n : n + _FAN_IN]) for n in starts]
        tasks[index] = dask.delayed(partial(finish, index), "finish")(level[0], table)
    return dict(zip(tasks, _compute(*tasks.values(), optimize=False), strict=True))
