"""Writing a NetCDF file without ever letting HDF5 see a write fail.

After a failed write, HDF5 cannot close its file, and crashes the process when it tries again.
"""

import io
import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import dask
import xarray as xr
from dask.callbacks import Callback

from sweep._retry import retrying


class _SpillingFile(io.RawIOBase):
    """A file that records its first failure, and from then on keeps what is written in memory."""

    def __init__(self, file: io.FileIO) -> None:
        self.failure: BaseException | None = None
        self._file, self._position, self._size = file, 0, 0
        self._spilled: list[tuple[int, bytes]] = []

    def raise_failure(self, *_: object) -> None:
        if self.failure:
            raise self.failure

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def _write_through(self, data: bytes) -> None:
        self._file.seek(self._position)
        while data:
            data = data[self._file.write(data) :]

    def write(self, buffer: Any) -> int:
        data = bytes(buffer)
        if not self.failure:
            try:
                retrying(lambda: self._write_through(data))
            except OSError as error:
                self.failure = error
        if self.failure:
            self._spilled.append((self._position, data))
        self._size = max(self._size, self.seek(len(data), os.SEEK_CUR))
        return len(data)

    def readinto(self, buffer: Any) -> int:
        start, size = self._position, len(buffer)

        def read_through() -> bytes:
            self._file.seek(start)
            return self._file.read(size)

        data = bytearray(retrying(read_through).ljust(size, b"\0"))
        for offset, spilled in self._spilled:
            low, high = max(start, offset), min(start + size, offset + len(spilled))
            if low < high:
                data[low - start : high - start] = spilled[low - offset : high - offset]
        memoryview(buffer).cast("B")[:] = data
        self._position += size
        return size

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        try:
            retrying(lambda: self._file.truncate(self._size))
        except OSError as error:
            self.failure = self.failure or error
        return self._size


def write_netcdf(ds: xr.Dataset, path: Path, encoding: Mapping[Any, Any]) -> None:
    """Write a chunk at a time. A failed write stops it before the next chunk, and is raised."""
    with retrying(lambda: io.FileIO(path, "w+")) as raw:
        file: Any = _SpillingFile(raw)
        with (
            dask.config.set(scheduler="synchronous"),
            Callback(pretask=file.raise_failure),
            ThreadPoolExecutor(1) as thread,  # in the main thread, Ctrl-C could fail a write
        ):
            try:
                thread.submit(
                    lambda: ds.to_netcdf(file, engine="h5netcdf", encoding=encoding)
                ).result()
            except KeyboardInterrupt as interrupt:
                file.failure = interrupt
        file.raise_failure()
