"""What a sweep will cost, from a short rehearsal on local workers in a temporary store."""

import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from sweep._execution.campaign import Campaign, missing
from sweep._execution.dispatch import Lot
from sweep._execution.job import Job
from sweep._execution.layout import largest_request, request
from sweep._execution.task import experiment
from sweep._execution.workers import Workers
from sweep._kernel.cost import batch_memory, batch_work
from sweep._kernel.engines import get_engine
from sweep._spec.schema import Cell, Spec
from sweep._store import codec
from sweep._store.files import StoreLike, locate
from sweep._store.manifest import Manifest
from sweep._store.store import Store, find_store
from sweep._store.writer import grown, writing

_SAMPLES = 8  # cells timed, drawn in proportion to their work
_SECONDS = 0.5  # for each
_LARGEST_N = 2 * 10**6  # that is timed; beyond it the time is extrapolated
_TINY_BATCHES = 150  # timed for each worker, for what Dask and the files cost
_READ_SHARE = 0.1  # of that cost, for reading a batch back for the table


def plan(spec: Spec, location: StoreLike, engine: str, workers: int | None) -> dict[str, Any]:
    """Seconds and batches count only what the store lacks. Bytes and files count it all."""
    from dask.system import CPU_COUNT

    start, wanted = largest_request(spec, find_store(location))
    manifest, count = grown(start, wanted), CPU_COUNT if workers is None else workers
    lots = missing(Store(locate(location), manifest), spec, wanted)
    batches, total = sum(len(lot.batches) for lot in lots), sum(manifest.wanted().values())
    size, local = manifest.batch_size, min(count, CPU_COUNT)
    with Workers(engine, count=local) as pool, tempfile.TemporaryDirectory() as folder:
        timed = _rehearse(spec, size, lots, pool, folder, local)
    compute = timed["pace"] * sum(lot.work * len(lot.batches) for lot in lots)
    longest = timed["pace"] * max((lot.work for lot in lots), default=0)
    new_sigmas = len(manifest.sigma) - len(start.sigma)
    seconds = timed["start"] + timed["reference"] * new_sigmas + max(compute / count, longest)
    seconds += timed["overhead"] * (batches + _READ_SHARE * total)
    by_N = {N: _batch_bytes(manifest, N) for N in manifest.N}
    return {
        "batches": batches,
        "batch_size": size,
        "workers": count,
        "seconds": seconds if batches else 0.0,
        "longest_batch_seconds": longest,
        "worker_memory_bytes": max(batch_memory(spec, cell, size) for cell in wanted),
        "store_bytes": timed["table_bytes"] * len(manifest.sigma)
        + sum(by_N[cell.N] * n for cell, n in manifest.wanted().items()),
        "store_files": total * len(manifest.variables)
        + timed["other_files"]
        + (len(manifest.sigma) - 1) * (len(manifest.tables) + 1),
    }


def _rehearse(
    spec: Spec, size: int, lots: list[Lot], pool: Workers, folder: str, count: int
) -> dict[str, Any]:
    tiny = Cell(1, spec.model.T, spec.grid.sigma[0])
    with writing(folder) as writer:
        campaign = Campaign(writer, spec, pool, False, None)
        blank = request(spec.model_copy(update={"batch_size": 1}), None)[0]
        began = time.time()
        campaign.prepare(grown(blank, {tiny: 1}))
        reference, files = time.time() - began, list(Path(folder).rglob("*"))
        table_bytes = sum(path.stat().st_size for path in files if path.is_file())
        campaign.fill(writer.store.manifest, {tiny: 2 * count})
        ready = time.time()
        campaign.fill(writer.store.manifest, {tiny: (2 + _TINY_BATCHES) * count})
        overhead = (time.time() - ready) / (_TINY_BATCHES * count)
        paces = {}
        for cell in dict.fromkeys(picks := _by_work(lots)):
            like = Cell(min(cell.N, _LARGEST_N), cell.h, tiny.sigma)
            seconds = pool.client.run(_seconds_per_run, campaign.job, like, size).values()
            paces[cell] = np.mean(list(seconds)) / batch_work(spec, like, 1)
    return {
        "start": ready - psutil.Process().create_time() - reference,
        "reference": reference,
        "overhead": overhead,
        "pace": float(np.mean([paces[cell] for cell in picks] or [0])),
        "table_bytes": table_bytes,
        "other_files": len(files),
    }


def _by_work(lots: list[Lot]) -> list[Cell]:
    if not lots:
        return []
    work = np.cumsum([lot.work * len(lot.batches) for lot in lots])
    return [
        lots[i].cell for i in work.searchsorted(work[-1] * (np.arange(_SAMPLES) + 0.5) / _SAMPLES)
    ]


def _seconds_per_run(job: Job, cell: Cell, size: int) -> float:
    """On a worker, while the others do the same: run batches until the time is up."""
    one, engine, ticks = experiment(job, cell), get_engine(job.engine), []

    def tick(work: int) -> None:
        ticks.append((time.perf_counter(), work))
        if ticks[-1][0] - ticks[0][0] > _SECONDS:
            raise TimeoutError

    with suppress(TimeoutError):
        while True:
            one.run(range(size), engine, tick)
    seconds, work = ticks[-1][0] - ticks[0][0], sum(work for _, work in ticks[1:])
    return seconds / work * cell.N * one.system.steps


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
