"""The union of compatible stores. A batch is named by its cell and number, so none counts twice."""

import math
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from sweep._arrays import Array
from sweep._exceptions import InputError, SweepWarning
from sweep._spec.marks import REFERENCE_NODES, Marks, is_marked
from sweep._spec.sections.data import Data
from sweep._spec.sections.grid import Cell
from sweep._store.files.folder import StoreLike, locate
from sweep._store.functions import check_one_function, check_same_functions, with_samples_of
from sweep._store.manifest import JsonObject, Manifest
from sweep._store.sharing.regroup import Tally, as_if_regrouped, copy_batches, merge_command
from sweep._store.spec import check_compatible, read_data
from sweep._store.store import Store, control_blob, readable, reference_blob
from sweep._store.study import Catalogue, Study, open_study, read_study, with_variants
from sweep._store.writer import Writer, grown, writing

_REMEDY = "Only stores with the same settings can be merged."


class _Plan(NamedTuple):
    """What a merge will make of its target."""

    catalogue: Catalogue
    sources: dict[str, list[Store]]  # the stores that go into each of the target's folders


def merge(sources: Sequence[StoreLike], into: StoreLike, batch_size: int | None = None) -> int:
    """Copy into `into` what it lacks, creating it if need be. Returns the batches written.

    With `batch_size`, the sources' batches are joined into batches of that many runs.
    """
    studies = [open_study(source) for source in sources]
    target = read_study(locate(into))
    if batch_size is None:
        batch_size = _common_batch_size([target, *studies])

    # Refuse before anything is written, even a lease.
    for folder, stores in _plan(target, studies, batch_size).sources.items():
        if folder in target.stores:
            stores = [target.stores[folder], *stores]
        check_same_functions(stores, _REMEDY)

    tally = Tally()
    with writing(into) as owner:
        # Another writer may have changed the target before the lease was ours.
        plan = _plan(owner.study, studies, batch_size)
        for folder, stores in plan.sources.items():
            regrouped = [as_if_regrouped(store, batch_size) for store in stores]
            _grow(owner.variant(folder), regrouped)
        owner.commit(plan.catalogue)
        for folder, stores in plan.sources.items():
            copy_batches(stores, owner.variant(folder).store, tally)

    if tally.failures:
        raise tally.failures[0]
    if tally.runs_left_out:
        warnings.warn(
            f"{tally.runs_left_out:,} finished runs do not fill a batch of {batch_size}, and were "
            "left out. The sources still have them. `sweep resume` on the new store computes those "
            "batches.",
            SweepWarning,
            stacklevel=2,
        )
    return tally.batches_written


def _common_batch_size(studies: list[Study]) -> int:
    """The batch size of all these studies. If they have several, the refusal names the remedy."""
    studies = [study for study in studies if study.stores]
    urls = [study.files.url for study in studies]
    sizes = [study.manifests()[0].batch_size for study in studies]
    for url, size in zip(urls, sizes, strict=True):
        if size != sizes[0]:
            command = merge_command(urls, math.lcm(*sizes))
            raise InputError(
                f"{url} does not fit the store {urls[0]}: batch_size = {size} differs from the "
                f"store's {sizes[0]}. Regroup them all with `{command}`."
            )
    return sizes[0]


def _plan(target: Study, studies: list[Study], batch_size: int) -> _Plan:
    """Sort the studies' variants into the target's. Raises InputError if they cannot be merged."""
    sweeps = _manifests_to_merge(target, studies, batch_size)
    manifests = [manifest for sweep in sweeps for manifest in sweep]
    dimensions = [dim for study in studies for dim in study.catalogue.dimensions]
    names: dict[str, str] = {}
    for study in reversed(studies):  # The first source's name for a value wins.
        names |= study.catalogue.names

    catalogue, folders = with_variants(target, manifests, dimensions, names, "A source", _REMEDY)
    every_sweep = [target.manifests(), *sweeps]
    check_one_function(every_sweep, catalogue.dimensions, "The stores cannot be merged")

    stores = [store for study in studies for store in study.stores.values()]
    sources: dict[str, list[Store]] = {}
    for folder, store in zip(folders, stores, strict=True):
        sources.setdefault(folder, []).append(store)

    # Each union is made here only so that it can refuse.
    for folder, stores in sources.items():
        regrouped = [as_if_regrouped(store, batch_size) for store in stores]
        _union(regrouped, target.stores.get(folder))
    return _Plan(catalogue, sources)


def _manifests_to_merge(
    target: Study, studies: list[Study], batch_size: int
) -> list[list[Manifest]]:
    """Each study's manifests, with this batch size and one set of samples for each function.

    Where two stores' samples agree to rounding, those that were met first stand for both.
    """
    met = list(target.stores.values())
    sweeps = []
    for study in studies:
        manifests = []
        for store in study.stores.values():
            manifest = with_samples_of(met, as_if_regrouped(store, batch_size))
            manifests.append(manifest)
            if manifest.identity == store.manifest.identity:
                met.append(store)
        sweeps.append(manifests)
    return sweeps


