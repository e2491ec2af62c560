"""What a worker does for one batch: compute it, and write it to the store."""

import socket
import time
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from sweep._batch.cost import batch_memory
from sweep._batch.experiment import Experiment, solve_control
from sweep._corrections import numerics_for
from sweep._engines import get_engine
from sweep._exceptions import RunError
from sweep._execution.job import TaskContext, why_not_ready
from sweep._execution.shipping import with_functions
from sweep._execution.worker.threads import (
    current_worker,
    let_next_task_start,
    stop_unsafe_profiler,
)
from sweep._execution.worker.write_queue import WriteQueue
from sweep._model.control_tables import ControlTables
from sweep._model.tables import ReferenceTables
from sweep._spec.sections.grid import Cell
from sweep._spec.variant import Variant
from sweep._store.manifest import ENGINES, PROVENANCE, Index
from sweep._store.spec import stored_spec
from sweep._store.store import Batch, Store, control_blob, reference_blob


class SweepCannotContinue(RunError):
    """No other batch of this sweep can succeed either."""


class CellTooBig(RunError):
    """No other batch of this cell can succeed either."""


def require_ready(context: TaskContext) -> None:
    if reason := why_not_ready(context):
        raise SweepCannotContinue(f"A worker on {socket.gethostname()} {reason}")


def clear_caches() -> None:
    """Let go of the tables and the functions that tasks have kept in this process."""
    for cached in _opened, _tables, experiment, _control:
        cached.cache_clear()


@lru_cache(maxsize=64)
def _opened(context: TaskContext) -> tuple[Store, Variant]:
    """The store and its variant. Caching is safe, as growth changes nothing that a task reads."""
    require_ready(context)
    store = context.open_store()
    return store, with_functions(stored_spec(store), context.functions)


@lru_cache(maxsize=8)
def _tables(context: TaskContext, sigma: float) -> ReferenceTables:
    store = _opened(context)[0]
    if (tables := store.read_blob(reference_blob(sigma))) is None:
        raise store.damage(f"the reference for sigma = {sigma:g}")
    return ReferenceTables.from_arrays(tables)


@lru_cache(maxsize=1)  # one is enough, since a cell's batches arrive together
def experiment(context: TaskContext, cell: Cell) -> Experiment:
    store, variant = _opened(context)
    numerics = numerics_for(variant, store.manifest.corrections, cell)
    control = _control(context, cell.h, cell.sigma) if variant.measure.control else None
    return Experiment(variant, numerics, cell, _tables(context, cell.sigma), control)


@lru_cache(maxsize=1)
def _control(context: TaskContext, h: float, sigma: float) -> ControlTables:
    """Read the control's tables. If they are missing or damaged, solve for them and store them."""
    store, variant = _opened(context)
    if arrays := store.read_blob(control_blob(h, sigma)):
        return ControlTables.from_arrays(arrays)
    numerics = numerics_for(variant, store.manifest.corrections)
    tables = solve_control(variant, numerics, _tables(context, sigma), h, sigma)
    _check_lease(context)
    store.write_blob(control_blob(h, sigma), tables.to_arrays())
    return tables


def solve_mean_field(context: TaskContext, cell: Cell) -> None:
    """Solve the scheme with N = ∞ for this cell's h and σ, so that the batches can share it."""
    stop_unsafe_profiler()
    _control(context, cell.h, cell.sigma)


def _check_lease(context: TaskContext) -> None:
    if not type(_opened(context)[0].files)(context.root).exists(context.lease):
        raise SweepCannotContinue(f"{context.root} was moved, or taken over by another writer.")


def _write(waiting: Sequence[tuple[TaskContext, Batch]]) -> None:
    for context in dict.fromkeys(context for context, _ in waiting):
        _check_lease(context)
        _opened(context)[0].write_batches([batch for own, batch in waiting if own == context])


@lru_cache(maxsize=2)
def _queue(lease: str, threads: int) -> WriteQueue[tuple[TaskContext, Batch]]:
    """All the variants of a sweep share one queue, since they share the lease."""
    return WriteQueue(_write, threads)


class _BatchWatchdog:
    """The kernel calls this as a batch advances, with the particle-steps since the last call.

    It stops the batch if the coordinator has gone, or if the worker would retire before the end.
    """

    def __init__(self, context: TaskContext, work: int, lifetime: float | None) -> None:
        self.context, self.work, self.lifetime = context, work, lifetime
        self.checked = time.monotonic()
        self.began: float | None = None  # set at the first call, to leave out any compiling
        self.done = 0

    def __call__(self, work: int) -> None:
        now = time.monotonic()
        if now - self.checked > 1:
            _check_lease(self.context)
            self.checked = time.monotonic()
        if self.began is None:
            self.began = now
            return
        self.done += work
        if self.lifetime and self.done and now - self.began > min(self.lifetime / 5, 30):
            needed = (now - self.began) * self.work / self.done
            if needed > 0.8 * self.lifetime:
                raise CellTooBig(
                    f"it needs about {needed:.0f} s, and a worker lives {self.lifetime:.0f} s. "
                    "Ask for a longer walltime, or use a smaller batch_size in a new store."
                )


def run_batch(cell: Cell, index: Index, redo: bool, context: TaskContext, batch: int) -> None:
    """Compute one batch and write it. Running it twice, even at once, is harmless."""
    stop_unsafe_profiler()
    (store, variant), worker = _opened(context), current_worker()
    if not redo and store.files.exists(store.manifest.chunk_key("done", index, batch)):
        return  # Dask reruns a task whose worker died between finishing and reporting
    size, limit = store.manifest.batch_size, worker.memory_manager.memory_limit if worker else None
    if limit and (needed := batch_memory(variant, cell, size)) > limit:
        raise CellTooBig(
            f"it needs about {needed / 1e9:.2f} GB of memory, and a worker has "
            f"{limit / 1e9:.2f} GB. Give each worker more, or use fewer workers."
        )
    one, engine, start = experiment(context, cell), get_engine(context.engine), time.perf_counter()
    lifetime = worker.lifetime if worker else None
    watchdog = _BatchWatchdog(context, size * cell.N * one.system.steps, lifetime)
    arrays = one.run(range(batch * size, (batch + 1) * size), engine, watchdog)
    provenance = [time.perf_counter() - start, ENGINES.index(engine.name), time.time()]
    # A store from an earlier release may have fewer variables than are measured now.
    kept = {name: values for name, values in arrays.items() if name in store.manifest.variables}
    computed = Batch(index, batch, kept | {PROVENANCE: np.array([provenance])})
    if worker is None:
        _write([(context, computed)])
    else:  # The worker goes on to the next batch, and this task ends once its own is written.
        queue = _queue(context.lease, worker.state.nthreads)
        queue.write((context, computed), admitted=partial(let_next_task_start, worker))
