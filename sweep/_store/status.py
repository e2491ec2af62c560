"""How far a store has got, from listings alone."""

from collections.abc import Sequence
from typing import NamedTuple

from sweep._spec.sections.grid import Cell
from sweep._store.manifest import JsonObject
from sweep._store.metadata import stored_viscosity, viscosities
from sweep._store.store import Store, readable
from sweep._store.study import Labels, Study


class CellStatus(NamedTuple):
    """One cell's `cell_record`, and its numbers of batches."""

    record: JsonObject
    total: int
    done: int
    damaged: int = 0  # finished batches that have lost a file, and so do not count as done


def cell_record(labels: Labels, cell: Cell, viscosity: str) -> JsonObject:
    """The keys that name a cell in JSON."""
    record: JsonObject = {**labels, **cell._asdict()}
    for name, coordinate in viscosities([cell.sigma], viscosity).items():
        record[name] = coordinate.values.item()
    return record


def status_record(cells: Sequence[CellStatus], batch_size: int) -> JsonObject:
    """The status of a sweep that has these cells, as `sweep status --json` prints it."""
    records = []
    for cell in cells:
        runs = {"runs_done": cell.done * batch_size, "runs_total": cell.total * batch_size}
        records.append(cell.record | runs)
    done = sum(cell.done for cell in cells)
    total = sum(cell.total for cell in cells)
    damaged = sum(cell.damaged for cell in cells)
    return {
        "batches_done": done,
        "batches_total": total,
        "batches_damaged": damaged,
        "batch_size": batch_size,
        "cells": records,
    }


def study_status(study: Study) -> JsonObject:
    cells = list(cell_statuses(study).values())
    return status_record(cells, study.manifests()[0].batch_size)


def cell_statuses(study: Study) -> dict[tuple[str, Cell], CellStatus]:
    """The status of each cell, by its variant's folder and the cell, in the order of a table."""
    viscosity = stored_viscosity(*study.manifests())
    folders = {store.files.url: folder for folder, store in study.stores.items()}
    statuses = {}
    for labels, store in study.labelled():
        for cell, status in _variant_status(labels, store, viscosity).items():
            statuses[folders[store.files.url], cell] = status
    return statuses


def _variant_status(labels: Labels, store: Store, viscosity: str) -> dict[Cell, CellStatus]:
    with readable(store.files):
        marked = store.present("done")
        finished = store.finished(marked)
        complete = store.complete(marked)

    wanted = store.manifest.wanted()
    cells = {}
    for cell, index in sorted(store.manifest.indices().items()):
        record = cell_record(labels, cell, viscosity)
        done = complete[index]
        damaged = finished[index] & ~done
        cells[cell] = CellStatus(record, wanted[cell], int(done.sum()), int(damaged.sum()))
    return cells
