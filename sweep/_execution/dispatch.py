"""Submitting batches as `dask.delayed` tasks, and following them until they end.

The longest batches go first, so that no worker is left with a long one at the end. Only a limited
number are submitted at a time, so that Dask's memory does not grow with the sweep.
"""

import queue
import time
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from dask.delayed import delayed

from sweep._exceptions import InputError, RunError
from sweep._execution.cluster.workers import SCHEDULER_LOST, Workers
from sweep._execution.failures import Failures
from sweep._execution.job import TaskContext, check_cluster
from sweep._execution.progress import Progress, showing
from sweep._execution.shipping import FunctionDiffers, once_confirmed
from sweep._execution.worker.task import run_batch
from sweep._spec.sections.grid import Cell
from sweep._store.manifest import Index

if TYPE_CHECKING:
    from distributed import Future

_MIN_WINDOW = 256  # the limit on unfinished tasks; a large cluster gets 4 for each thread
_BATCH_OVERHEAD = 2e6  # the work that Dask and the files add to a batch


class CellBatches(NamedTuple):
    """Some batches of one cell, which are to be computed."""

    context: TaskContext
    name: str  # of the variant and the cell, for messages
    cell: Cell
    place: Index
    batches: Sequence[int]
    work: float  # the estimated cost of one batch
    redo: bool  # compute them even if they are marked as done
    task: Callable[..., None] = run_batch


def compute(groups: Sequence[CellBatches], workers: Workers, show_progress: bool) -> None:
    """Compute these batches. If some fail, go on with the others and then raise RunError."""
    total = sum(len(group.batches) for group in groups)
    if total == 0:
        return
    try:
        check_cluster(workers.connect(), groups[0].context)
    except OSError:
        raise RunError(SCHEDULER_LOST) from None
    work = sum((group.work + _BATCH_OVERHEAD) * len(group.batches) for group in groups)
    with showing(total, work, show_progress) as progress:
        dispatch = _Dispatch(workers, groups[0].context.root, progress)
        dispatch.run(groups)
    dispatch.failures.raise_any(total - progress.batches_done)


class _Dispatch:
    def __init__(self, workers: Workers, url: str, progress: Progress) -> None:
        self.workers, self.progress = workers, progress
        self.waiting: deque[CellBatches] = deque()
        self.running: dict[Future[None], tuple[CellBatches, int]] = {}
        self.ended: queue.SimpleQueue[Future[None]] = queue.SimpleQueue()
        self.failures = Failures(url)
        self.window, self.window_updated = _MIN_WINDOW, 0.0

    def run(self, groups: Sequence[CellBatches]) -> None:
        self.waiting.extend(sorted(groups, key=lambda group: -group.work))
        try:
            while self.waiting or self.running:
                self.workers.supervise(self.progress.batches_done)
                self._submit()
                with suppress(queue.Empty):
                    self._handle_ended(self.ended.get(timeout=0.5))
        except OSError:
            raise RunError(SCHEDULER_LOST) from None
        finally:
            self._cancel(list(self.running))

    def _submit(self) -> None:
        if self.waiting and time.monotonic() > self.window_updated + 10:
            self.window = max(_MIN_WINDOW, 4 * sum(self.workers.client.nthreads().values()))
            self.window_updated = time.monotonic()
        if len(self.running) > self.window // 2:
            return
        while self.waiting and (room := self.window - len(self.running)) > 0:
            group = self.waiting.popleft()
            if len(group.batches) > room:
                self.waiting.appendleft(group._replace(batches=group.batches[room:]))
            batches = group.batches[:room]
            work = partial(once_confirmed, group.task) if group.context.functions else group.task
            task = delayed(partial(work, group.context, group.cell, group.place, group.redo))
            tasks = [task(b, dask_key_name=f"batch-{uuid.uuid4().hex}") for b in batches]
            futures = self.workers.client.compute(tasks, optimize_graph=False, priority=group.work)
            for future, batch in zip(futures, batches, strict=True):
                self.running[future] = group, batch
                future.add_done_callback(self.ended.put)

    def _handle_ended(self, future: "Future[None]") -> None:
        if future not in self.running:  # it was cancelled when its cell was abandoned
            return
        if future.status == "cancelled":
            raise RunError(SCHEDULER_LOST)
        group, batch = self.running.pop(future)
        # "pending" also means success: the worker died after it had written the batch.
        error = future.exception() if future.status == "error" else None
        future.release()
        if isinstance(error, FunctionDiffers):
            raise InputError(str(error))
        if error is None:
            self.failures.succeeded()
            self.progress.advance(group.work + _BATCH_OVERHEAD)
        elif self.failures.worth_retrying(group.name, batch, error):
            self.waiting.appendleft(group._replace(batches=[batch]))
        elif group.name in self.failures.abandoned:
            self.waiting = deque(other for other in self.waiting if other.name != group.name)
            self._cancel([f for f, (other, _) in self.running.items() if other.name == group.name])

    def _cancel(self, futures: list["Future[None]"]) -> None:
        for future in futures:
            del self.running[future]
            future.release()
