"""Timing a sweep's parts on this machine: references, kernel, Dask with the files, and errors.

These are timed on a cheap stand-in for the sweep. A user's step and observables may only be called
with the sweep's own cells, so `time_functions` times them apart.
"""

import math
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweep._batch.cost import batch_work
from sweep._engines import get_engine
from sweep._exceptions import RunError
from sweep._execution.cluster.workers import Workers
from sweep._execution.coordinator import Coordinator, fill
from sweep._execution.job import TaskContext
from sweep._execution.worker.task import experiment, solve_mean_field
from sweep._kernel.measuring.measure import observe
from sweep._kernel.particles import ParticleSystem
from sweep._model.numerics import CURRENT
from sweep._model.problem import Problem
from sweep._plan.workload import Pending, Workload, total_work, without_functions
from sweep._progress import solving
from sweep._spec.sections.grid import Cell, noise_called
from sweep._spec.sections.measure import all_times
from sweep._spec.sections.model import is_signed
from sweep._spec.variant import Variant, cells, user_functions
from sweep._store.files.folder import Files, Folder
from sweep._store.manifest import PROVENANCE, PROVENANCE_FIELDS
from sweep._store.writer import grown

_SAMPLES = 8  # This many cells are timed. They are drawn in proportion to their work.
_LARGEST_N = 2 * 10**6  # The time for a larger N is extrapolated from this one.
_MIN_BATCHES = 50  # One timing has at least this many tiny batches for each worker.
_OWN_STEP_SECONDS = 0.15  # A user's step is timed for this long in each cell.
_ROUNDING = 1e-6  # A ratio of steps that is this far below a whole number counts as that number.


@contextmanager
def folder_beside(store: Files) -> Iterator[Path]:
    """A temporary folder, on the store's own disk if it can be: disks differ a hundredfold."""
    parents = Path(store.url).parents if isinstance(store, Folder) else ()
    try:
        nearest = next(filter(Path.is_dir, parents), None)
        folder = tempfile.TemporaryDirectory(prefix="sweep-plan-", dir=nearest)
    except OSError:
        folder = tempfile.TemporaryDirectory(prefix="sweep-plan-")
    with folder as name:
        yield Path(name)


def stand_in(variant: Variant, sigma: float) -> tuple[Variant, Cell]:
    """A cheap variant with the same measurements and one run in a batch, and its cheapest cell.

    Its times are evenly spaced, since the sweep's own could need millions of steps. It has none of
    the user's functions, which need not work in its cells.
    """
    variant = without_functions(variant)
    T = variant.model.T
    positive_times = [t for t in all_times(variant.measure, T) if t > 0]
    steps = len(positive_times)

    evenly_spaced = {0.0: 0.0}
    for step, t in enumerate(positive_times, start=1):
        evenly_spaced[t] = T * (step / steps)
    times = tuple(map(evenly_spaced.get, variant.measure.times))
    measure = variant.measure.model_copy(update={"times": times})
    cheap = variant.model_copy(update={"batch_size": 1, "measure": measure})

    fewest_particles = 2 if is_signed(variant.model) else 1
    return cheap, Cell(fewest_particles, T / steps, sigma)


class BatchTimes(NamedTuple):
    interval: float  # This many seconds pass from one batch to the next.
    computing: float  # A worker spends this many seconds on a batch, on average.


