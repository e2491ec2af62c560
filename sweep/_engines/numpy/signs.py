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
_WORKING_ARRAYS = 3  # Reading a table takes these arrays, and one more for each of its functions.


def read(
    staircase: Staircase, x: Array, tables: Sequence[LevelTable], h: float, dtype: DTypeLike
) -> tuple[Array, ...]:
    """The same as `Staircase.read`."""
    return Reader(staircase, x.copy(), tables, h, dtype).sort_and_read()


class Reader:
    """Sorts the runs x and finds their coefficients, at each of their steps.

    Its large arrays serve every step. The system would take back the memory of new ones each time,
    and fetching it again costs as much as the sort.
    """

    def __init__(
        self,
        staircase: Staircase,
        x: Array,
        tables: Sequence[LevelTable],
        h: float,
        dtype: DTypeLike,
    ) -> None:
        self.staircase = staircase
        self.x = x
        self.tables = tables
        self.h = h
        self.dtype = dtype
        self.results = tuple(np.empty(x.shape, dtype) for _ in tables[0].functions)
        self.keys = _Keys(x)

        rises, falls = staircase.signs
        widest = min(_READ_AT_ONCE, max(rises.size, falls.size))
        room = np.empty((_WORKING_ARRAYS + len(self.results), len(x) * widest))
        self.sign_readers = (
            _SignReader(rises, falls, len(x), tables[0], room),
            _SignReader(falls, rises, len(x), tables[1], room),
        )

    def sort_and_read(self) -> tuple[Array, ...]:
        """Sort each sign in place, and then give what `Staircase.read` would."""
        staircase = self.staircase
        x = self.x
        keys = self.keys.encode(x, rises=staircase.signs[0].size)
        if keys is None:
            for sign in staircase.signs:
                x[:, sign.columns].sort(axis=1)
            return staircase.read(x, self.tables, self.h, self.dtype)

        keys.sort(axis=1)
        is_fall = (keys.astype(np.uint8) & 1).view(bool)
        merged = self.keys.decode()
        leftmost = staircase.domain.leftmost_level(staircase.level, x, staircase.signs)

        for reader, is_own in zip(self.sign_readers, (~is_fall, is_fall), strict=True):
            places = np.flatnonzero(is_own).reshape(len(x), -1)
            x[:, reader.columns] = merged.take(places)
            results = [result[:, reader.columns] for result in self.results]
            reader.read(places, leftmost, self.h, results)
        return self.results


class _Keys:
    """Integers in the order of the positions, which are even for rises and odd for falls.

    So a rise comes before a fall at the same position, as in the kernel.
    """

    def __init__(self, x: Array) -> None:
        self.floats = np.empty(x.shape, x.dtype)
        self.integers = self.floats.view(f"i{x.itemsize}")
        self.spare = np.empty_like(self.integers)
        self.last_bit = 8 * x.itemsize - 1

    def encode(self, x: Array, rises: int) -> Array | None:
        """The keys of x, or None if some position is too large or too small to be recovered."""
        magnitude = np.abs(x, out=self.floats)
        if not magnitude.max() < _SHRINK:
            return None
        try:
            with np.errstate(under="raise"):
                magnitude *= 1 / _SHRINK
        except FloatingPointError:
            return None

        keys = self.integers
        keys += keys
        # Negate the keys of negative positions. This mask is −1 for those, and 0 for the others.
        negative = np.right_shift(x.view(keys.dtype), self.last_bit, out=self.spare)
        keys ^= negative
        keys -= negative
        keys[:, rises:] += 1
        return keys

    def decode(self) -> Array:
        """Turn the keys back into positions, in the order that they have now."""
        keys = self.integers
        minus_sign = np.bitwise_and(keys, -(2**self.last_bit), out=self.spare)
        keys >>= 1
        np.abs(keys, out=keys)
        keys |= minus_sign
        self.floats *= _SHRINK
        return self.floats


class _SignReader:
    """Reads one sign's table with the kernel's arithmetic, but in the rows of `room`."""

    def __init__(
        self, sign: Sign, other: Sign, runs: int, table: LevelTable, room: FloatArray
    ) -> None:
        self.columns = sign.columns
        self.others_height = other.height
        self.table = table
        self.pieces = [np.ascontiguousarray(rows.T) for rows in table.pieces]
        self.room = room

        own_passed = np.arange(sign.size, dtype=float)
        self.own_levels = own_passed[None] * sign.height
        # A particle has this place in the merged runs if none of the other sign is on its left.
        run_starts = np.arange(runs, dtype=float)[:, None] * (sign.size + other.size)
        self.least_places = run_starts + own_passed

    def read(self, places: Array, leftmost: FloatArray, h: float, results: list[Array]) -> None:
        """Fill in the coefficients of this sign, which has these flat places in the merged runs."""
        for start in range(0, places.shape[1], _READ_AT_ONCE):
            part = np.s_[:, start : start + _READ_AT_ONCE]
            own_places = places[part]
            level, *room = self.room[:, : own_places.size].reshape(-1, *own_places.shape)

            level[:] = own_places
            level -= self.least_places[part]  # It now counts the other sign's particles passed.
            level *= self.others_height
            level += self.own_levels[part]
            level += leftmost

            values_by_function = self._look_up(level, room)
            values_by_function[0] *= h
            for result, values in zip(results, values_by_function, strict=True):
                result[part] = values

    def _look_up(self, level: FloatArray, room: list[FloatArray]) -> list[FloatArray]:
        """The same as calling the table, except that `level` is overwritten."""
        table = self.table
        spare, piece, *values_by_function = room
        level_for_gaps = level.copy() if table.has_gaps else None

        place = level
        place -= table.low
        place *= table.scale
        place.clip(0, PIECES, out=place)
        node = np.floor(place, out=spare)
        place -= node  # It is now the place within the piece, from 0 to 1.
        piece = piece.view(np.int64)
        piece[:] = node

        for (at_nodes, changes), values in zip(self.pieces, values_by_function, strict=True):
            # In its default mode, `take` would fill a temporary and then copy it to `out`.
            changes.take(piece, mode="clip", out=values)
            values *= place
            values += at_nodes.take(piece, mode="clip", out=spare)
        if level_for_gaps is not None:
            table.fill_gaps(values_by_function, level_for_gaps)
        return values_by_function
