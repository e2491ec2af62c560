"""One chunk's bytes: Zarr's codecs `bytes` (little-endian), `zstd` and `crc32c`.

Workers and readers handle chunks directly. That lets them order and sync the writes and tell a
missing chunk from an empty one, at a small fraction of zarr-python's cost per chunk.
"""

import hashlib
import io
from collections.abc import Mapping

import google_crc32c
import numpy as np
from numcodecs import zstd

from sweep._arrays import Array

LEVEL = 1


def checksum(data: bytes) -> int:
    return int(google_crc32c.value(data))


def digest(data: bytes) -> str:
    """For files that end in their own CRC, since the CRC of any such file is the same."""
    return hashlib.blake2b(data, digest_size=8).hexdigest()


def _signed(data: bytes) -> bytes:
    return data + checksum(data).to_bytes(4, "little")


def is_sound(chunk: bytes | None) -> bool:
    return chunk is not None and len(chunk) > 4 and _signed(chunk[:-4]) == chunk


def encode(values: Array, dtype: str) -> bytes:
    plain = np.ascontiguousarray(values, np.dtype(dtype).newbyteorder("<")).tobytes()
    return _signed(zstd.compress(plain, LEVEL))


def decode(chunk: bytes | None, dtype: str, shape: tuple[int, ...]) -> Array | None:
    """None if the chunk is missing or damaged."""
    if chunk is None or not is_sound(chunk):
        return None
    try:
        plain = zstd.decompress(chunk[:-4])
        return np.frombuffer(plain, np.dtype(dtype).newbyteorder("<")).reshape(shape)
    except (RuntimeError, ValueError):
        return None


def pack(arrays: Mapping[str, Array]) -> bytes:
    """Named arrays as a .npz archive followed by a checksum."""
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return _signed(buffer.getvalue())


def unpack(blob: bytes | None) -> dict[str, Array] | None:
    if blob is None or not is_sound(blob):
        return None
    try:
        with np.load(io.BytesIO(blob[:-4]), allow_pickle=False) as archive:
            return dict(archive)
    except ValueError:
        return None
