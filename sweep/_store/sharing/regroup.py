"""Filling a store's batches from those of other stores, which may be smaller."""

import shlex
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sweep._arrays import Array
from sweep._exceptions import DamagedStoreError, InputError
from sweep._spec.sections.grid import Cell
from sweep._spec.variant import MAX_BATCH_SIZE
from sweep._store.manifest import PROVENANCE, CellRecord, Index, JsonObject
from sweep._store.store import Batch, Store, readable


def merge_command(sources: Sequence[str], size: int) -> str:
    into = f"{sources[0].removesuffix('.zip').removesuffix('.zarr')}-{size}.zarr"
    return shlex.join(["sweep", "merge", *sources, "--into", into, "--batch-size", str(size)])


def as_if_regrouped(store: Store, size: int) -> Store:
    """The store with the manifest that it would have with this batch size. Requests round up."""
    manifest, old = store.manifest, store.manifest.batch_size
    if not 1 <= size <= MAX_BATCH_SIZE:
        raise InputError(f"--batch-size must be from 1 to {MAX_BATCH_SIZE:,}, not {size}.")
    if size % old:
        raise InputError(
            f"--batch-size {size} is not a multiple of the batch_size = {old} of {store.files.url}"
            f", and a batch's sums cannot be split. Use {-(-size // old) * old}, for example."
        )

    def rounded(request: JsonObject) -> JsonObject:
        if size == old or not isinstance(request["runs"], int):
            return request
        runs, target = -(-request["runs"] // size) * size, request["target"]
        return request | {
            "runs": runs,
            "target": target | {"max_runs": max(runs, target["max_runs"])},
        }

    claims = [CellRecord(c.place, -(-c.wanted * old // size), 0) for c in manifest.claims]
    update = {"batch_size": size, "claims": claims, "targets": list(map(rounded, manifest.targets))}
    return Store(store.files, manifest.model_copy(update=update))


class _Source(NamedTuple):
    """One cell of one store."""

    store: Store
    place: Index
    usable: set[int]  # its finished batches, less those found to be damaged


def _cover(sources: list[_Source], runs: range) -> list[tuple[_Source, int]]:
    """Batches that hold each of these runs exactly once, in order. Empty if there are none."""
    ending_at: dict[int, tuple[_Source, int]] = {}
    starts = [runs.start]
    while starts and runs.stop not in ending_at:
        start = starts.pop()
        for source in sources:
            size = source.store.manifest.batch_size
            batch, offset = divmod(start, size)
            if not offset and batch in source.usable and start + size not in ending_at:
                ending_at[start + size] = source, batch
                starts.append(start + size)
    pieces, end = [], runs.stop
    while end in ending_at:
        pieces.append(ending_at[end])
        end -= pieces[-1][0].store.manifest.batch_size
    return pieces[::-1]


def _read_batch(store: Store, index: Index, batch: int) -> dict[str, Array] | None:
    """The batch's arrays, or None if any of them is missing or damaged."""
    names = store.manifest.variables.keys() - {"done"}
    with readable(store.files):
        arrays = {n: a for n in names if (a := store.read_chunks(n, index, [batch])[0]) is not None}
    return arrays if len(arrays) == len(names) else None


def _joined(store: Store, name: str, first: Array, second: Array) -> Array:
    if name == PROVENANCE:  # the engine and the time are those of the part that finished last
        last = max(first[0], second[0], key=lambda record: record[2])
        return np.array([[first[0, 0] + second[0, 0], *last[1:]]])
    is_sum = store.manifest.variables[name].dims[0] == "batch"
    return first + second if is_sum else np.concatenate([first, second])


def _gather(sources: list[_Source], runs: range) -> dict[str, Array] | DamagedStoreError | None:
    """These runs as one batch, or the damage that prevents it, or None if some are unfinished."""
    damage = None
    while pieces := _cover(sources, runs):
        whole: dict[str, Array] = {}
        for (store, place, usable), batch in pieces:
            if (arrays := _read_batch(store, place, batch)) is None:
                usable.remove(batch)
                cell = store.manifest.cell(place)
                damage = store.damage(f"all else was merged, but batch {batch} ({cell})")
                break
            whole = {n: _joined(store, n, whole[n], a) if whole else a for n, a in arrays.items()}
        else:
            return whole
    return damage


def copy_batches(
    stores: list[Store], target: Store, failures: list[DamagedStoreError]
) -> tuple[int, int]:
    """The batches written, and the finished runs left out because they fill no batch.

    A batch that is damaged in one source is taken from another.
    """
    by_cell: dict[Cell, list[_Source]] = {}
    for store in stores:
        with readable(store.files):
            finished = store.finished()
        for cell, index in store.manifest.indices().items():
            usable = set(np.flatnonzero(finished[index]).tolist())
            by_cell.setdefault(cell, []).append(_Source(store, index, usable))
    present, size = target.complete(target.present("done")), target.manifest.batch_size
    places, copied, left_out = target.manifest.indices(), 0, 0
    for cell, sources in by_cell.items():
        sized = [(source.usable, source.store.manifest.batch_size) for source in sources]
        for batch in sorted({b * n // size for usable, n in sized for b in usable}):
            if present[places[cell]][batch]:
                continue
            found = _gather(sources, runs := range(batch * size, (batch + 1) * size))
            if found is None:
                left_out += sum(any(run // n in usable for usable, n in sized) for run in runs)
            elif isinstance(found, DamagedStoreError):
                failures.append(found)
            else:
                target.write_batches([Batch(places[cell], batch, found)])
                copied += 1
    return copied, left_out
