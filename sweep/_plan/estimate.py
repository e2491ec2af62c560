"""What a sweep will cost, from a short rehearsal on local workers in a temporary store."""

import json
import time
from pathlib import Path
from typing import NamedTuple

import psutil

from sweep._batch.cost import batch_memory, batch_work
from sweep._checks import check_sweep
from sweep._execution.cluster.workers import Workers
from sweep._execution.coordinator import Coordinator, missing_batches
from sweep._execution.dispatch import is_small
from sweep._execution.layout import blank_manifest
from sweep._plan.compiling import time_compiling
from sweep._plan.functions import without_functions
from sweep._plan.rehearsal import (
    Pending,
    Rehearsal,
    folder_beside,
    stand_in,
    time_functions,
    total_over,
)
from sweep._plan.size import Size, store_size
from sweep._spec.schema import Spec
from sweep._spec.variant import Variant
from sweep._store.files.folder import StoreLike, inside, locate
from sweep._store.manifest import JsonObject
from sweep._store.metadata import stored_viscosity
from sweep._store.status import cell_record
from sweep._store.store import Store
from sweep._store.study import read_study
from sweep._store.writer import grown, writing

_TRIAL_SECONDS = 0.5  # a first, short timing shows whether the kernel or the overhead dominates
_TIMING_SECONDS = 8.0  # split between those two; with less, a brief stall skews the result
_READ_SHARE = 0.1  # reading a batch for the table of errors costs this share of its overhead
_MAX_TIMED_CELLS = 40


class _Workload(NamedTuple):
    """What the time of a sweep grows with."""

    groups: list[Pending]
    size: int  # the runs in a batch
    unsolved: list[float]  # sigmas that lack a reference, sorted
    work: float  # the work of the busiest worker
    handled: float  # batches to compute, plus _READ_SHARE of each batch to read
    rows: int  # the rows in the table of errors


class _Measured(NamedTuple):
    seconds: float
    starting: float  # the part of those seconds in which the workers start
    pace: float  # a worker's seconds for each unit of work
    empty: Size  # the size of a store with one reference solution and no batches


def plan(spec: Spec, location: StoreLike, engine: str, workers: int | None) -> JsonObject:
    """Estimate the seconds and batches that the store lacks, and its whole size in the end."""
    from dask.system import CPU_COUNT

    files, count = locate(location), CPU_COUNT if workers is None else workers
    checked = check_sweep(spec, read_study(files), verbose=False)
    catalogue = checked.catalogue
    asked = checked.requests
    manifests, size = [grown(r.manifest, r.most) for r in asked], asked[0].manifest.batch_size
    groups, cells, viscosity = [], [], stored_viscosity(*manifests)
    unsolved: dict[tuple[str, float], float] = {}
    for request, manifest in zip(asked, manifests, strict=True):
        store = Store(inside(files, request.folder), manifest)
        for cell, numbers, _ in missing_batches(store, request.most):
            work = batch_work(without_functions(request.variant), cell, size)
            groups.append(Pending(request.folder, cell, len(numbers), work))
        new = manifest.sigma[len(request.manifest.sigma) :]
        unsolved |= {(json.dumps(manifest.identity["model"]), sigma): sigma for sigma in new}
        labels = catalogue.labels(request.folder)
        cells += [
            cell_record(labels, c, viscosity) | {"runs": n * size} for c, n in request.most.items()
        ]
    stored = [item for manifest in manifests for item in manifest.wanted().items()]
    batches, total = sum(group.batches for group in groups), sum(n for _, n in stored)
    longest = max((group.work for group in groups), default=0)
    memory = max(batch_memory(r.variant, cell, size) for r in asked for cell in r.wanted)
    variants, began = {r.folder: r.variant for r in asked}, time.time()
    own_seconds, own_longest = time_functions(variants, groups, size, engine)
    timing = time.time() - began
    work = sum(batch_work(variants[g.folder], g.cell, size) * g.batches for g in groups)
    here = workers is None and is_small(work, batches, memory, own_seconds)
    count = 1 if here else count  # One worker stands for this process.
    workload = _Workload(
        groups,
        size,
        unsolved=sorted(unsolved.values()),
        work=max(sum(group.work * group.batches for group in groups) / count, longest),
        handled=batches + _READ_SHARE * total,
        rows=len(stored),
    )
    with folder_beside(files) as folder:
        with Workers(engine, count=min(count, CPU_COUNT)) as pool:
            found = _rehearse(asked[0].variant, workload, pool, folder)
            rehearsed = time.time()
        closing = time.time() - rehearsed
    sizes = [store_size(r.variant, m, found.empty) for r, m in zip(asked, manifests, strict=True)]
    seconds = found.seconds - timing + max(own_seconds / count, own_longest)
    seconds += -found.starting if here else closing
    return {
        "batches": batches,
        "batch_size": size,
        "workers": count,
        "seconds": seconds if batches else 0.0,
        "longest_batch_seconds": found.pace * longest + own_longest,
        "worker_memory_bytes": memory,
        "store_bytes": sum(one.bytes for one in sizes),
        "store_files": sum(one.files for one in sizes),
        "cells": cells,
    }


