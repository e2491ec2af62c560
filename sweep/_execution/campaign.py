"""Bringing a store up to what is asked of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sweep._execution.dispatch import Lot, compute
from sweep._execution.job import Job, fingerprint
from sweep._execution.layout import history_entry
from sweep._execution.workers import Workers
from sweep._kernel.cost import batch_work
from sweep._model.tables import reference_tables
from sweep._spec.problem import data_in
from sweep._spec.schema import Cell, Spec
from sweep._store.manifest import Manifest
from sweep._store.store import Store
from sweep._store.verify import Damage
from sweep._store.writer import Writer, grown


def missing(store: Store, spec: Spec, wanted: Mapping[Cell, int]) -> list[Lot]:
    """The wanted batches that never finished, or have lost a file since."""
    marked, whole, indices = store.present("done"), store.whole(), store.manifest.indices()
    lots = []
    for cell, count in wanted.items():
        index, work = indices[cell], batch_work(spec, cell, store.manifest.batch_size)
        for redo, lacking in (False, ~marked[index]), (True, marked[index] & ~whole[index]):
            if len(batches := np.flatnonzero(lacking[:count])):
                lots.append(Lot(cell, index, batches.tolist(), work, redo))
    return lots


@dataclass
class Campaign:
    writer: Writer
    spec: Spec
    workers: Workers
    visible: bool  # whether to show progress
    asked: dict[str, Any] | None  # for the history; None once it is recorded

    @property
    def job(self) -> Job:
        return Job(self.writer.files.url, self.writer.lease, self.workers.engine, fingerprint())

    def fill(self, manifest: Manifest, wanted: Mapping[Cell, int]) -> None:
        """Grow the store from this manifest, and compute what it then lacks of `wanted`."""
        manifest = grown(manifest, wanted)
        self._run(manifest, missing(Store(self.writer.files, manifest), self.spec, wanted))

    def repair(self, damage: Damage) -> None:
        manifest, lots = self.writer.store.manifest, []
        for index, batches in damage.batches.items():
            work = batch_work(self.spec, manifest.cell(index), manifest.batch_size)
            lots.append(Lot(manifest.cell(index), index, sorted(batches), work, redo=True))
        self._run(manifest, lots)

    def prepare(self, manifest: Manifest) -> None:
        """Write, or mend, everything other than batches."""
        self.writer.put_data(manifest, data_in(self.spec.model))
        self.solve(manifest)
        self.writer.commit(manifest)

    def solve(self, manifest: Manifest) -> None:
        """Store the reference's tables for each sigma that lacks them."""
        self.writer.put_tables(manifest, partial(reference_tables, self.spec))

    def _run(self, manifest: Manifest, lots: list[Lot]) -> None:
        if lots and self.asked is not None:
            history = [*manifest.history, history_entry(self.asked)]
            manifest, self.asked = manifest.model_copy(update={"history": history}), None
        self.prepare(manifest)
        compute(lots, self.job, self.workers, self.visible)
