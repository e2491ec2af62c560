"""Timing Numba's compiler. A plan leaves that time out, since the sweep will reuse the cache."""

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distributed import Client

_timers: list[Any] = []  # filled in each worker's own process


def time_compiling(client: "Client", engine: str) -> Callable[[], float]:
    """Start timing. The result gives the seconds that the slowest worker has spent compiling."""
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
