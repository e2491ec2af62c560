"""The bytes and files that the store of one variant will hold."""

from typing import NamedTuple

import numpy as np

from sweep._batch.cost import control_nodes
from sweep._spec.variant import Variant
from sweep._store.files import codec
from sweep._store.manifest import Manifest


class Size(NamedTuple):
    bytes: int
    files: int


def store_size(variant: Variant, manifest: Manifest, empty: Size) -> Size:
    """`empty` is the size of such a store with one reference solution and no batches."""
    wanted, sigmas = manifest.wanted(), len(manifest.sigma)
    by_N = {N: _batch_bytes(manifest, N) for N in {cell.N for cell in wanted}}
    batch_bytes = sum(by_N[cell.N] * batches for cell, batches in wanted.items())
    batch_files = sum(wanted.values()) * len(manifest.variables)
    # The control keeps one file for each h and sigma, with a float32 for each node and step.
    controls = {(c.h, c.sigma): c for c in wanted if variant.measure.control}.values()
    control_bytes = sum(4 * control_nodes(variant, c) * variant.model.T / c.h for c in controls)
    return Size(
        empty.bytes * sigmas + round(control_bytes) + batch_bytes,
        empty.files + (sigmas - 1) * (len(manifest.tables) + 1) + len(controls) + batch_files,
    )


def _batch_bytes(manifest: Manifest, N: int) -> int:
    """The size of one batch's files, from made-up chunks that compress like real ones."""
    rng, total = np.random.default_rng(0), 0
    for name, variable in manifest.variables.items():
        shape = manifest.chunk_shape(name)
        values = rng.random(shape)
        if variable.dtype == "int64":
            values = rng.poisson(N * manifest.batch_size / shape[-1], shape).cumsum(axis=-1) * 1.0
        total += len(codec.encode(values, variable.dtype))
    return total
