"""Zarr's metadata and coordinates for a manifest, so that any Zarr reader can open the store."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sweep._arrays import Array
from sweep._process_state import ignoring_warnings
from sweep._spec.values import canonical, sigma_squared
from sweep._store.files import codec
from sweep._store.files.folder import PRIVATE
from sweep._store.manifest import (
    GRID,
    MALFORMED_JSON,
    JsonObject,
    Manifest,
    serialise,
)

if TYPE_CHECKING:
    import zarr

ROOT = "zarr.json"

# An unfinished batch reads as these values.
FILL: dict[object, float] = {"float64": np.nan, "int64": 0, "bool": False}

# A coordinate's chunks keep their shape as it grows, so older metadata can still read them.
_COORDINATE_CHUNK = 2**14


class Coordinate(NamedTuple):
    """A coordinate, in the form that xarray takes."""

    dim: str
    values: Array


def coordinates(manifest: Manifest) -> dict[str, Coordinate]:
    """Each coordinate of a store, with its values in the order of storage."""
    axes = {name: np.array(getattr(manifest, name)) for name in GRID}
    axes["run"] = np.arange(manifest.batches * manifest.batch_size)
    axes["batch"] = np.arange(manifest.batches)
    for name, labels in manifest.labels.items():
        if name == "field":  # It belongs to the provenance, which is outside the dataset.
            continue
        if isinstance(labels, int):
            axes[name] = np.arange(labels)
        else:
            axes[name] = np.array(labels)

    indexes = {name: Coordinate(name, values) for name, values in axes.items()}
    return indexes | viscosities(manifest.sigma, stored_viscosity(manifest))


def stored_viscosity(*manifests: Manifest) -> str:
    """The variable for the noise: "nu" for a sweep in ν or a problem for u, and else "sigma2"."""
    for manifest in manifests:
        if manifest.given_in_nu or manifest.settings.is_of_u:
            return "nu"
    return "sigma2"


def viscosities(sigma: list[float], name: str = "sigma2") -> dict[str, Coordinate]:
    """The other coordinates along sigma: σ², and also ν = σ²/2 if the name is "nu"."""
    squares = np.array([sigma_squared(value) for value in sigma])
    along_sigma = {"sigma2": Coordinate("sigma", squares)}
    if name == "nu":
        halves = [canonical(half) for half in squares / 2]
        along_sigma["nu"] = Coordinate("sigma", np.array(halves))
    return along_sigma


def attributes(manifest: Manifest) -> JsonObject:
    """The attributes of one variant's dataset. `description.py` reads them back."""
    required = {
        "format_version": manifest.format_version,
        "stream_version": manifest.stream_version,
        "batch_size": manifest.batch_size,
        "spec": json.dumps(manifest.identity, sort_keys=True),
    }
    return required | optional_attributes([({}, manifest)])


def optional_attributes(variants: Sequence[tuple[JsonObject, Manifest]]) -> JsonObject:
    """The attributes that only some datasets have, given each variant's labels and manifest."""
    optional = {}
    marked = [
        [labels, manifest.corrections] for labels, manifest in variants if manifest.corrections
    ]
    if marked:
        optional["corrections"] = json.dumps(marked, sort_keys=True)
    if any(manifest.given_in_nu for _, manifest in variants):
        optional["viscosity"] = "nu"
    return optional


def derived_files(manifest: Manifest, has_variants: bool = False) -> dict[str, bytes]:
    """Zarr's metadata and coordinate files, by key. Readers see a change once ROOT is written.

    Zarr writes them to memory, since its own writer does not sync. They include a spare copy of
    the manifest. A store that has variants inside it is not consolidated, as that would hide them.
    """
    import zarr
    from zarr.storage import MemoryStore

    buffers: dict[str, Any] = {}
    memory = MemoryStore(buffers)
    along_sigma = viscosities([], stored_viscosity(manifest))
    root_attributes = attributes(manifest) | {"coordinates": " ".join(along_sigma)}
    root = zarr.create_group(memory, attributes=root_attributes)

    spare = serialise(manifest.model_copy(update={"metadata": {}}))
    root.create_group(PRIVATE, attributes={"spare_manifest": spare})
    _create_coordinates(root, manifest)
    _create_results(root, manifest)

    if has_variants:
        root.attrs["spare_manifest"] = spare
    else:
        with ignoring_warnings(beginning="Consolidated metadata is currently not part"):
            zarr.consolidate_metadata(memory)
    return {key: buffer.to_bytes() for key, buffer in buffers.items()}


def _create_coordinates(root: "zarr.Group", manifest: Manifest) -> None:
    for name, (dim, values) in coordinates(manifest).items():
        dtype = str if values.dtype.kind == "U" else values.dtype.name
        can_grow = name not in manifest.labels
        chunk = _COORDINATE_CHUNK if can_grow else len(values)
        array = _create_array(root, name, (dim,), values.shape, (chunk,), dtype)
        array[:] = values


def _create_results(root: "zarr.Group", manifest: Manifest) -> None:
    """Declare the variables and the tables. Their chunks are written elsewhere, without Zarr."""
    for name, variable in manifest.variables.items():
        dims = GRID + variable.dims
        shape = manifest.array_shape(name)
        chunks = (1, 1, 1, *manifest.chunk_shape(name))
        _create_array(root, name, dims, shape, chunks, variable.dtype, variable.description)
    for name, dims in manifest.tables.items():
        lengths = manifest.lengths(dims)
        shape = (len(manifest.sigma), *lengths)
        _create_array(root, name, ("sigma", *dims), shape, (1, *lengths), "float64")


def _create_array(
    root: "zarr.Group",
    name: str,
    dims: tuple[str, ...],
    shape: tuple[int, ...],
    chunks: tuple[int, ...],
    dtype: Any,
    long_name: str | None = None,
) -> Any:
    """Declare an array whose chunks have the keys of `Manifest` and the bytes of `codec.py`."""
    from zarr.codecs import BytesCodec, Crc32cCodec, ZstdCodec

    notes: JsonObject = {} if long_name is None else {"long_name": long_name}
    serializer: Any = "auto" if dtype is str else BytesCodec(endian="little")
    return root.create_array(
        name,
        shape=shape,
        chunks=chunks,
        dtype=dtype,
        fill_value=FILL.get(dtype),
        dimension_names=dims,
        attributes=notes,
        chunk_key_encoding={"name": "default", "separator": "."},
        serializer=serializer,
        compressors=[ZstdCodec(level=codec.LEVEL), Crc32cCodec()],
        config={"write_empty_chunks": True},
    )


def spare_manifest(root: bytes | None) -> str | None:
    """The copy of the manifest inside the root's metadata, or None if that is damaged."""
    try:
        group = json.loads(root or "")
        if "spare_manifest" not in group["attributes"]:
            group = group["consolidated_metadata"]["metadata"][PRIVATE]
        return str(group["attributes"]["spare_manifest"])
    except MALFORMED_JSON:
        return None
