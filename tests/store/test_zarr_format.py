"""The metadata that we write directly is what zarr-python would have written."""

import json

import numpy as np
import pytest
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import MemoryStore

from sweep._store.files import codec, zarr_format


def written_by_zarr(values, length):
    """The files of a consolidated store whose one array is "inner/x"."""
    buffers = {}
    memory = MemoryStore(buffers)
    root = zarr.create_group(memory, attributes={"level": "root"})
    inner = root.create_group("inner", attributes={"level": "inner"})
    dtype = str if values.dtype.kind == "U" else values.dtype.name
    array = inner.create_array(
        "x",
        shape=values.shape,
        chunks=(length,),
        dtype=dtype,
        fill_value=zarr_format.FILL.get(dtype),
        dimension_names=["x"],
        attributes={"long_name": "ξ"},
        chunk_key_encoding={"name": "default", "separator": "."},
        compressors=[ZstdCodec(level=codec.LEVEL), Crc32cCodec()],
        config={"write_empty_chunks": True},
    )
    array[:] = values
    zarr.consolidate_metadata(memory)
    return {key: buffer.to_bytes() for key, buffer in buffers.items()}


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize(
    "values", [[3, 1, 4, 1, 5], [0.5, 0.25, 0.0, 1e-300], [True, False], ["σ²", "", "mean"]]
)
def test_metadata_and_chunks_are_those_of_zarr_python(values):
    values = np.array(values)
    expected = written_by_zarr(values, length=3)

    dtype = zarr_format.data_type(values)
    array = zarr_format.array_node(["x"], values.shape, [3], dtype, {"long_name": "ξ"})
    inner = zarr_format.group_node({"level": "inner"})
    root = zarr_format.group_node({"level": "root"}, {"inner": inner, "inner/x": array})
    for folder, node in {"": root, "inner/": inner, "inner/x/": array}.items():
        theirs = expected.pop(f"{folder}zarr.json")
        assert json.loads(zarr_format.node_bytes(node)) == json.loads(theirs)

    chunks = zarr_format.chunks_of(values, 3)
    assert {f"inner/x/{name}": chunk for name, chunk in chunks.items()} == expected
