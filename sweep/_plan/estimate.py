"""What a sweep will cost, from a short rehearsal on local workers in a temporary store."""

import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

from sweep._execution.campaign import Campaign, missing
from sweep._execution.dispatch import Lot
from sweep._execution.layout import largest_request, request
from sweep._execution.workers import Workers
from sweep._kernel.cost import batch_memory
from sweep._plan.compiling import time_compiling
from sweep._plan.rehearsal import Rehearsal, folder_beside, stand_in, total_over
from sweep._spec.schema import Spec
from sweep._store import codec
from sweep._store.files import StoreLike, locate
from sweep._store.manifest import Manifest
from sweep._store.store import Store, find_store
from sweep._store.writer import grown, writing

_GLANCE = 0.5  # seconds, to see whether the kernel or the overhead matters
_TIMING = 8.0  # seconds, shared between them; over less, a busy machine's stalls decide the result
_READ_SHARE = 0.1  # of a batch's overhead, for reading it back for the table
_CELLS = 40  # rehearsed, at most


class _Load(NamedTuple):
    """What the time of a sweep grows with."""

    lots: list[Lot]
    size: int  # of a batch
    unsolved: list[float]  # sigmas that lack a reference, sorted
    work: float  # of the busiest worker
    handled: float  # batches, with a share of those that are only read
    rows: int  # of the table of errors


class _Found(NamedTuple):
    seconds: float
    pace: float
    table_bytes: int
    other_files: int


def plan(spec: Spec, location: StoreLike, engine: str, workers: int | None) -> dict[str, Any]:
    """Seconds and batches count only what the store lacks. Bytes and files count it all."""
    from dask.system import CPU_COUNT

    start, wanted = largest_request(spec, find_store(location))
    manifest, count = grown(start, wanted), CPU_COUNT if workers is None else workers
    lots = missing(Store(locate(location), manifest), spec, wanted)
    batches, total = sum(len(lot.batches) for lot in lots), sum(manifest.wanted().values())
    size, local = manifest.batch_size, min(count, CPU_COUNT)
    longest = max((lot.work for lot in lots), default=0)
    load = _Load(
        lots,
        size,
        unsolved=sorted(manifest.sigma[len(start.sigma) :]),
        work=max(sum(lot.work * len(lot.batches) for lot in lots) / count, longest),
        handled=batches + _READ_SHARE * total,
        rows=len(manifest.wanted()),
    )
    with folder_beside(locate(location)) as folder:
        with Workers(engine, count=local) as pool:
            found = _rehearse(spec, load, pool, folder)
            rehearsed = time.time()
        closing = time.time() - rehearsed
    by_N = {N: _batch_bytes(manifest, N) for N in manifest.N}
    return {
        "batches": batches,
        "batch_size": size,
        "workers": count,
        "seconds": found.seconds + closing if batches else 0.0,
        "longest_batch_seconds": found.pace * longest,
        "worker_memory_bytes": max(batch_memory(spec, cell, size) for cell in wanted),
        "store_bytes": found.table_bytes * len(manifest.sigma)
        + sum(by_N[cell.N] * n for cell, n in manifest.wanted().items()),
        "store_files": total * len(manifest.variables)
        + found.other_files
        + (len(manifest.sigma) - 1) * (len(manifest.tables) + 1),
    }


def _rehearse(spec: Spec, load: _Load, pool: Workers, folder: Path) -> _Found:
    assert pool.count is not None
    cheap, tiny = stand_in(spec, max(load.unsolved or spec.grid.sigma))  # the quickest to solve
    with writing(folder) as writer:
        campaign = Campaign(writer, spec, pool, False, None)
        began = time.time()
        campaign.prepare(grown(request(cheap, None)[0], {tiny: 1}))
        first, files = time.time() - began, list(folder.rglob("*"))
        table_bytes = sum(path.stat().st_size for path in files if path.is_file())
        compiling = time_compiling(pool.connect(), pool.engine)
        rehearsal = Rehearsal(campaign, tiny, pool.count)
        rehearsal.add_batches([tiny], 2 * pool.count)
        rehearsal.table()
        # So far this has been a whole sweep, with all that any sweep pays once.
        seconds = time.time() - psutil.Process().create_time() - compiling()
        seconds += total_over(load.unsolved[:-1], rehearsal.reference) if load.unsolved else -first
        growing, pace = _growing_costs(rehearsal, load)
    return _Found(seconds + growing, pace, table_bytes, len(files))


def _growing_costs(rehearsal: Rehearsal, load: _Load) -> tuple[float, float]:
    """The seconds that grow with the cells, the work and the batches. Then the kernel's pace."""
    count, one_row = min(_CELLS, load.rows + 1), rehearsal.table()
    cell = rehearsal.cells(count)
    row = max(0.0, rehearsal.table() - one_row) / count
    kernel = rehearsal.pace(load.lots, load.size, _GLANCE) * load.work
    rest = rehearsal.overhead(_GLANCE) * load.handled
    scale = _TIMING / max(_TIMING, kernel + rest)  # never longer than the sweep itself
    pace = rehearsal.pace(load.lots, load.size, max(_GLANCE, scale * kernel))
    overhead = rehearsal.overhead(scale * rest)
    set_up = max(0.0, cell - 2 * rehearsal.interval)
    by_cell = set_up * len(load.lots) + row * (load.rows - 1)
    return by_cell + pace * load.work + overhead * load.handled, pace


def _batch_bytes(manifest: Manifest, N: int) -> int:
    """From made-up chunks that compress like real ones."""
    rng, total = np.random.default_rng(0), 0
    for name, variable in manifest.variables.items():
        shape = manifest.chunk_shape(name)
        values = rng.random(shape)
        if variable.dtype == "int64":
            values = rng.poisson(N * manifest.batch_size / shape[-1], shape).cumsum(axis=-1) * 1.0
        total += len(codec.encode(values, variable.dtype))
    return total
