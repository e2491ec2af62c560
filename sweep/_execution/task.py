"""What a worker does for one batch: compute it, and write it to the store."""

import socket
import time
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from sweep._arrays import Array
from sweep._exceptions import RunError
from sweep._execution.job import Job, unfit
from sweep._execution.write_queue import WriteQueue
from sweep._kernel.batch import Experiment
from sweep._kernel.cost import batch_memory
from sweep._kernel.engines import get_engine
from sweep._spec.schema import Cell, Spec
from sweep._store.manifest import ENGINES, PROVENANCE, Index
from sweep._store.spec import stored_spec
from sweep._store.store import Batch, Store, open_store, reference_blob


class Fatal(RunError):
    """No other batch of this run can succeed either."""


class TooBig(RunError):
    """No other batch of this cell can succeed either."""


@lru_cache(maxsize=2)
def _opened(job: Job) -> tuple[Store, Spec]:
    """Tasks rely only on those parts of the manifest that growth leaves alone."""
    if reason := unfit(job):
        raise Fatal(f"A worker on {socket.gethostname()} {reason}")
    store = open_store(job.url)
    return store, stored_spec(store)


@lru_cache(maxsize=8)
def _tables(job: Job, sigma: float) -> dict[str, Array]:
    store = _opened(job)[0]
    if (tables := store.read_blob(reference_blob(sigma))) is None:
        raise store.damage(f"the reference for sigma = {sigma:g}")
    return tables


@lru_cache(maxsize=1)  # a cell's batches come together, and its arrays grow with N
def experiment(job: Job, cell: Cell) -> Experiment:
    return Experiment(_opened(job)[1], cell, _tables(job, cell.sigma))


def _check_lease(job: Job) -> None:
    if not _opened(job)[0].files.exists(job.lease):
        raise Fatal(f"{job.url} was moved, or taken over by another writer.")


def _write(job: Job, batches: Sequence[Batch]) -> None:
    _check_lease(job)
    _opened(job)[0].write_batches(batches)


@lru_cache(maxsize=2)
def _queue(job: Job, threads: int) -> WriteQueue:
    return WriteQueue(partial(_write, job), threads)


class _Watch:
    """Stops a batch whose run is over, or that will outlast its worker."""

    def __init__(self, job: Job, work: int, lifetime: float | None) -> None:
        self.job, self.work, self.lifetime = job, work, lifetime
        self.checked = time.monotonic()
        self.began: float | None = None  # at the first tick, after any compiling
        self.done = 0

    def __call__(self, work: int) -> None:
        now = time.monotonic()
        if now - self.checked > 1:
            _check_lease(self.job)
            self.checked = time.monotonic()
        if self.began is None:
            self.began = now
            return
        self.done += work
        if self.lifetime and self.done and now - self.began > min(self.lifetime / 5, 30):
            needed = (now - self.began) * self.work / self.done
            if needed > 0.8 * self.lifetime:
                raise TooBig(
                    f"it needs about {needed:.0f} s, and a worker lives {self.lifetime:.0f} s. "
                    "Ask for a longer walltime, or use a smaller batch_size in a new store."
                )


def run_batch(job: Job, cell: Cell, index: Index, redo: bool, batch: int) -> None:
    """Running this twice, even at once, writes the same results twice."""
    from distributed import get_worker, secede

    (store, spec), worker = _opened(job), get_worker()
    if not redo and store.files.exists(store.manifest.chunk_key("done", index, batch)):
        return  # Dask reruns a task whose worker died between finishing and reporting
    size, limit = store.manifest.batch_size, worker.memory_manager.memory_limit
    if limit and (needed := batch_memory(spec, cell, size)) > limit:
        raise TooBig(
            f"it needs about {needed / 1e9:.2f} GB of memory, and a worker has "
            f"{limit / 1e9:.2f} GB. Give each worker more, or use fewer workers."
        )
    one, engine, start = experiment(job, cell), get_engine(job.engine), time.perf_counter()
    watch = _Watch(job, size * cell.N * one.system.steps, worker.lifetime)
    arrays = one.run(range(batch * size, (batch + 1) * size), engine, watch)
    provenance = [time.perf_counter() - start, ENGINES.index(engine.name), time.time()]
    computed = Batch(index, batch, arrays | {PROVENANCE: np.array([provenance])})
    # Seceding frees the worker's thread for the next batch. This task ends once it is written.
    _queue(job, worker.state.nthreads).write(computed, admitted=secede)
