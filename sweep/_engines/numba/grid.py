"""The kernel's functions on the control variate's grid, compiled.

An index is cast to np.uint64 wherever it is hot, which spares Numba's test for a negative one.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from sweep._arrays import Array, FloatArray
from sweep._engines.numba.cache import compiled
from sweep._kernel.measuring.grid import BITS, UNIT, Cells

_PLACED_AT_ONCE = 128  # The places of this many particles are found together, in vectors.
_TALLIES = 4  # Neighbours take turns between a cell's tallies, so that none waits for the last.
# A tally is one word, which keeps a count of particles above the sum of their places in the cell.
_COUNT_SHIFT = 42
_ONE_PARTICLE = 1 << _COUNT_SHIFT
_MOST_PENDING = 2**20  # After this many particles, that word could overflow.
# AVX2 cannot convert floats to 64-bit integers. Adding this leaves a whole number in the low bits.
_INTO_LOW_BITS = 2.0**52
_CELL_MASK = 2**32 - 1


@njit(inline="always")
def _place(scaled: float, span: float, periodic: bool) -> float:
    """A float whose low bits are the kernel's place of a particle. Even NaN is within the grid."""
    if periodic:
        scaled -= span * np.floor(scaled * (1 / span))
    scaled = scaled if scaled > 0 else 0.0
    scaled = scaled if scaled < span - 1 else span - 1
    return np.floor(scaled) + _INTO_LOW_BITS


@njit(inline="always")
def _tally(tallies: Any, places: Any, i: int, turn: int) -> None:
    """Add particle i to one of the tallies of its cell."""
    place = places[np.uint64(i)]
    cell = (place >> BITS) & _CELL_MASK
    tallies[np.uint64(cell * _TALLIES + turn)] += _ONE_PARTICLE + (place & (UNIT - 1))


@njit(nogil=True, error_model="numpy")
def _add(tallies: Any, places: Any, n: int) -> None:
    """Add the particles at the first n of these places to the tallies of their cells."""
    first = places[0]
    if first >> BITS == places[n - 1] >> BITS:  # This is usual at large N, as runs are sorted.
        differences = total = 0
        for i in range(n):
            differences |= places[i] ^ first
            total += places[i] & (UNIT - 1)
        if differences >> BITS == 0:
            cell = (first >> BITS) & _CELL_MASK
            tallies[cell * _TALLIES] += n * _ONE_PARTICLE + total
            return

    for group in range(n // _TALLIES):
        for turn in range(_TALLIES):
            _tally(tallies, places, group * _TALLIES + turn, turn)
    for i in range(n - n % _TALLIES, n):
        _tally(tallies, places, i, 0)


@njit(nogil=True, error_model="numpy")
def _flush(tallies: Any, counts: Any) -> None:
    """Empty the tallies into the kernel's mean counts."""
    for row in range(2):
        below = 0
        for cell in range(counts.shape[1]):
            word = 0
            for turn in range(_TALLIES):
                word += tallies[row, np.uint64(cell * _TALLIES + turn)]
                tallies[row, np.uint64(cell * _TALLIES + turn)] = 0
            below += word >> _COUNT_SHIFT
            counts[row, cell] += UNIT * below - (word & (_ONE_PARTICLE - 1))


@compiled
def _cell_means(
    x: Any,
    displacement: Any,
    low: float,
    dx: float,
    size: int,
    periodic: bool,
    level: float,
    cuts: Any,
    variations: Any,
) -> Any:
    means = np.full((2, size), level)
    counts = np.zeros((2, size), np.int64)
    tallies = np.zeros((2, size * _TALLIES), np.int64)
    of_X = tallies[0]
    of_Y = tallies[1]
    before = np.empty(_PLACED_AT_ONCE)
    after = np.empty(_PLACED_AT_ONCE)
    bits_before = before.view(np.int64)
    bits_after = after.view(np.int64)
    scale = UNIT / dx
    span = float(size * UNIT)

    for sign in range(len(variations)):
        start = cuts[sign]
        stop = cuts[sign + 1]
        pending = 0
        for run in range(len(x)):
            y = x[run]
            d = displacement[run % len(displacement)]
            for first in range(start, stop, _PLACED_AT_ONCE):
                n = min(_PLACED_AT_ONCE, stop - first)
                for i in range(n):
                    position = np.float64(y[np.uint64(first + i)]) - low
                    moved = position + np.float64(d[np.uint64(first + i)])
                    before[i] = _place(position * scale, span, periodic)
                    after[i] = _place(moved * scale, span, periodic)
                _add(of_X, bits_before, n)
                _add(of_Y, bits_after, n)
                pending += n
                if pending > _MOST_PENDING:
                    _flush(tallies, counts)
                    pending = 0
        _flush(tallies, counts)

        of_all = float(UNIT * len(x) * (stop - start))
        variation = variations[sign]
        for row in range(2):
            for cell in range(size):
                means[row, cell] += variation * (counts[row, cell] / of_all)
                counts[row, cell] = 0
    return means


def cell_means(cells: Cells, x: Array, displacement: Array) -> FloatArray:
    """The kernel's `cell_means`. Numba is slow to take a named tuple, so it gets the fields."""
    means: FloatArray = _cell_means(x, displacement, *cells)
    return means


@compiled
def transport(mass: Any, moves: Any, first: int, nodes: int) -> Any:
    """The kernel's `transport`."""
    result = np.zeros(nodes)
    for i in range(len(mass)):
        to = min(max(first + i + np.float64(moves[i]), 1.0), nodes - 2.0)
        near = int(to + 0.5)
        f = to - near
        result[np.uint64(near - 1)] += mass[i] * (f * (f - 1) / 2)
        result[np.uint64(near)] += mass[i] * (1 - f * f)
        result[np.uint64(near + 1)] += mass[i] * (f * (f + 1) / 2)
    return result


@compiled
def transport_on_period(mass: Any, moves: Any) -> Any:
    """The kernel's `transport_on_period`."""
    nodes = len(mass)
    farthest = 0.0
    for move in moves:
        farthest = max(farthest, abs(move))
    room = math.ceil(farthest) + 2

    result = np.zeros(nodes)
    node = -room % nodes
    for share in transport(mass, moves, room, nodes + 2 * room):
        result[np.uint64(node)] += share
        node = node + 1 if node + 1 < nodes else 0
    return result
