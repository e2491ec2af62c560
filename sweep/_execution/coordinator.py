"""Bringing a store up to what is asked of it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from sweep._arrays import Array
from sweep._execution.cluster.workers import Workers
from sweep._execution.dispatch import CellBatches, compute
from sweep._execution.job import TaskContext, fingerprint
from sweep._execution.shipping import packed
from sweep._execution.worker.task import solve_mean_field
from sweep._kernel.batch import solve_reference
from sweep._kernel.corrections import as_begun, with_cell_marks
from sweep._kernel.cost import batch_work
from sweep._spec.marks import Marks
from sweep._spec.sections.grid import Cell
from sweep._spec.sections.model import data_in
from sweep._spec.variant import Variant
from sweep._store.manifest import JsonObject, Manifest
from sweep._store.store import Store, readable, reference_blob
from sweep._store.verify import Damage
from sweep._store.writer import Writer, grown


def missing_batches(
    store: Store, wanted: Mapping[Cell, int]
) -> Iterator[tuple[Cell, list[int], bool]]:
    """By cell, the wanted batches that never finished, then those that have lost a file since."""
    with readable(store.files):
        marked = store.present("done")
        complete = store.complete(marked)
    indices = store.manifest.indices()
    for cell, count in wanted.items():
        index = indices[cell]
        for redo, lacking in (False, ~marked[index]), (True, marked[index] & ~complete[index]):
            if len(batches := np.flatnonzero(lacking[:count])):
                yield cell, batches.tolist(), redo


@dataclass
class Coordinator:
    """Grows the store of one variant, and says which of its batches are to be computed."""

    writer: Writer
    spec: Variant
    engine: str
    entry: JsonObject | None = None  # for the store's history; None once it is recorded
    label: str = ""  # of the variant
    neighbour: "Coordinator | None" = None  # whose reference is reused, if its model is the same

    @cached_property
    def context(self) -> TaskContext:
        root, url = self.writer.root.url, self.writer.files.url
        folder = url.removeprefix(root).lstrip("/")
        return TaskContext(
            root, folder, self.writer.lease, self.engine, fingerprint(), packed(self.spec)
        )

    def grow(self, manifest: Manifest, wanted: Mapping[Cell, int]) -> list[CellBatches]:
        """Grow the store from this manifest. Returns what it then lacks of `wanted`."""
        new = sorted(wanted.keys() - manifest.wanted().keys())
        marks = with_cell_marks(manifest.corrections, self.spec, new)
        manifest = grown(manifest, wanted).model_copy(update={"corrections": marks})
        missing = missing_batches(Store(self.writer.files, manifest), wanted)
        return self._commit(manifest, list(missing))

    def repair(self, damage: Damage) -> list[CellBatches]:
        manifest = self.writer.store.manifest
        lost = [
            (manifest.cell(at), sorted(batches), True) for at, batches in damage.batches.items()
        ]
        return self._commit(manifest, lost)

    def solve_references(self, manifest: Manifest) -> None:
        """Store the reference's tables for each sigma that lacks them."""
        self.writer.put_tables(manifest, partial(self._reference, manifest.corrections))

    def _reference(self, marks: Marks, sigma: float) -> dict[str, Array]:
        spec, other, tables = as_begun(self.spec, marks), self.neighbour, None
        if (
            other
            and as_begun(other.spec, other.writer.store.manifest.corrections).model == spec.model
        ):
            tables = other.writer.store.read_blob(reference_blob(sigma))
        return tables or solve_reference(spec, sigma).to_arrays()

    def _commit(
        self, manifest: Manifest, missing: list[tuple[Cell, list[int], bool]]
    ) -> list[CellBatches]:
        """Write, or repair, everything other than batches."""
        if missing and self.entry is not None:
            history = [*manifest.history, self.entry]
            manifest, self.entry = manifest.model_copy(update={"history": history}), None
        self.writer.put_data(manifest, data_in(self.spec.model))
        self.solve_references(manifest)
        self.writer.commit(manifest)
        places, groups = manifest.indices(), []
        for cell, batches, redo in missing:
            name = f"{self.label}, {cell}" if self.label else str(cell)
            work = batch_work(self.spec, cell, manifest.batch_size)
            groups.append(CellBatches(self.context, name, cell, places[cell], batches, work, redo))
        return groups


def fill(groups: Sequence[CellBatches], control: bool, workers: Workers, progress: bool) -> None:
    """Compute the batches of all the variants together, so that no worker waits between them."""
    if control:
        once = {(g.context, g.cell.h, g.cell.sigma): g for g in groups}.values()
        compute([g._replace(batches=[0], task=solve_mean_field) for g in once], workers, False)
    compute(groups, workers, progress)
