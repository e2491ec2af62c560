"""Filling a store's batches from those of other stores, which may be smaller."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sweep._arrays import Array
from sweep._exceptions import DamagedStoreError, InputError
from sweep._spec.sections.grid import Cell
from sweep._spec.variant import MAX_BATCH_SIZE
from sweep._store.manifest import PROVENANCE, PROVENANCE_FIELDS, CellRecord, Index, JsonObject
from sweep._store.store import Batch, Store, readable

_DURATION = PROVENANCE_FIELDS.index("duration")
_FINISHED = PROVENANCE_FIELDS.index("finished")

_Arrays = dict[str, Array]  # the results of a batch, by variable


def merge_command(sources: Sequence[str], size: int) -> str:
    """The command that regroups these stores into a new one with this batch size."""
    stem = sources[0].removesuffix(".zip").removesuffix(".zarr")
    into = f"{stem}-{size}.zarr"
    return shlex.join(["sweep", "merge", *sources, "--into", into, "--batch-size", str(size)])


def _batches_for(runs: int, size: int) -> int:
    """The fewest batches of this size that hold these runs."""
    return (runs + size - 1) // size


def as_if_regrouped(store: Store, size: int) -> Store:
    """The store with the manifest that it would have with this batch size. Requests round up."""
    manifest = store.manifest
    old_size = manifest.batch_size
    if not 1 <= size <= MAX_BATCH_SIZE:
        raise InputError(f"--batch-size must be from 1 to {MAX_BATCH_SIZE:,}, not {size}.")
    if size % old_size:
        multiple = _batches_for(size, old_size) * old_size
        raise InputError(
            f"--batch-size {size} is not a multiple of the batch_size = {old_size} of "
            f"{store.files.url}, and a batch's sums cannot be split. Use {multiple}, for example."
        )

    claims = []
    for record in manifest.claims:
        wanted = _batches_for(record.wanted * old_size, size)
        claims.append(CellRecord(record.place, wanted, known_finished=0))
    targets = manifest.targets
    if size != old_size:
        targets = [_in_whole_batches(request, size) for request in targets]
    update = {"batch_size": size, "claims": claims, "targets": targets}
    return Store(store.files, manifest.model_copy(update=update))


def _in_whole_batches(request: JsonObject, size: int) -> JsonObject:
    """A request to a precision, whose first runs are rounded up to a multiple of this size."""
    if not isinstance(request["runs"], int):  # A formula in N is rounded when it is evaluated.
        return request
    runs = _batches_for(request["runs"], size) * size
    target = request["target"]
    max_runs = max(runs, target["max_runs"])
    return request | {"runs": runs, "target": target | {"max_runs": max_runs}}


@dataclass
class Tally:
    """What the copying of batches has come to so far."""

    batches_written: int = 0
    runs_left_out: int = 0  # finished runs that fill no batch
    failures: list[DamagedStoreError] = field(default_factory=list)  # one for each batch lost


class _Source(NamedTuple):
    """One cell of one store."""

    store: Store
    place: Index
    usable: set[int]  # its finished batches, less those found to be damaged

    @property
    def batch_size(self) -> int:
        return self.store.manifest.batch_size

    def has_run(self, run: int) -> bool:
        return run // self.batch_size in self.usable


class _Piece(NamedTuple):
    """A source's batch, which makes all or part of a batch of the target."""

    source: _Source
    batch: int


class _Gathered(NamedTuple):
    """The outcome of looking for some runs. With neither field, some of them are unfinished."""

    arrays: _Arrays | None = None
    damage: DamagedStoreError | None = None


def copy_batches(stores: list[Store], target: Store, tally: Tally) -> None:
    """Write each batch that the target lacks and the stores can fill, and count it in `tally`.

    A batch that is damaged in one source is taken from another.
    """
    sources_by_cell = _sources_by_cell(stores)
    complete = target.complete(target.present("done"))
    size = target.manifest.batch_size
    places = target.manifest.indices()

    for cell, sources in sources_by_cell.items():
        place = places[cell]
        for batch in _batches_touched(sources, size):
            if complete[place][batch]:
                continue
            runs = range(batch * size, (batch + 1) * size)
            gathered = _gather(sources, runs)
            if gathered.arrays is not None:
                target.write_batches([Batch(place, batch, gathered.arrays)])
                tally.batches_written += 1
            elif gathered.damage is not None:
                tally.failures.append(gathered.damage)
            else:
                tally.runs_left_out += _count_finished(sources, runs)


