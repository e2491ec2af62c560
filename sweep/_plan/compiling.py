"""Timing Numba's compiler. A plan leaves that time out, since the sweep will reuse the cache."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distributed import Client

_timers: list[Any] = []  # Each worker keeps its timer here, in its own process.


def time_compiling(client: "Client", engine: str) -> Callable[[], float]:
    """Start timing. The result gives the seconds that the slowest worker has spent compiling."""
    if engine != "numpy":
        client.run(_start_timer)

    def seconds_so_far() -> float:
        by_worker = client.run(_read_timer)
        return max(by_worker.values())

    return seconds_so_far


def _start_timer() -> None:
    try:
        from numba.core import event
    except ImportError:
        return
    timer = event.TimingListener()
    _timers[:] = [timer]
    event.register("numba:compile", timer)  # Loading from the cache is no such event.


def _read_timer() -> float:
    return sum(timer.duration for timer in _timers if timer.done)
