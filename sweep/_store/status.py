"""How far a store has got, from listings alone."""

from typing import Any

from sweep._spec.values import sigma_squared
from sweep._store.store import Store, readable


def status(store: Store) -> dict[str, Any]:
    """`batches_damaged` counts finished batches that have lost a file. They are not done."""
    with readable(store.files):
        finished = store.finished()  # first, since a running writer only adds to what follows
        whole = store.whole()
    size = store.manifest.batch_size
    cells = [
        store.manifest.cell(index)._asdict()
        | {
            "sigma2": sigma_squared(store.manifest.sigma[index[2]]),
            "runs_done": int(whole[index].sum()) * size,
            "runs_total": wanted * size,
        }
        for index, wanted, _ in sorted(
            store.manifest.claims, key=lambda claim: store.manifest.cell(claim.place)
        )
    ]
    return {
        "batches_done": int(whole.sum()),
        "batches_total": sum(store.manifest.wanted().values()),
        "batches_damaged": int((finished & ~whole).sum()),
        "batch_size": size,
        "cells": cells,
    }
