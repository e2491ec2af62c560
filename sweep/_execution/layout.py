"""What a sweep asks of the store of each variant."""

import math
import platform
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from typing import NamedTuple

from sweep._batch.variables import labels, public_tables, quantities
from sweep._corrections import store_marks
from sweep._exceptions import InputError, SweepWarning
from sweep._execution.coordinator import Missing
from sweep._execution.job import fingerprint
from sweep._kernel import stream
from sweep._spec.expansion import Expansion
from sweep._spec.lists import entry, listable, setting
from sweep._spec.sections.grid import NOISE_KEYS, Cell
from sweep._spec.sections.model import FUNCTIONS_OF_U
from sweep._spec.variant import (
    MAX_BATCH_SIZE,
    Variant,
    default_batch_size,
    identity,
    runs_at,
    wanted_batches,
)
from sweep._store.files.folder import inside
from sweep._store.manifest import PROVENANCE, PROVENANCE_FIELDS, JsonObject, Manifest, Variable
from sweep._store.metadata import is_of_u
from sweep._store.misfit import Misfit
from sweep._store.sharing.regroup import merge_command
from sweep._store.spec import check_compatible, with_stored_samples
from sweep._store.store import Store, find_store
from sweep._store.study import Catalogue, Study, describe, with_variants
from sweep._store.writer import MAX_GRID_CELLS, grown

REMEDY = "Restore the setting, or give another store."
MANY_FILES = 50_000


def blank_manifest(variant: Variant, batch_size: int) -> Manifest:
    variables = {name: Variable(**kind._asdict()) for name, kind in quantities(variant).items()}
    variables["done"] = Variable(dims=("batch",), dtype="bool", description="the batch finished")
    variables[PROVENANCE] = Variable(
        dims=("batch", "field"), dtype="float64", description="how the batch was computed"
    )
    return Manifest(
        stream_version=stream.VERSION,
        identity=identity(variant),
        batch_size=batch_size,
        variables=variables,
        tables=public_tables(variant),
        labels=labels(variant) | {"field": PROVENANCE_FIELDS},
        corrections=store_marks(variant),
    )


