"""`searchsorted(side="right")` for sorted values, with hardly a branch to mispredict."""

from typing import Any

import numpy as np
from numba import njit

from sweep._arrays import Array
from sweep._engines.numba.cache import compiled

_CHUNK = 32  # This many values are searched for together.
_FEW = 12  # Counting this many nodes is faster than bisecting them.


@njit(inline="always")
def gallop(nodes: Any, y: float, known: int) -> int:
    """How many nodes are at or below y, given that `known` are."""
    step = 1
    while known + step <= len(nodes) and nodes[known + step - 1] <= y:
        known += step
        step *= 2
    while step > 1:
        step //= 2
        if known + step <= len(nodes) and nodes[known + step - 1] <= y:
            known += step
    return known


@njit(inline="always")
def fill_counts(nodes: Any, y: Any, known: int, counts: Any) -> None:
    """`gallop` for each of the sorted values y."""
    for first in range(0, len(y), _CHUNK):
        chunk = range(np.uint64(first), np.uint64(min(first + _CHUNK, len(y))))
        last = gallop(nodes, y[chunk.stop - np.uint64(1)], known)
        for i in chunk:
            counts[i] = known
        if last - known <= _FEW:
            for k in range(known, last):
                node = nodes[k]
                for i in chunk:
                    counts[i] += node <= y[i]
        else:
            size = last - known
            while size:
                half = size // 2
                for i in chunk:
                    counts[i] += (size - half) * (nodes[np.uint64(counts[i] + half)] <= y[i])
                size = half
        known = last


@compiled
def count_up_to(rows: Array, values: Array) -> Array:
    counts = np.empty((len(rows), len(values)), np.int64)
    for row in range(len(rows)):
        fill_counts(rows[row], values, 0, counts[row])
    return counts
