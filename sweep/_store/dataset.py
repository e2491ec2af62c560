"""A store as a lazy xarray Dataset, whose every read is checked."""

import itertools
import json
import math
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import dask.array
import numpy as np
import xarray as xr

from sweep._arrays import Array
from sweep._spec.lists import DATA_LISTS, entry, listable, path_of, replaced
from sweep._spec.sections.functions import BUILT_IN
from sweep._spec.sections.model import FUNCTIONS_OF_U
from sweep._store import metadata
from sweep._store.files.folder import PRIVATE, StoreLike
from sweep._store.manifest import GRID, PROVENANCE, Index, JsonObject
from sweep._store.metadata import LABELLED
from sweep._store.reading import open_contents
from sweep._store.sampled import sampled_apart
from sweep._store.store import Store, readable
from sweep._store.study import Labels, Study
from sweep._time_axis import timed

SCALES = ["u_offset", "u_scale", "u_variation"]

_SLAB_BYTES = 2**24
_SLAB_BATCHES = 512

Key = tuple[int | slice, ...]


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
        name, meta = f"read-{uuid.uuid4().hex}", np.empty((0,) * self.ndim, self.dtype)
        return dask.array.from_array(self, chunks, name=name, fancy=False, meta=meta)


@dataclass(frozen=True)
class _Snapshot:
    """The store at one moment, with its axes sorted."""

    store: Store
    order: list[Array]  # for each axis, the stored position of each sorted one
    finished: Array  # in the order of storage

    def batches(self, name: str, index: Index, batches: Array) -> Array:
        """These batches' chunks, stacked. Unfinished ones are filled, whatever is on disk."""
        manifest = self.store.manifest
        dtype = manifest.variables[name].dtype
        values = np.full((len(batches), *manifest.chunk_shape(name)), metadata.FILL[dtype], dtype)
        rows = np.flatnonzero(self.finished[index][batches])
        with readable(self.store.files):
            chunks = self.store.read_chunks(name, index, batches[rows].tolist())
        for row, chunk in zip(rows, chunks, strict=True):
            if chunk is None:
                raise self.store.damage(f"{name} of batch {batches[row]} ({manifest.cell(index)})")
            values[row] = chunk
        return values

    def read(self, name: str, shape: tuple[int, ...], key: Key) -> Array:
        """A slice of the variable that has this shape. Only the batches in the slice are read."""
        manifest, key = self.store.manifest, (*key, *[slice(None)] * (len(shape) - len(key)))
        picks = [np.atleast_1d(range(n)[k]) for n, k in zip(shape[:4], key, strict=False)]
        result = np.empty([*map(len, picks), *shape[4:]], manifest.variables[name].dtype)
        if result.size:
            per_batch = manifest.chunk_shape(name)[0]
            batches, rows = np.unique(picks[3] // per_batch, return_inverse=True)
            for at in itertools.product(*map(range, result.shape[:3])):
                i, j, k = (int(self.order[n][picks[n][at[n]]]) for n in range(3))
                result[at] = self.batches(name, (i, j, k), batches)[rows, picks[3] % per_batch]
        kept = tuple(slice(None) if isinstance(k, slice) else 0 for k in key[:4])
        return result[kept + key[4:]]


def slab(values_per_batch: int) -> int:
    """How many batches make one Dask chunk."""
    return max(1, min(_SLAB_BATCHES, _SLAB_BYTES // (8 * values_per_batch)))


def _variable(snapshot: _Snapshot, name: str) -> xr.Variable:
    manifest = snapshot.store.manifest
    variable, (first, *rest) = manifest.variables[name], manifest.chunk_shape(name)
    shape = (*manifest.shape[:3], first * manifest.batches, *rest)
    results = manifest.variables.keys() - {"done", PROVENANCE}
    batches = slab(sum(math.prod(manifest.chunk_shape(result)) for result in results))
    array = LazyArray(partial(snapshot.read, name, shape), shape, np.dtype(variable.dtype))
    lazy = array.chunked((1, 1, 1, first * batches, *rest))
    return xr.Variable(GRID + variable.dims, lazy, {"long_name": variable.description})


def _read_table(store: Store, name: str, positions: Array) -> Array:
    position = int(positions.item())
    with readable(store.files):
        values = store.read_table(name, position)
    if values is None:
        raise store.damage(f"{name} for sigma = {store.manifest.sigma[position]:g}")
    return values[None]


def _table(snapshot: _Snapshot, name: str) -> xr.Variable:
    dims = snapshot.store.manifest.tables[name]
    lazy = dask.array.from_array(snapshot.order[2], chunks=1).map_blocks(
        partial(_read_table, snapshot.store, name),
        name=f"read-{uuid.uuid4().hex}",
        chunks=(1, *snapshot.store.manifest.lengths(dims)),
        new_axis=list(range(1, len(dims) + 1)),
        meta=np.empty((0,) * (len(dims) + 1)),
    )
    return xr.Variable(("sigma", *dims), lazy)


def as_dataset(store: Store, private: bool = False) -> xr.Dataset:
    """The store as a lazy Dataset. With `private`, it includes the provenance array."""
    manifest = store.manifest
    order = [np.argsort(getattr(manifest, name)) for name in GRID]
    with readable(store.files):
        snapshot = _Snapshot(store, order, store.finished())
    coords = {
        name: (dim, values[order[GRID.index(dim)]] if dim in GRID else values)
        for name, (dim, values) in metadata.coordinates(manifest).items()
    }
    names = [name for name in manifest.variables if private or not name.startswith(PRIVATE)]
    variables = {name: _variable(snapshot, name) for name in names}
    variables |= {name: _table(snapshot, name) for name in manifest.tables}
    ds = xr.Dataset(variables, coords, metadata.attributes(manifest))
    ds.encoding["source"] = store.files.url
    return with_viscosities(ds)


def settings_of(ds: xr.Dataset) -> JsonObject:
    """The settings that a dataset's runs share. Those that are dimensions hold lists."""
    return json.loads(ds.attrs.get("spec", "{}"))


def variant_settings(ds: xr.Dataset) -> Iterator[tuple[Labels, JsonObject]]:
    """The labels and the settings of each variant that a dataset, or a selection of it, has.

    The dataset may come from a store, a zip or an export. A table of data goes by its digest.
    """
    shared = settings_of(ds)
    labelled = shared.pop(LABELLED, {})
    names = [name for name in listable(shared) if name in labelled or name not in DATA_LISTS]
    listed = {n: v for n in names if isinstance(v := entry(shared, *path_of(n, shared)), list)}
    axes = [ds[n].values.ravel().tolist() if n in ds.coords else v for n, v in listed.items()]
    for values in itertools.product(*axes):
        settings, labels = shared, dict(zip(listed, values, strict=True))
        for name, value in labels.items():
            if name == "step":  # the list has None in place of the built-in step's label
                value = {"name": value, "probe": []} if value and value in listed[name] else None
            settings = replaced(settings, path_of(name, settings), value)
            if name in labelled:
                settings["model"] |= labelled[name].get(value, {})
        yield labels, settings


def with_viscosities(ds: xr.Dataset) -> xr.Dataset:
    """The dataset with `sigma2`, and `nu` if it speaks of ν, as coordinates to select by."""
    others = metadata.viscosities(ds.sigma.values.tolist(), metadata.viscosity_name(ds))
    ds = ds.drop_vars(others, errors="ignore").assign_coords(others)
    for name in others:
        ds = ds.set_xindex(name)
    return ds


def _stacked(parts: list[tuple[Labels, xr.Dataset]], dims: list[str]) -> xr.Dataset:
    """The variants' datasets, joined along `dims`. What none of them has reads as unfinished."""
    if not dims:
        return parts[0][1].drop_vars(["sigma2", "nu"], errors="ignore")
    groups = itertools.groupby(parts, lambda part: part[0][dims[0]])
    inner = {label: _stacked(list(group), dims[1:]) for label, group in groups}
    fill = {name: metadata.FILL[v.dtype.name] for name, v in parts[0][1].data_vars.items()}
    along = xr.DataArray(list(inner), dims=dims[0], name=dims[0])
    return xr.concat(
        list(inner.values()), along, "all", "minimal", "override", None, fill, "outer", "override"
    )


def scales_of(left: object, right: object) -> xr.Dataset:
    """The `SCALES` of a law between these states."""
    low, high = xr.DataArray(left), xr.DataArray(right)
    return xr.Dataset(dict(zip(SCALES, (low, high - low, abs(high - low)), strict=True)))


def _with_tables_of_u(ds: xr.Dataset, with_levels: bool) -> xr.Dataset:
    """A law's dataset with what only a store of u₀ keeps, so that it can be joined to others."""
    if SCALES[0] in ds:
        return ds
    scales = scales_of(*settings_of(ds)["model"].get("states", (0.0, 1.0)))
    ds = ds.assign({n: xr.full_like(ds.reference_error, scales[n].item()) for n in SCALES})
    levels = (ds.k + 0.5) / ds.sizes["k"]
    for named in (str, timed) if with_levels else ():
        if named("weak_x") in ds:
            ds[named("weak_level")] = xr.zeros_like(ds[named("weak_x")]) + levels
            ds[named("cdf_count")] = ds[named("cdf_count")].astype(float)
    return ds


def _labelled(study: Study) -> JsonObject:
    """What each label of `initial` and `states` sets. A function's samples follow the range."""
    found: JsonObject = {name: {} for name in DATA_LISTS if name in study.catalogue.dimensions}
    sampled = sampled_apart(*(store.manifest for store in study.stores.values()))
    for labels, store in study.labelled():
        model = {"states": [0.0, 1.0]} | store.manifest.identity["model"]
        for name, by_label in found.items():
            keys = [name, *sampled] if name == "states" or "states" not in found else [name]
            by_label[labels[name]] = {key: model[key] for key in keys}
    # A Python function in a list goes by its name, which could also be that of one of our fluxes.
    for (labels, store), name in itertools.product(study.labelled(), FUNCTIONS_OF_U):
        samples = store.manifest.identity["model"].get(name)
        if name in labels and isinstance(samples, dict):
            found.setdefault(name, {})[labels[name]] = {name: samples}
    return found


def study_dataset(study: Study, private: bool = False) -> xr.Dataset:
    """The variants' datasets, with one further dimension in front for each list."""
    parts = [(labels, as_dataset(store, private)) for labels, store in study.labelled()]
    if not (dims := study.catalogue.dimensions):
        return parts[0][1]
    of_u = any(metadata.gives_u(store.manifest.identity) for store in study.stores.values())
    if of_u or "states" in dims:
        parts = [(labels, _with_tables_of_u(part, of_u)) for labels, part in parts]
    ds = _stacked(parts, dims)
    axes = [dim for dim in ds.dims if dim in (*dims, *GRID)]
    ds = ds.sortby([dim for dim in axes if not ds.indexes[dim].is_monotonic_increasing])
    settings = settings_of(ds)
    for name in dims:
        values = ds[name].values.tolist()
        if name == "step":  # a reader must be able to tell the built-in step, whatever its label
            built_in = study.catalogue.names.get(BUILT_IN, BUILT_IN)
            values = [None if label == built_in else label for label in values]
        settings = replaced(settings, path_of(name, settings), values)
    if labelled := _labelled(study):
        settings[LABELLED] = labelled
    ds.attrs |= metadata.optional_attributes([(own, s.manifest) for own, s in study.labelled()])
    ds.encoding["source"] = study.files.url
    return with_viscosities(ds.assign_attrs(spec=json.dumps(settings, sort_keys=True)))


def open(store: StoreLike) -> xr.Dataset:
    """Open a store's results, without computing or changing anything.

    Parameters
    ----------
    store : str or path
        The store's folder, its zip, its exported ``.nc`` file, or a URL such as
        ``s3://bucket/name``.

    Returns
    -------
    xarray.Dataset
        The store as it is now: lazy and read-only, with sorted coordinates. Select by `sigma` or
        by `sigma2`, or by `nu` if the sweep was given in ν or is a problem for u. Unfinished
        batches read as NaN or 0, and `done` says which they are. Reading a damaged batch raises
        `DamagedStoreError`. Each setting that was a list is a dimension.

    Examples
    --------
    >>> spec = {"runs": 4, "batch_size": 2, "grid": {"N": [20, 10], "h": 0.5, "sigma": 1}}
    >>> _ = sweep.run(spec, "opened.zarr", progress=False)
    >>> sweep.open("opened.zarr").done.sel(N=10, h=0.5, sigma=1).values.tolist()
    [True, True]
    """
    return open_contents(store).dataset
