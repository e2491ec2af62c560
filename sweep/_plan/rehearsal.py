"""Timing a sweep's parts on this machine: references, kernel, Dask with the files, and errors."""

import math
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweep._batch.cost import batch_work
from sweep._engines import get_engine
from sweep._execution.cluster.workers import Workers
from sweep._execution.coordinator import Coordinator, fill
from sweep._execution.job import TaskContext
from sweep._execution.worker.task import experiment, solve_mean_field
from sweep._plan.functions import seconds_in_functions, without_functions
from sweep._spec.sections.grid import Cell
from sweep._spec.sections.measure import all_times
from sweep._spec.sections.model import is_signed
from sweep._spec.variant import Variant, cells, user_functions
from sweep._store.files.folder import Files, Folder
from sweep._store.manifest import PROVENANCE, PROVENANCE_FIELDS
from sweep._store.writer import grown

_SAMPLES = 8  # cells timed, drawn in proportion to their work
_LARGEST_N = 2 * 10**6  # the time for a larger N is extrapolated from this one
_MIN_BATCHES = 50  # tiny batches in one timing, for each worker


class Pending(NamedTuple):
    """The batches that one cell of one variant lacks."""

    folder: str
    cell: Cell
    batches: int
    work: float  # the cost of each batch, without the user's functions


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
    T, measure = variant.model.T, variant.measure
    times = [t for t in all_times(measure, T) if t > 0]
    even = {0.0: 0.0} | {t: T * (k / len(times)) for k, t in enumerate(times, 1)}
    measure = measure.model_copy(update={"times": tuple(map(even.get, measure.times))})
    tiny = Cell(2 if is_signed(variant.model) else 1, T / len(times), sigma)
    return variant.model_copy(update={"batch_size": 1, "measure": measure}), tiny


@dataclass
class Rehearsal:
    coordinator: Coordinator  # writes the `stand_in` to a temporary store
    pool: Workers
    tiny: Cell  # the stand-in's cheapest cell
    workers: int
    interval: float = math.inf  # the seconds between two tiny batches, when last timed

    def add_batches(self, cells: Sequence[Cell], count: int) -> tuple[float, float]:
        """Compute `count` more batches of each cell.

        Returns the seconds from one batch to the next, and the mean seconds spent computing one.
        """
        writer = self.coordinator.writer
        before = writer.store.manifest.wanted().get(cells[0], 0)
        self.coordinator.grow(writer.store.manifest, dict.fromkeys(cells, before + count))
        fill([self.coordinator], self.pool, progress=False)
        written = time.time()  # the provenance times only the computing, which ends earlier
        places, added = writer.store.manifest.indices(), range(before, before + count)
        read = partial(writer.store.read_chunks, PROVENANCE)
        chunks = [chunk for cell in cells for chunk in read(places[cell], added)]
        record = dict(zip(PROVENANCE_FIELDS, np.array(chunks)[:, 0].T, strict=True))
        ends, durations = record["finished"], record["duration"]
        return float((written - ends.min()) / len(ends)), float(durations.mean())

    def time_new_cells(self, count: int) -> float:
        """Add new cells, and return the seconds that each took for its two batches."""
        cells = [self.tiny._replace(N=self.tiny.N + 1 + n) for n in range(count)]
        return 2 * self.add_batches(cells, 2)[0]

    def time_errors(self) -> float:
        """Return the seconds taken to compute the errors of the store as it stands."""
        began = time.perf_counter()  # a sweep waits for these imports too
        from sweep._analysis.errors import error_table
        from sweep._analysis.results import results

        error_table(results(self.coordinator.writer.files.url))
        return time.perf_counter() - began

    def time_reference(self, sigma: float) -> float:
        """Return the seconds taken to solve for one more sigma and store its tables."""
        manifest, began = self.coordinator.writer.store.manifest, time.perf_counter()
        self.coordinator.put_inputs(grown(manifest, {self.tiny._replace(sigma=sigma): 1}))
        return time.perf_counter() - began

    def time_variant(self) -> float:
        """Return the seconds taken to write the metadata of one more store."""
        writer, began = self.coordinator.writer, time.perf_counter()
        writer.commit(writer.store.manifest.model_copy(update={"history": [{}]}))
        return time.perf_counter() - began

    def time_mean_field(self, steps: float) -> float:
        """Return the seconds taken to solve the scheme with N = ∞ in about this many steps."""
        cell = self._similar_cell(self.tiny._replace(h=self.coordinator.variant.model.T / steps))
        began = time.perf_counter()
        self.pool.client.run(solve_mean_field, self.coordinator.context, cell)
        return time.perf_counter() - began

    def overhead(self, seconds: float) -> float:
        """What Dask and the files add to a sweep for each batch, once batches are flowing."""
        count = max(_MIN_BATCHES * self.workers, round(seconds / self.interval))
        self.interval, duration = self.add_batches([self.tiny], count)
        return max(0.0, self.interval - duration / self.workers)

    def pace(self, groups: Sequence[Pending], size: int, seconds: float) -> float:
        """A worker's seconds for each unit of these groups' work, while all workers are busy."""
        coordinator, pace = self.coordinator, 0.0
        for cell, picks in Counter(group.cell for group in _sample_by_work(groups)).items():
            similar, share = self._similar_cell(cell), picks / _SAMPLES
            arguments = coordinator.context, similar, size, seconds * share
            found = self.pool.client.run(_seconds_per_run, *arguments)
            work = batch_work(coordinator.variant, similar, size) / size
            pace += share * sum(found.values()) / len(found) / work
        return pace

    def _similar_cell(self, cell: Cell) -> Cell:
        """A cell of much the same pace, whose steps meet the stand-in's times."""
        h = self.tiny.h / math.floor(self.tiny.h / cell.h + 1e-6)
        return Cell(min(cell.N, _LARGEST_N), h, self.tiny.sigma)


