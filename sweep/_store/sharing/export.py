"""Writing a study's results and provenance as one NetCDF file. `exported.py` reads it back.

HDF5 must never see a write fail. After a failed write it cannot close its file, and it crashes the
process when it tries again.
"""

import io
import json
import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import dask
import xarray as xr
from dask.callbacks import Callback

from sweep._retry import retrying
from sweep._store.dataset import study_dataset, study_provenance
from sweep._store.manifest import PROVENANCE
from sweep._store.sharing.exported import ASKED, seal
from sweep._store.study import Study


def export(study: Study, path: Path) -> None:
    """Write the study as one NetCDF-4 file, a chunk at a time, and end it with its digest."""
    ds = study_dataset(study, private=True)
    provenance = study_provenance(study, ds)
    ds = ds.drop_vars(PROVENANCE)
    ds = ds.assign(provenance.data_vars).assign_attrs(provenance.attrs)
    ds["engine"] = ds.engine.compute()
    asked = [[*cell, batches] for cell, batches in study.asked().items()]
    ds.attrs[ASKED] = json.dumps(asked)

    encoding = {}
    for name, variable in ds.data_vars.items():
        if variable.chunks:
            chunk_shape = variable.data.chunksize
            encoding[name] = {"zlib": True, "fletcher32": True, "chunksizes": chunk_shape}
    write_netcdf(ds, path, encoding)
    seal(path)


def write_netcdf(ds: xr.Dataset, path: Path, encoding: Mapping[Any, Any]) -> None:
    """Write a chunk at a time. A failed write stops it before the next chunk, and is raised."""
    with retrying(lambda: io.FileIO(path, "w+")) as raw:
        file: Any = _SpillingFile(raw)
        write = partial(ds.to_netcdf, file, engine="h5netcdf", encoding=encoding)
        with (
            dask.config.set(scheduler="synchronous"),
            Callback(pretask=file.raise_failure),
            ThreadPoolExecutor(1) as thread,  # In the main thread, Ctrl-C could fail a write.
        ):
            try:
                thread.submit(write).result()
            except KeyboardInterrupt as interrupt:
                file.failure = interrupt
        file.raise_failure()


class _Spill(NamedTuple):
    """Bytes that belong at this offset of the file, and were kept in memory."""

    offset: int
    data: bytes


class _SpillingFile(io.RawIOBase):
    """A file that records its first failure, and from then on keeps what is written in memory."""

    def __init__(self, file: io.FileIO) -> None:
        self.failure: BaseException | None = None
        self._file = file
        self._position = 0
        self._size = 0
        self._spills: list[_Spill] = []

    def raise_failure(self, *_: object) -> None:
        if self.failure:
            raise self.failure

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}
        self._position = origins[whence] + offset
        return self._position

    def write(self, buffer: Any) -> int:
        data = bytes(buffer)
        if not self.failure:
            try:
                retrying(partial(self._write_to_disk, data))
            except OSError as error:
                self.failure = error
        if self.failure:
            self._spills.append(_Spill(self._position, data))
        self._position += len(data)
        self._size = max(self._size, self._position)
        return len(data)

    def _write_to_disk(self, data: bytes) -> None:
        self._file.seek(self._position)
        while data:
            written = self._file.write(data)
            data = data[written:]

    def readinto(self, buffer: Any) -> int:
        """Read from the disk, and lay over that whatever was spilled in the same range."""
        size = len(buffer)
        start = self._position
        end = start + size
        from_disk = retrying(partial(self._read_from_disk, size))
        data = bytearray(from_disk.ljust(size, b"\0"))

        for spill in self._spills:
            low = max(start, spill.offset)
            high = min(end, spill.offset + len(spill.data))
            if low < high:
                overlap = spill.data[low - spill.offset : high - spill.offset]
                data[low - start : high - start] = overlap

        memoryview(buffer).cast("B")[:] = data
        self._position = end
        return size

    def _read_from_disk(self, size: int) -> bytes:
        self._file.seek(self._position)
        return self._file.read(size)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        try:
            retrying(partial(self._file.truncate, self._size))
        except OSError as error:
            self.failure = self.failure or error
        return self._size
