"""What a sweep asks of the store of each variant. Nothing here writes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sweep._batch.variables import labels, public_tables, quantities
from sweep._corrections import store_marks
from sweep._exceptions import InputError, warn_user
from sweep._execution.coordinator import Missing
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
from sweep._store.functions import with_stored_samples
from sweep._store.manifest import PROVENANCE, PROVENANCE_FIELDS, JsonObject, Manifest, Variable
from sweep._store.misfit import Misfit
from sweep._store.sharing.regroup import merge_command
from sweep._store.spec import check_compatible
from sweep._store.store import find_store
from sweep._store.study import Catalogue, Study, describe, with_variants
from sweep._store.writer import MAX_GRID_CELLS, grown

REMEDY = "Restore the setting, or give another store."

# Some sites allow a user only 100,000 files, so a sweep that writes half of that gets a warning.
MANY_FILES = 50_000
_ROUND_FACTORS = [digit * 10**power for power in range(6) for digit in (1, 2, 5)]


@dataclass(frozen=True)
class Request:
    """What a sweep asks of the store of one variant."""

    folder: str
    variant: Variant
    manifest: Manifest  # The store grows from this one.
    wanted: dict[Cell, int]  # the number of batches in each cell
    targets: Sequence[Variant] = ()  # Each has a precision to reach, and the grid for it.
    only: Sequence[Missing] | None = None  # A repair computes these batches, and no others.

    @property
    def most(self) -> dict[Cell, int]:
        """The number of batches in each cell, if all should need the target's max_runs."""
        target = self.variant.target
        cap = target.max_runs // self.manifest.batch_size if target else 0
        return {cell: max(batches, cap) for cell, batches in self.wanted.items()}


def blank_manifest(variant: Variant, batch_size: int) -> Manifest:
    """The manifest of a new store for this variant, before it has any cell."""
    variables = {}
    for name, quantity in quantities(variant).items():
        variables[name] = Variable(
            dims=quantity.dims, dtype=quantity.dtype, description=quantity.description
        )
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


def asked(variant: Variant) -> JsonObject:
    """The settings that may differ from one run on a store to the next."""
    return variant.model_dump(mode="json", include={"runs", "grid", "target"}, exclude_none=True)


def requests(sweep: Expansion, study: Study) -> tuple[Catalogue, list[Request]]:
    """The study's catalogue once it has this sweep's variants, and what each is asked for.

    Raises InputError if the sweep does not fit the study or the limits.
    """
    batch_size = _batch_size(sweep.variants[0], study)
    stores = study.stores.values()
    variants = [with_stored_samples(variant, *stores) for variant in sweep.variants]
    blanks = [blank_manifest(variant, batch_size) for variant in variants]

    dimensions = [*sweep.dimensions, *_changed_settings(study, blanks[0].identity)]
    names = _earlier_names(study) | sweep.names
    remedy = _remedy(study, batch_size)
    catalogue, folders = with_variants(study, blanks, dimensions, names, "The sweep", remedy)

    all_requests = []
    for folder, variant, blank in zip(folders, variants, blanks, strict=True):
        manifest = _manifest_to_grow(study, folder, blank)
        manifest = _recording_request(manifest, variant, asked(sweep.variants[0]))
        wanted = wanted_batches(variant, batch_size)
        targets = [variant] if variant.target else []
        request = Request(folder, variant, manifest, wanted, targets)
        _check_limits(request)
        all_requests.append(request)

    cells = sum(len(request.wanted) for request in all_requests)
    if cells > MAX_GRID_CELLS:
        raise InputError(f"The variants have {cells:,} cells, and the limit is {MAX_GRID_CELLS:,}.")
    return catalogue, all_requests


def _first_manifest(study: Study) -> Manifest | None:
    """The manifest of any one variant, which shows what they all share."""
    for store in study.stores.values():
        return store.manifest
    return None


