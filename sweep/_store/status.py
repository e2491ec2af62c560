"""How far a store has got, from listings alone."""

from sweep._spec.values import sigma_squared
from sweep._store.manifest import JsonObject
from sweep._store.store import Store, readable


def status(store: Store) -> JsonObject:
    """`batches_damaged` counts finished batches that have lost a file. They are not done."""
    with readable(store.files):
        marked = store.present("done")
        finished, complete = store.finished(marked), store.complete(marked)
    manifest, size = store.manifest, store.manifest.batch_size
    wanted = manifest.wanted()
    cells = [
        {
            **cell._asdict(),
            "sigma2": sigma_squared(cell.sigma),
            "runs_done": int(complete[index].sum()) * size,
            "runs_total": wanted[cell] * size,
        }
        for cell, index in sorted(manifest.indices().items())
    ]
    return {
        "batches_done": int(complete.sum()),
        "batches_total": sum(wanted.values()),
        "batches_damaged": int((finished & ~complete).sum()),
        "batch_size": size,
        "cells": cells,
    }
