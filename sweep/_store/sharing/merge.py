"""The union of compatible stores. A batch is named by its cell and number, so none counts twice."""

import math
import warnings
from collections.abc import Sequence
from functools import partial

from sweep._arrays import Array
from sweep._exceptions import DamagedStoreError, InputError, SweepWarning
from sweep._spec.marks import REFERENCE_NODES, Marks, is_marked
from sweep._spec.sections.data import Data
from sweep._spec.sections.grid import Cell
from sweep._store.files.folder import StoreLike, locate
from sweep._store.function_results import check_same_functions
from sweep._store.manifest import GRID, JsonObject, Manifest
from sweep._store.sampled import check_one_function
from sweep._store.sharing.regroup import as_if_regrouped, copy_batches, merge_command
from sweep._store.spec import check_compatible, data_digests, read_data, with_samples_of
from sweep._store.store import Store, control_blob, readable, reference_blob
from sweep._store.study import Catalogue, Study, open_study, read_study, with_variants
from sweep._store.writer import grown, writing

_REMEDY = "Only stores with the same settings can be merged."


def merge(sources: Sequence[StoreLike], into: StoreLike, batch_size: int | None = None) -> int:
    """Copy into `into` what it lacks, creating it if need be. Returns the batches written.

    With `batch_size`, the sources' batches are joined into batches of that many runs.
    """
    studies, target = [open_study(source) for source in sources], read_study(locate(into))
    size = _common_size(studies, target) if batch_size is None else batch_size
    for folder, stores in _sorted_into(target, studies, size)[1].items():  # before any write
        check_same_functions([*filter(None, [target.stores.get(folder)]), *stores], _REMEDY)
    with writing(into) as owner:
        catalogue, by_folder = _sorted_into(owner.study, studies, size)
        for folder, originals in by_folder.items():
            stores = [as_if_regrouped(store, size) for store in originals]
            writer = owner.variant(folder)
            manifest = _union(stores, writer.store if writer.manifest else None)
            writer.put_data(manifest, (item for s in stores for item in _data(s, manifest)))
            writer.put_tables(manifest, partial(_reference, stores))
            _copy_control_tables(stores, Store(writer.files, manifest))
            writer.commit(manifest)
        owner.commit(catalogue)
        lost: list[DamagedStoreError] = []
        counts = [copy_batches(s, owner.variant(f).store, lost) for f, s in by_folder.items()]
    if lost:
        raise lost[0]
    copied, left_out = map(sum, zip(*counts, strict=True))
    if left_out:
        warnings.warn(
            f"{left_out:,} finished runs do not fill a batch of {size}, and were left out. The "
            "sources still have them. `sweep resume` on the new store computes those batches.",
            SweepWarning,
            stacklevel=2,
        )
    return copied


def _common_size(studies: list[Study], target: Study) -> int:
    """The batch size of all these stores. If they have several, the refusal names the remedy."""
    holders = [study for study in (target, *studies) if study.stores]
    first, *others = (next(iter(study.stores.values())).manifest.batch_size for study in holders)
    for study, size in zip(holders[1:], others, strict=True):
        if size != first:
            command = merge_command([s.files.url for s in holders], math.lcm(first, *others))
            raise InputError(
                f"{study.files.url} does not fit the store {holders[0].files.url}: batch_size = "
                f"{size} differs from the store's {first}. Regroup them all with `{command}`."
            )
    return first


def _sorted_into(
    target: Study, studies: list[Study], size: int
) -> tuple[Catalogue, dict[str, list[Store]]]:
    """The target's catalogue after the merge, and the sources of each of its variants."""
    stores = [store for study in studies for store in study.stores.values()]
    known, manifests = list(target.stores.values()), []
    for store in stores:
        manifests.append(with_samples_of(known, as_if_regrouped(store, size)))
        known += [store] if manifests[-1].identity == store.manifest.identity else []
    catalogue, folders = with_variants(
        target,
        manifests,
        [name for study in studies for name in study.catalogue.dimensions],
        {k: v for study in studies[::-1] for k, v in study.catalogue.names.items()},
        "A source",
        _REMEDY,
    )
    in_turn = iter(manifests)
    sweeps = [[next(in_turn) for _ in study.stores] for study in studies]
    held = [store.manifest for store in target.stores.values()]
    check_one_function([held, *sweeps], catalogue.dimensions, "The stores cannot be merged")
    by_folder: dict[str, list[Store]] = {}
    for folder, store in zip(folders, stores, strict=True):
        by_folder.setdefault(folder, []).append(store)
    for folder, sources in by_folder.items():
        _union([as_if_regrouped(store, size) for store in sources], target.stores.get(folder))
    return catalogue, by_folder


def _data(store: Store, manifest: Manifest) -> list[Data]:
    """What this store holds of the data that the manifest refers to."""
    with readable(store.files):
        found = [read_data(store, digest) for digest in data_digests(manifest.identity)]
    return list(filter(None, found))


def _copy_control_tables(sources: list[Store], target: Store) -> None:
    for source in sources if target.manifest.identity["measure"].get("control") else ():
        for name in {control_blob(cell.h, cell.sigma) for cell in source.manifest.wanted()}:
            with readable(source.files):
                tables = source.read_blob(name)
            if tables and target.read_blob(name) is None:
                target.write_blob(name, tables)


def _union(stores: list[Store], target: Store | None) -> Manifest:
    blank: JsonObject = {key: [] for key in (*GRID, "claims", "history")} | {"metadata": {}}
    blank["corrections"] = {n: [] for n, own in stores[0].manifest.corrections.items() if not own}
    manifest = target.manifest if target else stores[0].manifest.model_copy(update=blank)
    for store in stores:
        source = with_samples_of([target or stores[0]], store)
        check_compatible(target or stores[0], source, store.files.url, _REMEDY)
        marks = _joint_marks(manifest, source, store.files.url)
        joint = {"corrections": marks, "given_in_nu": manifest.given_in_nu or source.given_in_nu}
        manifest = grown(manifest, source.wanted()).model_copy(update=joint)
        for name in "history", "targets":
            ours = getattr(manifest, name)
            union = ours + [entry for entry in getattr(source, name) if entry not in ours]
            manifest = manifest.model_copy(update={name: union})
    return manifest


def _joint_marks(ours: Manifest, theirs: Manifest, url: str) -> Marks:
    """The marks of the union. Raises InputError if runs with and without a fault would be mixed."""
    a, b, shared = ours.corrections, theirs.corrections, ours.wanted().keys() & theirs.wanted()
    for name in a | b:
        pairs: list[tuple[Cell | None, Cell | None]] = [(cell, cell) for cell in (None, *shared)]
        if name == REFERENCE_NODES:
            by_sigma = {cell.sigma: cell for cell in theirs.wanted()}
            pairs += [(c, by_sigma[c.sigma]) for c in ours.wanted() if c.sigma in by_sigma]
        if any(is_marked(a, name, our) != is_marked(b, name, their) for our, their in pairs):
            raise InputError(
                f"{url} cannot be merged with the other stores: some have the correction "
                f"{name!r}, and others hold an earlier release's fault. Leave out the older "
                "stores, and run their sweeps into the new one."
            )
    return {name: list(dict.fromkeys(a.get(name, []) + b.get(name, []))) for name in a | b}


def _reference(stores: list[Store], sigma: float) -> dict[str, Array]:
    holders = [store for store in stores if sigma in store.manifest.sigma] or stores
    for store in holders:
        with readable(store.files):
            if tables := store.read_blob(reference_blob(sigma)):
                return tables
    raise holders[0].damage(f"the reference for sigma = {sigma:g}")