def _rehearse(variant: Variant, workload: _Workload, pool: Workers, folder: Path) -> _Measured:
    assert pool.count is not None
    unsolved = workload.unsolved
    cheap, tiny = stand_in(variant, max(unsolved or variant.grid.sigma))  # the quickest to solve
    with writing(folder) as owner:
        coordinator = Coordinator(owner.variant(), cheap, pool.engine)
        began = time.time()
        coordinator.grow(blank_manifest(cheap, 1), {tiny: 1})
        first, files = time.time() - began, list(folder.rglob("*"))
        empty = Size(sum(path.stat().st_size for path in files if path.is_file()), len(files))
        began = time.time()
        compiling = time_compiling(pool.connect(), pool.engine)
        rehearsal = Rehearsal(coordinator, pool, tiny, pool.count)
        rehearsal.add_batches([tiny], 2 * pool.count)
        starting = time.time() - began - compiling()
        rehearsal.time_errors()
        # The time so far covers what every sweep pays once: imports, workers and one reference.
        seconds = time.time() - psutil.Process().create_time() - compiling()
        others = total_over(unsolved[:-1], rehearsal.time_reference)
        seconds += others / min(pool.count, len(unsolved)) if unsolved else -first
        if (variants := len({group.folder for group in workload.groups})) > 1:
            seconds += (variants - 1) * rehearsal.time_variant()
        if variant.measure.control:
            pairs = {(group.folder, *group.cell[1:]) for group in workload.groups}
            steps = sorted(variant.model.T / h for _, h, _ in pairs)
            sharing = min(pool.count, len(steps) or 1)
            seconds += total_over(steps, rehearsal.time_mean_field) / sharing
        growing, pace = _growing_costs(rehearsal, workload)
    return _Measured(seconds + growing, starting, pace, empty)


def _growing_costs(rehearsal: Rehearsal, workload: _Workload) -> tuple[float, float]:
    """The seconds that grow with the cells, the work and the batches, and the kernel's pace."""
    count, one_row_seconds = min(_MAX_TIMED_CELLS, workload.rows + 1), rehearsal.time_errors()
    cell = rehearsal.time_new_cells(count)
    row = max(0.0, rehearsal.time_errors() - one_row_seconds) / count
    kernel = rehearsal.pace(workload.groups, workload.size, _TRIAL_SECONDS) * workload.work
    rest = rehearsal.overhead(_TRIAL_SECONDS) * workload.handled
    # The timing never takes longer than the sweep itself would.
    scale = _TIMING_SECONDS / max(_TIMING_SECONDS, kernel + rest)
    pace = rehearsal.pace(workload.groups, workload.size, max(_TRIAL_SECONDS, scale * kernel))
    overhead = rehearsal.overhead(scale * rest)
    set_up = max(0.0, cell - 2 * rehearsal.interval)
    by_cell = set_up * len(workload.groups) + row * (workload.rows - 1)
    return by_cell + pace * workload.work + overhead * workload.handled, pace
