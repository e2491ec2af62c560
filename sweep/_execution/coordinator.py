"""Bringing a store up to what is asked of it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sweep._execution.dispatch import CellBatches, compute
from sweep._execution.job import TaskContext, fingerprint
from sweep._execution.layout import history_entry
from sweep._execution.task import solve_mean_field
from sweep._execution.workers import Workers
from sweep._kernel.cost import batch_work
from sweep._model.tables import reference_tables
from sweep._spec.problem import data_in
from sweep._spec.schema import Cell, Spec
from sweep._store.manifest import JsonObject, Manifest
from sweep._store.store import Store, readable
from sweep._store.verify import Damage
from sweep._store.writer import Writer, grown


def missing_batches(store: Store, spec: Spec, wanted: Mapping[Cell, int]) -> list[CellBatches]:
    """The wanted batches that never finished, or have lost a file since."""
    with readable(store.files):
        marked = store.present("done")
        complete = store.complete(marked)
    indices, groups = store.manifest.indices(), []
    for cell, count in wanted.items():
        index, work = indices[cell], batch_work(spec, cell, store.manifest.batch_size)
        for redo, lacking in (False, ~marked[index]), (True, marked[index] & ~complete[index]):
            if len(batches := np.flatnonzero(lacking[:count])):
                groups.append(CellBatches(cell, index, batches.tolist(), work, redo))
    return groups


@dataclass
class Coordinator:
    """The process that holds the store's lease: it grows the store and hands out the batches."""

    writer: Writer
    spec: Spec
    workers: Workers
    show_progress: bool
    asked: JsonObject | None  # the request, for the store's history; None once it is recorded

    @property
    def context(self) -> TaskContext:
        writer = self.writer
        return TaskContext(writer.files.url, writer.lease, self.workers.engine, fingerprint())

    def fill(self, manifest: Manifest, wanted: Mapping[Cell, int]) -> None:
        """Grow the store from this manifest, and compute what it then lacks of `wanted`."""
        manifest = grown(manifest, wanted)
        self._run(manifest, missing_batches(Store(self.writer.files, manifest), self.spec, wanted))

    def repair(self, damage: Damage) -> None:
        manifest, groups = self.writer.store.manifest, []
        for index, batches in damage.batches.items():
            work = batch_work(self.spec, manifest.cell(index), manifest.batch_size)
            cell = manifest.cell(index)
            groups.append(CellBatches(cell, index, sorted(batches), work, redo=True))
        self._run(manifest, groups)

    def prepare(self, manifest: Manifest) -> None:
        """Write, or repair, everything other than batches."""
        self.writer.put_data(manifest, data_in(self.spec.model))
        self.solve_references(manifest)
        self.writer.commit(manifest)

    def solve_references(self, manifest: Manifest) -> None:
        """Store the reference's tables for each sigma that lacks them."""
        self.writer.put_tables(manifest, lambda s: reference_tables(self.spec, s).to_arrays())

    def _run(self, manifest: Manifest, groups: list[CellBatches]) -> None:
        if groups and self.asked is not None:
            history = [*manifest.history, history_entry(self.asked)]
            manifest, self.asked = manifest.model_copy(update={"history": history}), None
        self.prepare(manifest)
        if self.spec.measure.control:
            once = {
                (g.cell.h, g.cell.sigma): g._replace(batches=[0], task=solve_mean_field)
                for g in groups
            }
            compute(list(once.values()), self.context, self.workers, show_progress=False)
        compute(groups, self.context, self.workers, self.show_progress)
