"""Saying why a sweep does not advance. Dask itself would wait for ever without a word."""

import time
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sweep._exceptions import RunError
from sweep._execution.dask_internals import WorkerHealth, worker_health
from sweep._progress import clock, say

if TYPE_CHECKING:
    from distributed import Client

_CHECK_SECONDS = 2
_LONGEST_GAP_SECONDS = 3600  # The gaps between the reports of one stall double, up to this.
_GIVE_UP_SECONDS = 120.0  # The sweep stops when every worker has been paused and idle this long.
_MORE_MEMORY = "Give each worker more memory, or set distributed.worker.memory.pause to false."


@dataclass
class _Stall:
    """One way in which a sweep can stall, and how long it has been stalled in that way."""

    patience: float  # the seconds before it is first reported
    began: float | None = None
    lasted: float = 0
    last_reported: float = 0  # how long it had lasted at its last report

    def update(self, holds: bool, now: float) -> None:
        if not holds:
            self.began = None
            self.last_reported = 0
        elif self.began is None:
            self.began = now
        self.lasted = 0 if self.began is None else now - self.began

    def take_report(self) -> bool:
        """Whether a report is due. If it is, the next one is put off."""
        gap = min(self.last_reported, _LONGEST_GAP_SECONDS)
        if self.lasted < max(self.patience, self.last_reported + gap):
            return False
        self.last_reported = self.lasted
        return True


class StallWatch:
    def __init__(self, client: "Client", advice: str) -> None:
        """`advice` says where to look when there are no workers."""
        self._client = client
        self._advice = advice
        self._batches_done = 0
        self._next_check = time.monotonic() + 1

        self._no_workers = _Stall(patience=10)
        self._no_batches = _Stall(patience=600)
        self._some_paused = _Stall(patience=5)
        self._all_paused = _Stall(patience=_GIVE_UP_SECONDS)

    def check(self, batches_done: int) -> None:
        """Report the stalls that are due. Raise RunError if the workers can never go on."""
        now = time.monotonic()
        if now < self._next_check:
            return
        self._next_check = now + _CHECK_SECONDS

        reports = self._client.scheduler_info(n_workers=-1)["workers"].values()
        workers = [worker_health(report) for report in reports]
        paused = [worker for worker in workers if worker.is_paused]
        any_active = len(workers) > len(paused)
        # A paused worker that still runs a batch may free memory when that batch ends.
        may_free_memory = any(worker.is_executing for worker in paused)

        self._no_workers.update(not workers, now)
        self._no_batches.update(any_active and batches_done == self._batches_done, now)
        self._some_paused.update(bool(paused), now)
        self._all_paused.update(bool(paused) and not any_active and not may_free_memory, now)
        self._batches_done = batches_done

        if self._no_workers.take_report():
            lasted = clock(self._no_workers.lasted)
            say(f"There have been no workers for {lasted}. Still waiting. {self._advice}")
        if self._no_batches.take_report():
            lasted = clock(self._no_batches.lasted)
            say(f"No batch has finished for {lasted}. Workers connected: {len(workers)}.")
        if self._all_paused.lasted > _GIVE_UP_SECONDS:
            cause = _lack_of_memory(paused, len(workers))
            raise RunError(f"{cause} Finished batches are safe: run it again to go on.")
        if self._some_paused.take_report():
            say(_lack_of_memory(paused, len(workers)))


def _lack_of_memory(paused: list[WorkerHealth], workers: int) -> str:
    used = paused[0].memory_used
    limit = paused[0].memory_limit
    return (
        f"Dask has paused {len(paused)} of {workers} workers for lack of memory: one "
        f"uses {used / 1e9:.2f} GB of its {limit / 1e9:.2f} GB. {_MORE_MEMORY}"
    )
