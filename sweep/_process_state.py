"""Changing what all the threads of a process share, when several of them run sweeps.

A `with` block that saves a setting and restores it goes wrong when two threads overlap: the second
saves the first one's change, and restores that for good. `warnings.catch_warnings` is such a block.

Libraries use such blocks for moments at a time, so a warning may be missed while two sweeps
overlap. The filters are put right when the last sweep ends.
"""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import ContextVar
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")

# Typeshed hides the module's private names, and declares its list of filters to be read-only.
_warnings: Any = warnings


class SharedChange(Generic[Value]):
    """A change that the first thread to need it makes, and that the last one undoes."""

    def __init__(self, change: Callable[[], AbstractContextManager[Value]]) -> None:
        self._change = change
        self._lock = threading.Lock()
        self._holders = 0
        self._undo = ExitStack()

    def __enter__(self) -> Value:
        with self._lock:
            if self._holders == 0:
                self._value = self._undo.enter_context(self._change())
            self._holders += 1
            return self._value

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._holders -= 1
            if self._holders == 0:
                self._undo.close()


@SharedChange
@contextmanager
def warnings_kept() -> Iterator[list[Any]]:
    """Afterwards, undo what overlapping `catch_warnings` blocks left. Yield the user's filters.

    Dask, xarray, pandas and Numba all use such blocks. The state is not simply restored, since it
    may have been that of a user's own block, which has ended meanwhile.
    """
    filters = _warnings.filters
    show = warnings.showwarning
    recorder = _recorder()
    try:
        yield filters
    finally:
        # A block works on a copy of the list, so what it added is not in the original.
        if _warnings.filters is not filters:
            kept = [entry for entry in filters if entry in _warnings.filters]
            _warnings.filters[:] = kept

        # A block that records sends every warning to a list, which nobody now reads. If the user's
        # own block was recording at the start, the end of that block puts things right.
        if _records(_recorder()) and not _records(recorder):
            _warnings._showwarnmsg_impl = recorder
            warnings.showwarning = show


def _records(recorder: object) -> bool:
    """Whether this function is the `append` of a list."""
    return isinstance(getattr(recorder, "__self__", None), list)


def _recorder() -> object:
    """The function that finally gets each warning, which `catch_warnings(record=True)` replaces."""
    return getattr(warnings, "_showwarnmsg_impl", None)


_ignoring: ContextVar[tuple["_InThisBlock", ...]] = ContextVar("ignoring", default=())


class _InThisBlock:
    """A filter's pattern, which matches only in the thread that is inside the filter's block."""

    def __init__(self, beginning: str) -> None:
        self.beginning = beginning

    def match(self, message: str) -> bool:
        return self in _ignoring.get() and message.startswith(self.beginning)


@contextmanager
def ignoring_warnings(category: type[Warning] = Warning, beginning: str = "") -> Iterator[None]:
    """Ignore these warnings in this thread."""
    pattern = _InThisBlock(beginning)
    entry = ("ignore", pattern, category, None, 0)
    with warnings_kept as users_filters:
        # Another thread may be in a `catch_warnings` block, whose end brings back the user's list.
        lists = [users_filters, _warnings.filters]
        token = _ignoring.set((*_ignoring.get(), pattern))
        try:
            for filters in lists:
                filters.insert(0, entry)
            yield
        finally:
            _ignoring.reset(token)
            for filters in lists:
                with suppress(ValueError):  # The user may have reset the filters.
                    filters.remove(entry)