def time_functions(
    variants: Mapping[str, Variant], groups: Sequence[Pending], size: int, engine: str
) -> tuple[float, float]:
    """The seconds that the user's functions add to these groups in all, and to the longest batch.

    `variants` is keyed by folder.
    """
    own = [group for group in groups if user_functions(variants[group.folder])]
    mean_pace = longest = 0.0
    for (folder, cell, _, _), picks in Counter(_sample_by_work(own)).items():
        variant = variants[folder]
        if cell.N > _LARGEST_N:
            cell = min(cells(variant), key=lambda other: abs(other.N - _LARGEST_N))
        work = batch_work(without_functions(variant), cell, size)
        pace = seconds_in_functions(variant, cell, size, engine) / work
        mean_pace += pace * picks / _SAMPLES
        longest = max(longest, pace * max(group.work for group in own if group.folder == folder))
    return mean_pace * sum(group.work * group.batches for group in own), longest


def total_over(sigmas: Sequence[float], seconds: Callable[[float], float]) -> float:
    """The sum of `seconds` over sorted sigmas. Up to three are timed, and the rest interpolated."""
    if not sigmas:
        return 0.0
    if sigmas[0] == 0:  # it has a solver of its own, and no logarithm
        return seconds(0.0) + total_over(sigmas[1:], seconds)
    timed = sorted({sigmas[0], sigmas[len(sigmas) // 2], sigmas[-1]})
    logs = np.interp(np.log(sigmas), np.log(timed), np.log([seconds(sigma) for sigma in timed]))
    return float(np.exp(logs).sum())


def _sample_by_work(groups: Sequence[Pending]) -> list[Pending]:
    if not groups:
        return []
    work = np.cumsum([group.work * group.batches for group in groups])
    quantiles = work[-1] * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    return [groups[i] for i in work.searchsorted(quantiles)]


def _seconds_per_run(context: TaskContext, cell: Cell, size: int, limit: float) -> float:
    """On a worker, run batches until the time is up, counting from the first tick."""
    one, engine, ticks = experiment(context, cell), get_engine(context.engine), []

    def tick(work: int) -> None:
        if work:
            ticks.append((time.perf_counter(), work))
            if ticks[-1][0] - ticks[0][0] > limit:
                raise TimeoutError

    with suppress(TimeoutError):
        while True:
            one.run(range(size), engine, tick)
    seconds, work = ticks[-1][0] - ticks[0][0], sum(work for _, work in ticks[1:])
    return seconds / work * cell.N * one.system.steps