def _grow(writer: Writer, sources: list[Store]) -> None:
    """Give one variant of the target all that its sources have, apart from their batches."""
    target = writer.store if writer.manifest else None
    manifest = _union(sources, target)
    writer.put_data(manifest, _data_of(sources, manifest))
    writer.put_tables(manifest, partial(_reference_from, sources))
    if manifest.settings.has_control:
        _copy_control_tables(sources, Store(writer.files, manifest))
    writer.commit(manifest)


def _data_of(sources: list[Store], manifest: Manifest) -> Iterator[Data]:
    """Yield what each source holds of the tables of data that the manifest refers to."""
    digests = manifest.settings.data_digests
    for source in sources:
        with readable(source.files):
            tables = [read_data(source, digest) for digest in digests]
        yield from filter(None, tables)


def _reference_from(sources: list[Store], sigma: float) -> dict[str, Array]:
    """The reference for this σ, from the first source in which it is intact."""
    holders = [source for source in sources if sigma in source.manifest.sigma] or sources
    for source in holders:
        with readable(source.files):
            reference = source.read_blob(reference_blob(sigma))
        if reference:
            return reference
    raise holders[0].damage(f"the reference for sigma = {sigma:g}")


def _copy_control_tables(sources: list[Store], target: Store) -> None:
    for source in sources:
        blobs = {control_blob(cell.h, cell.sigma) for cell in source.manifest.wanted()}
        for blob in blobs:
            with readable(source.files):
                table = source.read_blob(blob)
            if table and target.read_blob(blob) is None:
                target.write_blob(blob, table)


def _union(sources: list[Store], target: Store | None) -> Manifest:
    """The manifest that asks for all that the sources and the target do, if they are compatible."""
    standard = target or sources[0]
    union = target.manifest if target else _emptied(sources[0].manifest)
    for source in sources:
        url = source.files.url
        manifest = with_samples_of([standard], source)
        check_compatible(standard, manifest, url, _REMEDY)
        update = {
            "corrections": _joint_marks(union, manifest, url),
            "given_in_nu": union.given_in_nu or manifest.given_in_nu,
            "history": _joint_entries(union.history, manifest.history),
            "targets": _joint_entries(union.targets, manifest.targets),
        }
        union = grown(union, manifest.wanted()).model_copy(update=update)
    return union


def _emptied(manifest: Manifest) -> Manifest:
    """The manifest with no cells, and with only the corrections that hold for every cell."""
    corrections: Marks = {name: [] for name, cells in manifest.corrections.items() if not cells}
    empty: JsonObject = {"N": [], "h": [], "sigma": [], "claims": [], "history": [], "metadata": {}}
    return manifest.model_copy(update=empty | {"corrections": corrections})


def _joint_entries(ours: list[JsonObject], theirs: list[JsonObject]) -> list[JsonObject]:
    return ours + [entry for entry in theirs if entry not in ours]


def _joint_marks(ours: Manifest, theirs: Manifest, url: str) -> Marks:
    """The marks of the union. Raises InputError if runs with and without a fault would be mixed."""
    marks = {}
    for name in ours.corrections | theirs.corrections:
        for our_cell, their_cell in _cells_that_must_agree(name, ours, theirs):
            we_have_it = is_marked(ours.corrections, name, our_cell)
            they_have_it = is_marked(theirs.corrections, name, their_cell)
            if we_have_it != they_have_it:
                raise InputError(
                    f"{url} cannot be merged with the other stores: some have the correction "
                    f"{name!r}, and others hold a fault of a release before 0.2.0. Leave out the "
                    "older stores, and run their sweeps into the new one."
                )
        cells = ours.corrections.get(name, []) + theirs.corrections.get(name, [])
        marks[name] = list(dict.fromkeys(cells))
    return marks


def _cells_that_must_agree(
    correction: str, ours: Manifest, theirs: Manifest
) -> Iterator[tuple[Cell | None, Cell | None]]:
    """Yield each pair of our cell and theirs that must both have this correction, or both lack it.

    None stands for a whole store.
    """
    yield None, None
    our_cells = ours.wanted().keys()
    their_cells = theirs.wanted().keys()
    for cell in our_cells & their_cells:
        yield cell, cell

    if correction == REFERENCE_NODES:  # The cells of one σ share their reference.
        theirs_by_sigma = {cell.sigma: cell for cell in their_cells}
        for cell in our_cells:
            if cell.sigma in theirs_by_sigma:
                yield cell, theirs_by_sigma[cell.sigma]
