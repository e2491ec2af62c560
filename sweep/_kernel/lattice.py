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

import numpy as np

from sweep._arrays import Array
from sweep._kernel import stream


@cache
def _generator(draw: int) -> np.uint64:
    """2⁶⁴ times the fractional part of g, √2, √3, √7, √11, ... The root of 5 is already in g."""
    if draw == 0:
        return stream.GOLDEN
    primes = (n for n in itertools.count(2) if all(n % d for d in range(2, math.isqrt(n) + 1)))
    prime = next(itertools.islice((p for p in primes if p != 5), draw - 1, None))
    return np.uint64(math.isqrt(prime << 128) % 2**64)


def lattice_normals(keys: Array, N: int, step: int, scale: float, draw: int = 0) -> Array:
    """The (runs, N) increments of one draw in a step, with standard deviation `scale`."""
    from scipy.special import ndtri

    U = stream.step_words(keys, np.array([step], np.uint64))
    # Overflow takes the fractional part, with no loss of digits at large i.
    points = np.arange(1, N + 1, dtype=np.uint64) * _generator(draw) + U
    return (scale * ndtri(stream.uniforms(points))).astype(np.float32)
