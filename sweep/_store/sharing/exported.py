"""An exported NetCDF file as a lazy Dataset, once the whole file has been checked."""

import json
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import dask.array
import numpy as np
import xarray as xr

from sweep._arrays import Array
from sweep._exceptions import DamagedStoreError, InputError, SweepError
from sweep._retry import is_transient, may_clear, retrying
from sweep._store.files.archive import stamp
from sweep._store.manifest import FORMAT_VERSION, PROVENANCE_FIELDS
from sweep._store.sharing.seal import is_sealed

ASKED = "asked"  # the attribute that lists each cell with its batches; a file with it has a digest

_ATTRIBUTES = {"format_version", "stream_version", "batch_size", "spec", "history"}
_VARIABLES = {"psi", "w1", "cdf_count", "cdf_profile", "done", *PROVENANCE_FIELDS}

Asked = dict[tuple[Any, ...], int]  # batches, by each cell's labels, N, h and sigma


class Export(NamedTuple):
    results: xr.Dataset
    provenance: xr.Dataset
    asked: Asked
    has_digest: bool


@contextmanager
def _intact(path: str) -> Iterator[None]:
    try:
        yield
    except SweepError:
        raise
    except Exception as error:  # h5py, h5netcdf and xarray raise all kinds for a malformed file
        if isinstance(error, OSError) and (
            is_transient(error) or isinstance(error, FileNotFoundError | PermissionError)
        ):
            raise InputError(
                f"{path} cannot be read: {error.strerror}. Check the path and access."
            ) from None
        raise DamagedStoreError(
            f"{path} is damaged, truncated or altered ({error!s:.150}). "
            "Copy it again, or export the store again."
        ) from None


@dataclass(frozen=True)
class _FileArray:
    """One variable as an array that Dask can slice. The file is open only during a read."""

    path: str
    version: tuple[int, ...]  # the size and time of the file that was checked
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[np.generic]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: tuple[int | slice, ...]) -> Array:
        import h5py

        def read() -> Array:
            if stamp(self.path)[1:3] != self.version:
                raise InputError(f"{self.path} has changed since it was opened. Open it again.")
            with h5py.File(self.path, "r", locking=False) as file:
                return np.asarray(file[self.name][key], self.dtype)

        with _intact(self.path):
            return retrying(read, may_clear)


def _lazy(path: str, version: tuple[int, ...], name: str, variable: xr.Variable) -> xr.Variable:
    if variable.dtype.kind in "OUT":
        return xr.Variable(variable.dims, np.array(variable.values.tolist()), variable.attrs)
    if name in (*variable.dims, "sigma2", "nu"):
        return xr.Variable(variable.dims, variable.values)
    lazy = dask.array.from_array(
        _FileArray(path, version[1:3], name, variable.shape, variable.dtype),
        chunks=variable.encoding["chunksizes"],
        name=f"read-{uuid.uuid4().hex}",
        fancy=False,
        meta=np.empty((0,) * variable.ndim, variable.dtype),
    )
    return xr.Variable(variable.dims, lazy, variable.attrs)


def _read(path: str, version: tuple[int, ...]) -> xr.Dataset:
    import h5py

    with h5py.File(path, "r", locking=False) as root:
        if _ATTRIBUTES - set(root.attrs) or _VARIABLES - set(root):
            raise InputError(
                f"{path} is not a file that `sweep export` wrote, or it has lost a part. "
                "Give a store, its zip, or its export."
            )
    with (
        open(path, "rb") as file,
        xr.open_dataset(
            file, engine="h5netcdf", decode_times=False, decode_timedelta=False, phony_dims="sort"
        ) as ds,
    ):
        attrs = {k: v.item() if isinstance(v, np.generic) else v for k, v in ds.attrs.items()}
        if attrs["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path} was exported by a later release. Upgrade rank-sweep.")
        found = {name: _lazy(path, version, str(name), v) for name, v in ds.variables.items()}
        return xr.Dataset({n: found[n] for n in ds}, {n: found[n] for n in ds.coords}, attrs)


@lru_cache(maxsize=4)
def _checked(path: str, version: tuple[int, ...]) -> xr.Dataset:
    from sweep._store.sharing import unsealed

    if is_sealed(path):
        return _read(path, version)
    unsealed.check_heaps(path)
    ds = _read(path, version)
    if ASKED in ds.attrs:
        raise ValueError("it has lost its digest")
    unsealed.check_chunks(path)
    unsealed.check_labels(ds)
    return ds


def runs_done(ds: xr.Dataset) -> Asked:
    """The number of finished runs of each cell that has any."""
    counts = ds.done.compute(scheduler="synchronous").sum("batch")
    axes = [ds[dim].values.tolist() for dim in counts.dims]
    return {
        tuple(axis[i] for axis, i in zip(axes, index, strict=True)): int(n) * ds.attrs["batch_size"]
        for index, n in np.ndenumerate(counts.values)
        if n
    }


def read_export(path: str) -> Export:
    """An export that does not record what was asked is taken to have asked for what it has."""
    with _intact(path):
        version = stamp(path)
        ds = retrying(lambda: _checked(path, version), may_clear).copy(deep=True)
        if has_digest := ASKED in ds.attrs:
            asked = {tuple(cell): batches for *cell, batches in json.loads(ds.attrs.pop(ASKED))}
        else:
            asked = {cell: runs // ds.attrs["batch_size"] for cell, runs in runs_done(ds).items()}
    provenance, results = ds[PROVENANCE_FIELDS], ds.drop_vars(PROVENANCE_FIELDS)
    results.attrs = {name: value for name, value in ds.attrs.items() if name != "history"}
    results.encoding["source"] = path
    return Export(results, provenance, asked, has_digest)
