"""What the analysis takes: a store, or a selection of cells and runs from its dataset."""

import os

import numpy as np
import xarray as xr

from sweep._analysis.summary import turns_back
from sweep._arrays import FloatArray
from sweep._exceptions import InputError
from sweep._spec.reported import BINS, CONTROL_TERMS
from sweep._store import reading
from sweep._store.dataset import SCALES, scales_of, with_viscosities
from sweep._store.description import Description, in_own_viscosity
from sweep._store.files.folder import StoreLike
from sweep._store.manifest import GRID, StoredSettings

Results = xr.Dataset | StoreLike

# The order of the dimensions that any dataset may have. A study's own come before these.
_ORDER = (*GRID, "run", "batch", "t", "function", "observable", "statistic", "term", "bin", "k")
_NEEDED = {"psi", "w1", "cdf_count", "cdf_profile", "done", "weak_x", "weak_weight", "bin_end"}
_NOT_RESULTS = "Give a store, or a dataset from sweep.open with all its variables."
_SELECT_LESS = "Select only cells, runs or batches."


def results(source: Results) -> xr.Dataset:
    """The dataset with its grid dimensions, and only the batches whose runs are all there."""
    if isinstance(source, str | os.PathLike):
        return in_own_viscosity(reading.open(source))
    _check_variables(source)
    _check_dimensions(source)

    # The variables that belong to no run are the reference's, and depend on neither N nor h.
    per_sigma = []
    for name, variable in source.items():
        if "run" not in variable.dims and "batch" not in variable.dims:
            per_sigma.append(str(name))
    return _whole_batches(with_grid(source, per_sigma))


def _check_variables(ds: object) -> None:
    if not isinstance(ds, xr.Dataset):
        raise InputError(_NOT_RESULTS)
    if not _NEEDED.issubset(ds) or not Description.of(ds).has_settings:
        raise InputError(_NOT_RESULTS)

    settings = _settings(ds)
    needed = []
    if settings.gives_u:
        needed = ["weak_level", *SCALES]
    elif settings.labelled("states"):
        needed = SCALES
    lost = set(needed) - set(ds)
    if lost:
        raise InputError(f"The errors need {min(lost)}. {_SELECT_LESS}")


def _check_dimensions(ds: xr.Dataset) -> None:
    if "run" not in ds.dims or "batch" not in ds.dims:
        raise InputError("The run and batch dimensions are needed. Select them by slices or lists.")
    already_selected = set(ds.coords) - set(ds.dims)
    if already_selected & {"t", "function", "observable"}:
        raise InputError("Select a time or a function from the errors, not before them.")
    is_broadcast = "N" in ds.weak_weight.dims or "h" in ds.weak_weight.dims
    if is_broadcast or ds.done.dtype.kind not in "bi":
        raise InputError("Select with sel or isel. `where` changes the variables' shapes or types.")

    if "control" in ds and ds.term.values.tolist() != CONTROL_TERMS:
        raise InputError(f"The errors need all of `term`. {_SELECT_LESS}")
    full_lengths = {"k": _settings(ds).K, "bin": BINS, "statistic": 2}
    for dim, length in full_lengths.items():
        if ds.sizes.get(dim) != length or not ds.indexes[dim].is_monotonic_increasing:
            raise InputError(f"The errors need all of `{dim}`. {_SELECT_LESS}")


def _whole_batches(ds: xr.Dataset) -> xr.Dataset:
    """The batches whose runs are all in the dataset, with just those runs, in order."""
    size = Description.of(ds).batch_size
    runs_by_batch = ds.batch.values[:, None] * size + np.arange(size)
    is_whole = np.isin(runs_by_batch, ds.run.values).all(axis=1)
    if not is_whole.any():
        raise InputError(f"The selection holds no whole batch of {size} runs.")
    if np.array_equal(runs_by_batch.ravel(), ds.run.values):
        return ds
    ds = ds.isel(batch=np.flatnonzero(is_whole))
    return ds.sel(run=runs_by_batch[is_whole].ravel())


