"""What a worker does for one batch: compute it, and write it to the store."""

import socket
import threading
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from enum import Enum, auto
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from sweep._batch.cost import batch_memory
from sweep._batch.experiment import Experiment, solve_control
from sweep._corrections import numerics_for
from sweep._engines import get_engine
from sweep._exceptions import RunError
from sweep._execution import dask_internals
from sweep._execution.job import TaskContext, why_not_ready
from sweep._execution.shipping import with_functions
from sweep._execution.worker.write_queue import WriteQueue
from sweep._model.control_tables import ControlTables
from sweep._model.tables import ReferenceTables
from sweep._process_state import SharedChange
from sweep._spec.sections.grid import Cell
from sweep._spec.variant import Settings
from sweep._store.manifest import ENGINES, PROVENANCE, Index
from sweep._store.spec import stored_settings
from sweep._store.store import Batch, Store, control_blob, reference_blob

_LEASE_CHECK_SECONDS = 1

# A batch is timed for a fifth of its worker's life, or 30 s if that is less. It is given up if it
# then seems to need over 80% of that life, since the worker also spends time on starting.
_TIMED_SHARE_OF_LIFE = 0.2
_MOST_TIMED_SECONDS = 30
_USABLE_SHARE_OF_LIFE = 0.8

# A thread that computes for the coordinator has an event here, which is set when it is to stop.
stop_request: ContextVar[threading.Event | None] = ContextVar("stop_request", default=None)

# Threads that reach a new cell together take turns, so that they share one `Experiment`.
_setting_up = threading.Lock()


class Unwritten(NamedTuple):
    """A computed batch, on its way to the store."""

    context: TaskContext
    batch: Batch


class SweepCannotContinue(RunError):
    """No other batch of this sweep can succeed either."""


class CellTooBig(RunError):
    """No other batch of this cell can succeed either."""


def require_ready(context: TaskContext) -> None:
    reason = why_not_ready(context)
    if reason:
        raise SweepCannotContinue(f"A worker on {socket.gethostname()} {reason}")


@SharedChange
@contextmanager
def caches_in_use() -> Iterator[None]:
    """Once no thread runs tasks in this process, let go of the tables and functions they kept."""
    try:
        yield
    finally:
        for cached in _opened, _tables, experiment, _control:
            cached.cache_clear()


@lru_cache(maxsize=64)
def _opened(context: TaskContext) -> tuple[Store, Settings]:
    """The store and its settings. Caching is safe, as growth changes nothing that a task reads."""
    require_ready(context)
    store = context.open_store()
    return store, with_functions(stored_settings(store), context.functions)


@lru_cache(maxsize=8)
def _tables(context: TaskContext, sigma: float) -> ReferenceTables:
    store, _ = _opened(context)
    tables = store.read_blob(reference_blob(sigma))
    if tables is None:
        raise store.damage(f"the reference for sigma = {sigma:g}")
    return ReferenceTables.from_arrays(tables)


@lru_cache(maxsize=1)  # One is enough, since a cell's batches arrive together.
def experiment(context: TaskContext, cell: Cell) -> Experiment:
    store, settings = _opened(context)
    numerics = numerics_for(settings, store.manifest.corrections, cell)
    control = _control(context, cell.h, cell.sigma) if settings.measure.control else None
    return Experiment(settings, numerics, cell, _tables(context, cell.sigma), control)


@lru_cache(maxsize=1)
def _control(context: TaskContext, h: float, sigma: float) -> ControlTables:
    """Read the control's tables. If they are missing or damaged, solve for them and store them."""
    store, settings = _opened(context)
    arrays = store.read_blob(control_blob(h, sigma))
    if arrays:
        return ControlTables.from_arrays(arrays)

    numerics = numerics_for(settings, store.manifest.corrections)
    tables = solve_control(settings, numerics, _tables(context, sigma), h, sigma)
    if stop_request.get() is None:  # The coordinator's threads may outlive it, and never write.
        _check_lease(context)
        store.write_blob(control_blob(h, sigma), tables.to_arrays())
    return tables


def solve_mean_field(context: TaskContext, cell: Cell) -> None:
    """Solve the scheme with N = ∞ for this cell's h and σ, so that the batches can share it."""
    dask_internals.stop_unsafe_profiler()
    _control(context, cell.h, cell.sigma)


def _check_lease(context: TaskContext) -> None:
    store, _ = _opened(context)
    root = type(store.files)(context.root)  # `locate` would cost further calls to the disk.
    if not root.exists(context.lease):
        raise SweepCannotContinue(f"{context.root} was moved, or taken over by another writer.")


