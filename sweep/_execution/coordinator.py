"""Bringing a store up to what is asked of it."""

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
from sweep._execution.dispatch import Tasks, compute
from sweep._execution.job import TaskContext, fingerprint
from sweep._execution.shipping import packed
from sweep._execution.worker.task import run_batch, solve_mean_field
from sweep._spec.marks import Marks
from sweep._spec.sections.grid import Cell
from sweep._spec.sections.model import data_in
from sweep._spec.variant import Variant
from sweep._store.manifest import JsonObject, Manifest
from sweep._store.store import Store, readable
from sweep._store.writer import Writer, grown


class Missing(NamedTuple):
    cell: Cell
    batches: Sequence[int]
    redo: bool  # whether to compute them even if they are marked as done


def missing_batches(store: Store, wanted: Mapping[Cell, int]) -> Iterator[Missing]:
    """Yield each cell's wanted batches that never finished, then those that have lost a file."""
    with readable(store.files):
        marked = store.present("done")
        complete = store.complete(marked)
    indices = store.manifest.indices()
    for cell, count in wanted.items():
        index = indices[cell]
        for redo, lacking in (False, ~marked[index]), (True, marked[index] & ~complete[index]):
            if len(batches := np.flatnonzero(lacking[:count])):
                yield Missing(cell, batches.tolist(), redo)


@dataclass
class Coordinator:
    """Grows the store of one variant, and holds the batches that `fill` is to compute for it."""

    writer: Writer
    variant: Variant
    engine: str
    entry: JsonObject | None = None  # goes into the store's history, and is None once it has
    label: str = ""  # names the variant in messages
    pending: Sequence[Missing] = ()

    @cached_property
    def context(self) -> TaskContext:
        root, url = self.writer.root.url, self.writer.files.url
        folder = url.removeprefix(root).lstrip("/")
        return TaskContext(
            root, folder, self.writer.lease, self.engine, fingerprint(), packed(self.variant)
        )

    def grow(
        self, manifest: Manifest, wanted: Mapping[Cell, int], only: Sequence[Missing] | None = None
    ) -> None:
        """Grow the store from this manifest, and write or repair everything other than batches.

        The batches that it lacks of `wanted` become pending, unless `only` names others.
        """
        new = sorted(wanted.keys() - manifest.wanted().keys())
        marks = with_cell_marks(manifest.corrections, self.variant, new, manifest.wanted())
        manifest = grown(manifest, wanted).model_copy(update={"corrections": marks})
        store = Store(self.writer.files, manifest)
        self.pending = list(missing_batches(store, wanted)) if only is None else only
        if self.pending and self.entry is not None:
            history = [*manifest.history, self.entry]
            manifest, self.entry = manifest.model_copy(update={"history": history}), None
        self.put_inputs(manifest)
        self.writer.commit(manifest)

    def put_inputs(self, manifest: Manifest) -> None:
        """Store the data and the reference solutions that tasks read, where they are lacking."""
        self.writer.put_data(manifest, data_in(self.variant.model))
        self.writer.put_tables(manifest, partial(self._reference, manifest.corrections))

    def _reference(self, marks: Marks, sigma: float) -> dict[str, Array]:
        return solve_reference(self.variant, numerics_for(self.variant, marks), sigma).to_arrays()

    def name(self, cell: Cell) -> str:
        place = cell.shown_in(self.variant.grid.noise_key)
        return f"{self.label}, {place}" if self.label else place

    def mean_field_tasks(self) -> Iterator[Tasks]:
        """With the control, the pending batches share one solution for each h and σ."""
        cells = {(cell.h, cell.sigma): cell for cell, _, _ in self.pending}
        for cell in cells.values() if self.variant.measure.control else ():
            work, title = batch_work(self.variant, cell, 1), "The scheme with N = ∞"
            yield Tasks(solve_mean_field, self.context, [cell], work, self.name(cell), title)

    def batch_tasks(self) -> Iterator[Tasks]:
        manifest = self.writer.store.manifest
        places = manifest.indices()
        for cell, batches, redo in self.pending:
            function = partial(run_batch, cell, places[cell], redo)
            work = batch_work(self.variant, cell, manifest.batch_size)
            memory = batch_memory(self.variant, cell, manifest.batch_size)
            yield Tasks(function, self.context, batches, work, self.name(cell), memory=memory)


def fill(coordinators: Sequence[Coordinator], workers: Workers, progress: bool) -> None:
    """Compute the pending batches of all the variants together, so that no worker waits."""
    compute([tasks for one in coordinators for tasks in one.mean_field_tasks()], workers)
    compute([tasks for one in coordinators for tasks in one.batch_tasks()], workers, progress)
    for one in coordinators:
        one.pending = ()