def with_grid(ds: xr.Dataset, per_sigma: list[str]) -> xr.Dataset:
    """The dataset, sorted, and with any dimension back that selecting one N, h or sigma took.

    The variables that are `per_sigma` get back only that dimension.
    """
    for dim in GRID:
        if dim not in ds.coords:
            raise InputError(f"The selection has lost its {dim}. Select without drop=True.")

    ds = ds.drop_vars(["sigma2", "nu"], errors="ignore")
    for dim in GRID:
        if dim not in ds.dims:
            names = [name for name in ds.data_vars if dim == "sigma" or name not in per_sigma]
            expanded = ds[names].expand_dims(dim)
            ds = ds.drop_vars(dim).assign(expanded.data_vars)

    unsorted = [dim for dim in GRID if not ds.indexes[dim].is_monotonic_increasing]
    if unsorted:
        ds = ds.sortby(unsorted)
    return with_viscosities(ds).transpose(..., *_ORDER, missing_dims="ignore")


# The rest answer questions about a store's dataset and about its table of errors alike.


def _settings(ds: xr.Dataset) -> StoredSettings:
    return Description.of(ds).shared


def cell_dims(ds: xr.Dataset) -> list[str]:
    """The dimensions that name a cell: one for each list of settings, and then N, h and sigma."""
    name = "runs" if "runs" in ds else "done"
    dims = map(str, ds[name].dims)
    study_dims = [dim for dim in dims if dim not in _ORDER]
    return [*study_dims, *GRID]


def horizon(ds: xr.Dataset) -> float:
    """The final time T."""
    return _settings(ds).T


def measured_times(ds: xr.Dataset) -> FloatArray:
    """The times at which the runs were measured. The last is T, unless the user selected others."""
    if "t" in ds.dims:
        return ds.t.values
    return np.array([horizon(ds)])


def has_default(ds: xr.Dataset, section: str, key: str, default: str | None) -> xr.DataArray:
    """Whether a key of "model" or "scheme" has its default, along its dimension if it is listed."""
    value = getattr(_settings(ds), section).get(key, default)
    if isinstance(value, list) and key in ds.coords:
        # The settings have None in place of the built-in step's label.
        other_labels = [label for label in value if label != default]
        return ~ds[key].isin(other_labels)
    return xr.DataArray(value == default)


def has_walls(ds: xr.Dataset) -> bool:
    """Whether the particles move between walls. All the variants of a study share their domain."""
    return bool(_settings(ds).model.get("interval"))


def allows_control(table: xr.Dataset) -> bool:
    """Whether the sweep could be run again with the control variate, so that it may be advised."""
    if has_walls(table):
        return False
    has_built_in_step = has_default(table, "scheme", "step", None).all()
    has_unit_diffusion = has_default(table, "model", "diffusion", "1").all()
    return bool(has_built_in_step and has_unit_diffusion) and 0 not in table.sigma


def _has_scales(ds: xr.Dataset) -> bool:
    return set(SCALES).issubset(ds)


def scales(ds: xr.Dataset) -> xr.Dataset:
    """Each variant's map u = u_offset + u_scale·F, and the total variation of its u₀.

    Results carry these if any data was given as u₀, or if the states are listed. Otherwise they
    follow from the states.
    """
    if _has_scales(ds):
        return ds[SCALES]
    settings = _settings(ds)
    model_by_label = settings.labelled("states")
    if not model_by_label:
        return scales_of(*settings.states)

    coords = {"states": list(model_by_label)}
    left, right = np.transpose([model["states"] for model in model_by_label.values()])
    by_label = scales_of(xr.DataArray(left, coords), xr.DataArray(right, coords))
    if "states" in ds.coords:
        return by_label.sel(states=ds["states"].values)
    return by_label


def states(ds: xr.Dataset) -> list[float] | None:
    """The values of u at which F is 0 and 1, or None if the distances are those of F itself.

    Where the variants differ, these are the largest. `scales` has each variant's own.
    """
    if not _settings(ds).is_of_u:
        return None
    to_u = scales(ds).compute()
    left = to_u.u_offset
    right = to_u.u_offset + to_u.u_scale
    return [float(left.max()), float(right.max())]


def is_signed(ds: xr.Dataset) -> xr.DataArray:
    """Whether each variant's data both rises and falls. A u₀ with no scales is taken to do so."""
    if not _has_scales(ds):
        return xr.DataArray(_settings(ds).gives_u)
    # Dask would fuse lazy arithmetic into the reads, and so give their keys another meaning.
    to_u = ds[SCALES].compute()
    signed = turns_back(to_u.u_variation, abs(to_u.u_scale))
    grid_dims = set(GRID).intersection(signed.dims)
    return signed.any(grid_dims)
