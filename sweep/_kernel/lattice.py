"""Lattice noise: array-RQMC, after Lécot and L'Ecuyer.

The particle of rank i gets Φ⁻¹(frac(i·g + U)), where g = (√5 − 1)/2 and U is one uniform for each
run and step. Each increment is normal and runs are independent, but neighbouring particles get
increments that balance one another. The strong error then falls about as N^−0.8.

A step that draws again gets the square root of another prime in place of g. These roots are
independent over the rationals, so the draws fill the cube evenly, as in Richtmyer's sequence.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from sweep._arrays import Array
from sweep._kernel import stream

SECOND_SIGN = 2**32  # The substream of this number shifts the second sign's lattice.


class Lattice(NamedTuple):
    """One draw's lattice. Each sign has its own points and shift, or neither would balance."""

    generator: np.uint64
    cut: int  # the number of particles of the first sign


@cache
def generator(draw: int) -> np.uint64:
    """2⁶⁴ times the fractional part of g, √2, √3, √7, √11, ... for the draws 0, 1, 2, ..."""
    if draw == 0:
        return stream.GOLDEN
    prime = next(itertools.islice(_primes_but_five(), draw - 1, None))
    return np.uint64(math.isqrt(prime << 128) % 2**64)


def _primes_but_five() -> Iterator[int]:
    """The primes in order. The root of 5 is already in g."""
    for n in itertools.count(2):
        divisors = range(2, math.isqrt(n) + 1)
        is_prime = all(n % divisor for divisor in divisors)
        if is_prime and n != 5:
            yield n


def points(lattice: Lattice, keys: Array, columns: range, step: int) -> Array:
    """2⁶⁴ frac(i·g + U) for each run and column. Overflow takes the fractional part exactly."""
    g, cut = lattice
    # These count the columns from the start of each sign.
    rises = range(columns.start, min(columns.stop, cut))
    falls = range(max(columns.start - cut, 0), columns.stop - cut)
    counter = np.array([step], np.uint64)

    parts = []
    for substream, places in (0, rises), (SECOND_SIGN, falls):
        if places:
            U = stream.step_words(stream.substream(keys, substream), counter)
            ranks = np.arange(places.start + 1, places.stop + 1, dtype=np.uint64)
            parts.append(ranks * g + U)
    return np.hstack(parts)


def lattice_normals(keys: Array, N: int, step: int, scale: float, lattice: Lattice) -> Array:
    """The (runs, N) increments of one draw in a step, with standard deviation `scale`."""
    z: Array = stream.normal_quantile(points(lattice, keys, range(N), step))
    return z * np.float32(scale)


def scipy_normals(keys: Array, N: int, step: int, scale: float, lattice: Lattice) -> Array:
    """`lattice_normals` as earlier releases rounded them, for the stores that must repeat those."""
    from scipy.special import ndtri

    u = stream.uniforms(points(lattice, keys, range(N), step))
    return (scale * ndtri(u)).astype(np.float32)
