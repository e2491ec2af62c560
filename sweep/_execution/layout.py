"""The store that a spec asks for."""

import math
import platform
import warnings
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from typing import NamedTuple

from sweep._exceptions import InputError, SweepWarning
from sweep._execution.job import fingerprint
from sweep._kernel import stream
from sweep._kernel.batch import labels, public_tables, quantities
from sweep._kernel.corrections import store_marks
from sweep._spec.expansion import Expansion
from sweep._spec.sections.grid import Cell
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
from sweep._store.sharing.regroup import merge_command
from sweep._store.spec import check_compatible, with_stored_flux
from sweep._store.store import Store, find_store
from sweep._store.study import Catalogue, Study, with_variants
from sweep._store.writer import MAX_GRID_CELLS, grown

_REMEDY = "Restore the setting, or give another store."
MANY_FILES = 50_000


def blank_manifest(spec: Variant, batch_size: int) -> Manifest:
    variables = {name: Variable(**kind._asdict()) for name, kind in quantities(spec).items()}
    variables["done"] = Variable(dims=("batch",), dtype="bool", description="the batch finished")
    variables[PROVENANCE] = Variable(
        dims=("batch", "field"), dtype="float64", description="how the batch was computed"
    )
    return Manifest(
        stream_version=stream.VERSION,
        identity=identity(spec),
        batch_size=batch_size,
        variables=variables,
        tables=public_tables(spec),
        labels=labels(spec) | {"field": PROVENANCE_FIELDS},
        corrections=store_marks(spec),
    )


class Request(NamedTuple):
    """What a sweep asks of the store of one variant."""

    folder: str
    spec: Variant
    manifest: Manifest  # to grow from
    wanted: dict[Cell, int]  # batches

    @property
    def most(self) -> dict[Cell, int]:
        """The batches if every cell should need the target's max_runs."""
        target, size = self.spec.target, self.manifest.batch_size
        return {c: max(n, target.max_runs // size) if target else n for c, n in self.wanted.items()}


def _batch_size(spec: Variant, store: Store | None) -> int:
    if spec.batch_size or not store:
        fewest = min(runs_at(spec, N) for N in spec.grid.N)
        return spec.batch_size or default_batch_size(fewest, exact=isinstance(spec.runs, int))
    size = store.manifest.batch_size
    if isinstance(spec.runs, int) and spec.runs % size:
        raise InputError(
            f"{store.files.url}: runs = {spec.runs} is not a multiple of the store's "
            f"batch_size = {size}. Use runs = {-(-spec.runs // size) * size}."
        )
    return size


def _remedy(study: Study, size: int) -> str:
    """For a sweep with this batch size that does not fit the study."""
    stored = next((store.manifest.batch_size for store in study.stores.values()), size)
    if stored == size:
        return _REMEDY
    larger = -(-size // stored) * stored
    return (
        f"{_REMEDY} To keep the finished runs with batch_size = {larger}"
        f"{'' if larger == size else f' (it must be a multiple of {stored})'}, regroup them with "
        f"`{merge_command([study.files.url], larger)}`, and give that store."
    )


def _files_to_write(request: Request, factor: int = 1) -> int:
    """If the batches were larger by this factor."""
    manifest = request.manifest
    finished = {manifest.cell(record.place): record.known_finished for record in manifest.claims}
    missing = (max(0, n - finished.get(cell, 0)) for cell, n in request.most.items())
    return len(manifest.variables) * sum(math.ceil(n / factor) for n in missing)


def _warn_of_many_files(spec: Variant, study: Study, found: list[Request]) -> None:
    def count(factor: int) -> int:
        return sum(_files_to_write(request, factor) for request in found)

    if count(1) <= MANY_FILES:
        return
    size, most = found[0].manifest.batch_size, max(max(r.most.values()) for r in found)
    factors = [f * 10**n for n in range(6) for f in (1, 2, 5)]
    fitting = [f for f in factors if f <= min(most, MAX_BATCH_SIZE // size)]
    remedy = "Split the grid among several stores, or ask for fewer runs."
    if factor := next((f for f in fitting if count(f) <= MANY_FILES), None):
        larger, remedy = size * factor, f"Set batch_size = {size * factor}"
        if isinstance(spec.runs, int) and spec.runs % larger:
            remedy += f" and runs = {-(-spec.runs // larger) * larger}"
        remedy += f" for about {count(factor):,}."
        if study.stores:
            command = merge_command([study.files.url], larger)
            remedy += f" First regroup the finished runs with `{command}`, and give that store."
    warnings.warn(
        f"This sweep writes {'up to' if spec.target else 'about'} {count(1):,} files, which are "
        f"slow to copy and may pass a quota. {remedy}",
        SweepWarning,
        stacklevel=5,
    )


def requests(sweep: Expansion, study: Study, warn: bool = True) -> tuple[Catalogue, list[Request]]:
    """The study's catalogue once it has this sweep's variants, and what each is asked for.

    It writes nothing, and raises InputError if the sweep does not fit the study or the limits.
    With `warn`, it warns if the sweep would write very many files.
    """
    spec, first = sweep.variants[0], next(iter(study.stores.values()), None)
    size, found = _batch_size(spec, first), []
    specs = [with_stored_flux(variant, *study.stores.values()) for variant in sweep.variants]
    blanks = [blank_manifest(variant, size) for variant in specs]
    dims, labels = sweep.dimensions, sweep.names
    remedy = _remedy(study, size)
    catalogue, folders = with_variants(study, blanks, dims, labels, "The sweep", remedy)
    for folder, variant, manifest in zip(folders, specs, blanks, strict=True):
        files = inside(study.files, folder)
        # A variant whose creation was cut short may be there without being in the catalogue.
        if store := study.stores.get(folder) or find_store(files.url):
            check_compatible(store, manifest, "The sweep", _REMEDY)
            manifest = store.manifest
        if spec.target and asked(spec) not in manifest.targets:
            manifest = manifest.model_copy(update={"targets": [*manifest.targets, asked(spec)]})
        found.append(Request(folder, variant, manifest, wanted_batches(variant, size)))
        grown(manifest, found[-1].most)
    if (cells := sum(len(request.wanted) for request in found)) > MAX_GRID_CELLS:
        raise InputError(f"The variants have {cells:,} cells, and the limit is {MAX_GRID_CELLS:,}.")
    if warn:
        _warn_of_many_files(spec, study, found)
    return catalogue, found


def check_stream(store: Store, spec: Variant) -> None:
    """Refuse to add to a store that was made with another random stream."""
    check_compatible(
        store, blank_manifest(spec, store.manifest.batch_size), "This release", _REMEDY
    )


def asked(spec: Variant) -> JsonObject:
    """The part of a spec that may differ from one run on a store to the next."""
    return spec.model_dump(mode="json", include={"runs", "grid", "target"}, exclude_none=True)


def history_entry(asked: JsonObject) -> JsonObject:
    versions = {"rank-sweep": fingerprint(), "python": platform.python_version()}
    for name in ("numpy", "scipy", "numba", "dask", "distributed", "xarray", "zarr"):
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    started = datetime.now(UTC).isoformat(timespec="seconds")
    return {"started": started, "asked": asked, "versions": versions}
