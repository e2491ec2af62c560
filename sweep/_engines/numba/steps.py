"""Euler steps compiled by Numba: noise, drift and update in one pass, then the sort.

`terms` is the tuple of `increment`'s arguments after the noise: h·b, and the volatility if there
is one. Its length is part of its type, so a constant σ compiles to a loop with no factor.
"""

from collections.abc import Iterator, Sequence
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
from sweep._kernel.scheme import increment
from sweep._kernel.signs import Staircase
from sweep._kernel.stream import GOLDEN

_WORDS = 32  # Taking two registers of words at a time hides the latency of the square roots.


def _noise(builder: Any, first: Any, second_key: Any, scale: Any) -> Iterator[Vector]:
    """Emit the noise of 2·_WORDS neighbouring ranks, in vectors of 16."""
    offsets = Vector.constant(builder, np.arange(_WORDS, dtype=np.uint64) * GOLDEN)
    word = stream.words(
        Vector.splat(builder, first, np.uint64, _WORDS) + offsets,
        Vector.splat(builder, second_key, np.uint64, _WORDS),
    )
    even, odd = stream.normal_pair(word, Vector.splat(builder, scale, np.float32, _WORDS))
    for i in range(_WORDS // 8):
        yield even.shuffle((8 * i + j // 2 + _WORDS * (j % 2) for j in range(16)), odd)


def _vector_move(whole: bool) -> Any:
    @intrinsic
    def move(
        typing: Any, x: Any, terms: Any, row: Any, at: Any, n: Any, z: Any, key: Any, s: Any
    ) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            positions, arrays, offset, start, count, *source = arguments
            y = Memory.of(context, builder, x, positions, start, 16)
            own = Memory.each(context, builder, terms, arrays, builder.add(offset, start), 16)
            limit = None if whole else count
            for i, noise in enumerate(_noise(builder, *source)):
                step = increment(noise.astype(y.dtype), *(term.load(i, limit) for term in own))
                y.store(i, y.load(i, limit) + step, limit)

        i64, u64 = types.int64, types.uint64
        return types.none(x, terms, i64, i64, i64, u64, u64, types.float32), emit

    return move


_move_whole, _move_rest = _vector_move(whole=True), _vector_move(whole=False)


@njit(inline="always")
def _move_run(x: Any, terms: Any, row: int, scale: Any, key: Any, step: int) -> None:
    """This run's entries in each array of `terms` begin at the flat index `row`."""
    N = len(x)
    z = key[0] + np.uint64(first_counter(step, N)) * GOLDEN
    for start in range(0, N, 2 * _WORDS):
        if start + 2 * _WORDS <= N:
            _move_whole(x, terms, row, start, 0, z, key[1], scale)
        else:
            _move_rest(x, terms, row, start, N - start, z, key[1], scale)
        z += np.uint64(_WORDS) * GOLDEN


@compiled
def _move_runs(x: Any, terms: Any, scale: Any, keys: Any, step: int) -> None:
    for run in range(len(x)):
        row = run * x.shape[1] if terms[0].ndim == 2 else 0  # a vector serves all runs
        _move_run(x[run], terms, row, scale, keys[run], step)


def normals(keys: Array, N: int, step: int, scale: float) -> Array:
    z = np.zeros((len(keys), N), np.float32)
    _move_runs(z, (np.zeros(N, np.float32),), np.float32(scale), keys, step)
    return z


@compiled
def _advance(x: Any, terms: Any, scale: Any, keys: Any, first: int, last: int) -> None:
    held, stack = simd_sort.workspace(x)
    for run in range(len(x)):
        y, key = x[run], keys[run]
        for step in range(first, last):
            _move_run(y, terms, 0, scale, key, step)
            simd_sort.sort(y, held, stack)


def advance(
    x: Array,
    displacement: Array,
    scale: np.float32,
    keys: Array,
    steps: range,
    volatility: Array | None = None,
) -> None:
    terms = (displacement,) if volatility is None else (displacement, volatility)
    if short_runs.suits(x):
        short_runs.advance(x, terms, scale, keys, steps)
    elif simd_sort.AVAILABLE:
        _advance(x, terms, scale, keys, steps.start, steps.stop)
    else:
        for step in steps:
            _move_runs(x, terms, scale, keys, step)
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
