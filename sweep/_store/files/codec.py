"""One chunk's bytes: Zarr's codecs `bytes` (little-endian), `zstd` and `crc32c`.

Workers and readers handle chunks directly. That lets them order and sync the writes and tell a
missing chunk from an empty one, at a small fraction of zarr-python's cost per chunk.
"""

import hashlib
import io
from collections.abc import Mapping

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, zstd

from sweep._arrays import Array

LEVEL = 1  # This is the level of zstd's compression.

_CHECKSUM_BYTES = 4


def checksum(data: bytes) -> int:
    return int(google_crc32c.value(data))


def digest(data: bytes) -> str:
    """A short hash. A CRC would not do, since all files that end in their own CRC share one."""
    return hashlib.blake2b(data, digest_size=8).hexdigest()


def _with_checksum(payload: bytes) -> bytes:
    return payload + checksum(payload).to_bytes(_CHECKSUM_BYTES, "little")


def _checked_payload(data: bytes | None) -> bytes | None:
    """A file's bytes without their checksum, or None if the file is missing or damaged."""
    if data is None or len(data) <= _CHECKSUM_BYTES:
        return None
    payload = data[:-_CHECKSUM_BYTES]
    if _with_checksum(payload) != data:
        return None
    return payload


def _little_endian(dtype: str) -> np.dtype[np.generic]:
    return np.dtype(dtype).newbyteorder("<")


def encode(values: Array, dtype: str) -> bytes:
    plain = np.ascontiguousarray(values, _little_endian(dtype)).tobytes()
    return _with_checksum(zstd.compress(plain, LEVEL))


def encode_strings(values: Array) -> bytes:
    """A chunk of labels, which has the codec `vlen-utf8` in place of `bytes`."""
    plain = VLenUTF8().encode(values.astype(object))
    return _with_checksum(zstd.compress(plain, LEVEL))


def decode(chunk: bytes | None, dtype: str, shape: tuple[int, ...]) -> Array | None:
    """A chunk's values, or None if the chunk is missing or damaged."""
    compressed = _checked_payload(chunk)
    if compressed is None:
        return None
    try:
        plain = zstd.decompress(compressed)
        return np.frombuffer(plain, _little_endian(dtype)).reshape(shape)
    except (RuntimeError, ValueError):
        return None


def pack(arrays: Mapping[str, Array]) -> bytes:
    """Named arrays as a .npz archive followed by a checksum."""
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return _with_checksum(buffer.getvalue())


def unpack(blob: bytes | None) -> dict[str, Array] | None:
    """The arrays that `pack` was given, or None if the archive is missing or damaged."""
    payload = _checked_payload(blob)
    if payload is None:
        return None
    try:
        with np.load(io.BytesIO(payload), allow_pickle=False) as archive:
            return dict(archive)
    except ValueError:
        return None
