"""Refusals and warnings. Each message names the cause and the remedy."""

import os
import pickle
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep
_doubts: ContextVar[list[str] | None] = ContextVar("doubts", default=None)


def survives_pickling(value: object) -> bool:
    try:
        pickle.loads(pickle.dumps(value))
    except Exception:  # an object's own pickling code may raise anything
        return False
    return True


def reduce_exception(error: BaseException) -> tuple[object, ...]:
    """`__reduce__` for our exceptions, which first drops any cause that cannot be pickled.

    Dask sends a worker's exception with its causes, even those hidden by `from None`. If one of
    them cannot be unpickled, the client gets a bare Exception in place of ours.
    """
    for link in "__cause__", "__context__":
        if not survives_pickling(getattr(error, link)):
            setattr(error, link, None)
    return type(error), error.args, vars(error)


class SweepError(Exception):
    """The base of every exception that this package raises on purpose.

    Examples
    --------
    >>> try:
    ...     sweep.Spec(grid={"N": 10, "h": 0.5, "sigma": 1})
    ... except sweep.SweepError as error:
    ...     print(error)
    runs is missing. Add it.
    """

    def __reduce__(self) -> tuple[object, ...]:
        return reduce_exception(self)


class InputError(SweepError):
    """A sweep file, an argument or a path cannot be used. Nothing was changed.

    Examples
    --------
    >>> try:
    ...     sweep.Spec(runs=10, grid={"N": 10, "h": 0.3, "sigma": 1})
    ... except sweep.InputError as error:
    ...     print(error)
    grid.h = 0.3 does not divide T = 1. The nearest steps that do are 1/3 and 1/4.
    """


class UnfitMachine(InputError):
    """A refusal that comes from one machine's disk, limits or workers, and not from the sweep."""


class DamagedStoreError(SweepError):
    """Something that was written to a store is missing or fails its checksum.

    Examples
    --------
    >>> from pathlib import Path
    >>> spec = {"runs": 2, "grid": {"N": 10, "h": 0.5, "sigma": 1}}
    >>> ds = sweep.run(spec, "study.zarr", progress=False)
    >>> for copy in "zarr.json", "_sweep/manifest.json":  # both copies of the store's settings
    ...     Path("study.zarr", copy).unlink()
    >>> try:
    ...     sweep.resume("study.zarr", progress=False)
    ... except sweep.DamagedStoreError:
    ...     print("damaged")
    damaged
    """


class RunError(SweepError):
    """Some batches could not be computed or written. The finished ones are in the store.

    Examples
    --------
    A second try computes only the batches that are missing.

    >>> spec = {"runs": 2, "grid": {"N": 10, "h": 0.5, "sigma": 1}}
    >>> try:
    ...     ds = sweep.run(spec, "study.zarr", progress=False)
    ... except sweep.RunError:
    ...     ds = sweep.resume("study.zarr", progress=False)
    >>> ds.sizes["run"]
    2
    """


class SweepWarning(UserWarning):
    """The result stands, but needs care in reading.

    Examples
    --------
    Stop if the paper's theorems do not cover the problem:

    >>> import warnings
    >>> spec = {"runs": 2, "grid": {"N": 10, "h": 0.5, "sigma": 1}}
    >>> spec["model"] = {"flux": "abs(u - 0.5)"}
    >>> with warnings.catch_warnings(action="error", category=sweep.SweepWarning):
    ...     try:
    ...         sweep.run(spec, "study.zarr", progress=False)
    ...     except sweep.SweepWarning as warning:
    ...         print(warning)
    The flux's derivative jumps, and the paper's theorems need a C1 flux.
    """

    def __reduce__(self) -> tuple[object, ...]:
        return reduce_exception(self)


def callers_level() -> int:
    """The `stacklevel` with which the calling function's warning points at the user's own line."""
    level = 1
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and _is_internal(frame):
        level += 1
        frame = frame.f_back
    return level


def _is_internal(frame: FrameType) -> bool:
    is_ours = frame.f_code.co_filename.startswith(_PACKAGE_FOLDER)
    return is_ours or frame.f_globals.get("__name__") == "contextlib"


def warn_user(message: str) -> None:
    warnings.warn(message, SweepWarning, stacklevel=callers_level())


def warn_of_doubt(message: str, stacklevel: int = 1) -> None:
    """Warn of a doubt about a problem or a result. A worker collects these for the user."""
    doubts = _doubts.get()
    if doubts is None:
        warnings.warn(message, SweepWarning, stacklevel=stacklevel + 1)
    else:
        doubts.append(message)


@contextmanager
def collecting_doubts() -> Iterator[list[str]]:
    """Yield a list that takes what this thread passes to `warn_of_doubt`, in place of warnings."""
    doubts: list[str] = []
    token = _doubts.set(doubts)
    try:
        yield doubts
    finally:
        _doubts.reset(token)
