"""The store that a spec asks for."""

import platform
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata

from sweep._exceptions import InputError
from sweep._execution.job import fingerprint
from sweep._kernel import stream
from sweep._kernel.batch import labels, public_tables, quantities
from sweep._spec.schema import Cell, Spec, cells, default_batch_size, identity
from sweep._store.manifest import PROVENANCE, PROVENANCE_FIELDS, JsonObject, Manifest, Variable
from sweep._store.spec import check_compatible, with_stored_flux
from sweep._store.store import Store


def blank_manifest(spec: Spec, batch_size: int) -> Manifest:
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
    )


def request(spec: Spec, store: Store | None) -> tuple[Manifest, dict[Cell, int]]:
    """The manifest to grow from, and the batches that the spec wants of each cell."""
    kept = store.manifest.batch_size if store else default_batch_size(spec.runs)
    size = spec.batch_size or kept
    manifest = blank_manifest(with_stored_flux(spec, store), size)
    if store:
        remedy = "Restore the setting, or give another store."
        check_compatible(store, manifest, "The sweep", remedy)
        manifest = store.manifest
        if spec.runs % size:
            raise InputError(
                f"{store.files.url}: runs = {spec.runs} is not a multiple of the store's "
                f"batch_size = {size}. Use runs = {-(-spec.runs // size) * size}."
            )
    if spec.target and asked(spec) not in manifest.targets:
        manifest = manifest.model_copy(update={"targets": [*manifest.targets, asked(spec)]})
    return manifest, dict.fromkeys(cells(spec), spec.runs // size)


def largest_request(spec: Spec, store: Store | None) -> tuple[Manifest, dict[Cell, int]]:
    """Like `request`, but supposing that every cell will need the target's max_runs."""
    manifest, wanted = request(spec, store)
    runs = spec.target.max_runs if spec.target else spec.runs
    return manifest, dict.fromkeys(wanted, runs // manifest.batch_size)


def asked(spec: Spec) -> JsonObject:
    """The part of a spec that may differ from one run on a store to the next."""
    return spec.model_dump(mode="json", include={"runs", "grid", "target"}, exclude_none=True)


def history_entry(asked: JsonObject) -> JsonObject:
    versions = {"rank-sweep": fingerprint(), "python": platform.python_version()}
    for name in ("numpy", "scipy", "numba", "dask", "distributed", "xarray", "zarr"):
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    started = datetime.now(UTC).isoformat(timespec="seconds")
    return {"started": started, "asked": asked, "versions": versions}
