"""Missing batches become `dask.delayed` tasks, longest first, a window at a time."""

import itertools
import queue
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import dask

from sweep._exceptions import RunError
from sweep._execution.progress import Progress, showing
from sweep._execution.task import Job, run_batch
from sweep._execution.workers import Workers
from sweep._spec.schema import Cell
from sweep._store.manifest import Index

_WINDOW = 256  # tasks submitted and unfinished, at least; memory does not grow with the sweep


class Lot(NamedTuple):
    """Batches of one cell."""

    cell: Cell
    place: Index
    batches: Sequence[int]
    work: float  # of each
    redo: bool  # although marked done


def compute(lots: Sequence[Lot], job: Job, workers: Workers, visible: bool) -> None:
    total = sum(len(lot.batches) for lot in lots)
    if total == 0:
        return
    client = workers.connect()
    with showing(total, sum(lot.work * len(lot.batches) for lot in lots), visible) as progress:
        _Dispatch(client, job, progress, lots).run()


class _Dispatch:
    def __init__(self, client: Any, job: Job, progress: Progress, lots: Sequence[Lot]) -> None:
        self.client, self.job, self.progress = client, job, progress
        self.waiting = deque(sorted(lots, key=lambda lot: -lot.work))
        self.running: dict[Any, tuple[Lot, int]] = {}
        self.ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.serial = itertools.count()

    def run(self) -> None:
        try:
            while self.waiting or self.running:
                self._submit()
                for future in self._ended():
                    self._settle(future, *self.running.pop(future))
        finally:
            with suppress(Exception):
                self.client.cancel(list(self.running))

    def _submit(self) -> None:
        window = _WINDOW
        if len(self.running) > window // 2:
            return
        while self.waiting and (room := window - len(self.running)) > 0:
            lot = self.waiting.popleft()
            if len(lot.batches) > room:
                self.waiting.appendleft(lot._replace(batches=lot.batches[room:]))
            batches = [int(batch) for batch in lot.batches[:room]]
            task = dask.delayed(partial(run_batch, self.job, lot.cell, lot.place, lot.redo))
            token = self.job.lease[-32:]
            tasks = [task(b, dask_key_name=f"batch-{token}-{next(self.serial)}") for b in batches]
            futures = self.client.compute(tasks, optimize_graph=False, priority=round(lot.work))
            for future, batch in zip(futures, batches, strict=True):
                self.running[future] = lot, batch
                future.add_done_callback(self.ended.put)

    def _ended(self) -> Iterator[Any]:
        with suppress(queue.Empty):
            yield self.ended.get(timeout=0.5)

    def _settle(self, future: Any, lot: Lot, batch: int) -> None:
        if future.status != "finished":
            raise RunError(f"Batch {batch} ({lot.cell}) failed: {future.exception()}")
        self.progress.advance(lot.work)
        future.release()
