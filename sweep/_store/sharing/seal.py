"""The digest that ends an export. It covers every byte, so HDF5 never has to parse a damaged file.

HDF5 records its own length, and ignores whatever follows.
"""

import hashlib
import os
from pathlib import Path
from typing import BinaryIO

from sweep._retry import retrying

_MARK = b"\nrank-sweep sha256 "
_LENGTH = len(_MARK) + 64


def _seal_of(file: BinaryIO, size: int) -> bytes:
    digest = hashlib.sha256()
    file.seek(0)
    for start in range(0, size, 2**20):
        digest.update(file.read(min(2**20, size - start)))
    return _MARK + digest.hexdigest().encode()


def seal(path: Path) -> None:
    size = retrying(path.stat).st_size

    def append() -> None:
        with path.open("r+b") as file:
            found = _seal_of(file, size)
            file.seek(size)
            file.write(found)

    retrying(append)


def is_sealed(path: str) -> bool:
    """Whether the file ends in a digest. Raises ValueError if that is not the file's."""
    with open(path, "rb") as file:
        size = file.seek(max(0, file.seek(0, os.SEEK_END) - _LENGTH))
        if not (found := file.read()).startswith(_MARK):
            return False
        if found != _seal_of(file, size):
            raise ValueError("it does not match its digest")
    return True
