"""Euler steps for small N, with one run in each vector lane.

A sorting network then orders many runs at once, with no shuffle and no branch on the data.
"""

from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from sweep._arrays import Array
from sweep._engines.numba.cache import compiled
from sweep._engines.numba.networks import GROUP, PATTERNS, bitonic_groups
from sweep._engines.numba.signs import LANES, read_across, wrap
from sweep._engines.numba.simd import Memory, Vector
from sweep._kernel import stream
from sweep._kernel.scheme import increment
from sweep._kernel.stream import GOLDEN

MAX_N = 256  # beyond it the network's N log² N comparisons lose, and the runs outgrow the L1 cache

first_counter = njit(inline="always")(stream.first_counter)


@intrinsic
def _order(typing: Any, y: Any, groups: Any, n: Any) -> Any:
    """Apply row n of `bitonic_groups`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, table, number = arguments
        group = Memory.of(
            context, builder, groups, table, builder.mul(number, number.type(GROUP + 1))
        )
        pattern, *places = map(group.scalar, range(GROUP + 1))
        offsets = [builder.mul(place, place.type(LANES)) for place in places]
        # One register of each rank at a time, so that a group fits the registers.
        rows = [Memory.of(context, builder, y, array, at) for at in offsets]
        for k, pairs in enumerate(PATTERNS):
            with builder.if_then(builder.icmp_signed("==", pattern, pattern.type(k))):
                for part in range(LANES // rows[0].lanes):
                    v = [row.load(part) for row in rows[: np.max(pairs) + 1]]
                    for i, j in pairs:
                        v[i], v[j] = v[i].min_max(v[j])
                    for row, vector in zip(rows, v, strict=False):
                        row.store(part, vector)

    return types.none(y, groups, types.int64), emit


@intrinsic
def _move_pair(
    typing: Any, y: Any, at: Any, terms: Any, i: Any, j: Any, keys: Any, z: Any, s: Any
) -> Any:
    """Move two neighbouring ranks by entries i and j of `terms`: numbers, or rows like y's.

    `keys` holds the lanes' first keys, then their second ones.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, start, arrays, even, odd, both_keys, counter, scale = arguments
        rows = Memory.of(context, builder, y, array, start, LANES)
        key = Memory.of(context, builder, keys, both_keys, start.type(0), LANES)
        first = key.load(0) + Vector.splat(builder, counter, np.uint64, LANES)
        word = stream.words(first, key.load(1))
        pair = stream.normal_pair(word, Vector.splat(builder, scale, np.float32, LANES))
        for row, (noise, rank) in enumerate(zip(pair, (even, odd), strict=True)):
            shared = terms.dtype.ndim == 1
            place = rank if shared else builder.mul(rank, rank.type(LANES))
            own = (
                Vector.splat(builder, term.scalar(0), rows.dtype, LANES) if shared else term.load(0)
                for term in Memory.each(context, builder, terms, arrays, place, LANES)
            )
            rows.store(row, rows.load(row) + increment(noise.astype(rows.dtype), *own))

    i64 = types.int64
    return types.none(y, i64, terms, i64, i64, keys, types.uint64, types.float32), emit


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
    period: Any,
) -> None:
    runs, N = x.shape
    room = np.full((N + 2) * LANES, np.inf, x.dtype)  # row N stays infinite
    y = room[(64 - np.int64(room.ctypes.data) % 64) // x.itemsize :]  # y starts a cache line
    y[: N * LANES] = 0
    key = np.zeros(2 * LANES, np.uint64)
    for start in range(0, runs, LANES):
        lanes = range(min(LANES, runs - start))
        for lane in lanes:
            key[lane], key[LANES + lane] = keys[start + lane, 0], keys[start + lane, 1]
            for i in range(N):
                y[i * LANES + lane] = x[start + lane, i]
        z = np.uint64(first_counter(first, N)) * GOLDEN
        for _ in range(first, last):
            if signed is not None:
                read_across(y, signed, terms)
            for i in range(0, N, 2):
                _move_pair(y, i * LANES, terms, i, min(i + 1, N - 1), key, z, scale)
                z += GOLDEN
            if signed is not None:
                wrap(y[: N * LANES], period)
            for n in range(len(groups)):
                _order(y, groups, n)
        for lane in lanes:
            for i in range(N):
                x[start + lane, i] = y[i * LANES + lane]


def advance(
    x: Array, terms: tuple[Array, ...], scale: np.float32, keys: Array, steps: range
) -> None:
    _advance(x, terms, scale, keys, steps.start, steps.stop, bitonic_groups(x.shape[1]), None, 0)


def advance_signed(
    x: Array, signed: Any, period: float, scale: np.float32, keys: Array, steps: range
) -> None:
    """`signed` is from `signs.described`."""
    N, (n, m) = x.shape[1], signed[:2]
    rises, falls = bitonic_groups(n).copy(), bitonic_groups(m).copy()
    rises[:, 1:][rises[:, 1:] == n] = N  # the row of +∞
    falls[:, 1:] += n
    pieces, groups = signed[-1][-1], np.vstack([rises, falls])
    terms = tuple(np.empty((N, LANES), x.dtype) for _ in pieces)
    _advance(x, terms, scale, keys, steps.start, steps.stop, groups, signed, x.dtype.type(period))


def suits(x: Array) -> bool:
    return x.shape[1] <= MAX_N and len(x) >= LANES * 3 // 4
