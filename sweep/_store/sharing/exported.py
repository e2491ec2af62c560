"""An exported NetCDF file as a lazy Dataset, once the whole file has been checked.

An export ends in a digest of every byte before it, so HDF5 never has to parse a damaged file. HDF5
records its own length, and ignores whatever follows. The exports of an earlier release have no
digest, and are checked as far as they can be.
"""

import hashlib
import itertools
import json
import mmap
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import xarray as xr

from sweep._arrays import Array
from sweep._exceptions import DamagedStoreError, InputError, SweepError
from sweep._retry import is_transient, may_clear, retrying
from sweep._spec.sections.grid import Cell
from sweep._store.dataset import Key, LazyArray, with_viscosities
from sweep._store.description import Description
from sweep._store.files.archive import Stamp, stamp
from sweep._store.manifest import ENGINES, FORMAT_VERSION, GRID, PROVENANCE_FIELDS, JsonObject
from sweep._store.metadata import viscosities
from sweep._store.status import CellStatus, cell_record, status_record
from sweep._store.study import Asked
from sweep._store.verify import Findings

# This attribute lists each cell with its number of batches. Every export that has it was sealed.
ASKED = "asked"

# Every export has these.
_ATTRIBUTES = {"format_version", "stream_version", "batch_size", "spec", "history"}
_VARIABLES = {"psi", "w1", "cdf_count", "cdf_profile", "done", *PROVENANCE_FIELDS}

_NO_DIGEST = "This export has no digest, so its settings and history were only partly checked."

_SEAL_MARK = b"\nrank-sweep sha256 "
_SEAL_BYTES = len(_SEAL_MARK) + 64  # The mark is followed by the digest in hexadecimal.
_BYTES_PER_READ = 2**20

# HDF5 keeps strings in global heaps. A heap and each object in it begin with a header, whose last
# eight bytes give its size. An object's first two bytes give its number, which is 0 for free space.
_HEAP_SIGNATURE = b"GCOL\x01"
_HEAP_HEADER_BYTES = 16
_HEAP_ALIGNMENT = 8
_CHUNK_CHECKSUM_BYTES = 4

_STEPS_ROUNDING = 1e-9  # T/h may differ from a whole number by this share.


class Export:
    """The `Contents` of an export. Opening it checks the whole file."""

    def __init__(self, url: str) -> None:
        with _intact(url):
            check_and_read = partial(_checked, url, stamp(url))
            ds = retrying(check_and_read, may_clear).copy(deep=True)  # The original is cached.
            self._has_digest = ASKED in ds.attrs
            if self._has_digest:
                rows = json.loads(ds.attrs.pop(ASKED))
                self.asked = {tuple(cell): batches for *cell, batches in rows}
            else:  # An older export is taken to have asked for what it has.
                self.asked = _batches_done(ds)

        self.url = url
        self._with_provenance = ds
        self.dataset = with_viscosities(ds.drop_vars(PROVENANCE_FIELDS))
        self.dataset.attrs = {name: value for name, value in ds.attrs.items() if name != "history"}
        self.dataset.encoding["source"] = url

    def provenance(self) -> xr.Dataset:
        return with_viscosities(self._with_provenance[PROVENANCE_FIELDS])

    def status(self) -> JsonObject:
        if not self.asked:
            raise InputError(
                f"{self.url} holds no finished run. Finish the sweep, and export it again."
            )
        description = Description.of(self.dataset)
        done = _batches_done(self.dataset)
        listed_dims = [str(dim) for dim in self.dataset.done.dims if dim not in (*GRID, "batch")]
        cells = []
        for key, total in sorted(self.asked.items()):
            *label_values, N, h, sigma = key
            labels = dict(zip(listed_dims, label_values, strict=True))
            record = cell_record(labels, Cell(N, h, sigma), description.viscosity)
            cells.append(CellStatus(record, total, done.get(key, 0)))
        return status_record(cells, description.batch_size)

    def verify(self) -> Findings:
        caveats = [] if self._has_digest else [_NO_DIGEST]
        return Findings(int(self.dataset.done.sum()), caveats=caveats)


def _batches_done(ds: xr.Dataset) -> Asked:
    """The number of finished batches of each cell that has any."""
    counts = ds.done.compute(scheduler="synchronous").sum("batch")
    axes = [ds[dim].values.tolist() for dim in counts.dims]
    done = {}
    for cell, count in zip(itertools.product(*axes), counts.values.flat, strict=True):
        if count:
            done[cell] = int(count)
    return done


# Reading the file