def _sources_by_cell(stores: list[Store]) -> dict[Cell, list[_Source]]:
    sources: dict[Cell, list[_Source]] = {}
    for store in stores:
        with readable(store.files):
            finished = store.finished()
        for cell, index in store.manifest.indices().items():
            batches = np.flatnonzero(finished[index]).tolist()
            sources.setdefault(cell, []).append(_Source(store, index, set(batches)))
    return sources


def _batches_touched(sources: list[_Source], size: int) -> list[int]:
    """The numbers of the batches of this size in which some source has a finished run."""
    touched = set()
    for source in sources:
        for batch in source.usable:
            first_run = batch * source.batch_size
            touched.add(first_run // size)
    return sorted(touched)


def _count_finished(sources: list[_Source], runs: range) -> int:
    """How many of these runs are in at least one source."""
    count = 0
    for run in runs:
        if any(source.has_run(run) for source in sources):
            count += 1
    return count


def _gather(sources: list[_Source], runs: range) -> _Gathered:
    """These runs as one batch. After a damaged piece, it tries to cover them in another way."""
    damage = None
    while pieces := _cover(sources, runs):
        joined: _Arrays = {}
        for source, batch in pieces:
            arrays = _read_batch(source, batch)
            if arrays is None:
                source.usable.remove(batch)
                cell = source.store.manifest.cell(source.place)
                damage = source.store.damage(f"all else was merged, but batch {batch} ({cell})")
                break
            joined = _joined(source.store, joined, arrays) if joined else arrays
        else:
            return _Gathered(arrays=joined)
    return _Gathered(damage=damage)


def _cover(sources: list[_Source], runs: range) -> list[_Piece]:
    """Batches that hold each of these runs exactly once, in order. Empty if there are none."""
    # Search forwards from the first run. Each batch leads from its first run to the next batch's.
    piece_ending_at: dict[int, _Piece] = {}
    starts = [runs.start]
    while starts and runs.stop not in piece_ending_at:
        start = starts.pop()
        for source in sources:
            batch, offset = divmod(start, source.batch_size)
            end = start + source.batch_size
            can_start_here = offset == 0 and batch in source.usable
            if can_start_here and end not in piece_ending_at:
                piece_ending_at[end] = _Piece(source, batch)
                starts.append(end)

    # Walk back from the last run, if the search reached it.
    pieces = []
    end = runs.stop
    while end in piece_ending_at:
        piece = piece_ending_at[end]
        pieces.append(piece)
        end -= piece.source.batch_size
    return pieces[::-1]


def _read_batch(source: _Source, batch: int) -> _Arrays | None:
    """The batch's arrays, or None if any of them is missing or damaged."""
    store = source.store
    arrays = {}
    with readable(store.files):
        for name in store.manifest.variables.keys() - {"done"}:
            [chunk] = store.read_chunks(name, source.place, [batch])
            if chunk is None:
                return None
            arrays[name] = chunk
    return arrays


def _joined(store: Store, first: _Arrays, second: _Arrays) -> _Arrays:
    """Two consecutive batches as one. Values for each run are appended, and sums are added."""
    joined = {}
    for name, later in second.items():
        earlier = first[name]
        if name == PROVENANCE:
            joined[name] = _joined_provenance(earlier, later)
        elif store.manifest.variables[name].dims[0] == "batch":
            joined[name] = earlier + later
        else:
            joined[name] = np.concatenate([earlier, later])
    return joined


def _joined_provenance(first: Array, second: Array) -> Array:
    """The durations add up. The engine and the time are those of the part that finished last."""
    second_is_last = second[0, _FINISHED] > first[0, _FINISHED]
    joined = np.array(second if second_is_last else first)
    joined[0, _DURATION] = first[0, _DURATION] + second[0, _DURATION]
    return joined
