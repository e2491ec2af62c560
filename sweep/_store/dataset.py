"""A store as a lazy xarray Dataset, whose every read is checked.

The store of one variant has two kinds of array. A *variable* has the dimensions N, h and sigma,
then `run` or `batch`, and one file for each batch of each cell. A *table* belongs to the reference
solution, and has one file for each σ. `as_dataset` wraps both kinds in Dask arrays, so that no file
is read before its values are needed. A file that is missing or damaged then raises an error, where
Zarr's own reader would fill it in silently.

A study has a store for each combination of its listed settings. `study_dataset` stacks their
datasets, with one further dimension for each list.
"""

import itertools
import json
import math
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import dask.array
import numpy as np
import xarray as xr

from sweep._arrays import Array
from sweep._spec.lists import DATA_LISTS, path_of, replaced
from sweep._spec.sections.functions import BUILT_IN
from sweep._spec.sections.model import FUNCTIONS_OF_U
from sweep._store import metadata
from sweep._store.description import DERIVED, Description
from sweep._store.files.folder import PRIVATE
from sweep._store.files.zarr_format import FILL
from sweep._store.functions import sampled_apart
from sweep._store.manifest import (
    ENGINES,
    GRID,
    LABELLED,
    PROVENANCE,
    PROVENANCE_FIELDS,
    Index,
    JsonObject,
    Manifest,
)
from sweep._store.store import Store, readable
from sweep._store.study import Labels, Study
from sweep._time_axis import timed

# These give the map u = u_offset + u_scale·F, and the total variation of u₀.
SCALES = ["u_offset", "u_scale", "u_variation"]

# One Dask chunk holds many batches, since a task for each would cost more than reading it. These
# bound the memory that a chunk takes, and the number of files that its task reads.
_MAX_SLAB_BYTES = 2**24
_MAX_SLAB_BATCHES = 512
_BYTES_PER_VALUE = 8

_PROVENANCE_NOTES = {
    "duration": "seconds spent computing the batch",
    "engine": "the engine that computed the batch",
    "finished": "Unix time at which the batch finished",
}

Key = tuple[int | slice, ...]  # what stands between the brackets of `array[...]`


# Reading one variant


@dataclass(frozen=True)
class LazyArray:
    """An array that Dask can slice, and whose slices `read` fetches only when they are needed."""

    read: Callable[[Key], Array]
    shape: tuple[int, ...]
    dtype: np.dtype[np.generic]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: Key) -> Array:
        return self.read(key)

    def chunked(self, chunks: tuple[int, ...]) -> dask.array.Array:
        """This array as a Dask array. An empty sample keeps Dask from reading to learn its type."""
        sample = np.empty((0,) * self.ndim, self.dtype)
        return dask.array.from_array(self, chunks, name=_unique_name(), fancy=False, meta=sample)


def _unique_name() -> str:
    """A new name for a Dask array. A store changes, so two readings must never share a result."""
    return f"read-{uuid.uuid4().hex}"


