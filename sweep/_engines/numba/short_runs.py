"""Euler steps for small N, with one run in each vector lane.

A sorting network then orders many runs at once, with no shuffle and no branch on the data.
"""

from typing import Any

import numpy as np
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from sweep._arrays import Array
from sweep._engines.numba.bounds import Bounds, confine
from sweep._engines.numba.cache import compiled
from sweep._engines.numba.networks import GROUP, PATTERNS, bitonic_groups
from sweep._engines.numba.signs import LANES, read_across
from sweep._engines.numba.simd import Memory, Vector
from sweep._kernel import stream
from sweep._kernel.lattice import SECOND_SIGN, Lattice
from sweep._kernel.scheme import increment
from sweep._kernel.stream import GOLDEN

# Beyond this N the network's N log² N comparisons lose, and the runs outgrow the L1 cache.
MAX_N = 256
# Empty lanes cost as much as full ones, so fewer runs than this are stepped one by one.
_FEWEST_RUNS = LANES * 3 // 4

first_counter = njit(inline="always")(stream.first_counter)


@intrinsic
def _word(typing: Any, z: Any, second_key: Any) -> Any:
    """The stream's `words` for a single state, as a vector of one lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = [Vector.splat(builder, scalar, np.uint64, 1) for scalar in arguments]
        word = stream.words(*vectors)
        return builder.bitcast(word.value, arguments[0].type)

    return types.uint64(types.uint64, types.uint64), emit


@njit(inline="always")
def first_point(lattice: Any, first_key: Any, second_key: Any, step: int, sign: int) -> Any:
    """The kernel's lattice point for the lowest rank of this sign, which is 0 or 1."""
    second_key += np.uint64(sign * SECOND_SIGN) * GOLDEN
    return _word(first_key + np.uint64(step) * GOLDEN, second_key) + lattice.generator


@intrinsic
def _order(typing: Any, y: Any, groups: Any, n: Any) -> Any:
    """Apply row n of `bitonic_groups`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, table, number = arguments
        start_of_row = builder.mul(number, number.type(GROUP + 1))
        group = Memory.of(context, builder, groups, table, start_of_row)
        pattern, *places = map(group.scalar, range(GROUP + 1))
        offsets = [builder.mul(place, place.type(LANES)) for place in places]
        # One register of each rank at a time, so that a group fits the registers.
        rows = [Memory.of(context, builder, y, array, at) for at in offsets]
        for k, pairs in enumerate(PATTERNS):
            rows_used = rows[: np.max(pairs) + 1]
            with builder.if_then(builder.icmp_signed("==", pattern, pattern.type(k))):
                for part in range(LANES // rows[0].lanes):
                    v = [row.load(part) for row in rows_used]
                    for i, j in pairs:
                        v[i], v[j] = v[i].min_max(v[j])
                    for row, vector in zip(rows, v, strict=False):
                        row.store(part, vector)

    return types.none(y, groups, types.int64), emit


@intrinsic
def _move_pair(
    typing: Any,
    y: Any,
    at: Any,
    terms: Any,
    i: Any,
    j: Any,
    keys: Any,
    z: Any,
    s: Any,
    lattice: Any,
) -> Any:
    """Move two neighbouring ranks by entries i and j of `terms`: numbers, or rows like y's.

    `keys` holds the lanes' first keys, then their second ones, and then each sign's `first_point`.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, start, arrays, even, odd, all_keys, counter, scale, lattice_value = arguments
        rows = Memory.of(context, builder, y, array, start, LANES)
        key = Memory.of(context, builder, keys, all_keys, start.type(0), LANES)
        scale = Vector.splat(builder, scale, np.float32, LANES)

        def point(column: Any) -> Vector:
            g, cut = cgutils.unpack_tuple(builder, lattice_value)
            rises = builder.icmp_signed("<", column, cut)
            rank = builder.select(rises, column, builder.sub(column, cut))
            place = builder.select(rises, cut.type(2 * LANES), cut.type(3 * LANES))
            first = Memory.of(context, builder, keys, all_keys, place, LANES).load(0)
            return first + Vector.splat(builder, builder.mul(rank, g), np.uint64, LANES)

        if lattice == types.none:
            first = key.load(0) + Vector.splat(builder, counter, np.uint64, LANES)
            pair = stream.normal_pair(stream.words(first, key.load(1)), scale)
        else:
            pair = tuple(stream.normal_quantile(point(i)) * scale for i in (even, odd))
        for row, (noise, rank) in enumerate(zip(pair, (even, odd), strict=True)):
            shared = terms.dtype.ndim == 1
            place = rank if shared else builder.mul(rank, rank.type(LANES))
            entries = Memory.each(context, builder, terms, arrays, place, LANES)
            position = rows.load(row)
            noise = noise.astype(rows.dtype)
            values = []
            for entry in entries:
                if shared:
                    values.append(Vector.splat(builder, entry.scalar(0), rows.dtype, LANES))
                else:
                    values.append(entry.load(0))
            rows.store(row, position + increment(noise, *values))

    i64 = types.int64
    return types.none(y, i64, terms, i64, i64, keys, types.uint64, types.float32, lattice), emit


