"""Calls to a disk that may be having a bad moment.

A network file system answers ESTALE or EIO while its server fails over. That says nothing about
the file, so it is never taken for absence: the call is repeated, and at last the error is raised.
"""

import errno
import os
import stat
import sys
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

_PATIENCE_SECONDS = 10.0
_TRANSIENT = {
    *("ESTALE", "EIO", "EREMOTEIO", "EAGAIN", "EBUSY", "EINTR", "ETIMEDOUT", "ENOLCK"),
    *("ENOTCONN", "ESHUTDOWN", "ECONNABORTED", "ECONNREFUSED", "ECONNRESET", "ECOMM", "ENOLINK"),
    *("EHOSTDOWN", "EHOSTUNREACH", "ENETDOWN", "ENETRESET", "ENETUNREACH"),
}  # by name, since not every system has them all
_TRANSIENT_ON_WINDOWS = {32, 33, 59, 64, 121}  # a file in use, or a share that was dropped


def is_disk_full(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def is_transient(error: OSError) -> bool:
    return (
        errno.errorcode.get(error.errno or 0, "").removeprefix("WSA") in _TRANSIENT
        or getattr(error, "winerror", None) in _TRANSIENT_ON_WINDOWS
    )


def is_denied(error: OSError) -> bool:
    """Windows and its shares deny access to a file that is open elsewhere, or being replaced."""
    return isinstance(error, PermissionError)


def retrying(call: Callable[[], T], when: Callable[[OSError], bool] = is_transient) -> T:
    """The call's result. After such an error it is repeated, for up to _PATIENCE_SECONDS."""
    pause, deadline = 0.01, None
    while True:
        try:
            return call()
        except OSError as error:
            deadline = deadline or time.monotonic() + _PATIENCE_SECONDS
            if not when(error) or time.monotonic() >= deadline:
                raise
        time.sleep(pause)
        pause = min(2 * pause, 1.0)


def _may_clear(error: OSError) -> bool:
    return is_transient(error) or (sys.platform == "win32" and is_denied(error))


def file_type(path: str | os.PathLike[str], follow_links: bool = True) -> int | None:
    """Such as stat.S_IFREG or stat.S_IFDIR. None only if the disk says that nothing is there."""
    try:
        found = retrying(lambda: os.stat(path) if follow_links else os.lstat(path), _may_clear)
    except (FileNotFoundError, NotADirectoryError):
        return None
    return stat.S_IFMT(found.st_mode)


def read(path: str | os.PathLike[str], limit: int = -1) -> bytes | None:
    """The file's bytes. None only if the disk says that there is no such file."""

    def once() -> bytes:
        with open(path, "rb", buffering=0) as file:
            return file.read(limit)

    try:
        return retrying(once, _may_clear)
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return None


def remove(path: str | os.PathLike[str]) -> None:
    try:
        retrying(lambda: os.unlink(path), _may_clear)
    except FileNotFoundError:
        return


def flush_drive(descriptor: int) -> None:
    """Make durable all that was synced to this file's drive. macOS's fsync leaves it in a cache."""
    if sys.platform == "darwin":
        import fcntl

        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
        except OSError as error:  # network shares refuse, and there fsync is all that can be done
            if is_transient(error) or is_disk_full(error):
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
        if is_transient(error) or is_disk_full(error):
            raise
