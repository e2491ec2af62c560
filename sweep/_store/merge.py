"""The union of compatible stores. A batch is named by its cell and number, so none counts twice."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from sweep._arrays import Array
from sweep._exceptions import DamagedStoreError
from sweep._spec.data import Data
from sweep._spec.schema import Cell
from sweep._store.files import StoreLike, locate
from sweep._store.manifest import GRID, Index, JsonObject, Manifest
from sweep._store.spec import (
    agree_to_rounding,
    check_compatible,
    data_digests,
    read_data,
    sampled_flux_of,
)
from sweep._store.store import Batch, Store, readable, reference_blob
from sweep._store.study import Catalogue, Study, open_study, read_study, with_variants
from sweep._store.writer import grown, writing

_REMEDY = (
    "Only stores with the same settings can be merged. "
    "That includes batch_size, whose default depends on runs."
)


def merge(sources: Sequence[StoreLike], into: StoreLike) -> int:
    """Copy into `into` what it lacks, creating it if need be. Returns the batches copied."""
    studies = [open_study(source) for source in sources]
    _sorted_into(read_study(locate(into)), studies)  # any refusal comes before the first write
    with writing(into) as owner:
        catalogue, by_folder = _sorted_into(owner.study, studies)
        for folder, stores in by_folder.items():
            writer = owner.variant(folder)
            manifest = _union(stores, writer.store if writer.manifest else None)
            writer.put_data(manifest, (item for s in stores for item in _data(s, manifest)))
            writer.put_tables(manifest, partial(_reference, stores))
            writer.commit(manifest)
        owner.commit(catalogue)
        lost: list[DamagedStoreError] = []
        copied = sum(_copy(s, owner.variant(folder).store, lost) for folder, s in by_folder.items())
    if lost:
        raise lost[0]
    return copied


def _sorted_into(target: Study, studies: list[Study]) -> tuple[Catalogue, dict[str, list[Store]]]:
    """The target's catalogue after the merge, and the sources of each of its variants."""
    stores = [store for study in studies for store in study.stores.values()]
    first = next(iter(target.stores.values()), stores[0])
    catalogue, folders = with_variants(
        target,
        [_with_flux_of(first, store) for store in stores],
        [name for study in studies for name in study.catalogue.dimensions],
        {k: v for study in studies[::-1] for k, v in study.catalogue.names.items()},
        "A source",
        _REMEDY,
    )
    by_folder: dict[str, list[Store]] = {}
    for folder, store in zip(folders, stores, strict=True):
        by_folder.setdefault(folder, []).append(store)
    for folder, sources in by_folder.items():
        _union(sources, target.stores.get(folder))
    return catalogue, by_folder


def _data(store: Store, manifest: Manifest) -> list[Data]:
    """What this store holds of the data that the manifest refers to."""
    with readable(store.files):
        found = [read_data(store, digest) for digest in data_digests(manifest.identity)]
    return list(filter(None, found))


def _with_flux_of(target: Store, source: Store) -> Manifest:
    """The source's manifest, naming the target's samples of the flux if its own agree with them."""
    kept, given, identity = (
        sampled_flux_of(target),
        sampled_flux_of(source),
        source.manifest.identity,
    )
    if kept and given and agree_to_rounding(kept, given):
        identity = identity | {"model": identity["model"] | {"flux": {"data": kept.digest}}}
    return source.manifest.model_copy(update={"identity": identity})


def _union(stores: list[Store], target: Store | None) -> Manifest:
    blank: JsonObject = {key: [] for key in (*GRID, "claims", "history")} | {"metadata": {}}
    manifest = target.manifest if target else stores[0].manifest.model_copy(update=blank)
    for store in stores:
        source = _with_flux_of(target or stores[0], store)
        check_compatible(target or stores[0], source, store.files.url, _REMEDY)
        manifest = grown(manifest, source.wanted())
        for name in "history", "targets":
            ours = getattr(manifest, name)
            union = ours + [entry for entry in getattr(source, name) if entry not in ours]
            manifest = manifest.model_copy(update={name: union})
    return manifest


def _reference(stores: list[Store], sigma: float) -> dict[str, Array]:
    holders = [store for store in stores if sigma in store.manifest.sigma] or stores
    for store in holders:
        with readable(store.files):
            if tables := store.read_blob(reference_blob(sigma)):
                return tables
    raise holders[0].damage(f"the reference for sigma = {sigma:g}")


def _read_batch(store: Store, index: Index, batch: int) -> dict[str, Array] | None:
    """The batch's arrays, or None if any of them is missing or damaged."""
    names = store.manifest.variables.keys() - {"done"}
    with readable(store.files):
        arrays = {n: a for n in names if (a := store.read_chunks(n, index, [batch])[0]) is not None}
    return arrays if len(arrays) == len(names) else None


def _copy(stores: list[Store], target: Store, failures: list[DamagedStoreError]) -> int:
    """A batch that is damaged in one source is taken from another."""
    present = target.complete(target.present("done"))
    places, copied = target.manifest.indices(), 0
    lost: dict[tuple[Cell, int], Store] = {}
    for store in stores:
        with readable(store.files):
            finished = store.finished()
        for cell, index in store.manifest.indices().items():
            for batch in np.flatnonzero(finished[index]).tolist():
                if present[places[cell]][batch]:
                    continue
                if arrays := _read_batch(store, index, batch):
                    target.write_batches([Batch(places[cell], batch, arrays)])
                    present[places[cell]][batch], copied = True, copied + 1
                    lost.pop((cell, batch), None)
                else:
                    lost[cell, batch] = store
    for (cell, batch), store in lost.items():
        failures.append(store.damage(f"all else was merged, but batch {batch} ({cell})"))
    return copied
