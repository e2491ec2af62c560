"""The files that describe groups and arrays in version 3 of Zarr's format.

We write them directly, as we do the chunks. zarr-python takes longer to declare a store's arrays
than a small sweep takes to fill them. A test compares these files with the ones that it writes.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sweep._arrays import Array
from sweep._store.files import codec

Node = dict[str, Any]  # the contents of one `zarr.json`

NODE_FILE = "zarr.json"

# An unfinished batch, and the unused end of a chunk, read as these values.
FILL: dict[object, float] = {"float64": np.nan, "int64": 0, "bool": False}


def data_type(values: Array) -> str:
    return "string" if values.dtype.kind == "U" else values.dtype.name


def array_node(
    dims: Sequence[str],
    shape: Sequence[int],
    chunk_shape: Sequence[int],
    dtype: str,
    attributes: Mapping[str, str],
) -> Node:
    """An array whose chunks have the keys of `Manifest` and the bytes of `codec.py`."""
    compressor = {"name": "zstd", "configuration": {"level": codec.LEVEL, "checksum": False}}
    return {
        "shape": shape,
        "data_type": dtype,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk_shape}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": _fill_in_json(dtype),
        "codecs": [_serializer(dtype), compressor, {"name": "crc32c"}],
        "attributes": attributes,
        "dimension_names": dims,
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
    }


def _fill_in_json(dtype: str) -> str | float:
    if dtype == "string":
        return ""
    if dtype == "float64":
        return "NaN"
    return FILL[dtype]


def _serializer(dtype: str) -> Node:
    if dtype == "string":
        return {"name": "vlen-utf8", "configuration": {}}
    if dtype == "bool":  # A single byte has no order.
        return {"name": "bytes"}
    return {"name": "bytes", "configuration": {"endian": "little"}}


def group_node(attributes: Mapping[str, Any], members: Mapping[str, Node] | None = None) -> Node:
    """A group. With `members`, by their paths, it holds a copy of each, for a reader's one look."""
    node: Node = {"attributes": attributes, "zarr_format": 3}
    if members is not None:
        copies = {path: _as_member(members[path]) for path in sorted(members, key=_member_order)}
        node["consolidated_metadata"] = {
            "kind": "inline",
            "must_understand": False,
            "metadata": copies,
        }
    node["node_type"] = "group"
    return node


def _member_order(path: str) -> tuple[int, str]:
    return path.count("/"), path.casefold()


def _as_member(node: Node) -> Node:
    """The root lists every member, so the copy of a group inside it lists none."""
    if node["node_type"] == "group":
        return group_node(node["attributes"], members={})
    return node


def node_bytes(node: Node) -> bytes:
    return json.dumps(node, indent=2).encode()


def chunks_of(values: Array, length: int) -> dict[str, bytes]:
    """A 1-D array's chunks of this length, by name. Strings must fill their last chunk."""
    dtype = data_type(values)
    chunks = {}
    for number, start in enumerate(range(0, len(values), length)):
        part = values[start : start + length]
        if dtype == "string":
            chunk = codec.encode_strings(part)
        else:
            padded = np.full(length, FILL[dtype], dtype)
            padded[: len(part)] = part
            chunk = codec.encode(padded, dtype)
        chunks[f"c.{number}"] = chunk
    return chunks
