"""Euler steps in NumPy, on pieces small enough for their temporaries to stay in cache."""

import numpy as np

from sweep._arrays import Array
from sweep._kernel import stream
from sweep._kernel.numpy_sort import sort_rows

_PIECE = 32768  # particles; even, so that a piece never splits a word's two normals
_OFFSETS = np.arange(_PIECE // 2, dtype=np.uint64) * stream.GOLDEN


def move(x: Array, drift: Array, scale: np.float32, keys: Array, step: int) -> None:
    """Add drift[i] + scale * Z to the particle in column i of each run."""
    runs, N = x.shape
    for start in range(0, N, _PIECE):
        piece = x[:, start : start + _PIECE]
        n = piece.shape[1]
        counter = stream.first_counter(step, N) + start // 2
        first = keys[:, :1] + np.uint64(counter * int(stream.GOLDEN) % 2**64)
        word = stream.words(first + _OFFSETS[: (n + 1) // 2], keys[:, 1:])
        pairs = np.empty((*word.shape, 2), x.dtype)
        pairs[..., 0], pairs[..., 1] = stream.normal_pair(word, scale)
        increment = pairs.reshape(runs, -1)[:, :n]
        increment += drift[start : start + n]
        piece += increment


def advance(x: Array, drift: Array, scale: np.float32, keys: Array, steps: range) -> None:
    """Take these steps in place. Each row is one run, sorted before and after."""
    for step in steps:
        move(x, drift, scale, keys, step)
        sort_rows(x)
