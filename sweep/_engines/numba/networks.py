"""Sorting networks: fixed sequences of comparisons, with no branch."""

from functools import cache
from typing import NamedTuple

import numpy as np

from sweep._arrays import Array
from sweep._engines.numba.simd import Vector


def merge_exchange(N: int) -> list[tuple[int, int]]:
    """Batcher's network (Knuth's algorithm 5.2.2M), as pairs of places to order."""
    pairs, top = [], (N - 1).bit_length() - 1
    for p in (1 << k for k in range(top, -1, -1)):
        q, r, d = 1 << top, 0, p
        while d > 0:
            pairs += [(i, i + d) for i in range(N - d) if i & p == r]
            d, q, r = q - p, q // 2, p
    return pairs


GROUP = 8
# Three stages of a bitonic merge, then the sorts of 2, 4 and 8 places.
PATTERNS = [[(i, i + d) for d in (4, 2, 1) for i in range(GROUP) if not i & d]]
PATTERNS += map(merge_exchange, (2, 4, 8))


@cache
def bitonic_groups(N: int) -> Array:
    """A bitonic sort that takes up to three stages for each load and store of a value.

    Each row holds the index of one of `PATTERNS`, then the places that it orders. Place N pads
    the groups, and must hold +∞.
    """
    groups = [(3, list(range(start, start + GROUP))) for start in range(0, N, GROUP)]
    for level in range(4, (N - 1).bit_length() + 1):  # merges into sorted runs of 2ˡᵉᵛᵉˡ
        stages = level % 3 or 3
        stride = 1 << (level - stages)
        for start in range(N):  # the first stages, which compare a run with the other's mirror
            if start % 2**level < stride:
                half = range(start, start + (stride << stages - 1), stride)
                groups.append((stages, sorted([*half, *(n ^ (2**level - 1) for n in half)])))
        while stride := stride // GROUP:
            starts = (start for start in range(N) if start % (GROUP * stride) < stride)
            groups += [(0, list(range(n, n + GROUP * stride, stride))) for n in starts]
    rows = [[k, *np.minimum([*at, *[N] * GROUP][:GROUP], N)] for k, at in groups if at[1] < N]
    return np.array(rows, np.int64).reshape(-1, GROUP + 1)


class _Register(NamedTuple):
    vector: Vector
    places: list[int]  # which of the network's places each lane holds


def sort_vectors(vectors: list[Vector]) -> list[Vector]:
    """Emit code that sorts all the lanes of two, four, eight or sixteen vectors.

    Each lane is sorted down the vectors first, and bitonic merges then join the lanes. Every
    comparison is of two whole vectors. Its results stay where they fall, so only the last
    shuffles restore the order of memory.
    """
    v, lanes = list(vectors), vectors[0].lanes
    total = len(v) * lanes
    for i, j in merge_exchange(len(v)):
        v[i], v[j] = v[i].min_max(v[j])
    registers = [_Register(one, list(range(i, total, len(v)))) for i, one in enumerate(v)]
    size = 2 * len(v)
    while size <= total:
        for flip in size - 1, *(size >> shift for shift in range(2, size.bit_length())):
            registers = _exchange(registers, flip)
        size *= 2
    while max(registers[0].places) >= lanes:
        registers = _regroup(registers)
    registers.sort(key=lambda register: min(register.places))
    return [vector.shuffle(np.argsort(places)) for vector, places in registers]


def _exchange(registers: list[_Register], flip: int) -> list[_Register]:
    """Put each place n and its partner n XOR flip in order."""
    apart = flip not in registers[0].places
    result = []
    for a, b in _pairs(registers, flip if apart else max(_links(registers))):
        mine = a.places if apart else [n for n in a.places + b.places if n < n ^ flip]
        partners = [n ^ flip for n in mine]
        low, high = _gather(a, b, mine).vector.min_max(_gather(a, b, partners).vector)
        result.append(_Register(low, list(map(min, mine, partners))))
        result.append(_Register(high, list(map(max, mine, partners))))
    return result


def _regroup(registers: list[_Register]) -> list[_Register]:
    """One step towards registers that hold consecutive places."""
    result = []
    for a, b in _pairs(registers, min(_links(registers))):
        places, lanes = sorted(a.places + b.places), len(a.places)
        result += [_gather(a, b, places[:lanes]), _gather(a, b, places[lanes:])]
    return result


def _links(registers: list[_Register]) -> list[int]:
    """The bits whose flip moves a place to another register. The first one holds place 0."""
    last = max(max(register.places) for register in registers)
    return [1 << k for k in range(last.bit_length()) if 1 << k not in registers[0].places]


def _pairs(registers: list[_Register], link: int) -> list[tuple[_Register, _Register]]:
    """The registers two by two, so that places n and n XOR link are in the same pair."""
    home = {n: i for i, register in enumerate(registers) for n in register.places}
    partners = enumerate(home[register.places[0] ^ link] for register in registers)
    return [(registers[i], registers[j]) for i, j in partners if i < j]


def _gather(a: _Register, b: _Register, places: list[int]) -> _Register:
    return _Register(a.vector.shuffle(map((a.places + b.places).index, places), b.vector), places)
