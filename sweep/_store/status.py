"""How far a store has got, from listings alone."""

from collections import Counter

from sweep._spec.grid import Cell
from sweep._store.manifest import JsonObject
from sweep._store.metadata import viscosities
from sweep._store.store import readable
from sweep._store.study import Labels, Study


def cell_record(labels: Labels, cell: Cell, identity: JsonObject) -> JsonObject:
    """The keys that name a cell in JSON."""
    others = viscosities([cell.sigma], identity)
    return {**labels, **cell._asdict(), **{name: v.item() for name, (_, v) in others.items()}}


def status(study: Study) -> JsonObject:
    """`batches_damaged` counts finished batches that have lost a file. They are not done."""
    counts: Counter[str] = Counter()
    cells = []
    for labels, store in study.labelled():
        with readable(store.files):
            marked = store.present("done")
            finished, complete = store.finished(marked), store.complete(marked)
        size, wanted = store.manifest.batch_size, store.manifest.wanted()
        counts["batches_done"] += int(complete.sum())
        counts["batches_total"] += sum(wanted.values())
        counts["batches_damaged"] += int((finished & ~complete).sum())
        cells += [
            cell_record(labels, cell, store.manifest.identity)
            | {"runs_done": int(complete[index].sum()) * size, "runs_total": wanted[cell] * size}
            for cell, index in sorted(store.manifest.indices().items())
        ]
    return {**counts, "batch_size": size, "cells": cells}
