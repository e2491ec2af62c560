"""Saying why a sweep does not advance. Dask itself would wait for ever without a word."""

import time
from typing import TYPE_CHECKING

from sweep._exceptions import RunError
from sweep._execution.progress import clock, say

if TYPE_CHECKING:
    from distributed import Client

# For each kind of stall, the seconds before it is first reported.
_PATIENCE = {"absent": 10.0, "paused": 5.0, "slow": 600.0}
_GIVE_UP_SECONDS = 120.0  # the wait once all workers are paused and no batch can free memory
_MORE_MEMORY = "Give each worker more memory, or set distributed.worker.memory.pause to false."


class StallWatch:
    def __init__(self, client: "Client", advice: str) -> None:
        """`advice` says where to look when there are no workers."""
        self._client, self._advice = client, advice
        self._began: dict[str, float] = {}
        self._reported: dict[str, float] = {}  # how long each stall had lasted at its last report
        self._batches = 0
        self._next_check = time.monotonic() + 1

    def check(self, batches_done: int) -> None:
        if (now := time.monotonic()) < self._next_check:
            return
        self._next_check = now + 2
        workers = list(self._client.scheduler_info(n_workers=-1)["workers"].values())
        paused = [worker for worker in workers if worker["status"] == "paused"]
        stuck = len(paused) == len(workers) > 0 and not any(
            worker["metrics"].get("task_counts", {}).get("executing") for worker in paused
        )
        slow = len(workers) > len(paused) and batches_done == self._batches
        self._batches = batches_done
        holds = {"absent": not workers, "paused": bool(paused), "stuck": stuck, "slow": slow}
        self._began = {kind: self._began.get(kind, now) for kind in holds if holds[kind]}
        self._reported = {k: v for k, v in self._reported.items() if k in self._began}

        if lasted := self._due("absent", now):
            say(f"There have been no workers for {lasted}. Still waiting. {self._advice}")
        if lasted := self._due("slow", now):
            say(f"No batch has finished for {lasted}. Workers connected: {len(workers)}.")
        if paused:
            used, limit = paused[0]["metrics"].get("memory", 0), paused[0]["memory_limit"] or 0
            cause = (
                f"Dask has paused {len(paused)} of {len(workers)} workers for lack of memory: one "
                f"uses {used / 1e9:.2f} GB of its {limit / 1e9:.2f} GB. {_MORE_MEMORY}"
            )
            if now - self._began.get("stuck", now) > _GIVE_UP_SECONDS:
                raise RunError(f"{cause} Finished batches are safe: run it again to go on.")
            if self._due("paused", now):
                say(cause)

    def _due(self, kind: str, now: float) -> str | None:
        """How long a stall has lasted, if a report is due. The gaps double up to an hour."""
        lasted, last = now - self._began.get(kind, now), self._reported.get(kind, 0)
        if lasted < max(_PATIENCE[kind], last + min(last, 3600)):
            return None
        self._reported[kind] = lasted
        return clock(lasted)
