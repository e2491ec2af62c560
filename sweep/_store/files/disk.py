"""Calls to a disk that outlast a passing error, and never take one for a file's absence."""

import errno
import os
import stat
import sys

from sweep._retry import is_denied as is_denied
from sweep._retry import is_transient as is_transient
from sweep._retry import may_clear
from sweep._retry import retrying as retrying


def is_disk_full(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def file_type(path: str | os.PathLike[str], follow_links: bool = True) -> int | None:
    """A path's type, such as stat.S_IFDIR. It is None only if the disk says nothing is there."""
    try:
        found = retrying(lambda: os.stat(path) if follow_links else os.lstat(path), may_clear)
    except (FileNotFoundError, NotADirectoryError):
        return None
    return stat.S_IFMT(found.st_mode)


def read(path: str | os.PathLike[str], limit: int = -1) -> bytes | None:
    """The file's bytes. They are None only if the disk says that there is no such file."""

    def once() -> bytes:
        with open(path, "rb", buffering=0) as file:
            return file.read(limit)

    try:
        return retrying(once, may_clear)
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return None


def remove(path: str | os.PathLike[str]) -> None:
    try:
        retrying(lambda: os.unlink(path), may_clear)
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