@compiled
def _advance(
    x: Any,
    terms: Any,
    scale: Any,
    keys: Any,
    first: int,
    last: int,
    groups: Any,
    signed: Any,
    bounds: Any,
    lattice: Any,
) -> None:
    """Copy LANES runs into y, which has a row for each rank, step them there, and copy them back.

    `signed` and `lattice` may be None, and the code for them is then not compiled.
    """
    runs, N = x.shape
    room = np.full((N + 2) * LANES, np.inf, x.dtype)  # Row N stays infinite.
    bytes_to_cache_line = 64 - np.int64(room.ctypes.data) % 64
    y = room[bytes_to_cache_line // x.itemsize :]
    positions = y[: N * LANES]
    positions[:] = 0
    key = np.zeros(4 * LANES, np.uint64)
    for start in range(0, runs, LANES):
        lanes = range(min(LANES, runs - start))
        for lane in lanes:
            key[lane] = keys[start + lane, 0]
            key[LANES + lane] = keys[start + lane, 1]
            for i in range(N):
                y[i * LANES + lane] = x[start + lane, i]
        z = np.uint64(first_counter(first, N)) * GOLDEN
        for step in range(first, last):
            if lattice is not None:
                for sign in range(1 if signed is None else 2):
                    for lane in range(LANES):
                        point = first_point(lattice, key[lane], key[LANES + lane], step, sign)
                        key[(2 + sign) * LANES + lane] = point
            if signed is not None:
                read_across(y, signed, terms)
            for i in range(0, N, 2):
                _move_pair(y, i * LANES, terms, i, min(i + 1, N - 1), key, z, scale, lattice)
                z += GOLDEN
            confine(positions, bounds)
            for n in range(len(groups)):
                _order(y, groups, n)
        for lane in lanes:
            for i in range(N):
                x[start + lane, i] = y[i * LANES + lane]


def advance(
    x: Array,
    terms: tuple[Array, ...],
    bounds: Bounds,
    scale: np.float32,
    keys: Array,
    steps: range,
    lattice: Lattice | None,
) -> None:
    """Step short runs of one sign."""
    groups = bitonic_groups(x.shape[1])
    _advance(x, terms, scale, keys, steps.start, steps.stop, groups, None, bounds, lattice)


def advance_signed(
    x: Array,
    signed: Any,
    bounds: Bounds,
    scale: np.float32,
    keys: Array,
    steps: range,
    lattice: Lattice | None,
) -> None:
    """Step short runs of two signs. `signed` is from `signs.described`."""
    N = x.shape[1]
    rise_count, fall_count, *_, of_falls = signed

    # Each sign has a network of its own. Both are padded with row N, which holds +∞.
    rises = bitonic_groups(rise_count).copy()
    places = rises[:, 1:]
    places[places == rise_count] = N
    falls = bitonic_groups(fall_count).copy()
    falls[:, 1:] += rise_count
    groups = np.vstack([rises, falls])

    *_, pieces_by_function = of_falls
    terms = tuple(np.empty((N, LANES), x.dtype) for _ in pieces_by_function)
    _advance(x, terms, scale, keys, steps.start, steps.stop, groups, signed, bounds, lattice)


def suits(x: Array) -> bool:
    """Whether these runs are short enough and many enough to be stepped in lanes."""
    runs, N = x.shape
    return bool(N <= MAX_N and runs >= _FEWEST_RUNS)
