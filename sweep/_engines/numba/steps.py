"""Euler steps compiled by Numba: noise, drift and update in one pass, then the sort."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from sweep._arrays import Array
from sweep._engines.numba import short_runs, signs, simd_sort
from sweep._engines.numba.cache import compiled
from sweep._engines.numba.short_runs import first_counter
from sweep._engines.numba.simd import Memory, Vector
from sweep._kernel import stream
from sweep._kernel.coefficients import LevelTable
from sweep._kernel.signs import Staircase
from sweep._kernel.stream import GOLDEN

_WORDS = 32  # Taking two registers of words at a time hides the latency of the square roots.


def _vector_move(whole: bool) -> Any:
    @intrinsic
    def move(typing: Any, x: Any, drift: Any, at: Any, n: Any, z: Any, key: Any, s: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            positions, drifts, start, count, first, second_key, scale = arguments
            offsets = Vector.constant(builder, np.arange(_WORDS, dtype=np.uint64) * GOLDEN)
            word = stream.words(
                Vector.splat(builder, first, np.uint64, _WORDS) + offsets,
                Vector.splat(builder, second_key, np.uint64, _WORDS),
            )
            even, odd = stream.normal_pair(word, Vector.splat(builder, scale, np.float32, _WORDS))
            y = Memory.of(context, builder, x, positions, start, 16)
            b = Memory.of(context, builder, drift, drifts, start, 16)
            limit = None if whole else count
            for i in range(_WORDS // 8):
                woven = (8 * i + j // 2 + _WORDS * (j % 2) for j in range(16))
                noise = even.shuffle(woven, odd).astype(y.dtype)
                y.store(i, y.load(i, limit) + (noise + b.load(i, limit)), limit)

        i64, u64 = types.int64, types.uint64
        return types.none(x, drift, i64, i64, u64, u64, types.float32), emit

    return move


_move_whole, _move_rest = _vector_move(whole=True), _vector_move(whole=False)


@njit(inline="always")
def _move_run(x: Any, drift: Any, scale: Any, key: Any, step: int) -> None:
    N = len(x)
    z = key[0] + np.uint64(first_counter(step, N)) * GOLDEN
    for start in range(0, N, 2 * _WORDS):
        if start + 2 * _WORDS <= N:
            _move_whole(x, drift, start, 0, z, key[1], scale)
        else:
            _move_rest(x, drift, start, N - start, z, key[1], scale)
        z += np.uint64(_WORDS) * GOLDEN


@compiled
def _move_runs(x: Any, drift: Any, scale: Any, keys: Any, step: int) -> None:
    for run in range(len(x)):
        _move_run(x[run], drift[min(run, len(drift) - 1)], scale, keys[run], step)


def normals(keys: Array, N: int, step: int, scale: float) -> Array:
    z = np.zeros((len(keys), N), np.float32)
    _move_runs(z, np.zeros((1, N), np.float32), np.float32(scale), keys, step)
    return z


@compiled
def _advance(x: Any, drift: Any, scale: Any, keys: Any, first: int, last: int) -> None:
    held, stack = simd_sort.workspace(x)
    for run in range(len(x)):
        y, key = x[run], keys[run]
        for step in range(first, last):
            _move_run(y, drift, scale, key, step)
            simd_sort.sort(y, held, stack)


def advance(x: Array, drift: Array, scale: np.float32, keys: Array, steps: range) -> None:
    if short_runs.suits(x):
        short_runs.advance(x, drift, scale, keys, steps)
    elif simd_sort.AVAILABLE:
        _advance(x, drift, scale, keys, steps.start, steps.stop)
    else:
        for step in steps:
            _move_runs(x, drift[None], scale, keys, step)
            x.sort(axis=1)


def advance_signed(
    staircase: Staircase,
    x: Array,
    tables: Sequence[LevelTable],
    h: float,
    scale: np.float32,
    keys: Array,
    steps: range,
) -> None:
    if short_runs.suits(x) and len(steps) > 1:  # one step does not repay putting runs into lanes
        signed = signs.described(staircase, x, tables, h)
        return short_runs.advance_signed(x, signed, staircase.period, scale, keys, steps)
    for step in steps:
        _move_runs(x, signs.read(staircase, x, tables, h, x.dtype), scale, keys, step)
        signs.arranged(staircase, x)
