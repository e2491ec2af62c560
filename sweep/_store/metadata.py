"""Zarr's metadata and coordinates for a manifest, so that any Zarr reader can open the store."""

import json
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep._arrays import Array
from sweep._spec.sampling.u_data import has_u
from sweep._spec.values import canonical, sigma_squared
from sweep._store.files import codec
from sweep._store.files.folder import PRIVATE
from sweep._store.manifest import GRID, JsonObject, Manifest, serialise

if TYPE_CHECKING:
    import xarray as xr

_Names = tuple[str, ...]
_Shape = tuple[int, ...]

ROOT = "zarr.json"
# In a study's settings, this key holds what each label of `initial` and `states` sets in [model].
LABELLED = "labels"
FILL: dict[object, float] = {"float64": np.nan, "int64": 0, "bool": False}

# A coordinate's chunks keep their shape as it grows, so older metadata can still read them.
_COORDINATE_CHUNK = 2**14


def coordinates(manifest: Manifest) -> dict[str, tuple[str, Array]]:
    """Each coordinate's dimension and values, in the order of storage."""
    labels = {
        name: np.arange(label) if isinstance(label, int) else np.array(label)
        for name, label in manifest.labels.items()
        if name != "field"  # it belongs to the provenance, outside the dataset
    }
    axes = {name: np.array(getattr(manifest, name)) for name in GRID}
    axes["run"] = np.arange(manifest.batches * manifest.batch_size)
    axes["batch"] = np.arange(manifest.batches)
    along_sigma = viscosities(manifest.sigma, stored_viscosity(manifest))
    return {name: (name, v) for name, v in (axes | labels).items()} | along_sigma


def gives_u(identity: JsonObject) -> bool:
    """Whether these settings, or those of any variant in them, give u₀ in place of a law."""
    models = [identity.get("model", {}), *identity.get(LABELLED, {}).get("initial", {}).values()]
    return any(has_u(model.get("initial")) for model in models)


def is_of_u(identity: JsonObject) -> bool:
    """Whether these settings state the problem for u, so that the distances are those of u."""
    return "states" in identity.get("model", ()) or gives_u(identity)


def viscosity_name(ds: "xr.Dataset | xr.DataArray") -> str:
    """The variable to speak in: "nu" for a sweep in ν or a problem for u, and else "sigma2"."""
    in_nu = "nu" in ds.coords or ds.attrs.get("viscosity") == "nu"
    return "nu" if in_nu or is_of_u(json.loads(ds.attrs.get("spec", "{}"))) else "sigma2"


def stored_viscosity(*manifests: Manifest) -> str:
    """The `viscosity_name` of the dataset that these variants make."""
    return "nu" if any(m.given_in_nu or is_of_u(m.identity) for m in manifests) else "sigma2"


def viscosities(sigma: list[float], name: str = "sigma2") -> dict[str, tuple[str, Array]]:
    """The other coordinates along sigma: σ², and also ν = σ²/2 if the name is "nu"."""
    squares = np.array(list(map(sigma_squared, sigma)))
    nu = {"nu": ("sigma", np.array(list(map(canonical, squares / 2))))}
    return {"sigma2": ("sigma", squares)} | (nu if name == "nu" else {})


def attributes(manifest: Manifest) -> JsonObject:
    return {
        "format_version": manifest.format_version,
        "stream_version": manifest.stream_version,
        "batch_size": manifest.batch_size,
        "spec": json.dumps(manifest.identity, sort_keys=True),
    } | optional_attributes([({}, manifest)])


def optional_attributes(variants: list[tuple[JsonObject, Manifest]]) -> JsonObject:
    """The labels and marks of each variant that has any marks, and whether a sweep gave ν."""
    marked = [[labels, m.corrections] for labels, m in variants if m.corrections]
    found = {"corrections": json.dumps(marked, sort_keys=True)} if marked else {}
    return found | ({"viscosity": "nu"} if any(m.given_in_nu for _, m in variants) else {})


def derived_files(manifest: Manifest, has_variants: bool = False) -> dict[str, bytes]:
    """Zarr's metadata and coordinate files, by key. Readers see a change once ROOT is written.

    A store that has variants inside it is not consolidated, since that would hide them.
    """
    import zarr
    from zarr.codecs import BytesCodec, Crc32cCodec, ZstdCodec
    from zarr.storage import MemoryStore

    buffers: dict[str, Any] = {}
    store = MemoryStore(buffers)
    spare = serialise(manifest.model_copy(update={"metadata": {}}))
    others = " ".join(viscosities([], stored_viscosity(manifest)))
    root = zarr.create_group(store, attributes=attributes(manifest) | {"coordinates": others})
    root.create_group(PRIVATE, attributes={"spare_manifest": spare})

    def create(
        name: str, dims: _Names, shape: _Shape, chunks: _Shape, dtype: Any, **notes: str
    ) -> Any:
        return root.create_array(
            name,
            shape=shape,
            chunks=chunks,
            dtype=dtype,
            fill_value=FILL.get(dtype),
            dimension_names=dims,
            attributes=dict(notes),
            chunk_key_encoding={"name": "default", "separator": "."},
            serializer="auto" if dtype is str else BytesCodec(endian="little"),
            compressors=[ZstdCodec(level=codec.LEVEL), Crc32cCodec()],
            config={"write_empty_chunks": True},
        )

    for name, (dim, values) in coordinates(manifest).items():
        dtype = str if values.dtype.kind == "U" else values.dtype.name
        chunk = len(values) if name in manifest.labels else _COORDINATE_CHUNK
        create(name, (dim,), values.shape, (chunk,), dtype)[:] = values
    for name, variable in manifest.variables.items():
        first, *rest = manifest.chunk_shape(name)
        shape = (*manifest.shape[:3], first * manifest.batches, *rest)
        chunks, dims = (1, 1, 1, first, *rest), GRID + variable.dims
        create(name, dims, shape, chunks, variable.dtype, long_name=variable.description)
    for name, dims in manifest.tables.items():
        lengths = manifest.lengths(dims)
        create(name, ("sigma", *dims), (len(manifest.sigma), *lengths), (1, *lengths), "float64")
    if has_variants:
        root.attrs["spare_manifest"] = spare
    else:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
            zarr.consolidate_metadata(store)
    return {key: buffer.to_bytes() for key, buffer in buffers.items()}


def spare_manifest(root: bytes | None) -> str | None:
    """The copy of the manifest inside the root's metadata."""
    try:
        group = json.loads(root or "")
        if "spare_manifest" not in group["attributes"]:
            group = group["consolidated_metadata"]["metadata"][PRIVATE]
        return str(group["attributes"]["spare_manifest"])
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
