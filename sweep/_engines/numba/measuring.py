"""What the kernel measures with, compiled: searches and the distances.

An index is cast to np.uint64 wherever it is hot, which spares Numba's test for a negative one.
"""

from typing import Any

import numpy as np
from numba import njit

from sweep._arrays import Array, FloatArray
from sweep._engines.numba.cache import compiled
from sweep._engines.numpy import from_sums
from sweep._model.profile import Profile

_SEARCHED_AT_ONCE = 32  # This many values are searched for together.
_FEW_NODES = 12  # Counting this many nodes is faster than bisecting them.
_MEASURED_AT_ONCE = 512  # This many particles are placed in the reference's table at a time.


@njit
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
    """`gallop` for each of the sorted values y, with hardly a branch to mispredict.

    Only a chunk's last value gallops. The others lie among the nodes that it passed, and all of
    them are compared with those nodes, or bisected among them, in step.
    """
    for first in range(0, len(y), _SEARCHED_AT_ONCE):
        chunk = range(np.uint64(first), np.uint64(min(first + _SEARCHED_AT_ONCE, len(y))))
        last = gallop(nodes, y[chunk.stop - np.uint64(1)], known)
        for i in chunk:
            counts[i] = known
        if last - known <= _FEW_NODES:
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
def count_by_row(nodes: Array, values: Array) -> Array:
    """How many nodes lie at or below each value. Both have sorted rows, or one row for all."""
    rows = max(len(nodes), len(values))
    counts = np.empty((rows, values.shape[1]), np.int64)
    for row in range(rows):
        fill_counts(nodes[row % len(nodes)], values[row % len(values)], 0, counts[row])
    return counts


def count_up_to(rows: Array, values: Array) -> Array:
    """How many of each sorted row lie at or below each of the sorted values."""
    counts: Array = count_by_row(rows, values[None])
    return counts


@njit
def cdf_and_integral(pieces: Any, count: int, y: float) -> tuple[float, float]:
    """`Profile.cdf_and_integral` at a point that has `count` nodes at or below it."""
    j = np.uint64(count)
    offset = y - pieces[0, j]
    rise = pieces[2, j] * offset
    return pieces[1, j] + rise, pieces[3, j] + offset * (pieces[1, j] + 0.5 * rise)


@compiled
def _sums(positions: Any, x: Any, F: Any, pieces: Any, totals: Any) -> None:
    """Each run's sums for Ψ, W1 and L². Names that end in 0 belong to the previous particle."""
    runs, N = positions.shape
    counts = np.empty(_MEASURED_AT_ONCE, np.int64)
    for run in range(runs):
        psi = w1 = l2 = y0 = F0 = G0 = 0.0
        j = 0
        for start in range(0, N, _MEASURED_AT_ONCE):
            y = positions[run, start : start + _MEASURED_AT_ONCE]
            fill_counts(x, y, j, counts)
            for n in range(len(y)):
                i = start + n
                j = counts[n]
                y1 = np.float64(y[n])
                F1, G1 = cdf_and_integral(pieces, j, y1)
                l2 += 2 * G1 - y1 * ((2 * i + 1) / N)
                if i > 0:
                    level = i / N
                    psi += 0.5 * (y1 - y0) * (abs(F1 - level) + abs(F0 - level))
                    signed = (G1 - G0) - level * (y1 - y0)
                    if F0 < level < F1:
                        q, G = _crossing(x, F, pieces, j, level)
                        w1 += signed - 2 * ((G - G0) - level * (q - y0))
                    else:
                        w1 += abs(signed)
                y0 = y1
                F0 = F1
                G0 = G1
        totals[0, run] = psi
        totals[1, run] = w1
        totals[2, run] = l2


@njit(inline="always")
def _crossing(x: Any, F: Any, pieces: Any, near: int, level: float) -> tuple[float, float]:
    """The quantile at this level, which lies near that node, and ∫F up to it."""
    k = min(near, len(F) - 1)
    while F[k] < level:
        k += 1
    while F[k - 1] >= level:
        k -= 1
    before = k - 1
    share = (level - F[before]) / (F[k] - F[before])
    q = x[before] + (x[k] - x[before]) * share
    _, G = cdf_and_integral(pieces, gallop(x, q, k), q)
    return q, G


def distances(positions: Array, profile: Profile) -> dict[str, FloatArray]:
    """The NumPy engine's `distances`, with the same operations in the same order."""
    totals = np.empty((3, len(positions)))
    _sums(positions, profile.x, profile.F, profile.pieces, totals)
    return from_sums(totals, positions, profile)
