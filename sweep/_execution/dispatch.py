"""Missing batches become `dask.delayed` tasks, longest first, a window at a time."""

import queue
import time
import uuid
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import dask

from sweep._exceptions import RunError
from sweep._execution.failures import Failures
from sweep._execution.job import Job
from sweep._execution.preflight import check_cluster
from sweep._execution.progress import Progress, showing
from sweep._execution.task import run_batch
from sweep._execution.workers import LOST, Workers
from sweep._spec.schema import Cell
from sweep._store.manifest import Index

_WINDOW = 256  # tasks submitted and unfinished, at least; memory does not grow with the sweep
_OVERHEAD = 2e6  # the work that Dask and the files add to a batch


class Lot(NamedTuple):
    """Batches of one cell."""

    cell: Cell
    place: Index
    batches: Sequence[int]
    work: float  # of each
    redo: bool  # although marked done


def compute(lots: Sequence[Lot], job: Job, workers: Workers, visible: bool) -> None:
    """Raises RunError at the end if any batch failed."""
    total = sum(len(lot.batches) for lot in lots)
    if total == 0:
        return
    try:
        check_cluster(workers.connect(), job)
    except OSError:
        raise RunError(LOST) from None
    work = sum((lot.work + _OVERHEAD) * len(lot.batches) for lot in lots)
    with showing(total, work, visible) as progress:
        dispatch = _Dispatch(workers, job, progress, lots)
        dispatch.run()
    dispatch.failures.raise_any(total - progress.batches_done)


class _Dispatch:
    def __init__(self, workers: Workers, job: Job, progress: Progress, lots: Sequence[Lot]) -> None:
        self.workers, self.client, self.job, self.progress = workers, workers.client, job, progress
        self.waiting = deque(sorted(lots, key=lambda lot: -lot.work))
        self.running: dict[Any, tuple[Lot, int]] = {}
        self.ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.failures = Failures(job.url)
        self.window, self.sized = _WINDOW, 0.0

    def run(self) -> None:
        try:
            while self.waiting or self.running:
                self.workers.tend(self.progress.batches_done)
                self._submit()
                with suppress(queue.Empty):
                    self._settle(self.ended.get(timeout=0.5))
        except OSError:
            raise RunError(LOST) from None
        finally:
            self._cancel(list(self.running))

    def _submit(self) -> None:
        if self.waiting and time.monotonic() > self.sized + 10:
            self.window = max(_WINDOW, 4 * sum(self.client.nthreads().values()))
            self.sized = time.monotonic()
        if len(self.running) > self.window // 2:
            return
        while self.waiting and (room := self.window - len(self.running)) > 0:
            lot = self.waiting.popleft()
            if len(lot.batches) > room:
                self.waiting.appendleft(lot._replace(batches=lot.batches[room:]))
            batches = lot.batches[:room]
            task = dask.delayed(partial(run_batch, self.job, lot.cell, lot.place, lot.redo))
            tasks = [task(b, dask_key_name=f"batch-{uuid.uuid4().hex}") for b in batches]
            futures = self.client.compute(tasks, optimize_graph=False, priority=lot.work)
            for future, batch in zip(futures, batches, strict=True):
                self.running[future] = lot, batch
                future.add_done_callback(self.ended.put)

    def _settle(self, future: Any) -> None:
        if future not in self.running:  # its cell was given up
            return
        if future.status == "cancelled":
            raise RunError(LOST)
        lot, batch = self.running.pop(future)
        # A finished task goes back to pending if its worker dies, but its batch is in the store.
        if future.status != "error":
            self.failures.succeeded()
            self.progress.advance(lot.work + _OVERHEAD)
        elif self.failures.worth_retrying(lot.cell, batch, future.exception()):
            self.waiting.appendleft(lot._replace(batches=[batch]))
        elif lot.cell in self.failures.abandoned:
            self.waiting = deque(other for other in self.waiting if other.cell != lot.cell)
            self._cancel([f for f, (other, _) in self.running.items() if other.cell == lot.cell])
        future.release()

    def _cancel(self, futures: list[Any]) -> None:
        for future in futures:
            del self.running[future]
            future.release()
