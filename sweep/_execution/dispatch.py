"""Submitting `dask.delayed` tasks, and following them until they end.

The longest tasks go first, so that no worker is left with a long one at the end. Only a limited
number are submitted at a time, so that Dask's memory does not grow with the sweep.
"""

import queue
import time
import uuid
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from dask.delayed import Delayed, delayed

from sweep._exceptions import InputError, RunError
from sweep._execution.cluster.workers import SCHEDULER_LOST, Workers
from sweep._execution.failures import Failures
from sweep._execution.job import TaskContext, check_cluster
from sweep._execution.progress import Progress, showing
from sweep._execution.shipping import FunctionDiffers, once_confirmed

if TYPE_CHECKING:
    from distributed import Future

_MIN_WINDOW = 256  # the limit on unfinished tasks; a large cluster gets 4 for each thread
_BATCH_OVERHEAD = 2e6  # the work that Dask and the files add to a batch


class Tasks(NamedTuple):
    """A task `function(context, item)` for each item, such as each missing batch of one cell."""

    function: Callable[[TaskContext, Any], None]
    context: TaskContext
    items: Sequence[Hashable]
    work: float  # the estimated cost of one task
    name: str  # names the variant and the cell; tasks with one name are given up together
    title: str = "Batch {}"  # names one task in a message, given its item

    def delayed(self) -> list[Delayed]:
        call = delayed(partial(once_confirmed, self.function, self.context))
        return [call(item, dask_key_name=f"batch-{uuid.uuid4().hex}") for item in self.items]


def compute(groups: Sequence[Tasks], workers: Workers, show_progress: bool = False) -> None:
    """Run these tasks. If some fail, go on with the others and then raise RunError."""
    total = sum(len(group.items) for group in groups)
    if total == 0:
        return
    work = sum((group.work + _BATCH_OVERHEAD) * len(group.items) for group in groups)
    try:
        check_cluster(workers.connect(), groups[0].context)
        with showing(total, work, show_progress) as progress:
            dispatch = _Dispatch(workers, groups[0].context.root, progress)
            dispatch.run(groups)
    except OSError:
        raise RunError(SCHEDULER_LOST) from None
    dispatch.failures.raise_any(total - progress.batches_done)


class _Dispatch:
    def __init__(self, workers: Workers, url: str, progress: Progress) -> None:
        self.workers, self.progress = workers, progress
        self.waiting: deque[Tasks] = deque()
        self.running: dict[Future[None], tuple[Tasks, Hashable]] = {}
        self.ended: queue.SimpleQueue[Future[None]] = queue.SimpleQueue()
        self.failures = Failures(url)
        self.window, self.window_updated = _MIN_WINDOW, 0.0

    def run(self, groups: Sequence[Tasks]) -> None:
        self.waiting.extend(sorted(groups, key=lambda group: -group.work))
        try:
            while self.waiting or self.running:
                self.workers.supervise(self.progress.batches_done)
                self._submit()
                with suppress(queue.Empty):
                    self._handle_ended(self.ended.get(timeout=0.5))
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
            if len(group.items) > room:
                self.waiting.appendleft(group._replace(items=group.items[room:]))
            items = group.items[:room]
            tasks = group._replace(items=items).delayed()
            futures = self.workers.client.compute(tasks, optimize_graph=False, priority=group.work)
            for future, item in zip(futures, items, strict=True):
                self.running[future] = group, item
                future.add_done_callback(self.ended.put)

    def _handle_ended(self, future: "Future[None]") -> None:
        if future not in self.running:  # it was cancelled when its cell was abandoned
            return
        if future.status == "cancelled":
            raise RunError(SCHEDULER_LOST)
        group, item = self.running.pop(future)
        # "pending" also means success: the worker died after it had written the batch.
        error = future.exception() if future.status == "error" else None
        future.release()
        if isinstance(error, FunctionDiffers):
            raise InputError(str(error))
        if error is None:
            self.failures.succeeded()
            self.progress.advance(group.work + _BATCH_OVERHEAD)
        elif self.failures.worth_retrying(group.name, group.title.format(item), error):
            self.waiting.appendleft(group._replace(items=[item]))
        elif group.name in self.failures.abandoned:
            self.waiting = deque(other for other in self.waiting if other.name != group.name)
            self._cancel([f for f, (other, _) in self.running.items() if other.name == group.name])

    def _cancel(self, futures: list["Future[None]"]) -> None:
        for future in futures:
            del self.running[future]
            future.release()
