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

from sweep._engines import IMPORTED_SOURCES, source_digest


class _Cache(caching.NullCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._format = caching.CompileResultCacheImpl(function)  # finds a writable folder

    def _path(self, signature: Any, codegen: Any) -> Path:
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        key = self._name, str(getattr(signature, "args", signature)), codegen.magic_tuple()
        digest = hashlib.sha256(repr((key, versions)).encode()).hexdigest()[:32]
        return Path(self._format.locator.get_cache_path(), f"{IMPORTED_SOURCES}-{digest}.compiled")

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with suppress(Exception):
            data = self._path(signature, context.codegen()).read_bytes()
            if hashlib.sha256(data[32:]).digest() == data[:32]:
                return self._format.rebuild(context, pickle.loads(data[32:]))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            # After an upgrade under a running program, its modules may be of either version.
            if source_digest() != IMPORTED_SOURCES or not self._format.check_cachable(result):
                return
            path = self._path(signature, result.codegen)
            for old in path.parent.glob("*.compiled"):
                if not old.name.startswith(IMPORTED_SOURCES):
                    old.unlink(missing_ok=True)
            data = serialize.dumps(self._format.reduce(result))
            draft = path.with_stem(f"{path.stem}-{uuid.uuid4().hex}")
            try:
                draft.write_bytes(hashlib.sha256(data).digest() + data)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile like `njit(cache=True)`, or for this process alone if no folder is writable."""
    dispatcher = numba.njit(function, nogil=True, error_model="numpy")
    with suppress(Exception):
        dispatcher._cache = _Cache(function)
    return dispatcher
