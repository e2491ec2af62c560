"""A quicksort for AVX-512 that ends in a bitonic network held in registers.

It compresses in registers, where NumPy's compresses into memory, which AMD's Zen 4 runs in
microcode. It is also callable from compiled code, so a whole run stays in cache and out of Python.
Values must be finite. It is tested against `numpy.sort`.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from sweep._kernel.simd import Memory, Vector

AVAILABLE = "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2].split(",")


def _bitonic(v: list[Vector]) -> list[Vector]:
    """Sort the lanes of 2ᵏ vectors.

    Element number lane * len(v) + i lives in vector i, so the frequent short-range stages compare
    whole vectors and need no shuffle. Interleaving then restores the order of memory.
    """
    count, lanes = len(v), v[0].lanes
    size = 2
    while size <= count * lanes:
        v = _exchange(v, size - 1)
        for shift in range(2, size.bit_length()):
            v = _exchange(v, size >> shift)
        size *= 2
    woven = [lane // 2 + lanes * (lane % 2) for lane in range(2 * lanes)]
    for _ in range(count.bit_length() - 1):
        pairs = zip(v[: count // 2], v[count // 2 :], strict=True)
        v = [a.shuffle(half, b) for a, b in pairs for half in (woven[:lanes], woven[lanes:])]
    return v


def _exchange(v: list[Vector], flip: int) -> list[Vector]:
    """Put each element n and its partner n XOR flip in order."""
    count, lanes = len(v), v[0].lanes
    result = []
    for i, mine in enumerate(v):
        other = v[i ^ (flip % count)].shuffle(lane ^ (flip // count) for lane in range(lanes))
        low, high = mine.where(mine.less(other), other), mine.where(other.less(mine), other)
        is_low = [n < n ^ flip for n in range(i, count * lanes, count)]
        result.append(low.shuffle((j if is_low[j] else lanes + j for j in range(lanes)), high))
    return result


def _flip(v: Vector) -> Vector:
    """Floats to integers in the same order, and back. Integers compare in half the time."""
    bits = v.view(f"i{v.dtype.itemsize}")
    return bits ^ ((bits >> (8 * v.dtype.itemsize - 1)) & np.iinfo(bits.dtype).max)


def _network(vectors: int) -> Any:
    @intrinsic
    def sort_short(typing: Any, x: Any, start: Any, n: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            array, first, count = arguments
            memory = Memory.of(context, builder, x, array, first, 512 // x.dtype.bitwidth)
            # Less than half full is a job for the next smaller network.
            limits = [None if i < vectors // 2 else count for i in range(vectors)]
            keys = [_flip(memory.load(i, limit)) for i, limit in enumerate(limits)]
            ordered = [_flip(key).view(memory.dtype) for key in _bitonic(keys)]
            for i, limit in enumerate(limits):
                memory.store(i, ordered[i], limit)

        return types.none(x, types.int64, types.int64), emit

    return sort_short


_sort1, _sort2, _sort4, _sort8, _sort16 = (_network(2**k) for k in range(5))


def _count(builder: Any, mask: Any) -> Any:
    bits = builder.bitcast(mask, ir.IntType(mask.type.count))
    return builder.ctpop(builder.zext(bits, ir.IntType(64)))


@intrinsic
def _count_under(typing: Any, x: Any, at: Any, pivot: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        v = Memory.of(
            context, builder, x, arguments[0], arguments[1], 512 // x.dtype.bitwidth
        ).load(0)
        return _count(builder, v.less(Vector.splat(builder, arguments[2], v.dtype, v.lanes)))

    return types.int64(x, types.int64, x.dtype), emit


@intrinsic
def _split(typing: Any, x: Any, read: Any, low: Any, spare: Any, high: Any, pivot: Any) -> Any:
    """Send one vector's values under the pivot to x[low:] and the rest to spare[high:].

    Whole vectors are stored, which is safe as low <= read. Returns how many went to x.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, source, left, scratch, right, bound = arguments
        lanes = 512 // x.dtype.bitwidth
        v = Memory.of(context, builder, x, array, source, lanes).load(0)
        under = v.less(Vector.splat(builder, bound, v.dtype, lanes))
        name = f"llvm.x86.avx512.mask.compress.{v.suffix}"
        for target, at, mask in (array, left, under), (scratch, right, builder.not_(under)):
            packed = v.holding(v.call(name, v.value.type, v.value, v.value, mask))
            Memory.of(context, builder, x, target, at, lanes).store(0, packed)
        return _count(builder, under)

    return types.int64(x, types.int64, types.int64, x, types.int64, x.dtype), emit


@njit(inline="always")
def _partition(x: Any, start: int, stop: int, spare: Any, pivot: float) -> int:
    lanes = 64 // x.itemsize
    # A step moves a particle past few others, so a long range's ends are on the right side already.
    while stop - start > 4096 and _count_under(x, start, pivot) == lanes:
        start += lanes
    while stop - start > 4096 and _count_under(x, stop - lanes, pivot) == 0:
        stop -= lanes
    low, read = start, start
    while read + lanes <= stop:
        low += _split(x, read, low, spare, read - low, pivot)
        read += lanes
    for i in range(read, stop):
        value = x[np.uint64(i)]
        x[np.uint64(low)] = spare[np.uint64(i - low)] = value
        low += value < pivot
    for i in range(stop - low):
        x[np.uint64(low + i)] = spare[np.uint64(i)]
    return low


@njit(nogil=True, error_model="numpy")
def sort(x: Any, spare: Any, stack: Any) -> None:
    """Sort x in place. `spare` holds len(x) + 16 values and `stack` 128 integers."""
    lanes = 64 // x.itemsize
    start, stop, depth = 0, len(x), 0
    while True:
        n = stop - start
        if n > 16 * lanes:
            stride = n // lanes
            for i in range(lanes):
                spare[i] = x[np.uint64(start + stride // 2 + i * stride)]
            _sort1(spare, 0, lanes)
            pivot = spare[lanes // 2]
            cut = _partition(x, start, stop, spare, pivot)
            if cut == start:  # the pivot is the minimum: set its copies aside
                spare[0] = np.inf
                start = _partition(x, start, stop, spare, np.nextafter(pivot, spare[0]))
            elif cut - start < stop - cut:  # the shorter side first bounds the stack
                stack[depth], stack[depth + 1], stop, depth = cut, stop, cut, depth + 2
            else:
                stack[depth], stack[depth + 1], start, depth = start, cut, cut, depth + 2
            continue
        if n > 8 * lanes:
            _sort16(x, start, n)
        elif n > 4 * lanes:
            _sort8(x, start, n)
        elif n > 2 * lanes:
            _sort4(x, start, n)
        elif n > lanes:
            _sort2(x, start, n)
        else:
            _sort1(x, start, n)
        if depth == 0:
            return
        depth -= 2
        start, stop = stack[depth], stack[depth + 1]