class Request(NamedTuple):
    """What a sweep asks of the store of one variant."""

    folder: str
    variant: Variant
    manifest: Manifest  # the store grows from this one
    wanted: dict[Cell, int]  # the number of batches in each cell
    targets: Sequence[Variant] = ()  # each has a precision to reach, and the grid for it
    only: Sequence[Missing] | None = None  # a repair computes these batches, and no others

    @property
    def most(self) -> dict[Cell, int]:
        """The number of batches in each cell, if all should need the target's max_runs."""
        target, size = self.variant.target, self.manifest.batch_size
        return {c: max(n, target.max_runs // size) if target else n for c, n in self.wanted.items()}


def _batch_size(variant: Variant, store: Store | None) -> int:
    if variant.batch_size or not store:
        fewest = min(runs_at(variant, N) for N in variant.grid.N)
        return variant.batch_size or default_batch_size(fewest, exact=isinstance(variant.runs, int))
    size = store.manifest.batch_size
    if isinstance(variant.runs, int) and variant.runs % size:
        raise Misfit(
            f"{store.files.url}: runs = {variant.runs} is not a multiple of the store's "
            f"batch_size = {size}. Use runs = {-(-variant.runs // size) * size}."
        )
    return size


def _remedy(study: Study, size: int) -> str:
    """The advice for a sweep that has this batch size and does not fit the study."""
    stored = next((store.manifest.batch_size for store in study.stores.values()), size)
    if stored == size:
        return REMEDY
    larger = -(-size // stored) * stored
    return (
        f"{REMEDY} To keep the finished runs with batch_size = {larger}"
        f"{'' if larger == size else f' (it must be a multiple of {stored})'}, regroup them with "
        f"`{merge_command([study.files.url], larger)}`, and give that store."
    )


def _files_to_write(request: Request, factor: int = 1) -> int:
    """The number of files still to be written, if the batches were larger by this factor."""
    manifest = request.manifest
    finished = {manifest.cell(record.place): record.known_finished for record in manifest.claims}
    missing = (max(0, n - finished.get(cell, 0)) for cell, n in request.most.items())
    return len(manifest.variables) * sum(math.ceil(n / factor) for n in missing)


def warn_of_many_files(study: Study, found: list[Request]) -> None:
    def count(factor: int) -> int:
        return sum(_files_to_write(request, factor) for request in found)

    if count(1) <= MANY_FILES:
        return
    variant = found[0].variant
    size, most = found[0].manifest.batch_size, max(max(r.most.values()) for r in found)
    factors = [f * 10**n for n in range(6) for f in (1, 2, 5)]
    fitting = [f for f in factors if f <= min(most, MAX_BATCH_SIZE // size)]
    remedy = "Split the grid among several stores, or ask for fewer runs."
    if factor := next((f for f in fitting if count(f) <= MANY_FILES), None):
        larger, remedy = size * factor, f"Set batch_size = {size * factor}"
        if isinstance(variant.runs, int) and variant.runs % larger:
            remedy += f" and runs = {-(-variant.runs // larger) * larger}"
        remedy += f" for about {count(factor):,}."
        if study.stores:
            command = merge_command([study.files.url], larger)
            remedy += f" First regroup the finished runs with `{command}`, and give that store."
    warnings.warn(
        f"This sweep writes {'up to' if variant.target else 'about'} {count(1):,} files, which are "
        f"slow to copy and may pass a quota. {remedy}",
        SweepWarning,
        stacklevel=4,
    )


def _is_sampled(settings: JsonObject, name: str) -> bool:
    """Whether this setting is a Python function, of which a store keeps only samples."""
    if name == "initial":
        return isinstance(entry(settings, "model", "initial", "u"), dict)
    return name in FUNCTIONS_OF_U and isinstance(entry(settings, "model", name), dict)


def _changed_settings(study: Study, given: JsonObject) -> Iterator[str]:
    """Yield each setting that may be a list, and whose given value is not the stored one.

    These become dimensions. Whatever else differs is left for `with_variants` to refuse.
    """
    if not study.stores:
        return
    stored = next(iter(study.stores.values())).manifest.identity
    for name in listable(given):
        if name in ("k", *NOISE_KEYS):  # The results already have coordinates of these names.
            continue
        if _is_sampled(stored, name) and _is_sampled(given, name):
            continue  # It may be the same function, edited or on a machine that rounds otherwise.
        if setting(stored, name) not in (None, setting(given, name)):
            yield name


def _earlier_names(study: Study) -> dict[str, str]:
    """The names that earlier sweeps gave to formulas and files, by canonical value.

    The catalogue has names only along its dimensions, so the others wait in the history.
    """
    names: dict[str, str] = {}
    for store in study.stores.values():
        for past_run in store.manifest.history:
            names = past_run.get("names", {}) | names
    return names


def unlisted_names(sweep: Expansion, catalogue: Catalogue) -> dict[str, str]:
    """The sweep's names that the catalogue lacks, which become labels if a dimension is added."""
    return {
        value: name
        for value, name in sweep.names.items()
        if name != value and value not in catalogue.names
    }


def notes_on_new_dimensions(
    sweep: Expansion, study: Study, catalogue: Catalogue, found: Sequence[Request]
) -> Iterator[str]:
    """Yield a note for each dimension that the store gains though the sweep has no such list."""
    for name in catalogue.dimensions:
        if name in sweep.dimensions or name in study.catalogue.dimensions:
            continue
        stored = describe({name: catalogue.labels(next(iter(study.stores)))[name]})
        added = describe({name: catalogue.labels(found[0].folder)[name]})
        yield f"The store has {stored}. Those runs are kept, and {added} is added as a variant."


def _check_limits(request: Request) -> None:
    """Refuse a request that is too large, by itself or together with what its store holds."""
    try:
        grown(request.manifest, request.most)
    except InputError as error:
        # If the request is too large for an empty store too, this raises the plain refusal.
        grown(blank_manifest(request.variant, request.manifest.batch_size), request.most)
        raise Misfit(str(error)) from None


def requests(sweep: Expansion, study: Study) -> tuple[Catalogue, list[Request]]:
    """The study's catalogue once it has this sweep's variants, and what each is asked for.

    It writes nothing, and raises InputError if the sweep does not fit the study or the limits.
    """
    first = next(iter(study.stores.values()), None)
    size, found = _batch_size(sweep.variants[0], first), []
    variants = [with_stored_samples(variant, *study.stores.values()) for variant in sweep.variants]
    blanks = [blank_manifest(variant, size) for variant in variants]
    dims = [*sweep.dimensions, *_changed_settings(study, blanks[0].identity)]
    labels = _earlier_names(study) | sweep.names
    remedy, request = _remedy(study, size), asked(sweep.variants[0])
    catalogue, folders = with_variants(study, blanks, dims, labels, "The sweep", remedy)
    for folder, variant, manifest in zip(folders, variants, blanks, strict=True):
        files = inside(study.files, folder)
        # A variant whose creation was cut short may be there without being in the catalogue.
        if store := study.stores.get(folder) or find_store(files.url):
            check_compatible(store, manifest, "The sweep", REMEDY)
            manifest = store.manifest
        if variant.grid.given_in_nu and not is_of_u(manifest.identity):
            manifest = manifest.model_copy(update={"given_in_nu": True})
        if variant.target and request not in manifest.targets:
            manifest = manifest.model_copy(update={"targets": [*manifest.targets, request]})
        targets = [variant] if variant.target else []
        found.append(Request(folder, variant, manifest, wanted_batches(variant, size), targets))
        _check_limits(found[-1])
    if (cells := sum(len(request.wanted) for request in found)) > MAX_GRID_CELLS:
        raise InputError(f"The variants have {cells:,} cells, and the limit is {MAX_GRID_CELLS:,}.")
    return catalogue, found


def asked(variant: Variant) -> JsonObject:
    """The settings that may differ from one run on a store to the next."""
    return variant.model_dump(mode="json", include={"runs", "grid", "target"}, exclude_none=True)


def history_entry(asked: JsonObject) -> JsonObject:
    versions = {"rank-sweep": fingerprint(), "python": platform.python_version()}
    for name in ("numpy", "scipy", "numba", "dask", "distributed", "xarray", "zarr"):
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    started = datetime.now(UTC).isoformat(timespec="seconds")
    return {"started": started, "asked": asked, "versions": versions}
