"""Sorting each run in the NumPy engine.

`ndarray.sort` is the fastest way on most CPUs. On AMD's Zen 4 its AVX-512 partition runs in
microcode, several times slower, and a radix pass beats it. Both give the same array, so a
one-off race picks between them.
"""

import time
from collections.abc import Callable

import numpy as np

from sweep._arrays import Array

_WINDOW = 512  # NumPy sorts rows this short with a network alone, without partitioning
_ONE_BYTE = 10000  # values that 256 buckets spread thinly enough for those windows
_IN_CACHE = 2**19  # the most values for two passes
_SHORT = 600  # below this N the plain sort always wins

_winners: dict[tuple[int, int], Callable[[Array], None]] = {}


def sort_rows(x: Array) -> None:
    if x.shape[1] < _SHORT:
        return plain_sort(x)
    key = x.shape[1], x.itemsize
    if key not in _winners:
        _winners[key] = min(plain_sort, bucket_sort, key=lambda sort: _best_time(sort, x))
    return _winners[key](x)


def _best_time(sort: Callable[[Array], None], x: Array) -> float:
    times = []
    for _ in range(3):
        copy, start = x.copy(), time.perf_counter()
        sort(copy)
        times.append(time.perf_counter() - start)
    return min(times)


def plain_sort(x: Array) -> None:
    x.sort(axis=1)


def bucket_sort(x: Array) -> None:
    """Order roughly by a short key, which NumPy sorts by radix, then mend in short windows."""
    runs, N = x.shape
    low, high = x.min(), x.max()
    if not high - low > 1e-30:
        return plain_sort(x)
    kind = np.uint16 if _ONE_BYTE < N <= _IN_CACHE else np.uint8
    buckets = np.iinfo(kind).max
    scratch = x - low
    scratch *= buckets / (high - low)
    key = scratch.astype(kind)
    order = key.argsort(axis=1, kind="stable")
    cuts = [_cuts(*row) for row in zip(key, order, strict=True)] if N > _IN_CACHE else []
    if runs > 1:
        order += np.arange(runs)[:, None] * N
    x[:] = x.take(order, mode="wrap", out=scratch)
    if not cuts:
        return _mend(x, reach=min(_WINDOW // 2, 8 + 5 * N // buckets))
    for row, ends in zip(x, cuts, strict=True):
        for piece in filter(len, np.split(row, ends)):
            (bucket_sort if _SHORT < len(piece) < N / 2 else plain_sort)(piece[None])


def _cuts(key: Array, order: Array) -> Array:
    """Ends of buckets, at which a long run splits into pieces that fit the cache."""
    return key.searchsorted(np.unique(key[order[:: _IN_CACHE // 8]]), sorter=order)


def _mend(x: Array, reach: int) -> None:
    """Sort each window, then `reach` values to each side of every seam between two."""
    runs, N = x.shape
    for start, width in (0, _WINDOW), (_WINDOW - reach, 2 * reach):
        stop = start + (N - start) // _WINDOW * _WINDOW
        x[:, start:stop].reshape(runs, -1, _WINDOW)[:, :, :width].sort(axis=2)
        x[:, stop : stop + width].sort(axis=1)
    if (x[:, 1:] < x[:, :-1]).any():  # a bucket was wider than that
        plain_sort(x)
