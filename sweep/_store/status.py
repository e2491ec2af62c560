"""How far a store has got, from listings alone."""

import json
from collections import Counter

from sweep._exceptions import InputError
from sweep._spec.sections.grid import Cell
from sweep._store.files.folder import ExportFile, StoreLike, locate_to_read
from sweep._store.manifest import JsonObject
from sweep._store.metadata import viscosities
from sweep._store.store import readable
from sweep._store.study import Labels, Study, open_study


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


def _export_status(path: str) -> JsonObject:
    from sweep._store.sharing.exported import read_export, runs_done

    ds, _, asked, _ = read_export(path)
    size, done, settings = ds.attrs["batch_size"], runs_done(ds), json.loads(ds.attrs["spec"])
    dims, cells = list(map(str, ds.done.dims[:-4])), []
    for key, batches in sorted(asked.items()):
        labels = dict(zip(dims, key, strict=False))
        runs = {"runs_done": done.get(key, 0), "runs_total": batches * size}
        cells.append(cell_record(labels, Cell(*key[-3:]), settings) | runs)
    if not cells:
        raise InputError(f"{path} holds no finished run. Finish the sweep, and export it again.")
    counts = {"batches_done": sum(done.values()) // size, "batches_total": sum(asked.values())}
    return {**counts, "batches_damaged": 0, "batch_size": size, "cells": cells}


def status_at(location: StoreLike) -> JsonObject:
    """The status of a store, its zip or its export."""
    if isinstance(file := locate_to_read(location), ExportFile):
        return _export_status(file.url)
    return status(open_study(location))
