"""The kernel's `deposit` and `transport`, compiled."""

from typing import Any

import numpy as np
from numba import njit

from sweep._engines.numba.cache import compiled
from sweep._kernel.measuring.grid import BITS, UNIT

_CHUNK = 64  # The cells of this many particles are found together, in vectors.
_ONE = 1 << 42  # a cell's count of particles is kept above their summed positions, in one word
_FLUSH = 2**20  # After this many particles, that word could overflow.


@njit(inline="always")
def _add(cells: Any, at: Any, n: int) -> None:
    low, high, total = at[0], at[0], 0
    for i in range(n):
        low, high, total = min(low, at[i]), max(high, at[i]), total + (at[i] & (UNIT - 1))
    if low >> BITS == high >> BITS:  # this is usual at large N, as the particles are sorted
        cells[0, low >> BITS] += n * _ONE + total
    else:  # neighbours take turns between four rows, so that none waits for the last one's sum
        for i in range(n):
            cells[i & 3, np.uint64(at[i] >> BITS)] += _ONE + (at[i] & (UNIT - 1))


@njit(inline="always")
def _flush(cells: Any, sums: Any) -> None:
    count = 0
    for j in range(len(sums)):
        word = cells[0, j] + cells[1, j] + cells[2, j] + cells[3, j]
        count += word >> 42
        sums[j] += UNIT * count - (word & (_ONE - 1))


@compiled
def deposit(x: Any, displacement: Any, low: float, dx: float, nodes: int) -> Any:
    sums, cells = np.zeros((2, nodes), np.int64), np.zeros((2, 4, nodes), np.int64)
    of_X = cells[0]
    of_Y = cells[1]
    before = np.empty(_CHUNK, np.int64)
    after = np.empty(_CHUNK, np.int64)
    scale, top, pending = UNIT / dx, nodes * UNIT - 1.0, 0
    for run in range(len(x)):
        y, d = x[run], displacement[run % len(displacement)]
        for first in range(0, len(y), _CHUNK):
            n = min(_CHUNK, len(y) - first)
            for i in range(n):
                position = np.float64(y[np.uint64(first + i)]) - low
                moved = position + np.float64(d[np.uint64(first + i)])
                before[i] = min(max(position * scale, 0.0), top)
                after[i] = min(max(moved * scale, 0.0), top)
            _add(of_X, before, n)
            _add(of_Y, after, n)
            pending += n
            if pending > _FLUSH or (run == len(x) - 1 and first + n == len(y)):
                _flush(of_X, sums[0])
                _flush(of_Y, sums[1])
                cells[:], pending = 0, 0
    return sums


@compiled
def transport(mass: Any, moves: Any, first: int, nodes: int) -> Any:
    result = np.zeros(nodes)
    for i in range(len(mass)):
        to = min(max(first + i + np.float64(moves[i]), 1.0), nodes - 2.0)
        near = int(to + 0.5)
        f = to - near
        result[near - 1] += mass[i] * (f * (f - 1) / 2)
        result[near] += mass[i] * (1 - f * f)
        result[near + 1] += mass[i] * (f * (f + 1) / 2)
    return result
