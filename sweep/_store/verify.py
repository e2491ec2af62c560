"""Reading every file of a store against its checksum."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sweep._arrays import Array
from sweep._exceptions import DamagedStoreError
from sweep._store.manifest import Index
from sweep._store.spec import data_digests, read_data
from sweep._store.store import BLOBS, Store, control_blob, readable, reference_blob
from sweep._store.study import Labels, Study, describe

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
        return bool(self.files or any(self.batches.values()))


class Findings(NamedTuple):
    """What a check of a whole study or export found."""

    checked: int  # finished batches
    losses: Sequence[str] = ()  # a line for each thing that is missing or damaged
    error: DamagedStoreError | None = None  # names the remedy, if there are losses
    damage: Mapping[str, Damage] = {}  # by each variant's folder
    caveats: Sequence[str] = ()  # sentences on what could not be checked


def verify_study(study: Study) -> Findings:
    damage = {folder: find_damage(store) for folder, store in study.stores.items()}
    labels = study.catalogue.labels
    losses = [f"{key} is missing or damaged" for key in study.stale_files()]
    losses += [f"the variant with {describe(labels(f))} is missing" for f in study.lost()]
    for folder, store in study.stores.items():
        losses += _damage_lines(labels(folder), store, damage[folder])
    error = next(iter(study.stores.values())).damage("part of it") if losses else None
    return Findings(sum(found.checked for found in damage.values()), losses, error, damage)


def find_damage(store: Store) -> Damage:
    manifest = store.manifest
    with readable(store.files):
        damage, finished = Damage(files=store.stale_metadata()), store.finished()
        if not all(read_data(store, digest) for digest in data_digests(manifest.identity)):
            damage.files.append("the data of the flux or the initial law")
        for position, sigma in enumerate(manifest.sigma):
            if store.read_blob(reference_blob(sigma)) is None:
                damage.files.append(f"the reference for sigma = {sigma:g}")
            lost = (name for name in manifest.tables if store.read_table(name, position) is None)
            damage.files += [manifest.table_key(name, position) for name in lost]
        for index in manifest.indices().values():
            batches = np.flatnonzero(finished[index]).tolist()
            damage.checked += len(batches)
            for start in range(0, len(batches), _CHUNKS_PER_READ):
                _check_batches(store, index, batches[start : start + _CHUNKS_PER_READ], damage)
        if manifest.identity["measure"].get("control"):
            _check_control(store, finished, damage)
    return damage


def _check_control(store: Store, finished: Array, damage: Damage) -> None:
    indices = store.manifest.indices().items()
    for (h, sigma), index in {(c.h, c.sigma): at for c, at in indices}.items():
        name, what = control_blob(h, sigma), f"the control's table for h = {h:g}, sigma = {sigma:g}"
        if store.read_blob(name) is not None:
            continue
        if store.files.exists(f"{BLOBS}/{name}.npz"):
            damage.files.append(what)
        elif finished[:, index[1], index[2]].any():
            damage.absent.append(what)
        else:
            continue
        damage.batches.setdefault(index, {})


def _check_batches(store: Store, index: Index, batches: list[int], damage: Damage) -> None:
    for name in store.manifest.variables:
        for batch, chunk in zip(batches, store.read_chunks(name, index, batches), strict=True):
            if chunk is None:
                damage.batches.setdefault(index, {}).setdefault(batch, []).append(name)


def discard(store: Store, damage: Damage) -> None:
    """Remove the damaged chunks of batches, and the control's damaged tables."""
    for index, batches in damage.batches.items():
        cell = store.manifest.cell(index)
        if store.read_blob(table := control_blob(cell.h, cell.sigma)) is None:
            store.files.remove(f"{BLOBS}/{table}.npz")
        for batch, names in batches.items():
            for name in names:
                store.files.remove(store.manifest.chunk_key(name, index, batch))


def _damage_lines(labels: Labels, store: Store, damage: Damage) -> list[str]:
    lines = [f"{name} is missing or damaged" for name in damage.files] + [
        f"batch {batch} ({store.manifest.cell(index)}) is missing or damaged in {', '.join(names)}"
        for index, batches in damage.batches.items()
        for batch, names in sorted(batches.items())
    ]
    return [f"{describe(labels)}: {line}" if labels else line for line in lines]
