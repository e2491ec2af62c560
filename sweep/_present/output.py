"""Files that commands write for the user."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sweep._exceptions import InputError
from sweep._store.files import disk

_FIRST_LINES_BYTES = 500  # `begins_with` reads this much of a file.


@contextmanager
def creating(path: Path, replace: bool = False) -> Iterator[Path]:
    """Yield a temporary path, which becomes `path` once it is complete and on the disk."""
    try:
        if disk.file_type(path, follow_links=False) and not replace:
            raise InputError(f"{path} exists, and was left alone. Give another name.")
        partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
        disk.retrying(lambda: path.parent.mkdir(parents=True, exist_ok=True))
        try:
            yield partial
            _sync(partial)
            disk.retrying(lambda: partial.replace(path), _may_pass)
        finally:
            with suppress(OSError):
                disk.remove(partial)
    except OSError as error:
        message = f"{path} cannot be written: {error.strerror or error}."
        if disk.is_disk_full(error):
            message += " Free some space, or give another path."
        raise InputError(message) from None


def _sync(path: Path) -> None:
    """Put the file on the disk. A network disk may report only now that it is full."""
    with disk.retrying(lambda: path.open("r+b")) as file:
        os.fsync(file.fileno())
        disk.flush_drive(file.fileno())


def _may_pass(error: OSError) -> bool:
    """Whether a rename that failed with this error is worth trying again."""
    return disk.is_transient(error) or disk.is_denied(error)


def begins_with(path: Path, mark: str) -> bool:
    """Whether the mark is within the file's first lines."""
    try:
        start = disk.read(path, _FIRST_LINES_BYTES) or b""
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from None
    return mark.encode() in start
