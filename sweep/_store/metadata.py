"""Zarr's metadata and coordinates for a manifest, so that any Zarr reader can open the store."""

import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sweep._arrays import Array
from sweep._spec.values import canonical, sigma_squared
from sweep._store.files.folder import PRIVATE
from sweep._store.files.zarr_format import (
    NODE_FILE,
    Node,
    array_node,
    chunks_of,
    data_type,
    group_node,
    node_bytes,
)
from sweep._store.manifest import (
    GRID,
    MALFORMED_JSON,
    JsonObject,
    Manifest,
    serialise,
)

ROOT = NODE_FILE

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

    They include a spare copy of the manifest. A store that has variants inside it is not
    consolidated, as that would hide them.
    """
    spare = {"spare_manifest": serialise(manifest.model_copy(update={"metadata": {}}))}
    members = {PRIVATE: group_node(spare)} | _result_nodes(manifest)

    files = {}
    for name, (dim, values) in coordinates(manifest).items():
        can_grow = name not in manifest.labels
        length = _COORDINATE_CHUNK if can_grow else len(values)
        members[name] = array_node([dim], values.shape, [length], data_type(values), {})
        for chunk_name, chunk in chunks_of(values, length).items():
            files[f"{name}/{chunk_name}"] = chunk
    for path, node in members.items():
        files[f"{path}/{NODE_FILE}"] = node_bytes(node)

    along_sigma = viscosities([], stored_viscosity(manifest))
    root_attributes = attributes(manifest) | {"coordinates": " ".join(along_sigma)}
    if has_variants:
        root = group_node(root_attributes | spare)
    else:
        root = group_node(root_attributes, members)
    files[ROOT] = node_bytes(root)
    return files


def _result_nodes(manifest: Manifest) -> dict[str, Node]:
    """The metadata of the variables and the tables, by path. Their chunks are written elsewhere."""
    nodes = {}
    for name, variable in manifest.variables.items():
        dims = GRID + variable.dims
        shape = manifest.array_shape(name)
        chunks = (1, 1, 1, *manifest.chunk_shape(name))
        notes = {"long_name": variable.description}
        nodes[name] = array_node(dims, shape, chunks, variable.dtype, notes)
    for name, dims in manifest.tables.items():
        lengths = manifest.lengths(dims)
        shape = (len(manifest.sigma), *lengths)
        nodes[name] = array_node(("sigma", *dims), shape, (1, *lengths), "float64", {})
    return nodes


def spare_manifest(root: bytes | None) -> str | None:
    """The copy of the manifest inside the root's metadata, or None if that is damaged."""
    try:
        group = json.loads(root or "")
        if "spare_manifest" not in group["attributes"]:
            group = group["consolidated_metadata"]["metadata"][PRIVATE]
        return str(group["attributes"]["spare_manifest"])
    except MALFORMED_JSON:
        return None