@dataclass
class Rehearsal:
    """A running sweep of the stand-in, to which parts are added so that they can be timed."""

    coordinator: Coordinator  # It writes the stand-in to a temporary store.
    pool: Workers
    tiny: Cell  # This is the stand-in's cheapest cell.
    workers: int
    interval: float = math.inf  # This many seconds passed between tiny batches when last timed.

    def add_batches(self, cells: Sequence[Cell], count: int) -> BatchTimes:
        """Compute `count` more batches of each cell. They must all have the same number so far."""
        writer = self.coordinator.writer
        before = writer.store.manifest.wanted().get(cells[0], 0)
        after = before + count
        self.coordinator.grow(writer.store.manifest, dict.fromkeys(cells, after))
        fill([self.coordinator], self.pool, progress=False)
        all_written = time.time()  # The provenance times only the computing, which ends earlier.

        indices = writer.store.manifest.indices()
        chunks = []
        for cell in cells:
            chunks.extend(writer.store.read_chunks(PROVENANCE, indices[cell], range(before, after)))
        by_field = np.array(chunks)[:, 0].T
        provenance = dict(zip(PROVENANCE_FIELDS, by_field, strict=True))

        first_finished = provenance["finished"].min()
        interval = (all_written - first_finished) / len(chunks)
        return BatchTimes(float(interval), float(provenance["duration"].mean()))

    def time_new_cells(self, count: int) -> float:
        """Add new cells, and return the seconds that each took for its two batches."""
        first_N = self.tiny.N + 1
        cells = [self.tiny._replace(N=N) for N in range(first_N, first_N + count)]
        return 2 * self.add_batches(cells, 2).interval

    def time_errors(self) -> float:
        """Return the seconds taken to compute the errors of the store as it stands."""
        began = time.perf_counter()  # A sweep waits for these imports too.
        from sweep._analysis.errors import error_table
        from sweep._analysis.results import results

        error_table(results(self.coordinator.writer.files.url))
        return time.perf_counter() - began

    def time_reference(self, sigma: float) -> float:
        """Return the seconds taken to solve for one more sigma and store its tables."""
        manifest = self.coordinator.writer.store.manifest
        cell = self.tiny._replace(sigma=sigma)
        noise = noise_called(self.coordinator.variant.grid.noise_key, sigma)
        began = time.perf_counter()
        with solving(f"the reference at {noise}"):
            self.coordinator.put_inputs(grown(manifest, {cell: 1}))
        return time.perf_counter() - began

    def time_variant(self) -> float:
        """Return the seconds taken to write the metadata of one more store."""
        writer = self.coordinator.writer
        began = time.perf_counter()
        changed = writer.store.manifest.model_copy(update={"history": [{}]})
        writer.commit(changed)
        return time.perf_counter() - began

    def time_mean_field(self, steps: float) -> float:
        """Return the seconds taken to solve the scheme with N = ∞ in about this many steps."""
        h = self.coordinator.variant.model.T / steps
        cell = self._similar_cell(self.tiny._replace(h=h))
        began = time.perf_counter()
        self.pool.client.run(solve_mean_field, self.coordinator.context, cell)
        return time.perf_counter() - began

    def overhead(self, seconds: float) -> float:
        """The seconds that Dask and the files add to each batch, timed for about `seconds`."""
        count = max(_MIN_BATCHES * self.workers, round(seconds / self.interval))
        times = self.add_batches([self.tiny], count)
        self.interval = times.interval
        return max(0.0, times.interval - times.computing / self.workers)

    def pace(self, workload: Workload, seconds: float) -> float:
        """A worker's seconds for each unit of the workload's work, while all workers are busy."""
        size = workload.batch_size
        sampled_cells = Counter(group.cell for group in _sample_by_work(workload.pending))
        pace = 0.0
        for sampled, draws in sampled_cells.items():
            share = draws / _SAMPLES
            cell = self._similar_cell(sampled)
            by_worker = self.pool.client.run(
                _seconds_per_run, self.coordinator.context, cell, size, seconds * share
            )
            seconds_per_run = sum(by_worker.values()) / len(by_worker)
            work_per_run = batch_work(self.coordinator.variant, cell, size) / size
            pace += share * seconds_per_run / work_per_run
        return pace

    def _similar_cell(self, cell: Cell) -> Cell:
        """A cell of much the same pace, whose steps meet the stand-in's times."""
        steps_between_times = math.floor(self.tiny.h / cell.h + _ROUNDING)
        h = self.tiny.h / steps_between_times
        return Cell(min(cell.N, _LARGEST_N), h, self.tiny.sigma)


