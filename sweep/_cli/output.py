"""Files that commands write for the user."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sweep._exceptions import InputError


@contextmanager
def creating(path: Path, replace: bool = False) -> Iterator[Path]:
    """Yields a temporary path, which becomes `path` once it is complete."""
    if os.path.lexists(path) and not replace:
        raise InputError(f"{path} exists, and was left alone. Give another name.")
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}.") from None


def begins_with(path: Path, mark: str) -> bool:
    """Whether the mark is within the file's first lines."""
    try:
        with path.open("rb") as file:
            return mark.encode() in file.read(500)
    except OSError:
        return False
