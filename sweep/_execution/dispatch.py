"""Submitting `dask.delayed` tasks, and following them until they end.

The longest tasks go first, so that no worker is left with a long one at the end. Only a limited
number are submitted at a time, so that Dask's memory does not grow with the sweep. If the user
asked for no workers, tasks that would end before a cluster had paid for itself run in this process.

That choice is made separately for the references, the control's solves, the replay of a user's
functions and each round of a target. Once a cluster has started, it does all the rest.
"""

import queue
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Protocol

from sweep._batch.cost import LIBRARIES_MEMORY
from sweep._engines import fallback_reason, is_numba_loaded, warn_of_fallback
from sweep._exceptions import InputError, RunError
from sweep._execution.cluster.workers import SCHEDULER_LOST, Workers, usable_cores
from sweep._execution.failures import Failures
from sweep._execution.in_process import CallingThread, Runner, Threads
from sweep._execution.job import TaskContext, check_cluster
from sweep._execution.shipping import FunctionDiffers
from sweep._execution.tasks import Tasks
from sweep._execution.worker.task import caches_in_use
from sweep._progress import Progress, showing
from sweep._store.files.disk import syncs_overlapped
from sweep._store.misfit import Misfit

if TYPE_CHECKING:
    from distributed import Future

# The window is the limit on tasks that are submitted and unfinished. It grows with the cluster.
_MIN_WINDOW = 256
_WINDOW_PER_THREAD = 4
_WINDOW_UPDATE_SECONDS = 10

# Work is counted in particle-steps.
_BATCH_OVERHEAD = 2e6  # Dask and the files add this much work to a batch.
_SMALL_WORK = 5e8  # This takes about as long as starting a cluster does.
_GAIN_OF_THREADS = 3  # Threads keep ahead of a cluster for this many times as much work.
_TINY_WORK = 3e7  # The NumPy engine does this in the time that it takes to load Numba.
_SMALL_MEMORY = 2**30  # A larger batch goes to a worker, where the memory is watched.
# Between its compiled calls a batch holds the GIL, so further threads would only wait for that.
_MOST_THREADS = 4
_LONG_SECONDS = 10  # If this much time is left after all, a cluster takes over.

_SUPERVISION_SECONDS = 0.5  # While no task ends, the workers are still checked this often.
_RESULT_SECONDS = 60  # A result that takes longer to fetch is taken to be lost.


class Supply(Protocol):
    """A source of tasks that decides what comes next only when there is room for it."""

    def next_tasks(self) -> Sequence[Tasks]:
        """The tasks to start now, each with a single item. There may be none for a while."""

    def abandon(self, name: str) -> None:
        """Supply no more tasks that have this name."""

    def is_exhausted(self) -> bool:
        """Whether it will never have another task."""


def is_small(work: float, tasks: int, memory: int, suits_threads: bool, seconds: float = 0) -> bool:
    """Whether these tasks run in this process by default. `seconds` is their time, if known."""
    if memory > _SMALL_MEMORY or seconds >= _LONG_SECONDS:
        return False
    most_work = _SMALL_WORK * _GAIN_OF_THREADS if suits_threads else _SMALL_WORK
    return work + tasks * _BATCH_OVERHEAD <= most_work


def threads_for(workers: Workers, tasks: int, memory: int, suits_threads: bool) -> int:
    """How many threads of this process share these tasks, of which each needs this much memory."""
    if not suits_threads or workers.must_stay_in_process:  # A pool has a process for each core.
        return 1
    memory_of_thread = max(1, memory - LIBRARIES_MEMORY)
    fitting_in_memory = (_SMALL_MEMORY - LIBRARIES_MEMORY) // memory_of_thread
    return max(1, min(usable_cores(), _MOST_THREADS, tasks, fitting_in_memory))


def compute(groups: Sequence[Tasks], workers: Workers, show_progress: bool = False) -> None:
    """Run these tasks. If some fail, go on with the others and then raise RunError."""
    count = sum(len(group.items) for group in groups)
    if count == 0:
        return
    work = sum(group.work * len(group.items) for group in groups)
    memory = max(group.memory for group in groups)
    suits_threads = all(group.suits_threads for group in groups)
    needs_no_cluster = workers.are_optional and is_small(work, count, memory, suits_threads)
    starts_here = needs_no_cluster or workers.must_stay_in_process
    context = groups[0].context

    try:
        if not starts_here:
            check_cluster(workers.connect(), context)
        with showing(count, work + count * _BATCH_OVERHEAD, show_progress) as progress:
            dispatch = _Dispatch(workers, context.root, groups, progress)
            if starts_here:
                threads = threads_for(workers, count, memory, suits_threads)
                dispatch.run_here(_engine_for(work, context.engine), threads)
                if dispatch.waiting:
                    check_cluster(workers.connect(), context)
            dispatch.run_on_workers()
    except OSError:
        raise RunError(SCHEDULER_LOST) from None
    dispatch.failures.raise_any(count - progress.batches_done)


def compute_supplied(
    supply: Supply, context: TaskContext, workers: Workers, progress: Progress
) -> list[str]:
    """Run on workers all that the supply gives. Return the reports of the tasks that failed."""
    try:
        check_cluster(workers.connect(), context)
        dispatch = _Dispatch(workers, context.root, [], progress, supply)
        dispatch.run_on_workers()
    except OSError:
        raise RunError(SCHEDULER_LOST) from None
    return dispatch.failures.reports


def _engine_for(work: float, asked_engine: str) -> str:
    """The engine for work that runs in this process."""
    if asked_engine == "auto" and work <= _TINY_WORK and not is_numba_loaded():
        return "numpy"
    return asked_engine


