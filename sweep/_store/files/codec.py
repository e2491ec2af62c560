"""One chunk's bytes: Zarr's codecs `bytes` (little-endian), `zstd` and `crc32c`.

Workers and readers handle chunks directly. That lets them order and sync the writes and tell a
missing chunk from an empty one, at a small fraction of zarr-python's cost per chunk.
"""

import hashlib
import io
from collections.abc import Mapping
from contextlib import suppress

import google_crc32c
import numpy as np
from numcodecs import zstd

from sweep._arrays import Array

LEVEL = 1


def checksum(data: bytes) -> int:
    return int(google_crc32c.value(data))


def digest(data: bytes) -> str:
    """A short hash. A CRC would not do, since all files that end in their own CRC share one."""
    return hashlib.blake2b(data, digest_size=8).hexdigest()


def _with_checksum(data: bytes) -> bytes:
    return data + checksum(data).to_bytes(4, "little")


def _is_intact(chunk: bytes) -> bool:
    return len(chunk) > 4 and _with_checksum(chunk[:-4]) == chunk


def encode(values: Array, dtype: str) -> bytes:
    plain = np.ascontiguousarray(values, np.dtype(dtype).newbyteorder("<")).tobytes()
    return _with_checksum(zstd.compress(plain, LEVEL))


def decode(chunk: bytes | None, dtype: str, shape: tuple[int, ...]) -> Array | None:
    """A chunk's values, or None if the chunk is missing or damaged."""
    if chunk and _is_intact(chunk):
        with suppress(RuntimeError, ValueError):
            plain = zstd.decompress(chunk[:-4])
            return np.frombuffer(plain, np.dtype(dtype).newbyteorder("<")).reshape(shape)
    return None


def pack(arrays: Mapping[str, Array]) -> bytes:
    """Named arrays as a .npz archive followed by a checksum."""
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return _with_checksum(buffer.getvalue())


def unpack(blob: bytes | None) -> dict[str, Array] | None:
    """The arrays that `pack` was given, or None if the archive is missing or damaged."""
    if blob and _is_intact(blob):
        with suppress(ValueError), np.load(io.BytesIO(blob[:-4]), allow_pickle=False) as archive:
            return dict(archive)
    return None
