"""Sorting networks: fixed sequences of comparisons, with no branch."""

from functools import cache
from typing import NamedTuple

import numpy as np

from sweep._arrays import Array
from sweep._engines.numba.simd import Vector


def merge_exchange(N: int) -> list[tuple[int, int]]:
    """Batcher's network as pairs of places to order. The letters are Knuth's, in 5.2.2M."""
    pairs = []
    top = (N - 1).bit_length() - 1
    for k in range(top, -1, -1):
        p = 1 << k
        q = 1 << top
        r = 0
        d = p
        while d > 0:
            pairs += [(i, i + d) for i in range(N - d) if i & p == r]
            d = q - p
            q //= 2
            r = p
    return pairs


GROUP = 8  # This many places are loaded, ordered and stored together.
# Pattern 0 is three stages of a bitonic merge. Patterns 1, 2 and 3 sort 2, 4 and 8 places.
PATTERNS = [[(i, i + d) for d in (4, 2, 1) for i in range(GROUP) if not i & d]]
PATTERNS += map(merge_exchange, (2, 4, 8))
_MERGE = 0
_SORT_OF_GROUP = 3


@cache
def bitonic_groups(N: int) -> Array:
    """A bitonic sort that takes up to three stages for each load and store of a value.

    Each row holds the index of one of `PATTERNS`, then the places that it orders. Place N pads
    the groups, and must hold +∞.
    """
    groups = []
    for start in range(0, N, GROUP):
        groups.append((_SORT_OF_GROUP, list(range(start, start + GROUP))))
    for level in range(4, (N - 1).bit_length() + 1):
        groups += _merges(N, level)

    rows = []
    for pattern, places in groups:
        if places[1] < N:  # Otherwise the group has only one value.
            padded = places + [N] * (GROUP - len(places))
            rows.append([pattern, *np.minimum(padded, N)])
    return np.array(rows, np.int64).reshape(-1, GROUP + 1)


def _merges(N: int, level: int) -> list[tuple[int, list[int]]]:
    """The patterns and places that merge sorted runs in pairs, into runs of length 2ˡᵉᵛᵉˡ."""
    length = 2**level
    groups = []

    # The first stages compare a run with the other's mirror. They leave a multiple of three.
    stages = level % 3 or 3
    stride = 1 << (level - stages)
    for start in range(N):
        if start % length < stride:
            half = range(start, start + length // 2, stride)
            mirror = [place ^ (length - 1) for place in half]
            groups.append((stages, sorted([*half, *mirror])))

    stride //= GROUP
    while stride:
        span = GROUP * stride
        for start in range(N):
            if start % span < stride:
                groups.append((_MERGE, list(range(start, start + span, stride))))
        stride //= GROUP
    return groups


class _Register(NamedTuple):
    vector: Vector
    places: list[int]  # which of the network's places each lane holds


def sort_vectors(vectors: list[Vector]) -> list[Vector]:
    """Emit code that sorts all the lanes of two, four, eight or sixteen vectors.

    Each lane is sorted down the vectors first, and bitonic merges then join the lanes. Every
    comparison is of two whole vectors. Its results stay where they fall, so only the last
    shuffles restore the order of memory.
    """
    v = list(vectors)
    lanes = v[0].lanes
    total = len(v) * lanes
    for i, j in merge_exchange(len(v)):
        v[i], v[j] = v[i].min_max(v[j])
    registers = []
    for i, vector in enumerate(v):
        places = list(range(i, total, len(v)))
        registers.append(_Register(vector, places))

    size = 2 * len(v)
    while size <= total:
        # A merge compares each place with its mirror, and then at ever shorter distances.
        registers = _exchange(registers, size - 1)
        for shift in range(2, size.bit_length()):
            registers = _exchange(registers, size >> shift)
        size *= 2

    while max(registers[0].places) >= lanes:
        registers = _regroup(registers)
    registers.sort(key=lambda register: min(register.places))
    return [vector.shuffle(np.argsort(places)) for vector, places in registers]


def _exchange(registers: list[_Register], flip: int) -> list[_Register]:
    """Put each place n and its partner n XOR flip in order."""
    apart = flip not in registers[0].places
    result = []
    link = flip if apart else max(_links(registers))
    for a, b in _pairs(registers, link):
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
        places = sorted(a.places + b.places)
        lanes = len(a.places)
        result += [_gather(a, b, places[:lanes]), _gather(a, b, places[lanes:])]
    return result


def _links(registers: list[_Register]) -> list[int]:
    """The bits whose flip moves a place to another register. The first one holds place 0."""
    last = max(max(register.places) for register in registers)
    bits = [1 << k for k in range(last.bit_length())]
    return [bit for bit in bits if bit not in registers[0].places]


def _pairs(registers: list[_Register], link: int) -> list[tuple[_Register, _Register]]:
    """The registers two by two, so that places n and n XOR link are in the same pair."""
    home = {n: i for i, register in enumerate(registers) for n in register.places}
    pairs = []
    for i, register in enumerate(registers):
        j = home[register.places[0] ^ link]
        if i < j:
            pairs.append((register, registers[j]))
    return pairs


def _gather(a: _Register, b: _Register, places: list[int]) -> _Register:
    """A register of these places, each of which is in a or in b."""
    held = a.places + b.places
    lanes = [held.index(place) for place in places]
    return _Register(a.vector.shuffle(lanes, b.vector), places)
