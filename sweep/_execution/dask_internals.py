"""Every undocumented part of Dask that we use. If one has gone, sweeps go on without it.

Each function says what is then lost. `tests/execution/test_dask_internals.py` notices the loss.
"""

import os
import sys
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import psutil

if TYPE_CHECKING:
    from distributed import Client, Worker

# One of these is raised when a part has been removed, renamed or given other arguments.
_GONE = (ImportError, AttributeError, KeyError, TypeError)

# Starting a worker sets these variables in this process, besides those in Dask's settings.
SET_BY_NANNIES = ["PYTHONHASHSEED", "__DASK_PARENT_PID"]


def current_worker() -> "Worker | None":
    """The Dask worker that runs this task, if any. Asking does not import `distributed`."""
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return sys.modules["distributed"].get_worker()
    return None


def memory_limit(worker: "Worker") -> int | None:
    """The bytes that a worker may use. Without it, a batch that is too big kills its worker."""
    with suppress(*_GONE):
        return worker.memory_manager.memory_limit
    return None


def lifetime(worker: "Worker") -> float | None:
    """The seconds that a worker lives. Without it, a batch that is too long ends with its job."""
    with suppress(*_GONE):
        return worker.lifetime
    return None


def thread_count(worker: "Worker") -> int:
    """How many tasks a worker computes at once. Without it, one thread writes all their batches."""
    with suppress(*_GONE):
        return worker.state.nthreads
    return 1


def stop_unsafe_profiler() -> None:
    """Stop this task's worker from sampling stacks, if its Python can deadlock on that.

    Python 3.11 can hang for good if a thread starts or ends while the stacks are sampled
    (cpython#106883). Our own clusters also turn the profiler off, by a documented setting.
    """
    worker = current_worker()
    if worker and sys.version_info < (3, 12):
        with suppress(*_GONE):
            worker.loop.add_callback(worker.periodic_callbacks["profile"].stop)


def let_next_task_start(worker: "Worker") -> None:
    """Stop counting the calling task against the worker's threads, since it now only waits.

    `distributed.secede` does this too, but it starts a new thread each time and ends the old one,
    which invites the profiler's deadlock. Here the pool grows to hold the waiting tasks, and still
    only `nthreads` compute at once. Without these parts the task keeps its place, which is slower.
    """
    with suppress(*_GONE):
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


def machine_memory() -> int:
    """The bytes that this process may use. Without Dask's figure, a container's limit is missed."""
    with suppress(*_GONE):
        from distributed.system import MEMORY_LIMIT

        return MEMORY_LIMIT
    return psutil.virtual_memory().total


def has_lost_all_workers(client: "Client") -> bool:
    """Whether a local cluster has given up restarting its workers. Without it, the sweep waits."""
    with suppress(*_GONE):
        nannies = client.cluster.workers.values()  # type: ignore[union-attr]
        return all(nanny.status.name in ("closed", "failed") for nanny in nannies)
    return False


class WorkerHealth(NamedTuple):
    is_paused: bool = False
    is_executing: bool = False
    memory_used: int = 0
    memory_limit: int = 0


def worker_health(report: dict[str, Any]) -> WorkerHealth:
    """Read a worker's entry in `scheduler_info`. Without it, a pause is reported as a stall."""
    with suppress(*_GONE):
        metrics = report["metrics"]
        return WorkerHealth(
            is_paused=report["status"] == "paused",
            is_executing=bool(metrics.get("task_counts", {}).get("executing")),
            memory_used=metrics.get("memory", 0),
            memory_limit=report["memory_limit"] or 0,
        )
    return WorkerHealth()


def _forget_thread_pools() -> None:
    """A fork copies Dask's pools but not their threads, so computing with one would never end."""
    with suppress(*_GONE):
        threaded: Any = sys.modules["dask.threaded"]
        threaded.default_pool = None
        threaded.pools.clear()


if hasattr(os, "register_at_fork"):  # Windows has no fork.
    os.register_at_fork(after_in_child=_forget_thread_pools)