def _rounded_up(number: int, multiple: int) -> int:
    return -(-number // multiple) * multiple


def _batch_size(variant: Variant, study: Study) -> int:
    """The sweep's own batch size, or else the store's, or else the default for a new store."""
    if variant.batch_size:
        return variant.batch_size

    stored = _first_manifest(study)
    if stored is None:
        fewest_runs = min(runs_at(variant, N) for N in variant.grid.N)
        return default_batch_size(fewest_runs, exact=isinstance(variant.runs, int))

    size = stored.batch_size
    if isinstance(variant.runs, int) and variant.runs % size:
        url = next(iter(study.stores.values())).files.url
        raise Misfit(
            f"{url}: runs = {variant.runs} is not a multiple of the store's "
            f"batch_size = {size}. Use runs = {_rounded_up(variant.runs, size)}."
        )
    return size


def _remedy(study: Study, batch_size: int) -> str:
    """The advice for a sweep that has this batch size and does not fit the study."""
    stored = _first_manifest(study)
    if stored is None or stored.batch_size == batch_size:
        return REMEDY

    larger = _rounded_up(batch_size, stored.batch_size)
    reason = "" if larger == batch_size else f" (it must be a multiple of {stored.batch_size})"
    command = merge_command([study.files.url], larger)
    return (
        f"{REMEDY} To keep the finished runs with batch_size = {larger}{reason}, "
        f"regroup them with `{command}`, and give that store."
    )


def _manifest_to_grow(study: Study, folder: str, blank: Manifest) -> Manifest:
    """The manifest that is stored in this folder, if it fits the blank one, or else the blank."""
    # A variant whose creation was cut short may be there without being in the catalogue.
    store = study.stores.get(folder) or find_store(inside(study.files, folder).url)
    if store is None:
        return blank
    check_compatible(store, blank, "The sweep", REMEDY)
    return store.manifest


def _recording_request(manifest: Manifest, variant: Variant, request: JsonObject) -> Manifest:
    """The manifest with what it must remember of a request: a grid in ν, and a target."""
    if variant.grid.given_in_nu and not manifest.settings.is_of_u:
        manifest = manifest.model_copy(update={"given_in_nu": True})
    if variant.target and request not in manifest.targets:
        manifest = manifest.model_copy(update={"targets": [*manifest.targets, request]})
    return manifest


def _check_limits(request: Request) -> None:
    """Refuse a request that is too large, by itself or together with what its store holds."""
    try:
        grown(request.manifest, request.most)
    except InputError as error:
        # If the request is too large for an empty store too, this raises the plain refusal.
        blank = blank_manifest(request.variant, request.manifest.batch_size)
        grown(blank, request.most)
        raise Misfit(str(error)) from None


def _is_python_function(settings: JsonObject, name: str) -> bool:
    """Whether this setting is a Python function, which a store knows only by its values."""
    if name == "step":
        return entry(settings, "scheme", "step") is not None
    if name == "initial":
        return isinstance(entry(settings, "model", "initial", "u"), dict)
    return name in FUNCTIONS_OF_U and isinstance(entry(settings, "model", name), dict)


def _changed_settings(study: Study, new_settings: JsonObject) -> Iterator[str]:
    """Yield each setting that may be a list, and whose new value is not the stored one.

    These become dimensions. Whatever else differs is left for `with_variants` to refuse.
    """
    stored = _first_manifest(study)
    if stored is None:
        return
    for name in listable(new_settings):
        if name in ("k", *NOISE_KEYS):  # The results already have coordinates of these names.
            continue
        if _is_python_function(stored.identity, name) and _is_python_function(new_settings, name):
            continue  # It may be the same function, renamed or on a machine that rounds otherwise.
        if setting(stored.identity, name) not in (None, setting(new_settings, name)):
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
    sweep: Expansion, study: Study, catalogue: Catalogue, new_folder: str
) -> Iterator[str]:
    """Yield a note for each dimension that the store gains though the sweep has no such list."""
    for name in catalogue.dimensions:
        if name in sweep.dimensions or name in study.catalogue.dimensions:
            continue
        old_folder = next(iter(study.stores))
        stored = describe({name: catalogue.labels(old_folder)[name]})
        added = describe({name: catalogue.labels(new_folder)[name]})
        yield f"The store has {stored}. Those runs are kept, and {added} is added as a variant."


def warn_of_many_files(study: Study, all_requests: Sequence[Request]) -> None:
    files = _files_to_write(all_requests)
    if files <= MANY_FILES:
        return
    roughly = "up to" if all_requests[0].variant.target else "about"
    warn_user(
        f"This sweep writes {roughly} {files:,} files, which are slow to copy and may pass a "
        f"quota. {_remedy_for_many_files(study, all_requests)}"
    )


def _files_to_write(all_requests: Sequence[Request], factor: int = 1) -> int:
    """The number of files still to be written, if the batches were larger by this factor."""
    files = 0
    for request in all_requests:
        manifest = request.manifest
        finished = {manifest.cell(claim.place): claim.known_finished for claim in manifest.claims}
        for cell, batches in request.most.items():
            missing = max(0, batches - finished.get(cell, 0))
            files += len(manifest.variables) * math.ceil(missing / factor)
    return files


def _factor_for_few_files(all_requests: Sequence[Request]) -> int | None:
    """The least round factor by which larger batches would leave few enough files, if any does."""
    most_batches = max(max(request.most.values()) for request in all_requests)
    largest = min(most_batches, MAX_BATCH_SIZE // all_requests[0].manifest.batch_size)
    for factor in _ROUND_FACTORS:
        if factor <= largest and _files_to_write(all_requests, factor) <= MANY_FILES:
            return factor
    return None


def _remedy_for_many_files(study: Study, all_requests: Sequence[Request]) -> str:
    factor = _factor_for_few_files(all_requests)
    if factor is None:
        return "Split the grid among several stores, or ask for fewer runs."

    runs = all_requests[0].variant.runs
    batch_size = all_requests[0].manifest.batch_size * factor
    remedy = f"Set batch_size = {batch_size}"
    if isinstance(runs, int) and runs % batch_size:
        remedy += f" and runs = {_rounded_up(runs, batch_size)}"
    remedy += f" for about {_files_to_write(all_requests, factor):,}."
    if study.stores:
        command = merge_command([study.files.url], batch_size)
        remedy += f" First regroup the finished runs with `{command}`, and give that store."
    return remedy
