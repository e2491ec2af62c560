"""Lattice noise: array-RQMC, after Lécot and L'Ecuyer.

The particle of rank i gets Φ⁻¹(frac(i·g + U)), where g = (√5 − 1)/2 and U is one uniform for each
run and step. Each increment is normal and runs are independent, but neighbouring particles get
increments that balance one another. The strong error then falls about as N^−0.8.
"""

import numpy as np

from sweep._arrays import Array
from sweep._kernel import stream


def lattice_normals(keys: Array, N: int, step: int, scale: float) -> Array:
    """The (runs, N) increments of one step, with standard deviation `scale`."""
    from scipy.special import ndtri

    U = stream.step_words(keys, np.array([step], np.uint64))
    # GOLDEN is 2⁶⁴ g, so overflow takes the fractional part, with no loss of digits at large i.
    points = np.arange(1, N + 1, dtype=np.uint64) * stream.GOLDEN + U
    return (scale * ndtri(stream.uniforms(points))).astype(np.float32)
