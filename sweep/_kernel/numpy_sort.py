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
    """Order roughly by a short key, which NumPy sorts by radix; then mend in overlapped windows."""
    runs, N = x.shape
    low, high = x.min(), x.max()
    if not high - low > 1e-30:
        return plain_sort(x)
    kind = np.uint8 if N <= _ONE_BYTE else np.uint16
    key = x - low
    key *= np.iinfo(kind).max / (high - low)
    order = key.astype(kind).argsort(axis=1, kind="stable")
    if runs > 1:
        order += np.arange(runs)[:, None] * N
    x[:] = x.take(order, mode="wrap", out=key)
    for start in (0, _WINDOW // 2):
        stop = start + (N - start) // _WINDOW * _WINDOW
        x[:, start:stop].reshape(runs, -1, _WINDOW).sort(axis=2)
        x[:, stop:].sort(axis=1)
    if (x[:, 1:] < x[:, :-1]).any():  # a bucket was wider than the windows' overlap
        plain_sort(x)