@contextmanager
def _intact(path: str) -> Iterator[None]:
    """Turn any failure to read the export into an error that names it."""
    try:
        yield
    except SweepError:
        raise
    except Exception as error:  # h5py, h5netcdf and xarray raise all kinds for a malformed file.
        if isinstance(error, OSError) and _is_out_of_reach(error):
            raise InputError(
                f"{path} cannot be read: {error.strerror}. Check the path and access."
            ) from None
        raise DamagedStoreError(
            f"{path} is damaged, truncated or altered ({error!s:.150}). "
            "Copy it again, or export the store again."
        ) from None


def _is_out_of_reach(error: OSError) -> bool:
    return is_transient(error) or isinstance(error, FileNotFoundError | PermissionError)


@lru_cache(maxsize=4)
def _checked(path: str, version: Stamp) -> xr.Dataset:
    """Check the whole file, and open it. That is done again only once the file has changed."""
    if _is_sealed(path):
        return _read(path, version)
    _check_heaps(path)
    ds = _read(path, version)
    if ASKED in ds.attrs:
        raise ValueError("it has lost its digest")
    _check_chunks(path)
    _check_labels(ds)
    return ds


def _read(path: str, version: Stamp) -> xr.Dataset:
    """The file as a lazy Dataset, which does not keep the file open."""
    import h5py

    with h5py.File(path, "r", locking=False) as root:
        if not _ATTRIBUTES.issubset(root.attrs) or not _VARIABLES.issubset(root):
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
        attrs = {}
        for name, value in ds.attrs.items():
            attrs[name] = value.item() if isinstance(value, np.generic) else value
        if attrs["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path} was exported by a later release. Upgrade rank-sweep.")

        detached = {}
        for name, variable in ds.variables.items():
            detached[name] = _detached(path, version, str(name), variable)
        data_vars = {name: detached[name] for name in ds.data_vars}
        coords = {name: detached[name] for name in ds.coords}
        return xr.Dataset(data_vars, coords, attrs)


def _detached(path: str, version: Stamp, name: str, variable: xr.Variable) -> xr.Variable:
    """A variable that outlives the open file. Text and coordinates are read now, the rest later."""
    is_text = variable.dtype.kind in "OUT"
    if is_text:
        return xr.Variable(variable.dims, np.array(variable.values.tolist()), variable.attrs)
    if name in (*variable.dims, "sigma2", "nu"):
        return xr.Variable(variable.dims, variable.values)
    read = partial(_read_slice, path, version, name, variable.dtype.str)
    array = LazyArray(read, variable.shape, variable.dtype)
    chunked = array.chunked(variable.encoding["chunksizes"])
    return xr.Variable(variable.dims, chunked, variable.attrs)


def _read_slice(path: str, checked: Stamp, name: str, dtype: str, key: Key) -> Array:
    """A slice of one variable. The file is open only during the read."""
    import h5py

    def try_once() -> Array:
        now = stamp(path)
        if now.size != checked.size or now.modified != checked.modified:
            raise InputError(f"{path} has changed since it was opened. Open it again.")
        with h5py.File(path, "r", locking=False) as file:
            return np.asarray(file[name][key], dtype)

    with _intact(path):
        return retrying(try_once, may_clear)


# The digest


def seal(path: Path) -> None:
    """End a finished export with its digest."""
    size = retrying(path.stat).st_size

    def try_once() -> None:
        with path.open("r+b") as file:
            ending = _seal_of(file, size)
            file.seek(size)
            file.write(ending)

    retrying(try_once)


def _seal_of(file: BinaryIO, size: int) -> bytes:
    """The mark and the digest that should follow the first `size` bytes of the file."""
    digest = hashlib.sha256()
    file.seek(0)
    for start in range(0, size, _BYTES_PER_READ):
        length = min(_BYTES_PER_READ, size - start)
        digest.update(file.read(length))
    return _SEAL_MARK + digest.hexdigest().encode()


def _is_sealed(path: str) -> bool:
    """Whether the file ends in a digest. Raises ValueError if that is not the file's."""
    with open(path, "rb") as file:
        whole_size = file.seek(0, os.SEEK_END)
        size = max(0, whole_size - _SEAL_BYTES)
        file.seek(size)
        ending = file.read()
        if not ending.startswith(_SEAL_MARK):
            return False
        if ending != _seal_of(file, size):
            raise ValueError("it does not match its digest")
    return True


# What can be checked without a digest
#
# HDF5 has checksums for its object headers, and the export added them to the chunks. That leaves
# the heaps of strings, the chunk indexes, and the contiguous coordinates.


