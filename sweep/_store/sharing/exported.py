"""An exported NetCDF file as a lazy Dataset, once the whole file has been checked."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial

import numpy as np
import xarray as xr

from sweep._arrays import Array
from sweep._exceptions import DamagedStoreError, InputError, SweepError
from sweep._retry import is_transient, may_clear, retrying
from sweep._spec.sections.grid import Cell
from sweep._store.dataset import Key, LazyArray, with_viscosities
from sweep._store.description import Description
from sweep._store.files.archive import stamp
from sweep._store.manifest import FORMAT_VERSION, PROVENANCE_FIELDS, JsonObject
from sweep._store.sharing.seal import is_sealed
from sweep._store.status import CellStatus, cell_record, status_record
from sweep._store.study import Asked
from sweep._store.verify import Findings

ASKED = "asked"  # the attribute that lists each cell with its batches; a file with it has a digest

_ATTRIBUTES = {"format_version", "stream_version", "batch_size", "spec", "history"}
_VARIABLES = {"psi", "w1", "cdf_count", "cdf_profile", "done", *PROVENANCE_FIELDS}
_NO_DIGEST = "This export has no digest, so its settings and history were only partly checked."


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


def _read_slice(path: str, version: tuple[int, ...], name: str, dtype: str, key: Key) -> Array:
    """A slice of one variable. The file is open only during the read."""
    import h5py

    def read() -> Array:
        if stamp(path)[1:3] != version[1:3]:  # the size and the time of the file that was checked
            raise InputError(f"{path} has changed since it was opened. Open it again.")
        with h5py.File(path, "r", locking=False) as file:
            return np.asarray(file[name][key], dtype)

    with _intact(path):
        return retrying(read, may_clear)


def _lazy(path: str, version: tuple[int, ...], name: str, variable: xr.Variable) -> xr.Variable:
    if variable.dtype.kind in "OUT":
        return xr.Variable(variable.dims, np.array(variable.values.tolist()), variable.attrs)
    if name in (*variable.dims, "sigma2", "nu"):
        return xr.Variable(variable.dims, variable.values)
    read = partial(_read_slice, path, version, name, variable.dtype.str)
    lazy = LazyArray(read, variable.shape, variable.dtype).chunked(variable.encoding["chunksizes"])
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


def _batches_done(ds: xr.Dataset) -> Asked:
    """The number of finished batches of each cell that has any."""
    counts = ds.done.compute(scheduler="synchronous").sum("batch")
    axes = [ds[dim].values.tolist() for dim in counts.dims]
    return {
        tuple(axis[i] for axis, i in zip(axes, index, strict=True)): int(n)
        for index, n in np.ndenumerate(counts.values)
        if n
    }


class Export:
    """The `Contents` of an export. Opening it checks the whole file."""

    def __init__(self, url: str) -> None:
        with _intact(url):
            version = stamp(url)
            ds = retrying(lambda: _checked(url, version), may_clear).copy(deep=True)
            self._has_digest = ASKED in ds.attrs
            if self._has_digest:
                self.asked = {tuple(cell): n for *cell, n in json.loads(ds.attrs.pop(ASKED))}
            else:  # an older export is taken to have asked for what it has
                self.asked = _batches_done(ds)
        self.url, self._whole = url, ds
        self.dataset = with_viscosities(ds.drop_vars(PROVENANCE_FIELDS))
        self.dataset.attrs = {name: value for name, value in ds.attrs.items() if name != "history"}
        self.dataset.encoding["source"] = url

    def provenance(self) -> xr.Dataset:
        return with_viscosities(self._whole[PROVENANCE_FIELDS])

    def status(self) -> JsonObject:
        if not self.asked:
            raise InputError(
                f"{self.url} holds no finished run. Finish the sweep, and export it again."
            )
        ds, cells = self.dataset, []
        done, dims, name = (
            _batches_done(ds),
            list(map(str, ds.done.dims[:-4])),
            Description.of(ds).viscosity,
        )
        for key, total in sorted(self.asked.items()):
            record = cell_record(dict(zip(dims, key, strict=False)), Cell(*key[-3:]), name)
            cells.append(CellStatus(record, total, done.get(key, 0)))
        return status_record(cells, ds.attrs["batch_size"])

    def verify(self) -> Findings:
        caveats = [] if self._has_digest else [_NO_DIGEST]
        return Findings(int(self.dataset.done.sum()), caveats=caveats)
