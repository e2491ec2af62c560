"""Reading every file of a store against its checksum."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sweep._arrays import Array
from sweep._exceptions import DamagedStoreError
from sweep._store.manifest import Index
from sweep._store.spec import read_data
from sweep._store.store import Store, blob_key, control_blob, readable, reference_blob
from sweep._store.study import Labels, Study, describe

# This many chunks are fetched together, and are in memory at once.
_CHUNKS_PER_READ = 128


@dataclass
class Damage:
    """What is missing or damaged in a store. It is false if nothing is.

    `checked` counts the finished batches that were read. `batches` names the damaged variables, by
    cell and batch number. `files` names whatever else is damaged, such as metadata and tables.
    A cell with no batch is there because its control's table is to be solved again. `absent` names
    such tables that are only missing, which is no damage, as a worker solves one when it needs it.
    """

    checked: int = 0
    files: list[str] = field(default_factory=list)
    batches: dict[Index, dict[int, list[str]]] = field(default_factory=dict)
    absent: list[str] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.files) or any(self.batches.values())


class Findings(NamedTuple):
    """What a check of a whole study or export found."""

    checked: int  # the number of finished batches
    losses: Sequence[str] = ()  # a line for each thing that is missing or damaged
    error: DamagedStoreError | None = None  # the error that names the remedy, if there are losses
    damage: Mapping[str, Damage] = {}  # by each variant's folder
    caveats: Sequence[str] = ()  # sentences on what could not be checked


def verify_study(study: Study) -> Findings:
    damage = {folder: find_damage(store) for folder, store in study.stores.items()}
    checked = sum(variant.checked for variant in damage.values())

    losses = [f"{key} is missing or damaged" for key in study.stale_files()]
    for folder in study.lost():
        labels = study.catalogue.labels(folder)
        losses.append(f"the variant with {describe(labels)} is missing")
    for folder, store in study.stores.items():
        labels = study.catalogue.labels(folder)
        losses += _damage_lines(labels, store, damage[folder])

    error = None
    if losses:
        any_store = next(iter(study.stores.values()))
        error = any_store.damage("part of it")
    return Findings(checked, losses, error, damage)


def _damage_lines(labels: Labels, store: Store, damage: Damage) -> list[str]:
    """A line for each damaged file or batch of the variant with these labels."""
    lines = [f"{name} is missing or damaged" for name in damage.files]
    for index, batches in damage.batches.items():
        cell = store.manifest.cell(index)
        for batch, names in sorted(batches.items()):
            lines.append(f"batch {batch} ({cell}) is missing or damaged in {', '.join(names)}")
    if not labels:
        return lines
    return [f"{describe(labels)}: {line}" for line in lines]


def find_damage(store: Store) -> Damage:
    """Read the whole store of one variant."""
    damage = Damage()
    with readable(store.files):
        damage.files += store.stale_metadata()
        finished = store.finished()
        _check_data(store, damage)
        _check_references(store, damage)
        for index in store.manifest.indices().values():
            batches = np.flatnonzero(finished[index]).tolist()
            damage.checked += len(batches)
            for start in range(0, len(batches), _CHUNKS_PER_READ):
                _check_batches(store, index, batches[start : start + _CHUNKS_PER_READ], damage)
        if store.manifest.settings.has_control:
            _check_control_tables(store, finished, damage)
    return damage


def _check_data(store: Store, damage: Damage) -> None:
    digests = store.manifest.settings.data_digests
    if not all(read_data(store, digest) for digest in digests):
        damage.files.append("the data of the flux or the initial law")


def _check_references(store: Store, damage: Damage) -> None:
    manifest = store.manifest
    for position, sigma in enumerate(manifest.sigma):
        if store.read_blob(reference_blob(sigma)) is None:
            damage.files.append(f"the reference for sigma = {sigma:g}")
        for name in manifest.tables:
            if store.read_table(name, position) is None:
                damage.files.append(manifest.table_key(name, position))


def _check_batches(store: Store, index: Index, batches: list[int], damage: Damage) -> None:
    for name in store.manifest.variables:
        chunks = store.read_chunks(name, index, batches)
        for batch, chunk in zip(batches, chunks, strict=True):
            if chunk is None:
                in_cell = damage.batches.setdefault(index, {})
                in_cell.setdefault(batch, []).append(name)


def _check_control_tables(store: Store, finished: Array, damage: Damage) -> None:
    """Check the control's table for each h and σ. The cells of every N share it."""
    one_cell_of = {}
    for cell, index in store.manifest.indices().items():
        one_cell_of[cell.h, cell.sigma] = index

    for (h, sigma), index in one_cell_of.items():
        blob = control_blob(h, sigma)
        if store.read_blob(blob) is not None:
            continue
        what = f"the control's table for h = {h:g}, sigma = {sigma:g}"
        _, h_position, sigma_position = index
        if store.files.exists(blob_key(blob)):
            damage.files.append(what)
        elif finished[:, h_position, sigma_position].any():
            damage.absent.append(what)
        else:
            continue  # No batch has needed the table yet.
        damage.batches.setdefault(index, {})


def discard(store: Store, damage: Damage) -> None:
    """Remove the damaged chunks of batches, and the control's damaged tables."""
    for index, batches in damage.batches.items():
        cell = store.manifest.cell(index)
        blob = control_blob(cell.h, cell.sigma)
        if store.read_blob(blob) is None:
            store.files.remove(blob_key(blob))
        for batch, names in batches.items():
            for name in names:
                store.files.remove(store.manifest.chunk_key(name, index, batch))
