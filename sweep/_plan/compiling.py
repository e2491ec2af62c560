"""A stopwatch on Numba's compiler. What a rehearsal compiles is cached, and costs no sweep."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

_timers: list[Any] = []  # on a worker


def time_compiling(client: Any, engine: str) -> Callable[[], float]:
    """Returns a function that gives the seconds spent compiling since, on the slowest worker."""
    if engine != "numpy":
        client.run(_start)
    return lambda: max(client.run(_read).values())


def _start() -> None:
    with suppress(ImportError):
        from numba.core import event

        _timers[:] = [event.TimingListener()]
        event.register("numba:compile", _timers[0])  # loading from the cache is no such event


def _read() -> float:
    return sum(timer.duration for timer in _timers if timer.done)
