"""A cache of compiled code that is never stale, and whose failures only cost a compilation.

Numba's own cache is keyed on the one file that defines a function, and its shared index is
rewritten with no lock. Here each entry is one file with a checksum, and its name is a digest of
all the sources, the compiler, the CPU, the function and the argument types.
"""

import hashlib
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize

from sweep._engines.sources import IMPORTED_SOURCES, source_digest

_CHECKSUM_BYTES = 32  # Each entry begins with the SHA-256 of the rest.


class _Cache(caching.NullCache):  # type: ignore[misc]
    """One function's entries. Numba calls `load_overload` and `save_overload`."""

    def __init__(self, storage: Any, name: str) -> None:
        self._storage = storage
        self._name = name

    def _path(self, signature: Any, codegen: Any) -> Path:
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        argument_types = str(getattr(signature, "args", signature))
        key = self._name, argument_types, codegen.magic_tuple()
        digest = hashlib.sha256(repr((key, versions)).encode()).hexdigest()[:32]
        folder = self._storage.locator.get_cache_path()
        return Path(folder, f"{IMPORTED_SOURCES}-{digest}.compiled")

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled function, or None if it must be compiled again."""
        context.refresh()
        try:
            entry = self._path(signature, context.codegen()).read_bytes()
        except OSError:
            return None
        data = entry[_CHECKSUM_BYTES:]
        if hashlib.sha256(data).digest() != entry[:_CHECKSUM_BYTES]:
            return None
        with suppress(Exception):  # These are Numba's internals, which may raise anything.
            return self._storage.rebuild(context, pickle.loads(data))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        data = None
        with suppress(Exception):  # These are Numba's internals, which may raise anything.
            if self._storage.check_cachable(result):
                data = serialize.dumps(self._storage.reduce(result))
        if data is None:
            return
        with suppress(OSError):  # The folder may be full or not writable.
            # After an upgrade under a running program, its modules may be of either version.
            if source_digest() == IMPORTED_SOURCES:
                _write_entry(self._path(signature, result.codegen), data)


def _write_entry(path: Path, data: bytes) -> None:
    """Write an entry whole or not at all, and remove those that other sources left."""
    for entry in path.parent.glob("*.compiled"):
        if not entry.name.startswith(IMPORTED_SOURCES):
            entry.unlink(missing_ok=True)

    draft = path.with_stem(f"{path.stem}-{uuid.uuid4().hex}")
    try:
        draft.write_bytes(hashlib.sha256(data).digest() + data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile like `njit(cache=True)`, or for this process alone if no folder is writable."""
    dispatcher = numba.njit(function, nogil=True, error_model="numpy")
    try:
        storage = caching.CompileResultCacheImpl(function)  # This finds a writable folder.
    except Exception:  # These are Numba's internals, which may raise anything.
        return dispatcher
    dispatcher._cache = _Cache(storage, f"{function.__module__}.{function.__qualname__}")
    return dispatcher
