"""What can be checked of an export without a digest. Each check raises ValueError.

HDF5 has checksums for its object headers, and the export added them to the chunks. That leaves
the heaps of strings, the chunk indexes, and the contiguous coordinates.
"""

import itertools
import json
import mmap
import re

import h5py
import numpy as np
import xarray as xr

from sweep._store.manifest import ENGINES, GRID
from sweep._store.metadata import viscosities


def _require(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(f"{what} cannot be right")


def check_heaps(path: str) -> None:
    """Each heap's objects must fill it exactly, or HDF5 may loop for ever reading a string."""
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:

        def number(at: int, size: int) -> int:
            return int.from_bytes(data[at : at + size], "little")

        for start in [found.start() for found in re.finditer(b"GCOL\x01", data)]:
            at, end = start + 16, start + number(start + 8, 8)
            _require(end <= len(data), "the size of a heap")
            while at + 16 <= end:
                is_free, size = number(at, 2) == 0, number(at + 8, 8)
                at += size if is_free else 16 + -(-size // 8) * 8
                _require(at == end if is_free else at <= end, "the size of a string")


def check_chunks(path: str) -> None:
    """A chunk that is lost from its index would read as zeros, and raise no error."""
    places = []
    with h5py.File(path, "r", locking=False) as file:
        for name, array in file.items():
            if not array.chunks:
                continue
            chunks: list[h5py.h5d.StoreInfo] = []
            array.id.chunk_iter(chunks.append)
            starts = itertools.product(*map(range, [0] * array.ndim, array.shape, array.chunks))
            _require([c.chunk_offset for c in chunks] == list(starts), f"the index of {name}")
            for chunk, part in zip(chunks, array.iter_chunks(), strict=True):
                fits = chunk.size > 4 and chunk.byte_offset + chunk.size <= file.id.get_filesize()
                _require(fits and not chunk.filter_mask, f"the index of {name}")
                # Reading searches the index by its keys, which listing it does not use.
                _require(array.id.read_direct_chunk(chunk.chunk_offset)[1], f"a chunk of {name}")
                array[part]
                places.append((chunk.byte_offset, chunk.size))
    for (start, size), (following, _) in itertools.pairwise(sorted(places)):
        _require(start + size <= following, "the place of a chunk")


def check_labels(ds: xr.Dataset) -> None:
    """Every coordinate is recorded a second time, in the settings, the history or the sizes."""
    settings, history = json.loads(ds.attrs["spec"]), json.loads(ds.attrs["history"])
    measure = settings["measure"]
    _require(all({"started", "asked", "versions"} <= set(e) for e in history), "its history")
    grids = [entry["asked"]["grid"] for entry in history if "grid" in entry["asked"]]
    expected = {
        "run": range(ds.sizes["batch"] * ds.attrs["batch_size"]),
        "batch": range(ds.sizes["batch"]),
        "k": range(measure["K"]),
        "bin": range(ds.sizes["bin"]),
        "statistic": ["area", "gap"],
        "t": sorted({*measure.get("times", ()), settings["model"]["T"]}),
        "sigma2": viscosities(ds.sigma.values.tolist())["sigma2"][1],
    }
    for name in expected.keys() & ds.variables.keys():
        _require(ds[name].values.tolist() == list(expected[name]), f"its coordinate {name}")
    _require(set(map(str, ds.dims)) <= set(ds.coords), "its dimensions")
    for name in GRID:
        values, asked = ds[name].values.tolist(), {v for grid in grids for v in grid[name]}
        _require(values == sorted(set(values) & asked), f"its coordinate {name}")
    for h in ds.h.values:
        steps = settings["model"]["T"] / h
        _require(abs(steps - round(steps)) <= 1e-9 * steps, "its final time")
    if "function" in ds.dims:
        names = sorted(ds.function.values.tolist())
        _require(names == sorted(measure["test_functions"]), "the name of a test function")
    done, engine = ds.done.compute(scheduler="synchronous").values, ds.engine.values
    _require(np.where(done, np.isin(engine, ENGINES), engine == "").all(), "an engine's name")
