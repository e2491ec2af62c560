"""The Dask graph that takes a dataset's finished batches to one result for each cell."""

import os
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import dask
import numpy as np
import xarray as xr

from sweep._analysis.summary import GROUPS, Summary, merge, summarise
from sweep._arrays import Array
from sweep._exceptions import DamagedStoreError, InputError
from sweep._store import dataset
from sweep._store.files import StoreLike
from sweep._store.manifest import GRID, Index

Results = xr.Dataset | StoreLike
T = TypeVar("T")

_FAN_IN = 8


def results(source: Results) -> xr.Dataset:
    """A store or any selection from one, with its grid dimensions and only whole batches."""
    if isinstance(source, str | os.PathLike):
        return dataset.open(source)
    needed = {"psi", "w1", "cdf_count", "done", "weak_weight"}
    if not isinstance(source, xr.Dataset) or needed - set(source) or "spec" not in source.attrs:
        raise InputError("Give a store, or a dataset from sweep.open with all its variables.")
    if not {"run", "batch"} <= set(source.dims):
        raise InputError("Select runs and batches with a slice or a list, not a single number.")
    if {"t", "function"} & (set(source.coords) - set(source.dims)):
        raise InputError("Select a time or a test function from the errors, not before them.")
    ds = source.drop_indexes("sigma2", errors="ignore")
    if "sigma" not in ds.dims:
        per_sigma = [v for v in ds.data_vars if not {"run", "batch"} & set(ds[v].dims)]
        per_cell = ds.drop_vars(per_sigma).expand_dims("sigma")
        ds = per_cell.assign({v: ds[v].expand_dims("sigma") for v in per_sigma})
        ds = ds.assign_coords(sigma2=("sigma", np.atleast_1d(source.sigma2)))
    for dim in {"N", "h"} - set(ds.dims):
        per_cell = ds[[v for v in ds.data_vars if {"run", "batch"} & set(ds[v].dims)]]
        ds = ds.drop_vars(dim).assign(per_cell.expand_dims(dim).data_vars)
    size = int(ds.attrs["batch_size"])
    runs = ds.batch.values[:, None] * size + np.arange(size)
    whole = np.isin(runs, ds.run.values).all(axis=1)
    if not whole.any():
        raise InputError(f"The selection holds no whole batch of {size} runs.")
    if not np.array_equal(runs.ravel(), ds.run.values):
        ds = ds.isel(batch=np.flatnonzero(whole)).sel(run=runs[whole].ravel())
    unsorted = [dim for dim in GRID if not ds.indexes[dim].is_monotonic_increasing]
    return (ds.sortby(unsorted) if unsorted else ds).transpose(*GRID, "run", "batch", ...)


def _compute(*lazy: Any) -> tuple[Any, ...]:
    # Left to choose, Dask imports `distributed` to look for a client, which takes half a second.
    unasked = "distributed" not in sys.modules and not dask.config.get("scheduler", None)
    return dask.compute(*lazy, optimize_graph=False, scheduler="threads" if unasked else None)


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
    """finish(index, summary, sigma's tables) for each cell of `results` with a finished batch."""
    names = [str(v) for v in ds.data_vars if "run" in ds[v].dims or str(v).startswith("cdf_")]
    slab = max(ds.cdf_count.variable.chunksizes.get("batch", [256]))
    sizes = dict.fromkeys(GRID, 1) | {"batch": slab, "run": slab * int(ds.attrs["batch_size"])}

    def blocks(name: str) -> Any:
        chunks = {dim: sizes.get(str(dim), -1) for dim in ds[name].dims}
        delayed = ds[name].variable.chunk(chunks).data.to_delayed(optimize_graph=False)
        return delayed.reshape(delayed.shape[: 4 if name in names else 1])

    data = [blocks(name) for name in names]
    needed = [str(v) for v in ds if str(v).startswith(("weak_weight", "reference_error"))]
    tables = {name: blocks(name) for name in needed}
    [done], tasks = _compute(ds.done.astype(bool).data), {}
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
    return dict(zip(tasks, _compute(*tasks.values()), strict=True))
