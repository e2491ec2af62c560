"""Faster equivalents of the kernel's step and distances. They change no bit of any result.

`numpy/` works in pieces that fit the cache, and `numba/` compiles to vector instructions. Start at
`steps.py` in either. A reader who wants to know what is computed can skip this package.
"""

import hashlib
import warnings
from functools import cache
from pathlib import Path

from sweep._exceptions import InputError, SweepWarning
from sweep._kernel.engine import Engine

NAMES = ("auto", "numpy", "numba")


def source_digest() -> str:
    """A digest of every source file that can go into compiled code."""
    package = Path(__file__).parent.parent
    files = [package / "_model" / "domain.py"]
    for part in "_kernel", "_engines":
        files += sorted((package / part).rglob("*.py"))
    return hashlib.sha256(b"\0".join(map(Path.read_bytes, files))).hexdigest()[:16]


IMPORTED_SOURCES = source_digest()


def check_name(name: str) -> None:
    if name not in NAMES:
        raise InputError(f"engine = {name!r} is not one of {', '.join(NAMES)}.")


@cache
def _load_numba() -> Engine | str:
    """The engine, or the reason why it cannot start."""
    try:
        from sweep._engines.numba import ENGINE
    except Exception as error:  # a broken install can raise anything
        return f"The numba engine cannot start ({error}). It needs rank-sweep's `fast` extra."
    return ENGINE


def get_engine(name: str) -> Engine:
    check_name(name)
    if name != "numpy" and isinstance(found := _load_numba(), Engine):
        return found
    if name == "numba":
        raise InputError(f"{_load_numba()} The numpy engine gives the same results.")
    from sweep._engines.numpy import ENGINE

    return ENGINE


def fallback_reason(name: str) -> str | None:
    """Why `auto` means the NumPy engine in this process, if it does."""
    return found if name == "auto" and isinstance(found := _load_numba(), str) else None


@cache  # Each reason is warned of only once.
def warn_of_fallback(reason: str | None) -> None:
    if reason:
        message = f"{reason} Using the numpy engine, which is slower and gives the same results."
        warnings.warn(message, SweepWarning, stacklevel=3)
