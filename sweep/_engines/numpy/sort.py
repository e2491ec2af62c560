"""Sorting each run in the NumPy engine.

`ndarray.sort` is the fastest way on most CPUs. On AMD's Zen 4 its AVX-512 partition runs in
microcode, several times slower, and a radix pass beats it. Both give the same array, so a race
picks between them.
"""

from itertools import pairwise

import numpy as np

from sweep._arrays import Array
from sweep._engines.race import Race

_WINDOW = 512  # NumPy sorts rows this short with a network alone, without partitioning.
_ONE_BYTE = 10000  # 256 buckets spread this many values thinly enough for those windows.
_IN_CACHE = 2**19  # Two passes are used for at most this many values.
_PIECE = 2**16  # A longer run is handled in pieces of this many values.
_SHORT = 600  # Below this N the plain sort always wins.
_LEAST_RANGE = 1e-30  # Values are not divided into buckets if their range is smaller than this.


def sort_rows(x: Array) -> None:
    """Sort each row in place."""
    if x.shape[1] < _SHORT:
        plain_sort(x)
    else:
        _race.run((x.shape, x.itemsize), x)


def plain_sort(x: Array) -> None:
    x.sort(axis=1)


def bucket_sort(x: Array) -> None:
    """Order roughly by a short key, which NumPy sorts by radix, then mend in short windows."""
    runs, N = x.shape
    low = x.min()
    high = x.max()
    if not high - low > _LEAST_RANGE:
        plain_sort(x)
        return
    if N > _IN_CACHE:
        for row in x:
            _sort_in_pieces(row, low, high)
        return

    key_type = np.uint16 if N > _ONE_BYTE else np.uint8
    keys, scratch = _keys(x, low, high, key_type)
    order = keys.argsort(axis=1, kind="stable")
    if runs > 1:
        order += np.arange(runs)[:, None] * N
    x[:] = x.take(order, mode="wrap", out=scratch)

    # A value is out of place by less than its bucket holds. This allows five times the mean.
    reach = 8 + 5 * N // np.iinfo(key_type).max
    _mend(x, min(reach, _WINDOW // 2))


def _keys(
    x: Array, low: float, high: float, key_type: type[np.uint8 | np.uint16]
) -> tuple[Array, Array]:
    """Each value's bucket, and a spare array like x."""
    scratch = x - low
    scratch *= np.iinfo(key_type).max / (high - low)
    return scratch.astype(key_type), scratch


def _sort_in_pieces(row: Array, low: float, high: float) -> None:
    """Group each stretch by bucket, then gather and sort a few buckets at a time, all in cache."""
    N = len(row)
    buckets = np.arange(256, dtype=np.uint8)
    stretches = []
    bounds = []
    for stretch in np.array_split(row, N // _PIECE):
        keys, scratch = _keys(stretch, low, high, np.uint8)
        order = keys.argsort(kind="stable")
        stretches.append(stretch.take(order, mode="wrap", out=scratch))
        bounds.append(np.r_[0, keys.searchsorted(buckets, "right", sorter=order)])

    # Row k says how many values of each stretch lie under bucket k.
    under = np.transpose(bounds)
    total_under = under.sum(axis=1)
    cuts = np.unique(total_under.searchsorted(np.r_[0:N:_PIECE, N]))
    for first, last in pairwise(cuts):
        limits = zip(stretches, under[first].tolist(), under[last].tolist(), strict=True)
        shares = [stretch[start:stop] for stretch, start, stop in limits]
        piece = row[total_under[first] : total_under[last]]
        np.concatenate(shares, out=piece)
        if _SHORT < len(piece) < N / 2:
            bucket_sort(piece[None])
        else:
            plain_sort(piece[None])


def _mend(x: Array, reach: int) -> None:
    """Sort each window, then `reach` values to each side of every seam between two."""
    _sort_in_each_window(x, start=0, width=_WINDOW)
    _sort_in_each_window(x, start=_WINDOW - reach, width=2 * reach)
    if (x[:, 1:] < x[:, :-1]).any():  # A bucket was wider than `reach`.
        plain_sort(x)


def _sort_in_each_window(x: Array, start: int, width: int) -> None:
    """Cut each row into windows from column `start` on, and sort the first `width` of each."""
    runs, N = x.shape
    stop = start + (N - start) // _WINDOW * _WINDOW
    windows = x[:, start:stop].reshape(runs, -1, _WINDOW)
    windows[:, :, :width].sort(axis=2)
    x[:, stop : stop + width].sort(axis=1)


_race = Race(plain_sort, bucket_sort)
