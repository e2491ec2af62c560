"""Calls to a disk that outlast a passing error, and never take one for a file's absence."""

import errno
import os
import stat
import sys
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import TypeVar

from sweep._retry import is_denied as is_denied
from sweep._retry import is_transient as is_transient
from sweep._retry import may_clear
from sweep._retry import retrying as retrying

_Target = TypeVar("_Target")

_SYNCS_AT_ONCE = 8
_syncing_threads: ContextVar[ThreadPoolExecutor | None] = ContextVar("syncing", default=None)


def is_disk_full(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def file_type(path: str | os.PathLike[str], follow_links: bool = True) -> int | None:
    """A path's type, such as stat.S_IFDIR. It is None only if the disk says nothing is there."""
    look_up = os.stat if follow_links else os.lstat
    try:
        status = retrying(partial(look_up, path), may_clear)
    except (FileNotFoundError, NotADirectoryError):
        return None
    return stat.S_IFMT(status.st_mode)


def read(path: str | os.PathLike[str], limit: int = -1) -> bytes | None:
    """The file's bytes. They are None only if the disk says that there is no such file."""

    def try_once() -> bytes:
        with open(path, "rb", buffering=0) as file:
            return file.read(limit)

    try:
        return retrying(try_once, may_clear)
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return None


def remove(path: str | os.PathLike[str]) -> None:
    """Remove a file, if it is there."""
    try:
        retrying(partial(os.unlink, path), may_clear)
    except FileNotFoundError:
        return


def _is_real_failure(error: OSError) -> bool:
    """Whether a sync failed. Any other error only says that the file system has no such call."""
    return is_transient(error) or is_disk_full(error)


@contextmanager
def syncs_overlapped() -> Iterator[None]:
    """In this block, `sync_each` waits for several files at once, which a drive serves together.

    Dask's workers do without it. They already write on several threads, and should start no more.
    """
    with ThreadPoolExecutor(_SYNCS_AT_ONCE, thread_name_prefix="sweep-sync") as threads:
        token = _syncing_threads.set(threads)
        try:
            yield
        finally:
            _syncing_threads.reset(token)


def sync_each(sync: Callable[[_Target], None], targets: Collection[_Target]) -> None:
    """Sync each of these files or folders, in any order. Return once all are durable."""
    threads = _syncing_threads.get()
    if threads and len(targets) > 1:
        list(threads.map(sync, targets))
        return
    for target in targets:
        sync(target)


def flush_drive(descriptor: int) -> None:
    """Make durable all that was synced to this file's drive. macOS's fsync leaves it in a cache."""
    if sys.platform == "darwin":
        import fcntl

        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
        except OSError as error:  # Network shares refuse, and there fsync is all that can be done.
            if _is_real_failure(error):
                raise


def sync_folder(folder: str | os.PathLike[str]) -> None:
    """Make renames durable. Windows and some network file systems refuse, and need no such call."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
            flush_drive(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if _is_real_failure(error):
            raise
