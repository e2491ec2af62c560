"""Lattice noise: array-RQMC, after Lécot and L'Ecuyer.

The particle of rank i gets Φ⁻¹(frac(i·g + U)), where g = (√5 − 1)/2 and U is one uniform for each
run and step. Each increment is normal and runs are independent, but neighbouring particles get
increments that balance one another. The strong error then falls about as N^−0.8.

A step that draws again gets the square root of another prime in place of g. These roots are
independent over the rationals, so the draws fill the cube evenly, as in Richtmyer's sequence.
"""

import itertools
import math
from functools import cache
from typing import NamedTuple

import numpy as np

from sweep._arrays import Array
from sweep._kernel import stream

SECOND_SIGN = 2**32  # the substream that shifts the second sign's lattice


@cache
def generator(draw: int) -> np.uint64:
    """2⁶⁴ times the fractional part of g, √2, √3, √7, √11, ... The root of 5 is already in g."""
    if draw == 0:
        return stream.GOLDEN
    primes = (n for n in itertools.count(2) if all(n % d for d in range(2, math.isqrt(n) + 1)))
    prime = next(itertools.islice((p for p in primes if p != 5), draw - 1, None))
    return np.uint64(math.isqrt(prime << 128) % 2**64)


class Lattice(NamedTuple):
    """Each sign has a lattice and a shift of its own, as one for both balances neither."""

    generator: np.uint64
    cut: int  # the number of particles of the first sign


def points(lattice: Lattice, keys: Array, columns: range, step: int) -> Array:
    """2⁶⁴ frac(i·g + U) for each run and column. Overflow takes the fractional part exactly."""
    (g, cut), parts = lattice, []
    rises = range(columns.start, min(columns.stop, cut))
    falls = range(max(columns.start - cut, 0), columns.stop - cut)
    for substream, own in (0, rises), (SECOND_SIGN, falls):
        if own:
            U = stream.step_words(stream.substream(keys, substream), np.array([step], np.uint64))
            parts.append(np.arange(own.start + 1, own.stop + 1, dtype=np.uint64) * g + U)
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