def total_over(points: Sequence[float], seconds: Callable[[float], float]) -> float:
    """The sum of `seconds` over sorted points, which are sigmas or numbers of steps.

    Up to three points are timed, and the rest are interpolated on a log-log scale.
    """
    if not points:
        return 0.0
    if points[0] == 0:  # σ = 0 has a solver of its own, and no logarithm.
        return seconds(0.0) + total_over(points[1:], seconds)
    middle = points[len(points) // 2]
    timed = sorted({points[0], middle, points[-1]})
    timings = [seconds(point) for point in timed]
    log_seconds = np.interp(np.log(points), np.log(timed), np.log(timings))
    return float(np.exp(log_seconds).sum())


def _sample_by_work(groups: Sequence[Pending]) -> list[Pending]:
    """The groups that lie at evenly spaced quantiles of the work. One may be drawn many times."""
    if not groups:
        return []
    work_so_far = np.cumsum([group.work * group.batches for group in groups])
    quantiles = work_so_far[-1] * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    return [groups[index] for index in work_so_far.searchsorted(quantiles)]


def _seconds_per_run(context: TaskContext, cell: Cell, size: int, limit: float) -> float:
    """On a worker, run batches for `limit` seconds, counting from the first tick."""
    batch = experiment(context, cell)
    engine = get_engine(context.engine)
    tick_times: list[float] = []
    work_before_tick: list[int] = []

    def tick(work: int) -> None:
        if not work:
            return
        now = time.perf_counter()
        tick_times.append(now)
        work_before_tick.append(work)
        if now - tick_times[0] > limit:
            raise TimeoutError

    with suppress(TimeoutError):
        while True:
            batch.run(range(size), engine, tick)

    seconds = tick_times[-1] - tick_times[0]
    particle_steps = sum(work_before_tick[1:])
    return seconds / particle_steps * cell.N * batch.system.steps


# The user's own functions


class FunctionSeconds(NamedTuple):
    """The seconds that the user's functions add to a sweep."""

    total: float
    longest_batch: float


def time_functions(workload: Workload, engine: str) -> FunctionSeconds:
    """Time the user's steps and observables on a sample of the cells that call them."""
    size = workload.batch_size
    groups = [g for g in workload.pending if user_functions(workload.variants[g.folder])]
    mean_pace = 0.0
    longest_batch = 0.0
    for sampled, draws in Counter(_sample_by_work(groups)).items():
        variant = workload.variants[sampled.folder]
        cell = sampled.cell
        if cell.N > _LARGEST_N:
            cell = min(cells(variant), key=_distance_from_largest_N)

        work = batch_work(without_functions(variant), cell, size)
        pace = _seconds_in_functions(variant, cell, size, engine) / work
        mean_pace += pace * draws / _SAMPLES
        most_work = max(group.work for group in groups if group.folder == sampled.folder)
        longest_batch = max(longest_batch, pace * most_work)
    return FunctionSeconds(mean_pace * total_work(groups), longest_batch)


def _distance_from_largest_N(cell: Cell) -> int:
    return abs(cell.N - _LARGEST_N)


def _seconds_in_functions(variant: Variant, cell: Cell, size: int, engine: str) -> float:
    """The seconds that a batch of this size spends in the user's steps and observables."""
    problem = Problem.of(variant.model, CURRENT)
    system = ParticleSystem(problem, variant.scheme, cell, variant.seed)
    keys = next(system.blocks(range(size)))  # Only the batch's first block of runs is timed.
    evolve = partial(system.evolve, keys, engine=get_engine(engine), tick=lambda work: None)

    per_step = 0.0
    per_observation = 0.0
    with suppress(RunError), np.errstate(all="ignore"):  # The sweep itself reports a failure.
        x = next(evolve([1]))  # This step is not timed, since it may compile.
        steps_taken = 1
        if variant.scheme.step:
            states = evolve(range(1, system.steps + 1))
            steps_taken = 0
            elapsed = 0.0
            began = time.perf_counter()
            while steps_taken < system.steps and elapsed < _OWN_STEP_SECONDS:
                x = next(states)
                steps_taken += 1
                elapsed = time.perf_counter() - began
                per_step = elapsed / steps_taken

        began = time.perf_counter()
        shift = problem.shift(steps_taken * cell.h)
        observe(np.sort(x), shift, variant.measure.observables)
        per_observation = time.perf_counter() - began

    observations = len(all_times(variant.measure, problem.T))
    per_block = per_step * system.steps + per_observation * observations
    return per_block * size / len(keys)
