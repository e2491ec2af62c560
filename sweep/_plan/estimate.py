"""What a sweep will cost, from a short rehearsal on local workers in a temporary store.

A study is rehearsed with its first variant only. The others are scaled by a rough model of their
cost, so their times are less accurate.
"""

import time
from pathlib import Path
from typing import NamedTuple

from sweep._checks import check_sweep
from sweep._execution.cluster.workers import Workers, current_client, usable_cores
from sweep._execution.coordinator import Coordinator, batches_suit_threads
from sweep._execution.dispatch import is_small, threads_for
from sweep._execution.layout import blank_manifest
from sweep._plan.compiling import time_compiling
from sweep._plan.rehearsal import Rehearsal, folder_beside, stand_in, time_functions, total_over
from sweep._plan.workload import Size, Workload, folder_size, workload_of
from sweep._progress import solving
from sweep._spec.schema import Spec
from sweep._spec.sections.grid import noise_called
from sweep._spec.variant import Variant
from sweep._store.files.folder import StoreLike, locate
from sweep._store.manifest import JsonObject
from sweep._store.study import read_study
from sweep._store.writer import writing

# A first, short timing shows whether the kernel or the overhead dominates.
_TRIAL_SECONDS = 0.5
# The main timing is split between those two. With less time, a brief stall skews the result.
_TIMING_SECONDS = 8.0
_READ_SHARE = 0.1  # Reading a batch for the table of errors costs this share of its overhead.
_MAX_TIMED_CELLS = 40


class _Rehearsed(NamedTuple):
    """What a rehearsal says of the real sweep, without the user's functions."""

    seconds: float
    starting_seconds: float  # The workers take this part of those seconds to start.
    pace: float  # A worker takes this many seconds for each unit of work.
    empty: Size  # This is the size of a store with one reference solution and no batches.


def estimate_costs(
    spec: Spec, location: StoreLike, engine: str, workers: int | None, started: float
) -> JsonObject:
    """Estimate the seconds and batches that the store lacks, and its whole size in the end.

    The sweep would repeat the imports and the checks that this process has made since the time
    `started`, so those count towards its seconds.
    """
    asked_workers = Workers(engine, count=workers)  # This refuses a bad engine or number.
    workers = asked_workers.count
    files = locate(location)
    sweep = check_sweep(spec, read_study(files), verbose=False)
    workload = workload_of(sweep, files)

    began = time.time()
    functions = time_functions(workload, engine)
    spent_timing_functions = time.time() - began

    # Unless workers are asked for, a run uses the current client. Without one, it does small work
    # in its own process, and a worker stands here for each of its threads.
    starts_workers = True
    client = current_client()
    if workers is None and client is not None:
        starts_workers = False
        workers = sum(client.nthreads().values()) or 1
    elif workers is None:
        work = workload.work_with_functions()
        suits_threads = all(map(batches_suit_threads, workload.variants.values()))
        batches = workload.batches
        memory = workload.memory
        starts_workers = not is_small(work, batches, memory, suits_threads, functions.total)
        if starts_workers:
            workers = usable_cores()
        else:
            workers = threads_for(asked_workers, batches, memory, suits_threads)

    with folder_beside(files) as folder:
        with Workers(engine, count=min(workers, usable_cores())) as pool:
            variant = sweep.requests[0].variant
            rehearsed = _rehearse(variant, workload, workers, pool, folder, started)
            began_closing = time.time()
        closing_seconds = time.time() - began_closing

    # The rehearsal counts all the time since the start, but a sweep would not time the functions.
    seconds = rehearsed.seconds - spent_timing_functions
    seconds += max(functions.total / workers, functions.longest_batch)
    if starts_workers:
        seconds += closing_seconds
    else:
        seconds -= rehearsed.starting_seconds
    longest_batch_seconds = rehearsed.pace * workload.longest_work + functions.longest_batch

    size = workload.store_size(rehearsed.empty)
    return {
        "batches": workload.batches,
        "batch_size": workload.batch_size,
        "workers": workers,
        "seconds": seconds if workload.batches else 0.0,
        "longest_batch_seconds": longest_batch_seconds,
        "worker_memory_bytes": workload.memory,
        "store_bytes": size.bytes,
        "store_files": size.files,
        "cells": workload.cells,
    }


