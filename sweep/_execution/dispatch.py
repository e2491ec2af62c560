"""Submitting `dask.delayed` tasks, and following them until they end.

The longest tasks go first, so that no worker is left with a long one at the end. Only a limited
number are submitted at a time, so that Dask's memory does not grow with the sweep. If the user
asked for no workers, tasks that would end before a cluster had paid for itself run in this process.
"""

import queue
import time
import uuid
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from dask.delayed import Delayed, delayed
from dask.local import get_sync

from sweep._engines import fallback_reason, warn_of_fallback
from sweep._exceptions import InputError, RunError
from sweep._execution.cluster.workers import SCHEDULER_LOST, Workers
from sweep._execution.failures import Failures
from sweep._execution.job import TaskContext, check_cluster
from sweep._execution.progress import Progress, showing
from sweep._execution.shipping import FunctionDiffers, once_confirmed
from sweep._execution.worker.task import clear_caches
from sweep._store.misfit import Misfit

if TYPE_CHECKING:
    from distributed import Future

_MIN_WINDOW = 256  # the limit on unfinished tasks; a large cluster gets 4 for each thread
_BATCH_OVERHEAD = 2e6  # the work that Dask and the files add to a batch
_SMALL_WORK = 5e8  # This takes about as long as starting a cluster does.
_TINY_WORK = 3e7  # The NumPy engine does this in the time that it takes to load Numba.
_SMALL_MEMORY = 2**30  # A larger batch goes to a worker, where the memory is watched.
_LONG_SECONDS = 10  # If this much time is left after all, a cluster takes over.


class Tasks(NamedTuple):
    """A task `function(context, item)` for each item, such as each missing batch of one cell."""

    function: Callable[[TaskContext, Any], object]
    context: TaskContext
    items: Sequence[Hashable]
    work: float  # the estimated cost of one task
    name: str  # names the variant and the cell; tasks with one name are given up together
    title: str = "Batch {}"  # names one task in a message, given its item
    memory: int = 0  # the bytes that one task needs, where that is known
    receive: Callable[[Any], None] | None = None  # the coordinator calls it with each result

    def delayed(self) -> list[Delayed]:
        call = delayed(partial(once_confirmed, self.function, self.context))
        return [call(item, dask_key_name=f"batch-{uuid.uuid4().hex}") for item in self.items]


def is_small(work: float, tasks: int, memory: int, seconds: float = 0) -> bool:
    """Whether these tasks run in this process by default. `seconds` is their time, if known."""
    quick = work + tasks * _BATCH_OVERHEAD <= _SMALL_WORK and seconds < _LONG_SECONDS
    return quick and memory <= _SMALL_MEMORY


def compute(groups: Sequence[Tasks], workers: Workers, show_progress: bool = False) -> None:
    """Run these tasks. If some fail, go on with the others and then raise RunError."""
    total = sum(len(group.items) for group in groups)
    if total == 0:
        return
    work = sum(group.work * len(group.items) for group in groups)
    small = is_small(work, total, max(group.memory for group in groups))
    here, context = small and workers.are_optional, groups[0].context
    try:
        if not here:
            check_cluster(workers.connect(), context)
        with showing(total, work + total * _BATCH_OVERHEAD, show_progress) as progress:
            dispatch = _Dispatch(workers, groups, progress)
            if here:
                dispatch.run_here(context.engine, work)
                if dispatch.waiting:
                    check_cluster(workers.connect(), context)
            dispatch.run_on_workers()
    except OSError:
        raise RunError(SCHEDULER_LOST) from None
    dispatch.failures.raise_any(total - progress.batches_done)


class _Dispatch:
    def __init__(self, workers: Workers, groups: Sequence[Tasks], progress: Progress) -> None:
        self.workers, self.progress = workers, progress
        self.waiting = deque(sorted((g for g in groups if g.items), key=lambda g: -g.work))
        self.running: dict[Future[object], tuple[Tasks, Hashable]] = {}
        self.ended: queue.SimpleQueue[Future[object]] = queue.SimpleQueue()
        self.failures = Failures(groups[0].context.root)
        self.window, self.window_updated = _MIN_WINDOW, 0.0

    def run_here(self, engine: str, work: float) -> None:
        """Run the tasks one by one, until they end or prove much slower than was estimated."""
        engine = "numpy" if engine == "auto" and work <= _TINY_WORK else engine
        warn_of_fallback(fallback_reason(engine))
        try:
            while self.waiting and (self.progress.remaining(time.monotonic()) or 0) < _LONG_SECONDS:
                group = self._take(1)
                [task] = group._replace(context=replace(group.context, engine=engine)).delayed()
                try:
                    # These are NumPy's defaults, which a worker has too.
                    with np.errstate(all="warn", under="ignore"):
                        result = get_sync(task.dask, task.key)
                except Exception as error:
                    self._failed(group, group.items[0], error)
                else:
                    self._succeeded(group, result)
        finally:
            clear_caches()

    def run_on_workers(self) -> None:
        try:
            while self.waiting or self.running:
                self.workers.supervise(self.progress.batches_done)
                self._submit()
                with suppress(queue.Empty):
                    self._handle_ended(self.ended.get(timeout=0.5))
        finally:
            self._cancel(list(self.running))

    def _take(self, most: int) -> Tasks:
        """Remove the next waiting tasks, all of one group."""
        group = self.waiting.popleft()
        if len(group.items) > most:
            self.waiting.appendleft(group._replace(items=group.items[most:]))
        return group._replace(items=group.items[:most])

    def _submit(self) -> None:
        if self.waiting and time.monotonic() > self.window_updated + 10:
            self.window = max(_MIN_WINDOW, 4 * sum(self.workers.client.nthreads().values()))
            self.window_updated = time.monotonic()
        if len(self.running) > self.window // 2:
            return
        while self.waiting and (room := self.window - len(self.running)) > 0:
            group = self._take(room)
            tasks = group.delayed()
            futures = self.workers.client.compute(tasks, optimize_graph=False, priority=group.work)
            for future, item in zip(futures, group.items, strict=True):
                self.running[future] = group, item
                future.add_done_callback(self.ended.put)

    def _handle_ended(self, future: "Future[object]") -> None:
        if future not in self.running:  # it was cancelled when its cell was abandoned
            return
        if future.status == "cancelled":
            raise RunError(SCHEDULER_LOST)
        group, item = self.running.pop(future)
        # "pending" also means success: the worker died after it had written the batch.
        error = future.exception() if future.status == "error" else None
        result = None
        if group.receive and not error:
            try:
                result = future.result(timeout=60)
            except Exception as lost:  # The result was lost with its worker.
                error = lost
        future.release()
        if error is None:
            self._succeeded(group, result)
        else:
            self._failed(group, item, error)

    def _succeeded(self, group: Tasks, result: object) -> None:
        if group.receive:
            group.receive(result)
        self.failures.succeeded()
        self.progress.advance(group.work + _BATCH_OVERHEAD)

    def _failed(self, group: Tasks, item: Hashable, error: BaseException) -> None:
        if isinstance(error, Misfit):
            raise Misfit(str(error))
        if isinstance(error, FunctionDiffers):
            raise InputError(str(error))
        if self.failures.worth_retrying(group.name, group.title.format(item), error):
            self.waiting.appendleft(group._replace(items=[item]))
        elif group.name in self.failures.abandoned:
            self.waiting = deque(other for other in self.waiting if other.name != group.name)
            self._cancel([f for f, (other, _) in self.running.items() if other.name == group.name])

    def _cancel(self, futures: list["Future[object]"]) -> None:
        for future in futures:
            del self.running[future]
            future.release()
