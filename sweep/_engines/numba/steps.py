"""Euler steps compiled by Numba: noise, drift and update in one pass, then the sort.

`terms` is the tuple of `increment`'s arguments after the noise: h·b, and the volatility if there
is one. Its length is part of its type, so a constant σ compiles to a loop with no factor.
Likewise `lattice` is None for independent noise, so each kind of noise has a loop of its own.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from sweep._arrays import Array
from sweep._engines.numba import short_runs, signs, simd_sort, sorts
from sweep._engines.numba.bounds import bounds_of, confine, confine_runs
from sweep._engines.numba.cache import compiled
from sweep._engines.numba.short_runs import first_counter, first_point
from sweep._engines.numba.simd import Memory, Vector
from sweep._kernel import stream
from sweep._kernel.engine import Watch
from sweep._kernel.lattice import Lattice
from sweep._kernel.scheme import increment
from sweep._kernel.signs import LevelTable, Staircase
from sweep._kernel.stream import GOLDEN
from sweep._model.domain import Domain, Line

_WORDS = 32  # Taking two registers of words at a time hides the latency of the square roots.
_LINE = Line()


def _noise(builder: Any, first: Any, second_key: Any, scale: Any) -> Iterator[Vector]:
    """Emit the noise of 2·_WORDS neighbouring ranks, in vectors of 16."""
    offsets = Vector.constant(builder, np.arange(_WORDS, dtype=np.uint64) * GOLDEN)
    word = stream.words(
        Vector.splat(builder, first, np.uint64, _WORDS) + offsets,
        Vector.splat(builder, second_key, np.uint64, _WORDS),
    )
    even, odd = stream.normal_pair(word, Vector.splat(builder, scale, np.float32, _WORDS))
    for i in range(_WORDS // 8):
        # Each word's two normals go to neighbouring ranks.
        interleaved = [8 * i + j // 2 + _WORDS * (j % 2) for j in range(16)]
        yield even.shuffle(interleaved, odd)


def _lattice_noise(builder: Any, first: Any, generator: Any, scale: Any) -> Iterator[Vector]:
    """`_noise` for the lattice points from `first` on."""
    lanes = 2 * _WORDS
    offsets = Vector.splat(builder, generator, np.uint64, lanes) * np.arange(lanes)
    z = stream.normal_quantile(Vector.splat(builder, first, np.uint64, lanes) + offsets)
    z = z * Vector.splat(builder, scale, np.float32, lanes)
    return (z.shuffle(range(i, i + 16)) for i in range(0, lanes, 16))


def _vector_move(source_of_noise: Any, whole: bool) -> Any:
    """An intrinsic that moves 2·_WORDS ranks from `at` on, or only n of them unless `whole`."""

    @intrinsic
    def move(
        typing: Any, x: Any, terms: Any, row: Any, at: Any, n: Any, z: Any, key: Any, s: Any
    ) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            positions, arrays, offset, start, count, *source = arguments
            y = Memory.of(context, builder, x, positions, start, 16)
            first_term = builder.add(offset, start)
            rows = Memory.each(context, builder, terms, arrays, first_term, 16)
            limit = None if whole else count
            for i, noise in enumerate(source_of_noise(builder, *source)):
                noise = noise.astype(y.dtype)
                step = increment(noise, *(term.load(i, limit) for term in rows))
                y.store(i, y.load(i, limit) + step, limit)

        i64 = types.int64
        u64 = types.uint64
        return types.none(x, terms, i64, i64, i64, u64, u64, types.float32), emit

    return move


def _mover(noise: Any) -> Any:
    """A compiled loop that moves some columns of one run with this kind of noise."""
    whole = _vector_move(noise, whole=True)
    rest = _vector_move(noise, whole=False)

    @njit(inline="always")
    def move(
        x: Any, terms: Any, row: int, columns: Any, z: Any, stride: Any, key: Any, scale: Any
    ) -> None:
        """`noise` takes z, the key and the scale. z grows by `stride` for each pair of columns."""
        first, last = columns
        for start in range(first, last, 2 * _WORDS):
            if start + 2 * _WORDS <= last:
                whole(x, terms, row, start, 0, z, key, scale)
            else:
                rest(x, terms, row, start, last - start, z, key, scale)
            z += np.uint64(_WORDS) * stride

    return move


_move_independently = _mover(_noise)
_move_on_lattice = _mover(_lattice_noise)


@njit(nogil=True, error_model="numpy")
def _move_run(x: Any, terms: Any, row: int, scale: Any, key: Any, step: int, lattice: Any) -> None:
    """This run's entries in each array of `terms` begin at the flat index `row`."""
    N = len(x)
    if lattice is None:
        z = key[0] + np.uint64(first_counter(step, N)) * GOLDEN
        _move_independently(x, terms, row, (0, N), z, GOLDEN, key[1], scale)
    else:
        g, cut = lattice
        for sign in range(2):
            z = first_point(lattice, key[0], key[1], step, sign)
            columns = (cut, N) if sign else (0, cut)
            _move_on_lattice(x, terms, row, columns, z, g + g, g, scale)