def write_batches(waiting: Sequence[Unwritten]) -> None:
    batches_by_variant: dict[TaskContext, list[Batch]] = defaultdict(list)
    for context, batch in waiting:
        batches_by_variant[context].append(batch)

    for context, batches in batches_by_variant.items():
        _check_lease(context)
        store, _ = _opened(context)
        store.write_batches(batches)


@lru_cache(maxsize=2)
def _queue(lease: str, threads: int) -> WriteQueue[Unwritten]:
    """The queue of a sweep's unwritten batches. Its variants share it, as they share the lease."""
    return WriteQueue(write_batches, threads)


class _BatchWatchdog:
    """The kernel calls this as a batch advances, with the particle-steps since the last call.

    It stops the batch if the coordinator has gone or asks for that, or if the worker would retire
    before the end.
    """

    def __init__(self, context: TaskContext, work: int, lifetime: float | None) -> None:
        self.context = context
        self.work = work
        self.lifetime = lifetime
        self.lease_checked = time.monotonic()
        self.began: float | None = None  # It is set at the first call, to leave out any compiling.
        self.work_done = 0

    def __call__(self, work: int) -> None:
        stop = stop_request.get()
        if stop and stop.is_set():
            raise SweepCannotContinue("The sweep was stopped.")

        now = time.monotonic()
        if now - self.lease_checked > _LEASE_CHECK_SECONDS:
            _check_lease(self.context)
            self.lease_checked = time.monotonic()

        if self.began is None:
            self.began = now
            return
        self.work_done += work
        if self.lifetime and self.work_done:
            self._check_pace(now - self.began, self.lifetime)

    def _check_pace(self, elapsed: float, lifetime: float) -> None:
        if elapsed <= min(_TIMED_SHARE_OF_LIFE * lifetime, _MOST_TIMED_SECONDS):
            return
        needed = elapsed * self.work / self.work_done
        if needed > _USABLE_SHARE_OF_LIFE * lifetime:
            raise CellTooBig(
                f"it needs about {needed:.0f} s, and a worker lives {lifetime:.0f} s. "
                "Ask for a longer walltime, or use a smaller batch_size in a new store."
            )


class Outcome(Enum):
    """What became of a batch's task."""

    WRITTEN = auto()
    SKIPPED = auto()  # The batch was finished before the task began.
    OVERTAKEN = auto()  # Another job finished the batch while this task was computing it.


def run_batch(
    cell: Cell, index: Index, redo: bool, context: TaskContext, number: int
) -> Outcome | Unwritten:
    """Compute one batch and write it. Running it twice, even at once, is harmless.

    Outside a Dask worker it returns the batch, for the coordinator to write along with others.
    """
    dask_internals.stop_unsafe_profiler()
    store, settings = _opened(context)
    marker = store.manifest.chunk_key("done", index, number)
    # Dask runs a task again if its worker died between finishing and reporting.
    if not redo and store.files.exists(marker):
        return Outcome.SKIPPED

    worker = dask_internals.current_worker()
    if worker is None:
        batch = _computed(context, cell, index, number, lifetime=None)
        return Unwritten(context, batch)

    needed = batch_memory(settings, cell, store.manifest.batch_size)
    _check_memory(needed, dask_internals.memory_limit(worker))
    batch = _computed(context, cell, index, number, dask_internals.lifetime(worker))
    if context.shared and store.files.exists(marker):
        return Outcome.OVERTAKEN

    # The worker goes on to the next batch, and this task ends once its own batch is written.
    queue = _queue(context.lease, dask_internals.thread_count(worker))
    let_next_start = partial(dask_internals.let_next_task_start, worker)
    queue.write(Unwritten(context, batch), admitted=let_next_start)
    return Outcome.WRITTEN


def _check_memory(needed: int, limit: int | None) -> None:
    if limit and needed > limit:
        raise CellTooBig(
            f"it needs about {needed / 1e9:.2f} GB of memory, and a worker has "
            f"{limit / 1e9:.2f} GB. Give each worker more, or use fewer workers."
        )


def _computed(
    context: TaskContext, cell: Cell, index: Index, number: int, lifetime: float | None
) -> Batch:
    store, _ = _opened(context)
    size = store.manifest.batch_size
    runs = range(number * size, (number + 1) * size)
    with _setting_up:
        cell_experiment = experiment(context, cell)
    engine = get_engine(context.engine)

    start = time.perf_counter()
    work = size * cell.N * cell_experiment.system.steps
    arrays = cell_experiment.run(runs, engine, _BatchWatchdog(context, work, lifetime))
    provenance = [time.perf_counter() - start, ENGINES.index(engine.name), time.time()]

    # A store from an earlier release may have fewer variables than are measured now.
    kept = {name: values for name, values in arrays.items() if name in store.manifest.variables}
    kept[PROVENANCE] = np.array([provenance])
    return Batch(index, number, kept)
