"""How far a store has got, from listings alone."""

from collections.abc import Sequence
from typing import NamedTuple

from sweep._spec.sections.grid import Cell
from sweep._store.manifest import JsonObject
from sweep._store.metadata import stored_viscosity, viscosities
from sweep._store.store import readable
from sweep._store.study import Labels, Study


class CellStatus(NamedTuple):
    """One cell's `cell_record`, and its numbers of batches."""

    record: JsonObject
    total: int
    done: int
    damaged: int = 0  # finished batches that have lost a file, and so do not count as done


def cell_record(labels: Labels, cell: Cell, viscosity: str) -> JsonObject:
    """The keys that name a cell in JSON."""
    others = viscosities([cell.sigma], viscosity)
    return {**labels, **cell._asdict(), **{name: v.item() for name, (_, v) in others.items()}}


def status_record(cells: Sequence[CellStatus], size: int) -> JsonObject:
    """The status of a sweep that has these cells and this batch size."""
    records = [c.record | {"runs_done": c.done * size, "runs_total": c.total * size} for c in cells]
    return {
        "batches_done": sum(cell.done for cell in cells),
        "batches_total": sum(cell.total for cell in cells),
        "batches_damaged": sum(cell.damaged for cell in cells),
        "batch_size": size,
        "cells": records,
    }


def study_status(study: Study) -> JsonObject:
    cells, viscosity = [], stored_viscosity(*(store.manifest for store in study.stores.values()))
    for labels, store in study.labelled():
        with readable(store.files):
            marked = store.present("done")
            finished, complete = store.finished(marked), store.complete(marked)
        manifest, wanted = store.manifest, store.manifest.wanted()
        for cell, index in sorted(manifest.indices().items()):
            record = cell_record(labels, cell, viscosity)
            done, damaged = complete[index], finished[index] & ~complete[index]
            cells.append(CellStatus(record, wanted[cell], int(done.sum()), int(damaged.sum())))
    return status_record(cells, manifest.batch_size)
