"""An in-place quicksort for AVX-512 that ends in a network held in registers.

Particles are spread evenly over a short range of values, so pivots are interpolated, and aimed so
that the last pieces nearly fill the network. It compresses in registers, where NumPy's sort
compresses into memory, which AMD's Zen 4 runs in microcode. Values must be finite.
"""

from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from sweep._engines.numba.cache import compiled
from sweep._engines.numba.networks import sort_vectors
from sweep._engines.numba.simd import Memory, Vector

AVAILABLE = "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2].split(",")

# This many vectors are split at once. All their loads come first, so that none waits for a store.
_BLOCK = 8
# Blocks are fetched this far ahead, since reading from two ends defeats the CPU's own prefetcher.
_AHEAD = 8


def flip(v: Vector) -> Vector:
    """Map floats to integers in the same order, or back. Integers compare in half the time."""
    bits = v.view(f"i{v.dtype.itemsize}")
    return bits ^ ((bits >> (8 * v.dtype.itemsize - 1)) & np.iinfo(bits.dtype).max)


def _network(vectors: int, whole: int) -> Any:
    """A sort of x[start : start + n], which fills at least `whole` of its vectors."""

    @intrinsic
    def sort_short(typing: Any, x: Any, start: Any, n: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            array, first, count = arguments
            memory = Memory.of(context, builder, x, array, first)
            limits = [None if i < whole else count for i in range(vectors)]
            keys = [flip(memory.load(i, limit)) for i, limit in enumerate(limits)]
            ordered = [flip(key).view(memory.dtype) for key in sort_vectors(keys)]
            for i, limit in enumerate(limits):
                memory.store(i, ordered[i], limit)

        return types.none(x, types.int64, types.int64), emit

    return sort_short


_sort2 = _network(2, whole=0)
_sort4 = _network(4, whole=2)
_sort8 = _network(8, whole=4)
_sort16 = _network(16, whole=8)


def _count(builder: Any, mask: Any) -> Any:
    """How many lanes of the mask are set."""
    bits = builder.bitcast(mask, ir.IntType(mask.type.count))
    return builder.ctpop(builder.zext(bits, ir.IntType(64)))


@intrinsic
def _count_under(typing: Any, x: Any, at: Any, pivot: Any) -> Any:
    """How many values of one block lie under the pivot."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        block = Memory.of(context, builder, x, *arguments[:2])
        bound = Vector.splat(builder, arguments[2], block.dtype, block.lanes)
        counts = [_count(builder, block.load(i).less(bound)) for i in range(_BLOCK)]
        return reduce(builder.add, counts)

    return types.int64(x, types.int64, x.dtype), emit


@intrinsic
def _prefetch(typing: Any, x: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        block = Memory.of(context, builder, x, *arguments)
        for i in range(_BLOCK):
            block.prefetch(i)

    return types.none(x, types.int64), emit


def _splitter(whole: bool) -> Any:
    @intrinsic
    def split(
        typing: Any, source: Any, at: Any, n: Any, x: Any, low: Any, high: Any, p: Any
    ) -> Any:
        """Send the block source[at : at + n] to the two ends of the gap x[low:high].

        Returns how many values were under the pivot. Writing is by whole vectors, so it spills
        into the gap, except for the last vector's, which may close it.
        """

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            origin, first, count, array, left, right, pivot = arguments
            block = Memory.of(context, builder, source, origin, first)
            bound = Vector.splat(builder, pivot, block.dtype, block.lanes)
            gap = partial(Memory.of, context, builder, x, array)
            vectors = [block.load(i, None if whole else count) for i in range(_BLOCK)]
            for i, v in enumerate(vectors):
                under = v.less(bound)
                over = builder.not_(under)
                n_under = _count(builder, under)
                if whole:
                    n_over = builder.sub(right.type(v.lanes), n_under)
                else:
                    over = builder.and_(over, block.mask(i, count))
                    n_over = _count(builder, over)
                gap(left).store(0, _compress(v, under))
                if i < _BLOCK - 1:
                    backwards = _compress(v, over).shuffle(reversed(range(v.lanes)))
                    gap(right).store(-1, backwards)
                else:
                    gap(builder.sub(right, n_over)).store(0, _compress(v, over), n_over)
                left = builder.add(left, n_under)
                right = builder.sub(right, n_over)
            return builder.sub(left, arguments[4])

        i64 = types.int64
        return i64(source, i64, i64, x, i64, i64, x.dtype), emit

    return split


def _compress(v: Vector, mask: Any) -> Vector:
    """The vector with the lanes of the mask moved to its front."""
    name = f"llvm.x86.avx512.mask.compress.{v.suffix}"
    return v.intrinsic(name, v.value, v.value, mask)


_split_whole = _splitter(whole=True)
_split_rest = _splitter(whole=False)


@njit(inline="always")
def _partition(x: Any, start: int, stop: int, held: Any, pivot: float) -> int:
    """Move the values under the pivot to the front of at least two blocks. Returns their end."""
    block = _BLOCK * 64 // x.itemsize
    # A step moves a particle past few others, so the ends are often on the right side already.
    while stop - start >= 3 * block and _count_under(x, start, pivot) == block:
        start += block
    while stop - start >= 3 * block and _count_under(x, stop - block, pivot) == 0:
        stop -= block

    # Holding a block from each end opens a gap there.
    for i in range(block):
        held[np.uint64(i)] = x[np.uint64(start + i)]
    for i in range(block):
        held[np.uint64(block + i)] = x[np.uint64(stop - block + i)]

    # The gaps are x[low:left] and x[right:high], and x[left:right] is still unread.
    low = start
    left = start + block
    right = stop - block
    high = stop
    while right - left >= block:
        if left - low <= high - right:  # Reading a block widens the narrower gap.
            at = left
            left += block
            _prefetch(x, at + _AHEAD * block)
        else:
            at = right = right - block
            _prefetch(x, at - _AHEAD * block)
        under = _split_whole(x, at, block, x, low, high, pivot)
        low += under
        high -= block - under

    # What is left unread, and then the held blocks, close the gaps.
    under = _split_rest(x, left, right - left, x, low, high, pivot)
    low += under
    high -= right - left - under
    for at in range(0, 2 * block, block):
        under = _split_whole(held, at, block, x, low, high, pivot)
        low += under
        high -= block - under
    return low


@njit(inline="always")
def _pivot(x: Any, start: int, n: int, floor: float, ceiling: float, held: Any) -> Any:
    """A pivot, interpolated between finite bounds, or else the median of a sample."""
    lanes = 64 // x.itemsize
    if ceiling - floor < np.inf:
        pieces = (n - 1) // (15 * lanes) + 1
        held[lanes] = floor + (ceiling - floor) * (pieces // 2 / pieces)
    else:
        stride = n // (2 * lanes)
        for i in range(2 * lanes):
            held[i] = x[np.uint64(start + stride // 2 + i * stride)]
        _sort2(held, 0, 2 * lanes)
    return held[lanes]


@njit(inline="always")
def _sort_short(x: Any, start: int, n: int) -> None:
    """Sort x[start : start + n] with the smallest network that holds it."""
    lanes = 64 // x.itemsize
    if n > 8 * lanes:
        _sort16(x, start, n)
    elif n > 4 * lanes:
        _sort8(x, start, n)
    elif n > 2 * lanes:
        _sort4(x, start, n)
    else:
        _sort2(x, start, n)


@njit(inline="always")
def workspace(x: Any) -> Any:
    """Room for two blocks, and for a stack of ranges with the bounds on their values."""
    return np.empty(2 * _BLOCK * 64 // x.itemsize, x.dtype), np.empty((64, 4))


@njit(inline="always")
def _push(stack: Any, depth: int, start: int, stop: int, floor: float, ceiling: float) -> int:
    """Put a range and the bounds on its values on the stack. Returns the new depth."""
    stack[depth, 0] = start
    stack[depth, 1] = stop
    stack[depth, 2] = floor
    stack[depth, 3] = ceiling
    return depth + 1


@njit(nogil=True, error_model="numpy")
def sort(x: Any, held: Any, stack: Any) -> None:
    """Sort x in place, with the two arrays of a `workspace`."""
    depth = _push(stack, 0, 0, len(x), -np.inf, np.inf)
    while depth:
        depth -= 1
        start = int(stack[depth, 0])
        stop = int(stack[depth, 1])
        floor = stack[depth, 2]
        ceiling = stack[depth, 3]
        while stop - start > len(held):
            n = stop - start
            pivot = _pivot(x, start, n, floor, ceiling, held)
            cut = _partition(x, start, stop, held, pivot)
            if cut == start:  # The pivot may be the minimum, so its copies are set aside.
                held[0] = np.inf
                start = cut = _partition(x, start, stop, held, np.nextafter(pivot, held[0]))
            if min(cut - start, stop - cut) < n // 8:
                # The values are far from even, so both sides take their next pivot from a sample.
                floor = -np.inf
                ceiling = np.inf
            if cut - start < stop - cut:  # Taking the shorter side first bounds the stack.
                depth = _push(stack, depth, cut, stop, pivot, ceiling)
                stop = cut
                ceiling = pivot
            else:
                depth = _push(stack, depth, start, cut, floor, pivot)
                start = cut
                floor = pivot
        _sort_short(x, start, stop - start)


@compiled
def sort_rows(x: Any, first: int, last: int) -> None:
    held, stack = workspace(x)
    for run in range(len(x)):
        sort(x[run, first:last], held, stack)
