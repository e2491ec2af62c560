"""What the analysis takes: a store, or a selection of cells and runs from its dataset."""

import json
import os

import numpy as np
import xarray as xr

from sweep._analysis.summary import turns_back
from sweep._exceptions import InputError
from sweep._spec.reported import BINS, CONTROL_TERMS
from sweep._store import dataset, reading
from sweep._store.dataset import SCALES, scales_of, settings_of
from sweep._store.files.folder import StoreLike
from sweep._store.manifest import GRID
from sweep._store.metadata import LABELLED, gives_u, is_of_u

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


def has_default(ds: xr.Dataset, section: str, key: str, default: str | None) -> xr.DataArray:
    """Whether a setting has its default value, along its dimension if it is listed."""
    value = settings_of(ds).get(section, {}).get(key, default)
    if isinstance(value, list) and key in ds.coords:
        # The settings have None in place of the built-in step's label.
        return ~ds[key].isin([label for label in value if label != default])
    return xr.DataArray(value == default)


def allows_control(table: xr.Dataset) -> bool:
    """Whether the sweep could be run again with the control variate, so that it may be advised."""
    built_in = has_default(table, "scheme", "step", None)
    plain = built_in & has_default(table, "model", "diffusion", "1")
    return bool(plain.all()) and 0 not in table.sigma


def scales(ds: xr.Dataset) -> xr.Dataset:
    """Each variant's map u = u_offset + u_scale·F, and the total variation of its u₀.

    Results carry these if any data was given as u₀, or if the states are listed. Otherwise they
    follow from the states.
    """
    if set(SCALES) <= set(ds):
        return ds[SCALES]
    settings = settings_of(ds)
    if not (listed := settings.get(LABELLED, {}).get("states")):
        return scales_of(*settings.get("model", {}).get("states", (0.0, 1.0)))
    ends = np.transpose([own["states"] for own in listed.values()])
    found = scales_of(*(xr.DataArray(end, {"states": list(listed)}) for end in ends))
    return found.sel(states=ds["states"].values) if "states" in ds.coords else found


def states(ds: xr.Dataset) -> list[float] | None:
    """The values of u at which F is 0 and 1, or None if the distances are those of F itself.

    Where the variants differ, these are the largest. `scales` has each variant's own.
    """
    found = scales(ds)
    ends = [float(found.u_offset.max()), float((found.u_offset + found.u_scale).max())]
    return ends if is_of_u(settings_of(ds)) else None


def is_signed(ds: xr.Dataset) -> xr.DataArray:
    """Whether each variant's data both rises and falls. A u₀ with no scales is taken to do so."""
    if not set(SCALES) <= set(ds):
        return xr.DataArray(gives_u(settings_of(ds)))
    signed = turns_back(ds.u_variation, abs(ds.u_scale))
    return signed.any(set(GRID) & set(signed.dims)).compute()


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
    settings = settings_of(ds)
    of_states = SCALES if "states" in settings.get(LABELLED, ()) else []
    if lost := sorted({*(["weak_level", *SCALES] if gives_u(settings) else of_states)} - set(ds)):
        raise InputError(f"The errors need {lost[0]}. Select only cells, runs or batches.")
    if not {"run", "batch"} <= set(ds.dims):
        raise InputError("The run and batch dimensions are needed. Select them by slices or lists.")
    if {"t", "function", "observable"} & (set(ds.coords) - set(ds.dims)):
        raise InputError("Select a time or a function from the errors, not before them.")
    if {"N", "h"} & set(ds.weak_weight.dims) or ds.done.dtype.kind not in "bi":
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
        return reading.open(source)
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
