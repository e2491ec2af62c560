"""What a worker does for one batch: compute it, and write it to the store."""

import hashlib
import time
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from sweep._arrays import Array
from sweep._exceptions import RunError
from sweep._kernel.batch import Experiment
from sweep._kernel.engines import get_engine
from sweep._spec.schema import Cell, Spec
from sweep._store.manifest import ENGINES, PROVENANCE, Index
from sweep._store.spec import stored_spec
from sweep._store.store import Store, open_store, reference_blob
from sweep._version import VERSION


class Ousted(RunError):
    """The store is no longer this run's to write."""


@dataclass(frozen=True)
class Job:
    """What all the tasks of a run share. Everything else is read from the store."""

    url: str
    lease: str
    engine: str


@lru_cache(maxsize=2)
def _opened(job: Job) -> tuple[Store, Spec]:
    """Tasks rely only on those parts of the manifest that growth leaves alone."""
    store = open_store(job.url)
    return store, stored_spec(store)


@lru_cache(maxsize=8)
def _tables(job: Job, sigma: float) -> dict[str, Array]:
    store = _opened(job)[0]
    if (tables := store.read_blob(reference_blob(sigma))) is None:
        raise store.damage(f"the reference for sigma = {sigma:g}")
    return tables


@lru_cache(maxsize=1)  # a cell's batches come together, and its arrays grow with N
def _experiment(job: Job, cell: Cell) -> Experiment:
    return Experiment(_opened(job)[1], cell, _tables(job, cell.sigma))


class _Watch:
    """Stops a long batch within a second or so of its run's end."""

    def __init__(self, job: Job, store: Store) -> None:
        self.job, self.store, self.checked = job, store, time.monotonic()

    def check(self) -> None:
        if not self.store.files.exists(self.job.lease):
            raise Ousted(f"{self.job.url} was moved, or taken over by another writer.")
        self.checked = time.monotonic()

    def __call__(self, work: int) -> None:
        if time.monotonic() - self.checked > 1:
            self.check()


def run_batch(job: Job, cell: Cell, index: Index, redo: bool, batch: int) -> None:
    """Running this twice, even at once, writes the same results twice."""
    store = _opened(job)[0]
    if not redo and store.files.exists(store.manifest.chunk_key("done", index, batch)):
        return  # Dask reruns a task whose worker died between finishing and reporting
    engine, size, watch = get_engine(job.engine), store.manifest.batch_size, _Watch(job, store)
    start = time.perf_counter()
    arrays = _experiment(job, cell).run(range(batch * size, (batch + 1) * size), engine, watch)
    provenance = [time.perf_counter() - start, ENGINES.index(engine.name), time.time()]
    watch.check()
    store.write_batch(index, batch, arrays | {PROVENANCE: np.array([provenance])})


@cache
def fingerprint() -> str:
    """The release and a digest of the code that tasks run: git installs can share a version."""
    package = Path(__file__).parent.parent
    parts = ("_spec", "_model", "_kernel", "_store", "_execution")
    sources = sorted(path for part in parts for path in (package / part).glob("*.py"))
    digest = hashlib.sha256("".join(path.read_text("utf-8") for path in sources).encode())
    return f"{VERSION}+{digest.hexdigest()[:8]}"
