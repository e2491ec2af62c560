"""Files that commands write for the user."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sweep._exceptions import InputError
from sweep._store.files import disk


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
            # A network disk may report that it is full only now.
            with disk.retrying(lambda: partial.open("r+b")) as file:
                os.fsync(file.fileno())
                disk.flush_drive(file.fileno())
            disk.retrying(
                lambda: partial.replace(path), lambda e: disk.is_transient(e) or disk.is_denied(e)
            )
        finally:
            with suppress(OSError):
                disk.remove(partial)
    except OSError as error:
        advice = " Free some space, or give another path." if disk.is_disk_full(error) else ""
        raise InputError(f"{path} cannot be written: {error.strerror or error}.{advice}") from None


def begins_with(path: Path, mark: str) -> bool:
    """Whether the mark is within the file's first lines."""
    try:
        return mark.encode() in (disk.read(path, 500) or b"")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from None
