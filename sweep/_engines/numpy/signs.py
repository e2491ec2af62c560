"""The levels and the coefficients of signed particles, from one sort of both signs together.

The kernel sorts each sign, merges them with `argsort`, and scatters the levels back. Here each
position becomes an integer in the same order, whose last bit is the particle's sign. One sort of
those integers orders each sign, and shows how many of the other sign lie left of each particle.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from sweep._arrays import Array, FloatArray
from sweep._kernel.signs import PIECES, LevelTable, Sign, Staircase

# A float under 2 does not use the top bit of its exponent, which makes room for the particle's
# sign. Positions are divided by this power of two, which is exact unless they are under 1e-28.
_SHRINK = 2.0**32
_READ_AT_ONCE = 2**15  # A table is read for this many columns at once, so temporaries stay small.


def read(
    staircase: Staircase, x: Array, tables: Sequence[LevelTable], h: float, dtype: DTypeLike
) -> tuple[Array, ...]:
    """The same as `Staircase.read`."""
    return Reader(staircase, len(x), tables, h, dtype).sort_and_read(x.copy())


class Reader:
    """Finds the coefficients of some runs at each of their steps, in arrays that it reuses."""

    def __init__(
        self,
        staircase: Staircase,
        runs: int,
        tables: Sequence[LevelTable],
        h: float,
        dtype: DTypeLike,
    ) -> None:
        self.staircase = staircase
        self.tables = tables
        self.h = h
        self.dtype = dtype
        self.results = tuple(np.empty((runs, staircase.size), dtype) for _ in tables[0].functions)

        rises, falls = staircase.signs
        self.signs = (
            _SignReader(rises, falls, runs, tables[0]),
            _SignReader(falls, rises, runs, tables[1]),
        )

    def sort_and_read(self, x: Array) -> tuple[Array, ...]:
        """Sort each sign in place, and then give what `Staircase.read` would."""
        staircase = self.staircase
        keys = _keys(x, rises=staircase.signs[0].size)
        if keys is None:
            for sign in staircase.signs:
                x[:, sign.columns].sort(axis=1)
            return staircase.read(x, self.tables, self.h, self.dtype)

        keys.sort(axis=1)
        is_fall = (keys.astype(np.uint8) & 1).view(bool)
        merged = _positions(keys, x.dtype)
        leftmost = staircase.domain.leftmost_level(staircase.level, x, staircase.signs)

        for sign, is_own in zip(self.signs, (~is_fall, is_fall), strict=True):
            places = np.flatnonzero(is_own).reshape(len(x), -1)
            x[:, sign.columns] = merged.take(places)
            results = [result[:, sign.columns] for result in self.results]
            sign.read(places, leftmost, self.h, results)
        return self.results


class _SignReader:
    """Reads one sign's table, with the kernel's arithmetic and fewer temporaries."""

    def __init__(self, sign: Sign, other: Sign, runs: int, table: LevelTable) -> None:
        self.columns = sign.columns
        self.others_height = other.height
        self.table = table
        self.pieces = [np.ascontiguousarray(rows.T) for rows in table.pieces]

        # These are whole arrays, because NumPy is slow to broadcast along short rows.
        own_passed = np.arange(sign.size, dtype=float)
        self.own_levels = np.tile(own_passed * sign.height, (runs, 1))
        # A particle has this place in the merged runs if none of the other sign is on its left.
        run_starts = np.arange(runs, dtype=float)[:, None] * (sign.size + other.size)
        self.least_places = run_starts + own_passed

    def read(self, places: Array, leftmost: FloatArray, h: float, results: list[Array]) -> None:
        """Fill in the coefficients of this sign, which has these flat places in the merged runs."""
        if (leftmost == leftmost[0]).all():  # NumPy adds one number faster than a column.
            leftmost = leftmost[0]

        for start in range(0, places.shape[1], _READ_AT_ONCE):
            part = np.s_[:, start : start + _READ_AT_ONCE]
            level = places[part].astype(float)
            level -= self.least_places[part]  # It now counts the other sign's particles passed.
            level *= self.others_height
            level += self.own_levels[part]
            level += leftmost

            values_by_function = self._look_up(level)
            values_by_function[0] *= h
            for result, values in zip(results, values_by_function, strict=True):
                result[part] = values

    def _look_up(self, level: FloatArray) -> list[FloatArray]:
        """The same as calling the table."""
        place = level - self.table.low
        place *= self.table.scale
        place.clip(0, PIECES, out=place)
        node = np.floor(place)
        place -= node  # It is now the place within the piece, from 0 to 1.
        piece = node.astype(np.intp)

        values_by_function = []
        for at_nodes, changes in self.pieces:
            values = changes.take(piece)
            values *= place
            # In its default mode, `take` would fill a temporary and then copy it to `out`.
            values += at_nodes.take(piece, mode="clip", out=node)
            values_by_function.append(values)
        if self.table.has_gaps:
            self.table.fill_gaps(values_by_function, level)
        return values_by_function


def _keys(x: Array, rises: int) -> Array | None:
    """Integers in the order of the positions, which are odd in the columns of the falls.

    So a rise comes before a fall at the same position, as in the kernel. The result is None if
    some position is too large or too small to be recovered from its integer.
    """
    magnitude = np.abs(x)
    if not magnitude.max() < _SHRINK:
        return None
    try:
        with np.errstate(under="raise"):
            magnitude *= 1 / _SHRINK
    except FloatingPointError:
        return None

    integer = np.dtype(f"i{x.itemsize}")
    keys = magnitude.view(integer)
    keys += keys
    # Negate the keys of negative positions. This mask is −1 for those, and 0 for the others.
    negative = x.view(integer) >> (8 * x.itemsize - 1)
    keys ^= negative
    keys -= negative
    keys[:, rises:] += 1
    return keys


def _positions(keys: Array, dtype: np.dtype) -> Array:
    """The positions for which these keys stand. The keys are overwritten."""
    sign_bit = keys & np.iinfo(keys.dtype).min
    keys >>= 1
    np.abs(keys, out=keys)
    keys |= sign_bit
    positions = keys.view(dtype)
    positions *= _SHRINK
    return positions
