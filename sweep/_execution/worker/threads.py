"""Running batches on a Dask worker without the deadlock of Python 3.11 (cpython#106883).

There, a process can hang for good if a thread starts or ends while Dask's profiler samples the
stacks. So the profiler is stopped, and a thread that waits for the disk is kept for later batches.
"""

import sys
import time
from contextlib import suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Worker


def current_worker() -> "Worker | None":
    """The Dask worker that runs this task, if any. Asking does not import `distributed`."""
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return sys.modules["distributed"].get_worker()
    return None


def stop_unsafe_profiler() -> None:
    """Stop this task's worker from sampling stacks, if its Python can deadlock on that."""
    worker = current_worker()
    if worker and sys.version_info < (3, 12) and "profile" in worker.periodic_callbacks:
        worker.loop.add_callback(worker.periodic_callbacks["profile"].stop)


def let_next_task_start(worker: "Worker") -> None:
    """Stop counting the calling task against the worker's threads, since it now only waits.

    `distributed.secede` does this too, but it starts a new thread each time and ends the old one.
    Here the pool grows to hold the waiting tasks. Still only `nthreads` compute at once.
    """
    # These are Dask's internals. If they change, the task keeps its place, which is only slower.
    with suppress(ImportError, AttributeError, TypeError):
        from distributed.worker import thread_state
        from distributed.worker_state_machine import SecedeEvent

        needed = len(worker.state.long_running) + 2 * worker.state.nthreads
        worker.executor._max_workers = max(worker.executor._max_workers, needed)
        event = SecedeEvent(
            key=thread_state.key,
            compute_duration=time.time() - thread_state.start_time,
            stimulus_id=f"secede-{thread_state.key}",
        )
        worker.loop.add_callback(worker.handle_stimulus, event)
