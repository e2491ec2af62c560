"""Sorting each run in the NumPy engine.

`ndarray.sort` is the fastest way on most CPUs. On AMD's Zen 4 its AVX-512 partition runs in
microcode, several times slower, and a radix pass beats it. Both give the same array, so a
one-off race picks between them.
"""

import time
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from sweep._arrays import Array

_WINDOW = 512  # NumPy sorts rows this short with a network alone, without partitioning
_ONE_BYTE = 10000  # 256 buckets spread this many values thinly enough for those windows.
_IN_CACHE = 2**19  # Two passes are used for at most this many values.
_PIECE = 2**16  # A longer run is handled in pieces of this many values.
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
    if N > _IN_CACHE:
        for row in x:
            _sort_in_pieces(row, low, high)
        return None
    kind = np.uint16 if N > _ONE_BYTE else np.uint8
    key, scratch = _keys(x, low, high, kind)
    order = key.argsort(axis=1, kind="stable")
    if runs > 1:
        order += np.arange(runs)[:, None] * N
    x[:] = x.take(order, mode="wrap", out=scratch)
    return _mend(x, reach=min(_WINDOW // 2, 8 + 5 * N // np.iinfo(kind).max))


def _keys(
    x: Array, low: float, high: float, kind: type[np.uint8 | np.uint16]
) -> tuple[Array, Array]:
    """Each value's bucket, and a spare array like x."""
    scratch = x - low
    scratch *= np.iinfo(kind).max / (high - low)
    return scratch.astype(kind), scratch


def _sort_in_pieces(row: Array, low: float, high: float) -> None:
    """Group each stretch by bucket, then gather and sort a few buckets at a time, all in cache."""
    stretches, bounds, buckets = [], [], np.arange(256, dtype=np.uint8)
    for stretch in np.array_split(row, len(row) // _PIECE):
        key, scratch = _keys(stretch, low, high, np.uint8)
        order = key.argsort(kind="stable")
        stretches.append(stretch.take(order, mode="wrap", out=scratch))
        bounds.append(np.r_[0, key.searchsorted(buckets, "right", sorter=order)])
    under = np.transpose(bounds)  # how many of each stretch lie under each bucket
    total = under.sum(axis=1)
    cuts = np.unique(total.searchsorted(np.r_[0 : len(row) : _PIECE, len(row)]))
    for a, b in pairwise(cuts):
        shares = zip(stretches, under[a].tolist(), under[b].tolist(), strict=True)
        piece = np.concatenate([s[i:j] for s, i, j in shares], out=row[total[a] : total[b]])
        (bucket_sort if _SHORT < len(piece) < len(row) / 2 else plain_sort)(piece[None])


def _mend(x: Array, reach: int) -> None:
    """Sort each window, then `reach` values to each side of every seam between two."""
    runs, N = x.shape
    for start, width in (0, _WINDOW), (_WINDOW - reach, 2 * reach):
        stop = start + (N - start) // _WINDOW * _WINDOW
        x[:, start:stop].reshape(runs, -1, _WINDOW)[:, :, :width].sort(axis=2)
        x[:, stop : stop + width].sort(axis=1)
    if (x[:, 1:] < x[:, :-1]).any():  # a bucket was wider than `reach`
        plain_sort(x)