@compiled
def _move_runs(x: Any, terms: Any, scale: Any, keys: Any, step: int, lattice: Any) -> None:
    """Move every run by one step, and leave it unsorted."""
    for run in range(len(x)):
        row = run * x.shape[1] if terms[0].ndim == 2 else 0  # A vector serves all runs.
        _move_run(x[run], terms, row, scale, keys[run], step, lattice)


def normals(keys: Array, N: int, step: int, scale: float, lattice: Lattice | None = None) -> Array:
    """The noise alone, found by moving particles from 0 with no drift."""
    z = np.zeros((len(keys), N), np.float32)
    _move_runs(z, (np.zeros(N, np.float32),), np.float32(scale), keys, step, lattice)
    return z


@compiled
def _advance(
    x: Any, terms: Any, bounds: Any, scale: Any, keys: Any, first: int, last: int, lattice: Any
) -> None:
    """Take each run through all its steps before the next, so that it stays in the cache."""
    held, stack = simd_sort.workspace(x)
    for run in range(len(x)):
        y = x[run]
        key = keys[run]
        for step in range(first, last):
            _move_run(y, terms, 0, scale, key, step, lattice)
            confine(y, bounds)
            simd_sort.sort(y, held, stack)


def advance(
    x: Array,
    displacement: Array,
    scale: np.float32,
    keys: Array,
    steps: range,
    volatility: Array | None = None,
    lattice: Lattice | None = None,
    domain: Domain = _LINE,
) -> None:
    """Step particles of one sign, with the loop that suits their number and the CPU."""
    terms = (displacement,) if volatility is None else (displacement, volatility)
    bounds = bounds_of(domain, x)
    if short_runs.suits(x):
        short_runs.advance(x, terms, bounds, scale, keys, steps, lattice)
    elif simd_sort.AVAILABLE:
        _advance(x, terms, bounds, scale, keys, steps.start, steps.stop, lattice)
    else:
        for step in steps:
            _move_runs(x, terms, scale, keys, step, lattice)
            confine_runs(x, domain)
            sorts.sort_rows(x)


def advance_signed(
    staircase: Staircase,
    x: Array,
    tables: Sequence[LevelTable],
    h: float,
    scale: np.float32,
    keys: Array,
    steps: range,
    lattice: Lattice | None = None,
    watch: Watch | None = None,
) -> None:
    """Step particles of two signs, whose coefficients are read again before each step."""
    needs_python = watch is not None or tables[0].has_gaps  # Only Python can fill a gap.
    # One step does not repay putting runs into lanes.
    if short_runs.suits(x) and len(steps) > 1 and not needs_python:
        signed = signs.described(staircase, x, tables, h)
        bounds = bounds_of(staircase.domain, x)
        short_runs.advance_signed(x, signed, bounds, scale, keys, steps, lattice)
        return

    read = signs.reader(staircase, x, tables, h, x.dtype)
    for step in steps:
        terms = read()
        if watch:
            watch(step, terms[0])
        _move_runs(x, terms, scale, keys, step, lattice)
        signs.arranged(staircase, x)
