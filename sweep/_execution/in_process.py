"""Running small work's tasks in this process, which saves starting a cluster.

The engines release the GIL, so threads compute batches side by side. They hand each batch back
unwritten. The calling thread writes those that are ready as a group, which shares the waits for the
disk, while the threads go on. Since only it writes, nothing is written after it has been stopped.
"""

import contextvars
import threading
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from dask.local import get_sync

from sweep._execution.tasks import Tasks
from sweep._execution.worker.task import Unwritten, caches_in_use, stop_request, write_batches

# A group is written once it has this many batches for each thread, or has taken this many seconds.
# These bound the memory of unwritten batches, and the work that an interruption loses.
_GROUP_PER_THREAD = 8
_GROUP_SECONDS = 0.1

# A thread stops within a few steps, unless Numba is compiling. Ctrl-C does not wait for that.
_STOPPING_SECONDS = 1


class Ended(NamedTuple):
    """A single task, with its result or else the error that it raised."""

    task: Tasks
    result: object = None
    error: Exception | None = None


class Runner(AbstractContextManager["Runner"]):
    """Runs tasks that have a single item each. Its length is the number that it has not ended."""

    capacity: int  # It should be given this many tasks at a time.

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def submit(self, task: Tasks) -> None:
        """Add a task to the end of the queue."""

    @abstractmethod
    def withdraw(self) -> list[Tasks]:
        """Remove and return the tasks that have not begun."""

    @abstractmethod
    def _next_group(self) -> list[Ended]:
        """Remove and return the next few tasks to end, whose batches are still unwritten."""

    def next_ended(self) -> Iterator[Ended]:
        """Yield the next few tasks to end, each once its batch is in the store."""
        return _written(self._next_group())


class CallingThread(Runner):
    """Runs the tasks one by one, in the thread that asks for their results."""

    def __init__(self, engine: str) -> None:
        self._engine = engine
        self.capacity = _GROUP_PER_THREAD
        self._queued: deque[Tasks] = deque()

    def __exit__(self, *exception: object) -> None:
        self._queued.clear()

    def __len__(self) -> int:
        return len(self._queued)

    def submit(self, task: Tasks) -> None:
        self._queued.append(task)

    def withdraw(self) -> list[Tasks]:
        withdrawn = list(self._queued)
        self._queued.clear()
        return withdrawn

    def _next_group(self) -> list[Ended]:
        deadline = time.monotonic() + _GROUP_SECONDS
        group = []
        while self._queued:
            ended = _run(self._queued.popleft(), self._engine)
            group.append(ended)
            if not isinstance(ended.result, Unwritten) or time.monotonic() > deadline:
                break
        return group


class Threads(Runner):
    """Runs batches on several threads. Leaving its block stops them in mid-batch."""

    def __init__(self, engine: str, count: int) -> None:
        self._engine = engine
        self._group_size = count * _GROUP_PER_THREAD
        self.capacity = 2 * self._group_size  # One group is computed while another is written.
        self._pool = ThreadPoolExecutor(count, thread_name_prefix="sweep")
        self._submitted: dict[Future[Ended], Tasks] = {}
        self._stop = threading.Event()

    def __exit__(self, *exception: object) -> None:
        self._stop.set()
        self.withdraw()
        begun = wait(self._submitted, timeout=_STOPPING_SECONDS)
        self._pool.shutdown(wait=not begun.not_done, cancel_futures=True)

    def __len__(self) -> int:
        return len(self._submitted)

    def submit(self, task: Tasks) -> None:
        # The caller's context variables say which warnings are collected or ignored.
        variables = contextvars.copy_context()
        variables.run(stop_request.set, self._stop)
        future = self._pool.submit(variables.run, _run, task, self._engine)
        self._submitted[future] = task

    def withdraw(self) -> list[Tasks]:
        cancelled = [future for future in self._submitted if future.cancel()]
        return [self._submitted.pop(future) for future in cancelled]

    def _next_group(self) -> list[Ended]:
        oldest = list(self._submitted)[: self._group_size]
        wait(oldest, timeout=_GROUP_SECONDS)
        finished = [future for future in self._submitted if future.done()]
        for future in finished:
            del self._submitted[future]
        return [future.result() for future in finished]


def _run(task: Tasks, engine: str) -> Ended:
    context = replace(task.context, engine=engine)
    [graph] = replace(task, context=context).delayed()
    try:
        # These are NumPy's defaults, which a worker has too.
        with caches_in_use, np.errstate(all="warn", under="ignore"):
            # By default Dask takes the user's callbacks and puts them back, and threads lose them.
            result = get_sync(graph.dask, graph.key, callbacks=())
    except Exception as error:
        return Ended(task, error=error)
    return Ended(task, result)


def _written(group: Sequence[Ended]) -> Iterator[Ended]:
    """Write the batches of these tasks, and yield each task with any error from writing it."""
    unwritten = [ended.result for ended in group if isinstance(ended.result, Unwritten)]
    is_group_written = False
    if len(unwritten) > 1:
        with suppress(Exception):  # Writing each batch alone then shows which was the cause.
            write_batches(unwritten)
            is_group_written = True

    for ended in group:
        if isinstance(ended.result, Unwritten) and not is_group_written:
            try:
                write_batches([ended.result])
            except Exception as error:
                ended = Ended(ended.task, error=error)
        yield ended
