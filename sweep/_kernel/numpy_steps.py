"""Euler steps in NumPy, on pieces small enough for their temporaries to stay in cache."""

from collections.abc import Callable

import numpy as np

from sweep._arrays import Array
from sweep._kernel import stream
from sweep._kernel.numpy_sort import sort_rows

_PIECE = 65536  # particles; even, so that a piece never splits a word's two normals
_OFFSETS = np.arange(_PIECE // 2, dtype=np.uint64) * stream.GOLDEN

# Freeing one large untouched array raises glibc's thresholds for the life of the process. Without
# it, each step's temporaries are returned to the system and faulted back in.
np.empty(2**25 - 2**16, np.uint8)


def _mover(x: Array, drift: Array, scale: np.float32, keys: Array) -> Callable[[int], None]:
    runs, N = x.shape
    counters = keys[:, :1] + _OFFSETS[: (N + 1) // 2]
    second_key, drift = keys[:, 1:], drift[None]
    if runs > 1:  # whole arrays, since NumPy is slow to broadcast along short rows
        second_key, drift = second_key.repeat(counters.shape[1], axis=1), drift.repeat(runs, axis=0)

    def move(step: int) -> None:
        for start in range(0, N, _PIECE):
            piece = x[:, start : start + _PIECE]
            n, pairs = piece.shape[1], (piece.shape[1] + 1) // 2
            skip = (stream.first_counter(step, N) + start // 2) * int(stream.GOLDEN) % 2**64
            word = stream.words(counters[:, :pairs] + np.uint64(skip), second_key[:, :pairs])
            increment = np.empty((runs, 2 * pairs), x.dtype)
            flat = increment.reshape(-1)
            flat[0::2], flat[1::2] = stream.normal_pair(word.reshape(-1), scale)
            increment = increment[:, :n]
            increment += drift[:, start : start + n]
            piece += increment

    return move


def move(x: Array, drift: Array, scale: np.float32, keys: Array, step: int) -> None:
    """Add drift[i] + scale * Z to the particle in column i of each run."""
    _mover(x, drift, scale, keys)(step)


def advance(x: Array, drift: Array, scale: np.float32, keys: Array, steps: range) -> None:
    """Take these steps in place. Each row is one run, sorted before and after."""
    move = _mover(x, drift, scale, keys)
    for step in steps:
        move(step)
        sort_rows(x)