class _Dispatch:
    """The state of one call of `compute`: the tasks that wait, that run, and that have ended."""

    def __init__(
        self,
        workers: Workers,
        url: str,
        groups: Sequence[Tasks],
        progress: Progress,
        supply: Supply | None = None,
    ) -> None:
        self.workers = workers
        self.progress = progress
        self.supply = supply
        self.failures = Failures(url, workers.on_failure)

        longest_first = sorted(groups, key=lambda group: -group.work)
        self.waiting = deque(group for group in longest_first if group.items)
        self.running: dict[Future[object], Tasks] = {}  # Each of these has a single item.
        self.ended: queue.SimpleQueue[Future[object]] = queue.SimpleQueue()

        self.window = _MIN_WINDOW
        self.window_updated = 0.0

    def run_here(self, engine: str, threads: int) -> None:
        """Run the tasks in this process, until they end or prove much slower than was estimated."""
        warn_of_fallback(fallback_reason(engine))
        runner = Threads(engine, threads) if threads > 1 else CallingThread(engine)
        with caches_in_use, syncs_overlapped(), runner:
            while self.waiting or len(runner):
                if self._is_worth_a_cluster():
                    break
                while self.waiting and len(runner) < runner.capacity:
                    runner.submit(self._take(1))
                self._handle_ended_here(runner)

            # The tasks that have begun are finished here, and a cluster takes the others.
            self._take_back(runner)
            while len(runner):
                self._handle_ended_here(runner)

    def run_on_workers(self) -> None:
        try:
            while self.waiting or self.running or not self._is_exhausted():
                self.workers.supervise(self.progress.batches_done)
                if self.supply is not None:
                    self.waiting.extend(self.supply.next_tasks())
                self._submit()
                try:
                    future = self.ended.get(timeout=_SUPERVISION_SECONDS)
                except queue.Empty:
                    continue
                self._handle_ended(future)
        finally:
            self._cancel(list(self.running))

    def _is_exhausted(self) -> bool:
        return self.supply is None or self.supply.is_exhausted()

    def _is_worth_a_cluster(self) -> bool:
        if self.workers.must_stay_in_process:
            return False
        seconds_left = self.progress.remaining(time.monotonic())
        return seconds_left is not None and seconds_left >= _LONG_SECONDS

    def _handle_ended_here(self, runner: Runner) -> None:
        for task, result, error in runner.next_ended():
            if error is None:
                self._succeeded(task, result)
            elif task.name not in self.failures.abandoned_cells:
                self._take_back(runner)  # The failure may end a cell, whose tasks must not begin.
                self._failed(task, error)

    def _take_back(self, runner: Runner) -> None:
        self.waiting.extendleft(reversed(runner.withdraw()))

    def _take(self, most: int) -> Tasks:
        """Remove and return the next waiting tasks, which are all of one group."""
        group = self.waiting.popleft()
        if len(group.items) > most:
            self.waiting.appendleft(replace(group, items=group.items[most:]))
        return replace(group, items=group.items[:most])

    def _submit(self) -> None:
        """Fill the window once it is half empty, since Dask takes tasks faster in bulk."""
        if not self.waiting:
            return
        self._update_window()
        if len(self.running) > self.window // 2:
            return

        while self.waiting and len(self.running) < self.window:
            group = self._take(self.window - len(self.running))
            client = self.workers.client
            priority = group.work if group.priority is None else group.priority
            futures = client.compute(group.delayed(), optimize_graph=False, priority=priority)
            for future, item in zip(futures, group.items, strict=True):
                self.running[future] = replace(group, items=[item])
                future.add_done_callback(self.ended.put)

    def _update_window(self) -> None:
        if time.monotonic() > self.window_updated + _WINDOW_UPDATE_SECONDS:
            threads = sum(self.workers.client.nthreads().values())
            self.window = max(_MIN_WINDOW, _WINDOW_PER_THREAD * threads)
            self.window_updated = time.monotonic()

    def _handle_ended(self, future: "Future[object]") -> None:
        if future not in self.running:  # It was cancelled when its cell was abandoned.
            return
        if future.status == "cancelled":
            raise RunError(SCHEDULER_LOST)
        task = self.running.pop(future)

        # "pending" also means success: the worker died after it had written the batch.
        error = future.exception() if future.status == "error" else None
        result = None
        if task.receive and error is None:
            try:
                result = future.result(timeout=_RESULT_SECONDS)
            except Exception as loss:  # The result was lost with its worker.
                error = loss
        future.release()

        if error is None:
            self._succeeded(task, result)
        else:
            self._failed(task, error)

    def _succeeded(self, task: Tasks, result: object) -> None:
        if task.receive:
            task.receive(result)
        self.failures.succeeded()
        self.progress.advance(task.work + _BATCH_OVERHEAD)

    def _failed(self, task: Tasks, error: BaseException) -> None:
        # These two are raised afresh, so that the user sees no traceback from the worker.
        if isinstance(error, Misfit):
            raise Misfit(str(error))
        if isinstance(error, FunctionDiffers):
            raise InputError(str(error))

        title = task.title.format(*task.items)
        if self.failures.worth_retrying(task.name, title, error):
            self.waiting.appendleft(task)
            return
        if task.on_given_up:
            task.on_given_up()
        if task.name in self.failures.abandoned_cells:
            self._abandon(task.name)

    def _abandon(self, name: str) -> None:
        if self.supply is not None:
            self.supply.abandon(name)
        for task in [*self.waiting, *self.running.values()]:
            if task.name == name and task.on_given_up:
                task.on_given_up()
        self.waiting = deque(group for group in self.waiting if group.name != name)
        self._cancel([future for future, task in self.running.items() if task.name == name])

    def _cancel(self, futures: list["Future[object]"]) -> None:
        for future in futures:
            del self.running[future]
            future.release()
