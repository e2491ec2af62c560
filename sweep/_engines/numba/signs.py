"""The kernel's `Staircase.read` and `Staircase.arranged`, compiled.

A particle's level follows from its rank in its own sign, and from how many of the other sign lie
on its left. In a merge each comparison would wait for the last. Here a vector of particles is
compared with all those of the other sign that may lie among them, and none waits. The vector holds
neighbours in one run, or, `across` the runs of `short_runs.py`, one rank of each.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import DTypeLike

from sweep._arrays import Array
from sweep._engines.numba.bounds import confine_runs
from sweep._engines.numba.cache import compiled
from sweep._engines.numba.simd import Memory, Vector
from sweep._engines.numba.sorts import sort_rows
from sweep._kernel.signs import PIECES, LevelTable, Staircase
from sweep._model.domain import SUM_BITS, Period

LANES = 32  # This many short runs are stepped together.
_NEIGHBOURS = 16  # The levels of this many particles of one run are found together.
_GROUP = 8  # This many particles of the other sign are passed or compared together.

_Reader = Callable[[], tuple[Array, ...]]


def _reader(falls: bool, across: bool) -> Any:
    """A compiled loop that reads the table for each particle of the falls, or of the rises."""
    lanes, group = (LANES, 1) if across else (_NEIGHBOURS, _GROUP)

    @intrinsic
    def read(typing: Any, x: Any, places: Any, leftmost: Any, sign: Any, out: Any) -> Any:
        """Read the table for one vector of particles of this `sign`, which is from `described`.

        `out` has an array for each of the table's functions, and may have one more for the levels.
        `places` has the vector's place in x and in those, its rank, and the other sign's place in
        x. It ends with the range of that sign's ranks that may lie on either side.
        """

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            def memory(n: int, start: Any) -> Memory:
                return Memory.of(context, builder, signature.args[n], arguments[n], start, lanes)

            at, to, rank, other, start, stop = cgutils.unpack_tuple(builder, arguments[1])
            positions = memory(0, at).load(0)
            zero = at.type(0)

            # Count the particles of the other sign that lie on the left of each of these.
            count = Vector.splat(builder, builder.trunc(start, cgutils.int32_t), np.int32, lanes)
            total = cgutils.alloca_once_value(builder, count.value)
            with cgutils.for_range_slice(builder, start, stop, start.type(group)) as (k, _):
                place = builder.add(other, builder.mul(k, k.type(lanes if across else 1)))
                others = memory(0, place)
                count = count.holding(builder.load(total))
                for j in range(group):
                    if across:
                        y = others.load(j)
                    else:
                        y = Vector.splat(builder, others.scalar(j), positions.dtype, lanes)
                    # At a tie, the rise is on the left of the fall.
                    one_more = count + 1
                    is_left = builder.not_(positions.less(y)) if falls else y.less(positions)
                    count = one_more.where(is_left, count)
                builder.store(count.value, total)

            # The rank and that count give the level, at which the table is interpolated.
            *numbers, pieces = cgutils.unpack_tuple(builder, arguments[3])
            ranks, height, other_height, low, scale, h = (
                Vector.splat(builder, number, np.float64, lanes)
                for number in (builder.sitofp(rank, numbers[0].type), *numbers)
            )
            if not across:
                ranks = ranks + np.arange(lanes)
            counts = count.holding(builder.load(total)).astype(np.float64)
            level = memory(2, zero).load(0) + (ranks * height + counts * other_height)
            place = ((level - low) * scale).clip(0, PIECES)
            piece = place.astype(np.int32)
            tables = Memory.each(context, builder, sign[-1], pieces, zero, 2)
            rows = Memory.each(context, builder, out, arguments[4], to, lanes)
            if len(rows) > len(tables):
                rows.pop().store(0, level)
            for k, (table, row) in enumerate(zip(tables, rows, strict=True)):
                value, slope = table.pairs(piece)
                value = value + slope * (place - piece.astype(np.float64))
                if k == 0:  # The first function is the drift.
                    value = h * value
                row.store(0, value.astype(row.dtype))

        return types.none(x, types.UniTuple(types.int64, 6), leftmost, sign, out), emit

    @njit(inline="always")
    def on_left(other: float, position: float) -> bool:
        """A tie is settled here too, or every vector in a crowd would be compared with it all."""
        return other <= position if falls else other < position

    @njit(inline="always")
    def along(
        x: Any, base: int, n: int, other: int, leftmost: Any, sign: Any, out: Any, to: int
    ) -> None:
        """For the n particles from x[base] on. Each sign is followed by a vector of +∞."""
        start = end = 0
        ahead = other + _GROUP - 1
        for i in range(0, n, lanes):
            first = x[np.uint64(base + i)]
            last = x[np.uint64(base + min(i + lanes, n) - 1)]
            while on_left(x[np.uint64(ahead + start)], first):
                start += _GROUP
            while on_left(x[np.uint64(ahead + end)], last):
                end += _GROUP
            read(x, (base + i, to + i, i, other, start, end + _GROUP), leftmost, sign, out)

    @njit(inline="always")
    def of_all_runs(
        y: Any, base: int, n: int, other: int, m: int, leftmost: Any, sign: Any, out: Any
    ) -> None:
        """For the n rows from row `base` on. The other sign has m rows."""
        start = stop = 0
        for i in range(n):
            while start < m and _all_less(y, other + start, base + i):
                start += 1
            while stop < m and not _all_less(y, base + i, other + stop):
                stop += 1
            at = (base + i) * LANES
            read(y, (at, at, i, other * LANES, start, stop), leftmost, sign, out)

    return of_all_runs if across else along


@intrinsic
def _all_less(typing: Any, y: Any, i: Any, j: Any) -> Any:
    """Whether row i is less than row j in every run."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        starts = (builder.mul(row, row.type(LANES)) for row in arguments[1:])
        a, b = (Memory.of(context, builder, y, arguments[0], at, LANES).load(0) for at in starts)
        bits = builder.bitcast(a.less(b), cgutils.int32_t)
        return builder.icmp_signed("==", bits, bits.type(-1))

    return types.boolean(y, types.int64, types.int64), emit


