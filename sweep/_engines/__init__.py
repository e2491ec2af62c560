"""Faster equivalents of the kernel's step and distances. They change no bit of any result.

`numpy/` works in pieces that fit the cache, and `numba/` compiles to vector instructions. Start at
the `__init__.py` of either. Both choose their sorts with `race.py`. A reader who wants to know what
is computed can skip this package.
"""

import sys
import warnings
from functools import cache

from sweep._engines import sources  # noqa: F401 (the digest is taken now, before any later edit)
from sweep._exceptions import InputError, SweepWarning
from sweep._kernel.engine import Engine

NAMES = ("auto", "numpy", "numba")


def check_name(name: str) -> None:
    if name not in NAMES:
        raise InputError(f"engine = {name!r} is not one of {', '.join(NAMES)}.")


def get_engine(name: str) -> Engine:
    """The engine of this name. "auto" is the Numba engine if that can start."""
    check_name(name)
    if name != "numpy":
        engine_or_reason = _load_numba()
        if isinstance(engine_or_reason, Engine):
            return engine_or_reason
        if name == "numba":
            raise InputError(f"{engine_or_reason} The numpy engine gives the same results.")

    from sweep._engines.numpy import ENGINE

    return ENGINE


@cache
def _load_numba() -> Engine | str:
    """The Numba engine, or the reason why it cannot start."""
    try:
        from sweep._engines.numba import ENGINE
    except Exception as error:  # A broken install can raise anything.
        return f"The numba engine cannot start ({error}). It needs rank-sweep's `fast` extra."
    return ENGINE


def is_numba_loaded() -> bool:
    """Whether this process has already spent the time that it takes to load the Numba engine."""
    return "sweep._engines.numba" in sys.modules


def fallback_reason(name: str) -> str | None:
    """Why "auto" means the NumPy engine in this process, if it does."""
    if name != "auto":
        return None
    engine_or_reason = _load_numba()
    if isinstance(engine_or_reason, Engine):
        return None
    return engine_or_reason


@cache  # Each reason is warned of only once.
def warn_of_fallback(reason: str | None) -> None:
    if reason:
        message = f"{reason} Using the numpy engine, which is slower and gives the same results."
        warnings.warn(message, SweepWarning, stacklevel=3)
