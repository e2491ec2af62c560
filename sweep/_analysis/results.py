"""What the analysis takes: a store, or a selection of cells and runs from its dataset."""

import json
import os

import numpy as np
import xarray as xr

from sweep._exceptions import InputError
from sweep._spec.reported import BINS, CONTROL_TERMS
from sweep._store import dataset
from sweep._store.dataset import settings_of
from sweep._store.files.folder import StoreLike
from sweep._store.manifest import GRID

Results = xr.Dataset | StoreLike

_ORDER = (*GRID, "run", "batch", "t", "function", "observable", "statistic", "term", "bin", "k")


def cell_dims(ds: xr.Dataset) -> list[str]:
    """The dimensions that name a cell: one for each list of settings, and then N, h and sigma."""
    return [
        *(str(dim) for dim in ds["runs" if "runs" in ds else "done"].dims if dim not in _ORDER),
        *GRID,
    ]


def horizon(ds: xr.Dataset) -> float:
    return settings_of(ds).get("model", {}).get("T", 1.0)


def states(ds: xr.Dataset) -> list[float] | None:
    """The states u_L and u_R, if the model has its own. The distances are then those of u."""
    return settings_of(ds).get("model", {}).get("states")


def with_grid(ds: xr.Dataset, per_sigma: list[str]) -> xr.Dataset:
    """The dataset, sorted, and with any dimension back that selecting one N, h or sigma took."""
    if lost := [dim for dim in GRID if dim not in ds.coords]:
        raise InputError(f"The selection has lost its {lost[0]}. Select without drop=True.")
    ds = ds.drop_vars(["sigma2", "nu"], errors="ignore")
    for dim in set(GRID) - set(ds.dims):
        names = [name for name in ds.data_vars if dim == "sigma" or name not in per_sigma]
        ds = ds.drop_vars(dim).assign(ds[names].expand_dims(dim).data_vars)
    if unsorted := [dim for dim in GRID if not ds.indexes[dim].is_monotonic_increasing]:
        ds = ds.sortby(unsorted)
    return dataset.with_viscosities(ds).transpose(..., *_ORDER, missing_dims="ignore")


def _check(ds: object) -> None:
    needed = {"psi", "w1", "cdf_count", "cdf_profile", "done", "weak_x", "weak_weight", "bin_end"}
    if not isinstance(ds, xr.Dataset) or needed - set(ds) or "spec" not in ds.attrs:
        raise InputError("Give a store, or a dataset from sweep.open with all its variables.")
    if not {"run", "batch"} <= set(ds.dims):
        raise InputError("The run and batch dimensions are needed. Select them by slices or lists.")
    if {"t", "function", "observable"} & (set(ds.coords) - set(ds.dims)):
        raise InputError("Select a time or a function from the errors, not before them.")
    if {"N", "h"} & set(ds.weak_weight.dims) or ds.cdf_count.dtype.kind != "i":
        raise InputError("Select with sel or isel. `where` changes the variables' shapes or types.")
    K = json.loads(ds.attrs["spec"])["measure"]["K"]
    if "control" in ds and ds.term.values.tolist() != CONTROL_TERMS:
        raise InputError("The errors need all of `term`. Select only cells, runs or batches.")
    for dim, length in ("k", K), ("bin", BINS), ("statistic", 2):
        if ds.sizes.get(dim) != length or not ds.indexes[dim].is_monotonic_increasing:
            raise InputError(f"The errors need all of `{dim}`. Select only cells, runs or batches.")


def results(source: Results) -> xr.Dataset:
    """The dataset with its grid dimensions, and only the batches whose runs are all there."""
    if isinstance(source, str | os.PathLike):
        return dataset.open(source)
    _check(source)
    per_sigma = [str(v) for v in source if not {"run", "batch"} & set(source[v].dims)]
    ds, size = with_grid(source, per_sigma), int(source.attrs["batch_size"])
    runs = ds.batch.values[:, None] * size + np.arange(size)
    whole = np.isin(runs, ds.run.values).all(axis=1)
    if not whole.any():
        raise InputError(f"The selection holds no whole batch of {size} runs.")
    if np.array_equal(runs.ravel(), ds.run.values):
        return ds
    return ds.isel(batch=np.flatnonzero(whole)).sel(run=runs[whole].ravel())
