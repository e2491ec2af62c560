"""Growing the store of one variant, and turning what it lacks into tasks."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from sweep._arrays import Array
from sweep._batch.cost import batch_memory, batch_work
from sweep._batch.experiment import solve_reference
from sweep._corrections import numerics_for, with_cell_marks
from sweep._execution.cluster.workers import Workers
from sweep._execution.dispatch import compute
from sweep._execution.job import TaskContext, fingerprint
from sweep._execution.tasks import Tasks
from sweep._execution.worker.task import run_batch, solve_mean_field
from sweep._spec.marks import Marks
from sweep._spec.sections.grid import Cell
from sweep._spec.sections.model import data_in
from sweep._spec.variant import Variant, user_functions
from sweep._store.manifest import JsonObject, Manifest
from sweep._store.store import Store, readable
from sweep._store.writer import Writer, grown


class Missing(NamedTuple):
    """Batches of one cell that are to be computed."""

    cell: Cell
    batches: Sequence[int]
    redo: bool  # whether to compute them even if they are marked as done


def missing_batches(store: Store, wanted: Mapping[Cell, int]) -> Iterator[Missing]:
    """Yield each cell's wanted batches that never finished, then those that have lost a file."""
    with readable(store.files):
        marked = store.present("done")
        complete = store.complete(marked)
    damaged = marked & ~complete

    indices = store.manifest.indices()
    for cell, count in wanted.items():
        index = indices[cell]
        unfinished = np.flatnonzero(~marked[index][:count]).tolist()
        if unfinished:
            yield Missing(cell, unfinished, redo=False)
        incomplete = np.flatnonzero(damaged[index][:count]).tolist()
        if incomplete:
            yield Missing(cell, incomplete, redo=True)


def batches_suit_threads(variant: Variant) -> bool:
    """Whether threads may share the batches. A user's step or observable may not be thread-safe."""
    return not user_functions(variant)


@dataclass(frozen=True)
class TaskMaker:
    """Makes the tasks of one variant. It needs no lease of its own, and writes nothing."""

    variant: Variant
    manifest: Manifest
    context: TaskContext
    label: str = ""  # It names the variant in messages.

    def name(self, cell: Cell) -> str:
        place = cell.shown_in(self.variant.grid.noise_key)
        return f"{self.label}, {place}" if self.label else place

    def mean_field_tasks(self, pending: Sequence[Missing]) -> Iterator[Tasks]:
        """With the control, the pending batches share one solution for each h and σ."""
        if not self.variant.measure.control:
            return
        by_step_and_noise = {(cell.h, cell.sigma): cell for cell, _, _ in pending}
        for cell in by_step_and_noise.values():
            work = batch_work(self.variant, cell, 1)
            title = "The scheme with N = ∞"
            yield Tasks(solve_mean_field, self.context, [cell], work, self.name(cell), title)

    def batch_tasks(self, pending: Sequence[Missing]) -> Iterator[Tasks]:
        indices = self.manifest.indices()
        for cell, batches, redo in pending:
            function = partial(run_batch, cell, indices[cell], redo)
            work = batch_work(self.variant, cell, self.manifest.batch_size)
            memory = batch_memory(self.variant, cell, self.manifest.batch_size)
            yield Tasks(
                function,
                self.context,
                batches,
                work,
                self.name(cell),
                memory=memory,
                suits_threads=batches_suit_threads(self.variant),
            )


@dataclass
class Coordinator:
    """Grows the store of one variant, and holds the batches that `fill` is to compute for it."""

    writer: Writer
    variant: Variant
    engine: str
    functions: bytes = b""  # the user's functions, as `shipping.packed` gives them
    history_entry: JsonObject | None = None  # It goes into the store's history, and is then None.
    label: str = ""  # It names the variant in messages.
    pending: Sequence[Missing] = ()

    @cached_property
    def context(self) -> TaskContext:
        root = self.writer.root.url
        folder = self.writer.files.url.removeprefix(root).lstrip("/")
        lease = self.writer.lease
        return TaskContext(root, folder, lease, self.engine, fingerprint(), self.functions)

    @property
    def task_maker(self) -> TaskMaker:
        return TaskMaker(self.variant, self.writer.store.manifest, self.context, self.label)

    def grow(
        self, manifest: Manifest, wanted: Mapping[Cell, int], only: Sequence[Missing] | None = None
    ) -> None:
        """Grow the store from this manifest, and write or repair everything other than batches.

        The batches that it lacks of `wanted` become pending, unless `only` names others.
        """
        old_cells = manifest.wanted().keys()
        new_cells = sorted(wanted.keys() - old_cells)
        marks = with_cell_marks(manifest.corrections, self.variant, new_cells, old_cells)
        manifest = grown(manifest, wanted).model_copy(update={"corrections": marks})

        if only is None:
            store = Store(self.writer.files, manifest)
            self.pending = list(missing_batches(store, wanted))
        else:
            self.pending = only

        # The history records only the calls that had something to compute.
        if self.pending and self.history_entry is not None:
            history = [*manifest.history, self.history_entry]
            manifest = manifest.model_copy(update={"history": history})
            self.history_entry = None

        self.put_inputs(manifest)
        self.writer.commit(manifest)

    def put_inputs(self, manifest: Manifest) -> None:
        """Store the data and the reference solutions that tasks read, where they are lacking."""
        self.writer.put_data(manifest, data_in(self.variant.model))
        self.writer.put_tables(manifest, partial(self._reference, manifest.corrections))

    def _reference(self, marks: Marks, sigma: float) -> dict[str, Array]:
        numerics = numerics_for(self.variant, marks)
        return solve_reference(self.variant, numerics, sigma).to_arrays()


def fill(coordinators: Sequence[Coordinator], workers: Workers, progress: bool) -> None:
    """Compute the pending batches of all the variants together, so that no worker waits."""
    mean_fields: list[Tasks] = []
    batches: list[Tasks] = []
    for coordinator in coordinators:
        maker = coordinator.task_maker
        mean_fields += maker.mean_field_tasks(coordinator.pending)
        batches += maker.batch_tasks(coordinator.pending)

    compute(mean_fields, workers)
    compute(batches, workers, progress)
    for coordinator in coordinators:
        coordinator.pending = ()