_rises_along = _reader(falls=False, across=False)
_falls_along = _reader(falls=True, across=False)
_rises_across = _reader(falls=False, across=True)
_falls_across = _reader(falls=True, across=True)


def described(staircase: Staircase, x: Array, tables: Sequence[LevelTable], h: float) -> Any:
    """The staircase and its tables as plain tuples, which compiled code can take."""
    rise, fall = staircase.signs
    up, down = tables
    domain = staircase.domain
    rises = rise.height, fall.height, up.low, up.scale, h, up.pieces
    falls = fall.height, rise.height, down.low, down.scale, h, down.pieces
    # A period's leftmost level adds up the positions times this. With no period it adds nothing.
    unit = x.dtype.type(2**SUM_BITS / domain.length if isinstance(domain, Period) else 0)
    return rise.size, fall.size, staircase.level, unit, rises, falls


@njit(inline="always")
def _copy_and_sum(x: Any, start: int, n: int, y: Any, to: int, unit: Any) -> int:
    """Copy n positions from x to y, and add them up as `Period.leftmost_level` does."""
    total = 0
    for i in range(n):
        y[np.uint64(to + i)] = position = x[np.uint64(start + i)]
        total += int(np.int32(position * unit))
    return total


@compiled
def _read(x: Any, description: Any, out: Any) -> None:
    """Read each run of the flat x, from a copy in which a vector of +∞ follows each sign."""
    n, m, level, unit, rises, falls = description
    y = np.full(n + m + 2 * _NEIGHBOURS, np.inf, x.dtype)
    leftmost = np.empty(_NEIGHBOURS)
    cut = n + _NEIGHBOURS
    for start in range(0, len(x), n + m):
        up = _copy_and_sum(x, start, n, y, 0, unit) * (rises[0] / 2**SUM_BITS)
        down = _copy_and_sum(x, start + n, m, y, cut, unit) * (falls[0] / 2**SUM_BITS)
        leftmost[:] = level + up + down
        _rises_along(y, 0, n, cut, leftmost, rises, out, start)
        _falls_along(y, cut, m, 0, leftmost, falls, out, start + n)


def read(
    staircase: Staircase, x: Array, tables: Sequence[LevelTable], h: float, dtype: DTypeLike
) -> tuple[Array, ...]:
    """`Staircase.read`."""
    return reader(staircase, np.ascontiguousarray(x), tables, h, dtype)()


def reader(
    staircase: Staircase, x: Array, tables: Sequence[LevelTable], h: float, dtype: DTypeLike
) -> _Reader:
    """A function that gives `read` of whatever the contiguous x then holds. It may reuse arrays."""
    count = len(tables[0].pieces)
    if not tables[0].has_gaps:
        return _table_reader(staircase, x, tables, h, dtype, count)

    # Compiled code cannot call a table's functions, so Python fills the gaps.
    read_with_levels = _table_reader(staircase, x, tables, 1.0, np.float64, count + 1)

    def read_and_fill_gaps() -> tuple[Array, ...]:
        *results, levels = read_with_levels()
        for sign, table in zip(staircase.signs, tables, strict=True):
            of_sign = [values[:, sign.columns] for values in results]
            table.fill_gaps(of_sign, levels[:, sign.columns])
        results[0] *= h
        return tuple(values.astype(dtype, copy=False) for values in results)

    return read_and_fill_gaps


def _table_reader(
    staircase: Staircase,
    x: Array,
    tables: Sequence[LevelTable],
    h: float,
    dtype: DTypeLike,
    count: int,
) -> _Reader:
    """A `reader` of the tables alone. If `count` is one more, each left level follows them."""
    positions = x.ravel()
    description = described(staircase, x, tables, h)
    # A last vector spills into places that come later.
    out = tuple(np.empty(x.size + _NEIGHBOURS, dtype) for _ in range(count))
    results = tuple(values[: x.size].reshape(x.shape) for values in out)

    def read_tables() -> tuple[Array, ...]:
        _read(positions, description, out)
        return results

    return read_tables


@njit(nogil=True, error_model="numpy")
def read_across(y: Any, description: Any, out: Any) -> None:
    """`read`, where y and the arrays of `out` have a row of LANES runs for each particle."""
    n, m, level, unit, rises, falls = description
    leftmost = np.full(LANES, level)
    totals = np.empty(LANES, np.int64)
    for first, last, height in (0, n, rises[0]), (n, n + m, falls[0]):
        if unit:
            totals[:] = 0
            for i in range(first, last):
                for lane in range(LANES):
                    totals[lane] += np.int32(y[np.uint64(i * LANES + lane)] * unit)
            for lane in range(LANES):
                leftmost[lane] += totals[lane] * (height / 2**SUM_BITS)
    _rises_across(y, 0, n, n, m, leftmost, rises, out)
    _falls_across(y, n, m, 0, n, leftmost, falls, out)


def arranged(staircase: Staircase, x: Array) -> Array:
    """`Staircase.arranged`, with the compiled sort."""
    confine_runs(x, staircase.domain)
    for sign in staircase.signs:
        sort_rows(x, sign.columns)
    return x