def _require(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(f"{what} cannot be right")


def _check_heaps(path: str) -> None:
    """Each heap's objects must fill it exactly, or HDF5 may loop for ever reading a string."""
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        starts = [match.start() for match in re.finditer(_HEAP_SIGNATURE, data)]
        for start in starts:
            _check_heap(data, start)


def _check_heap(data: mmap.mmap, start: int) -> None:
    header = data[start : start + _HEAP_HEADER_BYTES]
    end = start + int.from_bytes(header[8:], "little")
    _require(end <= len(data), "the size of a heap")

    position = start + _HEAP_HEADER_BYTES
    while position + _HEAP_HEADER_BYTES <= end:
        header = data[position : position + _HEAP_HEADER_BYTES]
        number = int.from_bytes(header[:2], "little")
        size = int.from_bytes(header[8:], "little")
        if number == 0:  # Free space comes last, and its size includes its header.
            position += size
            _require(position == end, "the size of a string")
        else:
            padding = -size % _HEAP_ALIGNMENT
            position += _HEAP_HEADER_BYTES + size + padding
            _require(position <= end, "the size of a string")


def _check_chunks(path: str) -> None:
    """A chunk that is lost from its index would read as zeros, and raise no error."""
    import h5py

    extents = []
    with h5py.File(path, "r", locking=False) as file:
        for name, array in file.items():
            if array.chunks:
                extents += _checked_extents(name, array, file.id.get_filesize())
    for (_, end), (next_start, _) in itertools.pairwise(sorted(extents)):
        _require(end <= next_start, "the place of a chunk")


def _checked_extents(name: str, array: Any, file_size: int) -> list[tuple[int, int]]:
    """Read each chunk of an HDF5 array, and return where in the file each starts and ends."""
    chunks: list[Any] = []
    array.id.chunk_iter(chunks.append)
    listed_corners = [chunk.chunk_offset for chunk in chunks]
    edges = map(range, itertools.repeat(0), array.shape, array.chunks)
    _require(listed_corners == list(itertools.product(*edges)), f"the index of {name}")

    extents = []
    for chunk, region in zip(chunks, array.iter_chunks(), strict=True):
        end = chunk.byte_offset + chunk.size
        fits = chunk.size > _CHUNK_CHECKSUM_BYTES and end <= file_size
        _require(fits and not chunk.filter_mask, f"the index of {name}")

        # Reading searches the index by its keys, which listing it does not use.
        _, raw_bytes = array.id.read_direct_chunk(chunk.chunk_offset)
        _require(raw_bytes, f"a chunk of {name}")
        array[region]  # HDF5 tests the chunk's checksum as it reads.
        extents.append((chunk.byte_offset, end))
    return extents


def _check_labels(ds: xr.Dataset) -> None:
    """Every coordinate is recorded a second time, in the settings, the history or the sizes."""
    try:
        settings = Description.of(ds).shared
    except InputError:
        raise ValueError("its settings cannot be right") from None
    history = json.loads(ds.attrs["history"])
    for entry in history:
        _require({"started", "asked", "versions"}.issubset(entry), "its history")

    T = settings.model["T"]
    batches = ds.sizes["batch"]
    expected: dict[str, Any] = {
        "run": range(batches * ds.attrs["batch_size"]),
        "batch": range(batches),
        "k": range(settings.K),
        "bin": range(ds.sizes["bin"]),
        "statistic": ["area", "gap"],
    }
    expected["t"] = sorted({*settings.measure.get("times", ()), T})
    expected["sigma2"] = viscosities(ds.sigma.values.tolist())["sigma2"].values
    for name, values in expected.items():
        if name in ds.variables:
            _require(ds[name].values.tolist() == list(values), f"its coordinate {name}")
    _require(set(ds.dims) <= set(ds.coords), "its dimensions")

    _check_grid(ds, history, T)
    if "function" in ds.dims:
        names = sorted(ds.function.values.tolist())
        _require(names == sorted(settings.measure["test_functions"]), "the name of a test function")

    done = ds.done.compute(scheduler="synchronous").values
    engine = ds.engine.values
    is_right = np.where(done, np.isin(engine, ENGINES), engine == "")
    _require(is_right.all(), "an engine's name")


def _check_grid(ds: xr.Dataset, history: list[JsonObject], T: float) -> None:
    """Each N, h and σ must be one that a command asked for, and each h must divide T."""
    requests = [entry["asked"] for entry in history]
    grids = [request["grid"] for request in requests if "grid" in request]
    for name in GRID:
        asked = set()
        for grid in grids:
            asked.update(grid[name])
        values = ds[name].values.tolist()
        _require(values == sorted(asked.intersection(values)), f"its coordinate {name}")
    for h in ds.h.values:
        steps = T / h
        _require(abs(steps - round(steps)) <= _STEPS_ROUNDING * steps, "its final time")