@dataclass(frozen=True)
class _Snapshot:
    """The store at one moment. Batches that finish later do not appear in it.

    A store appends each new N, h or σ to the end of its axis, but a dataset's axes are sorted.
    """

    store: Store
    order: dict[str, Array]  # for N, h and sigma, the stored position of each sorted value
    finished: Array  # whether each batch of each cell had finished, in the order of storage

    def read_variable(self, name: str, key: Key) -> Array:
        """A slice of a variable. Only the batches in the slice are read."""
        manifest = self.store.manifest
        shape = manifest.array_shape(name)
        key += (slice(None),) * (len(shape) - len(key))

        # The first four dimensions choose the files: three the cells, and the fourth the rows.
        along_N = self._stored_positions("N", key[0])
        along_h = self._stored_positions("h", key[1])
        along_sigma = self._stored_positions("sigma", key[2])
        every_row = range(shape[3])
        rows = np.atleast_1d(every_row[key[3]])

        cells_shape = (len(along_N), len(along_h), len(along_sigma))
        values = np.empty((*cells_shape, len(rows), *shape[4:]), manifest.variables[name].dtype)
        if values.size:
            for i, j, k in np.ndindex(cells_shape):
                index = (along_N[i], along_h[j], along_sigma[k])
                values[i, j, k] = self._read_rows(name, index, rows)

        # The other dimensions are still whole. As in NumPy, an integer drops its dimension.
        kept = tuple(slice(None) if isinstance(part, slice) else 0 for part in key[:4])
        return values[kept + key[4:]]

    def _stored_positions(self, dim: str, selection: int | slice) -> list[int]:
        """Where the store keeps the values that this selects from a sorted axis."""
        return np.atleast_1d(self.order[dim][selection]).tolist()

    def _read_rows(self, name: str, index: Index, rows: Array) -> Array:
        """These rows of one cell. A row is a run, or a batch if the variable sums over its runs."""
        rows_per_batch = self.store.manifest.chunk_shape(name)[0]
        batches, batch_of_row = np.unique(rows // rows_per_batch, return_inverse=True)
        chunks = self._read_batches(name, index, batches)
        return chunks[batch_of_row, rows % rows_per_batch]

    def _read_batches(self, name: str, index: Index, batches: Array) -> Array:
        """These batches of one cell, stacked. Unfinished ones are filled, whatever is on disk."""
        manifest = self.store.manifest
        dtype = manifest.variables[name].dtype
        shape = (len(batches), *manifest.chunk_shape(name))
        values = np.full(shape, FILL[dtype], dtype)

        to_read = np.flatnonzero(self.finished[index][batches])
        with readable(self.store.files):
            chunks = self.store.read_chunks(name, index, batches[to_read].tolist())
        for position, chunk in zip(to_read, chunks, strict=True):
            if chunk is None:
                cell = manifest.cell(index)
                raise self.store.damage(f"{name} of batch {batches[position]} ({cell})")
            values[position] = chunk
        return values


def slab(values_per_batch: int) -> int:
    """The number of batches that make one Dask chunk."""
    fitting = _MAX_SLAB_BYTES // (_BYTES_PER_VALUE * values_per_batch)
    return max(1, min(_MAX_SLAB_BATCHES, fitting))


def _values_per_batch(manifest: Manifest) -> int:
    """The number of results that one batch stores, over all its variables."""
    results = manifest.variables.keys() - {"done", PROVENANCE}
    return sum(math.prod(manifest.chunk_shape(name)) for name in results)


def _lazy_variable(snapshot: _Snapshot, name: str) -> xr.Variable:
    """A variable, in Dask chunks that hold the same batches as those of every other variable."""
    manifest = snapshot.store.manifest
    variable = manifest.variables[name]
    read = partial(snapshot.read_variable, name)
    array = LazyArray(read, manifest.array_shape(name), np.dtype(variable.dtype))

    rows_per_batch, *trailing = manifest.chunk_shape(name)
    rows_per_chunk = rows_per_batch * slab(_values_per_batch(manifest))
    chunked = array.chunked((1, 1, 1, rows_per_chunk, *trailing))
    return xr.Variable(GRID + variable.dims, chunked, {"long_name": variable.description})


def _read_table(store: Store, name: str, positions: Array) -> Array:
    """One Dask chunk of a table. `positions` holds the stored position of its one σ."""
    position = int(positions.item())
    with readable(store.files):
        values = store.read_table(name, position)
    if values is None:
        sigma = store.manifest.sigma[position]
        raise store.damage(f"{name} for sigma = {sigma:g}")
    return values[np.newaxis]


def _lazy_table(snapshot: _Snapshot, name: str) -> xr.Variable:
    """A table, with one Dask chunk for each σ."""
    manifest = snapshot.store.manifest
    dims = manifest.tables[name]
    ndim = 1 + len(dims)
    positions = dask.array.from_array(snapshot.order["sigma"], chunks=1, name=_unique_name())
    new_axes = list(range(1, ndim))
    chunked = positions.map_blocks(
        partial(_read_table, snapshot.store, name),
        name=_unique_name(),
        chunks=(1, *manifest.lengths(dims)),
        new_axis=new_axes,
        meta=np.empty((0,) * ndim),
    )
    return xr.Variable(("sigma", *dims), chunked)


def as_dataset(store: Store, private: bool = False) -> xr.Dataset:
    """One variant's store as a lazy Dataset. With `private`, it includes the provenance array."""
    manifest = store.manifest
    order = {dim: np.argsort(getattr(manifest, dim)) for dim in GRID}
    with readable(store.files):
        snapshot = _Snapshot(store, order, store.finished())

    coords = {}
    for name, (dim, values) in metadata.coordinates(manifest).items():
        if dim in GRID:
            values = values[order[dim]]
        coords[name] = (dim, values)

    arrays = {}
    for name in manifest.variables:
        if private or not name.startswith(PRIVATE):
            arrays[name] = _lazy_variable(snapshot, name)
    for name in manifest.tables:
        arrays[name] = _lazy_table(snapshot, name)

    ds = xr.Dataset(arrays, coords, metadata.attributes(manifest))
    ds.encoding["source"] = store.files.url
    return with_viscosities(ds)


def with_viscosities(ds: xr.Dataset) -> xr.Dataset:
    """The dataset with further indexes along sigma, so that `ds.sel(sigma2=...)` works.

    It always gets `sigma2`, which is σ². If its viscosity is named "nu", it also gets ν = σ²/2.
    """
    viscosity = Description.of(ds).viscosity
    return _indexed_by(ds, metadata.viscosities(ds.sigma.values.tolist(), viscosity))


def with_every_viscosity(ds: xr.Dataset) -> xr.Dataset:
    """The dataset with indexes for both σ² and ν, which still knows in which of them to speak."""
    if "sigma" not in ds.dims:
        return ds
    speaks_in_nu = Description.of(ds).viscosity == "nu"
    ds = _indexed_by(ds, metadata.viscosities(ds.sigma.values.tolist(), "nu"))
    if not speaks_in_nu:
        ds.variables["nu"].attrs[DERIVED] = "sigma2"
    return ds


def _indexed_by(ds: xr.Dataset, along_sigma: dict[str, metadata.Coordinate]) -> xr.Dataset:
    ds = ds.drop_vars(along_sigma, errors="ignore")
    ds = ds.assign_coords(along_sigma)
    for name in along_sigma:
        ds = ds.set_xindex(name)
    return ds


# Joining the variants of a study


class _Part(NamedTuple):
    """One variant's share of a study's dataset."""

    labels: Labels
    dataset: xr.Dataset


def study_dataset(study: Study, private: bool = False) -> xr.Dataset:
    """The variants' datasets, with one further dimension in front for each listed setting."""
    variants = study.labelled()
    parts = [_Part(labels, as_dataset(store, private)) for labels, store in variants]
    dims = study.catalogue.dimensions
    if not dims:
        return parts[0].dataset

    # Datasets can be stacked only if they have the same arrays. A variant whose data is u₀ stores
    # tables that one with a law lacks, so the laws get them too. With a list of states they need
    # the scales in any case, since each variant then maps F to u in its own way.
    some_give_u = any(store.manifest.settings.gives_u for _, store in variants)
    if some_give_u or "states" in dims:
        parts = [_Part(labels, _like_data_of_u(ds, some_give_u)) for labels, ds in parts]

    ds = _stacked(parts, dims)
    axes = [dim for dim in ds.dims if dim in (*dims, *GRID)]
    unsorted = [dim for dim in axes if not ds.indexes[dim].is_monotonic_increasing]
    ds = ds.sortby(unsorted)

    # So far the attributes are those of the first variant.
    settings = _shared_settings(study, ds)
    manifests = [(labels, store.manifest) for labels, store in variants]
    ds.attrs |= metadata.optional_attributes(manifests)
    ds.encoding["source"] = study.files.url
    ds = ds.assign_attrs(spec=json.dumps(settings, sort_keys=True))
    return with_viscosities(ds)


def _stacked(parts: list[_Part], dims: list[str]) -> xr.Dataset:
    """The datasets of variants that are sorted by their labels, joined along `dims`.

    A cell or a combination of labels that no variant has reads as unfinished.
    """
    first = parts[0].dataset
    if not dims:
        # These are second indexes along sigma, and are made again once that axis is complete.
        return first.drop_vars(["sigma2", "nu"], errors="ignore")

    outer_dim, *inner_dims = dims
    layers = {}
    for label, group in itertools.groupby(parts, lambda part: part.labels[outer_dim]):
        layers[label] = _stacked(list(group), inner_dims)

    unfinished = {name: FILL[array.dtype.name] for name, array in first.data_vars.items()}
    return xr.concat(
        list(layers.values()),
        dim=xr.DataArray(list(layers), dims=outer_dim, name=outer_dim),
        data_vars="all",
        coords="minimal",
        compat="override",
        fill_value=unfinished,
        join="outer",
        combine_attrs="override",
    )


def scales_of(left: object, right: object) -> xr.Dataset:
    """The `SCALES` of a law whose u goes from the left state to the right one."""
    offset = xr.DataArray(left)
    scale = xr.DataArray(right) - offset
    return xr.Dataset({"u_offset": offset, "u_scale": scale, "u_variation": abs(scale)})


def _like_data_of_u(ds: xr.Dataset, with_levels: bool) -> xr.Dataset:
    """A law's dataset, with the tables that are stored only when the data is given as u₀.

    These are the `SCALES` and, if `with_levels`, the level of F at each node of the weak error.
    """
    if "u_offset" in ds:  # This variant's data was given as u₀.
        return ds

    scales = scales_of(*Description.of(ds).shared.states)
    for name in SCALES:
        along_sigma = _constant_like(ds.reference_error, scales[name].item())
        ds = ds.assign({name: along_sigma})
    if not with_levels:
        return ds

    # A law's K nodes are its quantiles of levels (k + ½)/K. Its particles are counted in whole
    # numbers, while signed particles have weights.
    levels = (ds.k + 0.5) / ds.sizes["k"]
    at_final_time = ("weak_x", "weak_level", "cdf_count")
    at_every_time = tuple(map(timed, at_final_time))
    for nodes, node_levels, counts in at_final_time, at_every_time:
        if nodes in ds:
            ds[node_levels] = _constant_like(ds[nodes], 0.0) + levels
            ds[counts] = ds[counts].astype(float)
    return ds


def _constant_like(table: xr.DataArray, value: float) -> xr.DataArray:
    """A lazy table that holds this value everywhere, and shares its tasks with no other.

    Equal tables from `xr.full_like` would share theirs. Dask would then fuse them in some graphs
    and not in others, and so give a scheduler two different tasks under one key.
    """
    values = dask.array.full(table.shape, float(value), chunks=table.chunks, name=_unique_name())
    return table.copy(data=values)


def _shared_settings(study: Study, stacked: xr.Dataset) -> JsonObject:
    """The first variant's settings, with the list of its labels in place of each listed setting."""
    settings = Description.of(stacked).shared.table
    for dim in study.catalogue.dimensions:
        labels = stacked[dim].values.tolist()
        if dim == "step":
            # A reader must be able to tell the built-in step, whatever the user has called it.
            built_in = study.catalogue.names.get(BUILT_IN, BUILT_IN)
            labels = [None if label == built_in else label for label in labels]
        settings = replaced(settings, path_of(dim, settings), labels)

    meanings = _meanings_of_data_labels(study) | _meanings_of_function_labels(study)
    if meanings:
        settings[LABELLED] = meanings
    return settings


def _meanings_of_data_labels(study: Study) -> JsonObject:
    """For the dimensions `initial` and `states`, the keys of [model] that each label sets."""
    dims = [dim for dim in DATA_LISTS if dim in study.catalogue.dimensions]

    # A Python flux or diffusion is sampled over the range of u, so its samples go with whichever
    # label fixes that range.
    range_dim = "states" if "states" in dims else "initial"
    sampled_keys = sampled_apart(*study.manifests())

    meanings: JsonObject = {dim: {} for dim in dims}
    for labels, store in study.labelled():
        settings = store.manifest.settings
        model = settings.model | {"states": settings.states}
        for dim in dims:
            keys = [dim, *sampled_keys] if dim == range_dim else [dim]
            meanings[dim][labels[dim]] = {key: model[key] for key in keys}
    return meanings


def _meanings_of_function_labels(study: Study) -> JsonObject:
    """For a list of fluxes or diffusions, the samples of each one that is a Python function.

    Such a function's label is its name, which could also be the name of one of our own fluxes.
    """
    meanings: JsonObject = {}
    for labels, store in study.labelled():
        for dim in FUNCTIONS_OF_U:
            samples = store.manifest.settings.model.get(dim)
            if dim in labels and isinstance(samples, dict):
                by_label = meanings.setdefault(dim, {})
                by_label[labels[dim]] = {dim: samples}
    return meanings


# Provenance


def study_provenance(study: Study, private_dataset: xr.Dataset) -> xr.Dataset:
    """How and when each batch was computed, given `study_dataset(study, private=True)`."""
    records = private_dataset[PROVENANCE].assign_coords(field=PROVENANCE_FIELDS)
    ds = records.to_dataset("field")

    # An engine is stored as its position in ENGINES. An unfinished batch has NaN, and gets no name.
    engine_names = np.array(["", *ENGINES])
    positions = ds.engine.fillna(-1).astype(int) + 1
    ds["engine"] = xr.apply_ufunc(
        engine_names.take, positions, dask="parallelized", output_dtypes=[engine_names.dtype]
    )

    for name, variable in ds.data_vars.items():
        variable.attrs = {"long_name": _PROVENANCE_NOTES[str(name)]}
    ds.attrs = {"history": json.dumps(_history(study))} | private_dataset.attrs
    return ds


def _history(study: Study) -> list[JsonObject]:
    """The commands that computed something, in order. Several variants may record the same one."""
    distinct = {}
    for manifest in study.manifests():
        for entry in manifest.history:
            distinct[json.dumps(entry)] = entry
    return sorted(distinct.values(), key=lambda entry: str(entry["started"]))