def _rehearse(
    variant: Variant, workload: Workload, workers: int, pool: Workers, folder: Path, started: float
) -> _Rehearsed:
    """Run a cheap stand-in for the variant in `folder`, and scale its timings to the workload.

    The real sweep will have `workers`, which may be more than this machine's `pool` has.
    """
    assert pool.count is not None
    quickest_to_solve = max(workload.unsolved or variant.grid.sigma)
    cheap, tiny = stand_in(variant, quickest_to_solve)

    with writing(folder) as owner:
        coordinator = Coordinator(owner.variant(), cheap, pool.engine)
        began = time.time()
        with solving(f"the reference at {noise_called(variant.grid.noise_key, quickest_to_solve)}"):
            coordinator.grow(blank_manifest(cheap, 1), {tiny: 1})
        first_reference_seconds = time.time() - began
        empty = folder_size(folder)

        began = time.time()
        compiling_seconds = time_compiling(pool.connect(), pool.engine)
        rehearsal = Rehearsal(coordinator, pool, tiny, pool.count)
        rehearsal.add_batches([tiny], 2 * pool.count)
        starting_seconds = time.time() - began - compiling_seconds()
        rehearsal.time_errors()

        # The time so far covers what every sweep pays once: imports, workers and one reference.
        seconds = time.time() - started - compiling_seconds()
        if workload.unsolved:
            seconds += _further_references(rehearsal, workload.unsolved)
        else:
            seconds -= first_reference_seconds
        seconds += _further_variants(rehearsal, workload)
        if variant.measure.control:
            seconds += _mean_fields(rehearsal, workload, variant.model.T)

        growing_seconds, pace = _growing_costs(rehearsal, workload, workers)
    return _Rehearsed(seconds + growing_seconds, starting_seconds, pace, empty)


def _further_references(rehearsal: Rehearsal, sigmas: list[float]) -> float:
    """The seconds to solve for all these sigmas but the largest, which the rehearsal began with."""
    sharing = min(rehearsal.workers, len(sigmas))
    return total_over(sigmas[:-1], rehearsal.time_reference) / sharing


def _further_variants(rehearsal: Rehearsal, workload: Workload) -> float:
    """The seconds to write the metadata of each variant that has work, after the first."""
    folders = {group.folder for group in workload.pending}
    further = len(folders) - 1
    if further < 1:
        return 0.0
    return further * rehearsal.time_variant()


def _mean_fields(rehearsal: Rehearsal, workload: Workload, T: float) -> float:
    """The seconds to solve the scheme with N = ∞, once for each variant, h and sigma."""
    solves = {(group.folder, group.cell.h, group.cell.sigma) for group in workload.pending}
    if not solves:
        return 0.0
    step_counts = sorted(T / h for _, h, _ in solves)
    sharing = min(rehearsal.workers, len(solves))
    return total_over(step_counts, rehearsal.time_mean_field) / sharing


def _growing_costs(rehearsal: Rehearsal, workload: Workload, workers: int) -> tuple[float, float]:
    """The seconds that grow with the cells, the work and the batches, and the kernel's pace."""
    # Each cell has to be set up, and has a row in the table of errors.
    timed_cells = min(_MAX_TIMED_CELLS, workload.stored_cells + 1)
    with_one_row = rehearsal.time_errors()
    per_new_cell = rehearsal.time_new_cells(timed_cells)
    with_more_rows = rehearsal.time_errors()
    per_row = max(0.0, with_more_rows - with_one_row) / timed_cells

    work = workload.busiest_work(workers)
    handled_batches = workload.batches + _READ_SHARE * workload.stored_batches
    rough_kernel = rehearsal.pace(workload, _TRIAL_SECONDS) * work
    rough_overhead = rehearsal.overhead(_TRIAL_SECONDS) * handled_batches

    # The main timing never takes longer than the sweep itself would.
    timed_share = _TIMING_SECONDS / max(_TIMING_SECONDS, rough_kernel + rough_overhead)
    pace = rehearsal.pace(workload, max(_TRIAL_SECONDS, timed_share * rough_kernel))
    per_batch = rehearsal.overhead(timed_share * rough_overhead)

    # Each new cell was timed with two batches, which are no part of setting it up.
    per_set_up = max(0.0, per_new_cell - 2 * rehearsal.interval)
    seconds = per_set_up * len(workload.pending)
    seconds += per_row * (workload.stored_cells - 1)
    seconds += pace * work
    seconds += per_batch * handled_batches
    return seconds, pace
