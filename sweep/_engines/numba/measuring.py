"""What the kernel measures with, compiled: searches, the distances, and the control's grid.

An index is cast to np.uint64 wherever it is hot, which spares Numba's test for a negative one.
"""

from typing import Any

import numpy as np
from numba import njit

from sweep._arrays import Array, FloatArray
from sweep._engines.numba.cache import compiled
from sweep._engines.numpy import from_sums
from sweep._kernel.measuring.grid import BITS, UNIT
from sweep._model.profile import Profile

_SEARCHED_AT_ONCE = 32  # This many values are searched for together.
_FEW_NODES = 12  # Counting this many nodes is faster than bisecting them.
_MEASURED_AT_ONCE = 512  # This many particles are placed in the reference's table at a time.
_DEPOSITED_AT_ONCE = 64  # The cells of this many particles are found together, in vectors.
# A cell's count of particles is kept above their summed positions, in one word.
_COUNT_SHIFT = 42
_ONE_PARTICLE = 1 << _COUNT_SHIFT
_MOST_PENDING = 2**20  # After this many particles, that word could overflow.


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
def count_up_to(rows: Array, values: Array) -> Array:
    """How many of each sorted row lie at or below each of the sorted values."""
    counts = np.empty((len(rows), len(values)), np.int64)
    for row in range(len(rows)):
        fill_counts(rows[row], values, 0, counts[row])
    return counts


@njit(inline="always")
def _cdf_and_integral(pieces: Any, count: int, y: float) -> tuple[float, float]:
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
                F1, G1 = _cdf_and_integral(pieces, j, y1)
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
    _, G = _cdf_and_integral(pieces, gallop(x, q, k), q)
    return q, G


def distances(positions: Array, profile: Profile) -> dict[str, FloatArray]:
    """The NumPy engine's `distances`, with the same operations in the same order."""
    totals = np.empty((3, len(positions)))
    _sums(positions, profile.x, profile.F, profile.pieces, totals)
    return from_sums(totals, positions, profile)


@njit(inline="always")
def _add(cells: Any, at: Any, n: int) -> None:
    """Add the particles at the first n of these places to the words of their cells."""
    low = high = at[0]
    total = 0
    for i in range(n):
        low = min(low, at[i])
        high = max(high, at[i])
        total += at[i] & (UNIT - 1)
    if low >> BITS == high >> BITS:  # This is usual at large N, as the particles are sorted.
        cells[0, low >> BITS] += n * _ONE_PARTICLE + total
    else:  # Neighbours take turns between four rows, so that none waits for the last one's sum.
        for i in range(n):
            cells[i & 3, np.uint64(at[i] >> BITS)] += _ONE_PARTICLE + (at[i] & (UNIT - 1))


@njit(inline="always")
def _flush(cells: Any, sums: Any) -> None:
    """Unpack the cells' words, and add what they hold to one row of `deposit`'s result."""
    count = 0
    for j in range(len(sums)):
        word = cells[0, j] + cells[1, j] + cells[2, j] + cells[3, j]
        count += word >> _COUNT_SHIFT
        sums[j] += UNIT * count - (word & (_ONE_PARTICLE - 1))


@compiled
def deposit(x: Any, displacement: Any, low: float, dx: float, nodes: int) -> Any:
    """The kernel's `deposit`, which gathers each cell's particles in one word."""
    sums = np.zeros((2, nodes), np.int64)
    cells = np.zeros((2, 4, nodes), np.int64)
    of_X = cells[0]
    of_Y = cells[1]
    before = np.empty(_DEPOSITED_AT_ONCE, np.int64)
    after = np.empty(_DEPOSITED_AT_ONCE, np.int64)
    scale = UNIT / dx
    top = nodes * UNIT - 1.0
    pending = 0
    for run in range(len(x)):
        y = x[run]
        d = displacement[run % len(displacement)]
        for first in range(0, len(y), _DEPOSITED_AT_ONCE):
            n = min(_DEPOSITED_AT_ONCE, len(y) - first)
            for i in range(n):
                position = np.float64(y[np.uint64(first + i)]) - low
                moved = position + np.float64(d[np.uint64(first + i)])
                before[i] = min(max(position * scale, 0.0), top)
                after[i] = min(max(moved * scale, 0.0), top)
            _add(of_X, before, n)
            _add(of_Y, after, n)
            pending += n
            if pending > _MOST_PENDING or (run == len(x) - 1 and first + n == len(y)):
                _flush(of_X, sums[0])
                _flush(of_Y, sums[1])
                cells[:] = 0
                pending = 0
    return sums


@compiled
def transport(mass: Any, moves: Any, first: int, nodes: int) -> Any:
    """The kernel's `transport`."""
    result = np.zeros(nodes)
    for i in range(len(mass)):
        to = min(max(first + i + np.float64(moves[i]), 1.0), nodes - 2.0)
        near = int(to + 0.5)
        f = to - near
        result[near - 1] += mass[i] * (f * (f - 1) / 2)
        result[near] += mass[i] * (1 - f * f)
        result[near + 1] += mass[i] * (f * (f + 1) / 2)
    return result
