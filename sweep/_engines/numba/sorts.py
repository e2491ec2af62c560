"""The choice of a sort for long runs, and a bucket sort for CPUs without AVX-512.

Particles are spread evenly over a short range of values, so buckets of equal width hold few each.
One pass puts them in the order of their buckets, and a network then sorts several buckets at a
time. The time is linear, because a run with a crowded bucket is left to NumPy.

That pass jumps about in memory, so NumPy's sort beats it on a CPU with small caches, as it does for
a law that crowds the buckets. A race picks between the two.
"""

import threading
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from sweep._arrays import Array
from sweep._engines.numba import simd_sort
from sweep._engines.numba.cache import compiled
from sweep._engines.numba.networks import sort_vectors
from sweep._engines.numba.simd import Memory
from sweep._engines.numba.simd_sort import AVAILABLE, flip
from sweep._engines.race import Race

WINDOW = 64  # The network sorts this many values at once, so no bucket may hold more.
LENGTHS = range(1000, 2**19)  # Shorter runs gain little, and longer ones outgrow the cache.


class _PerThread(threading.local):
    def __init__(self) -> None:
        # Fresh pages for each call would cost more than the sort. These are 8 MB at most.
        # The padding keeps the arrays from competing for the same lines of the cache.
        self.room = np.empty((4, LENGTHS.stop + 272), np.uint32)


_per_thread = _PerThread()


def sort_rows(x: Array, columns: slice = slice(None)) -> None:
    """Sort these columns of each row in place. x must be contiguous and finite."""
    first, last, _ = columns.indices(x.shape[1])
    if AVAILABLE:
        simd_sort.sort_rows(x, first, last)
    elif last - first in LENGTHS:
        _race.run((len(x), first, last, x.itemsize), x, first, last)
    else:
        _numpy_sort(x, first, last)


def _numpy_sort(x: Array, first: int, last: int) -> None:
    x[:, first:last].sort(axis=1)


def _bucket_sort_or_numpys(x: Array, first: int, last: int) -> None:
    rows_sorted = bucket_sort(x, first, last)
    _numpy_sort(x[rows_sorted:], first, last)


_race = Race(_numpy_sort, _bucket_sort_or_numpys)


def bucket_sort(x: Array, first: int, last: int) -> int:
    """Sort each row of x[:, first:last] until one does not suit. Returns how many were sorted."""
    N = last - first
    room = _per_thread.room
    y = room[:2].ravel().view(x.dtype)
    buckets, edges = room[2:]
    return int(_bucket_sort(x, first, y[:N], buckets, edges[: N * 3 // 4]))


@compiled
def _bucket_sort(x: Any, first: int, y: Any, buckets: Any, edges: Any) -> int:
    """Count each bucket, deal the row into y by buckets, and sort it back a window at a time."""
    N = len(y)
    top = np.float32(len(edges) - 1)
    for run in range(len(x)):
        row = x[run, first : first + N]
        low, high = _extremes(row)
        scale = top / (high - low)
        if not 0 < scale < np.inf:
            return run
        for i in range(N):
            buckets[i] = _bucket(row[i], low, scale, top)
        edges[:] = 0
        for i in range(N):  # The lowest byte will hold the value's place within its bucket.
            k = buckets[i]
            place = edges[k]
            edges[k] = place + 1
            buckets[i] = (k << 8) + place
        fullest = total = np.uint32(0)
        for k in range(len(edges)):
            fullest = max(fullest, edges[k])
        if fullest > WINDOW:
            return run
        for k in range(len(edges)):  # Each bucket's count becomes the place where it starts.
            count = edges[k]
            edges[k] = total
            total = np.uint32(total + count)
        for i in range(N):
            start_of_bucket = edges[np.uint32(buckets[i] >> 8)]
            y[np.uint32(start_of_bucket + (buckets[i] & 255))] = row[i]
        start = 0
        while start + WINDOW < N:  # The next window starts with the bucket that this one cuts.
            _sort_window(y, row, start)
            start = int(edges[_bucket(y[np.uint64(start + WINDOW)], low, scale, top)])
        for i in range(N - WINDOW, start):  # The last window reaches back over sorted values.
            y[i] = row[i]
        _sort_window(y, row, N - WINDOW)
    return len(x)


@njit(inline="always")
def _bucket(value: float, low: Any, scale: Any, top: Any) -> Any:
    return np.uint32(np.int32(min((np.float32(value) - low) * scale, top)))


@njit(inline="always")
def _extremes(x: Any) -> Any:
    """The least and the greatest value, in float32. LLVM vectorises this only for integers."""
    low = high = _flip(np.float32(x[0]).view(np.int32))
    for i in range(len(x)):
        key = _flip(np.float32(x[i]).view(np.int32))
        low = min(low, key)
        high = max(high, key)
    return np.int32(_flip(low)).view(np.float32), np.int32(_flip(high)).view(np.float32)


@njit(inline="always")
def _flip(bits: Any) -> Any:
    """Map a float's bits to an integer in the same order, or back."""
    return np.int32(bits ^ ((bits >> 31) & 0x7FFFFFFF))


@intrinsic
def _sort_window(typing: Any, y: Any, x: Any, start: Any) -> Any:
    """Write the WINDOW values from y[start] on to the same places of x, in order."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes = 256 // y.dtype.bitwidth
        source_array, target_array, first = arguments
        source = Memory.of(context, builder, y, source_array, first, lanes)
        target = Memory.of(context, builder, y, target_array, first, lanes)
        vectors = [source.load(i) for i in range(WINDOW // lanes)]
        if y.dtype == types.float32:  # AVX2 has no minimum of 64-bit integers.
            keys = sort_vectors([flip(v) for v in vectors])
            vectors = [flip(key).view(source.dtype) for key in keys]
        else:
            vectors = sort_vectors(vectors)
        for i, vector in enumerate(vectors):
            target.store(i, vector)

    return types.none(y, x, types.int64), emit
