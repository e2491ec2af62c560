"""The Dask graph that takes a dataset's finished batches to one result for each cell."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import dask
import numpy as np
import xarray as xr

from sweep._analysis.summary import GROUPS, Summary, merge, summarise
from sweep._arrays import Array
from sweep._exceptions import DamagedStoreError
from sweep._store import dataset
from sweep._store.manifest import GRID, Index

T = TypeVar("T")

_FAN_IN = 8


def _compute(*lazy: Any, optimize: bool) -> tuple[Any, ...]:
    # Left to choose, Dask imports `distributed` to look for a client, which takes half a second.
    unasked = "distributed" not in sys.modules and not dask.config.get("scheduler", None)
    return dask.compute(*lazy, optimize_graph=optimize, scheduler="threads" if unasked else None)


def _first(tables: dict[str, Array]) -> dict[str, Array]:
    """Each block holds one sigma."""
    return {name: block[0] for name, block in tables.items()}


def _summarise(
    names: list[str], done: Array, groups: Array, N: int, tables: Any, *blocks: Array
) -> Summary:
    arrays = {name: block[0, 0, 0] for name, block in zip(names, blocks, strict=True)}
    summary = summarise(arrays, done, groups, N, _first(tables))
    if any(np.isnan(m.mean).any() for m in summary.moments.values()):
        raise DamagedStoreError(
            f"A finished batch with N = {N} reads as NaN, so a chunk is missing. "
            "Run `sweep verify STORE --repair`."
        )
    return summary


def _finish(finish: Callable[..., T], index: Index, summary: Summary, tables: Any) -> T:
    return finish(index, summary, _first(tables))


def reduce_cells(
    ds: xr.Dataset, finish: Callable[[Index, Summary, dict[str, Array]], T]
) -> dict[Index, T]:
    """finish(index, summary, sigma's tables) for each cell with a finished batch."""
    names = [str(v) for v in ds.data_vars if "run" in ds[v].dims or str(v).startswith("cdf_")]
    # Not the chunks that the dataset came with, so that rounding does not depend on its source.
    slab = dataset.slab(sum(ds[name].size for name in names) // ds.done.size)
    sizes = dict.fromkeys(GRID, 1) | {"batch": slab, "run": slab * int(ds.attrs["batch_size"])}

    def blocks(name: str) -> Any:
        chunks = {dim: sizes.get(str(dim), -1) for dim in ds[name].dims}
        delayed = ds[name].variable.chunk(chunks).data.to_delayed(optimize_graph=False)
        return delayed.reshape(delayed.shape[: 4 if name in names else 1])

    data = [blocks(name) for name in names]
    needed = [str(v) for v in ds if str(v).startswith(("weak_weight", "reference_error"))]
    tables = {name: blocks(name) for name in needed}
    [done], tasks = _compute(ds.done.astype(bool).data, optimize=True), {}
    for i, j, k in np.argwhere(done.any(axis=-1)).tolist():
        mine, w, N = done[i, j, k], {n: t[k] for n, t in tables.items()}, int(ds.N.values[i])
        groups, level = (np.cumsum(mine) - 1) % GROUPS, []
        for n in np.unique(np.flatnonzero(mine) // slab):
            part = slice(n * slab, (n + 1) * slab)
            task = partial(_summarise, names, mine[part], groups[part], N)
            level.append(dask.delayed(task, name="summarise")(w, *(d[i, j, k, n] for d in data)))
        while len(level) > 1:
            starts = range(0, len(level), _FAN_IN)
            level = [dask.delayed(merge)(*level[n : n + _FAN_IN]) for n in starts]
        last = dask.delayed(partial(_finish, finish, (i, j, k)), name="finish")
        tasks[i, j, k] = last(level[0], w)
    return dict(zip(tasks, _compute(*tasks.values(), optimize=False), strict=True))
