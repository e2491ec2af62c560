"""Distances from each run's empirical distribution function to F, in NumPy."""

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._model.profile import Profile

_PIECE = 8192


def count_up_to(rows: Array, values: FloatArray) -> Array:
    return np.array([row.searchsorted(values, "right") for row in rows])


def distance_sums(positions: Array, profile: Profile) -> FloatArray:
    """Three sums over each sorted run y, with G = ∫F, as a (3, runs) array.

    0. The paper's Ψ.
    1. ∫|Fᴺ − F| between the outer particles.
    2. Σ 2G(yᵢ) − yᵢ (2i − 1)/N, from which ∫(Fᴺ − F)² follows.

    Terms are added from left to right, as the Numba engine adds them.
    """
    runs, N = positions.shape
    totals = np.zeros((3, runs))
    for start in range(0, N, _PIECE):
        y = positions[:, start : start + _PIECE + 1].astype(np.float64)
        F, G = profile.cdf_and_integral(y)
        level = np.arange(start + 1, start + y.shape[1]) / N
        odd = (2 * np.arange(start, min(start + _PIECE, N)) + 1) / N
        terms = (
            _psi_terms(y, F, level),
            _w1_terms(y, F, G, level, profile),
            2 * G[:, :_PIECE] - y[:, :_PIECE] * odd,
        )
        for total, term in zip(totals, terms, strict=True):
            if term.size:
                term[:, 0] += total
                total[:] = term.cumsum(axis=1)[:, -1]
    return totals


def _psi_terms(y: FloatArray, F: FloatArray, level: FloatArray) -> FloatArray:
    return 0.5 * np.diff(y) * (np.abs(F[:, 1:] - level) + np.abs(F[:, :-1] - level))


def _w1_terms(
    y: FloatArray, F: FloatArray, G: FloatArray, level: FloatArray, profile: Profile
) -> FloatArray:
    """∫|F − level| between neighbours, split at the quantile where F crosses the level."""
    signed = np.diff(G) - level * np.diff(y)
    terms = np.abs(signed)
    run, i = np.nonzero((F[:, :-1] < level) & (level < F[:, 1:]))
    q = profile.quantile(level[i])
    below = (profile.cdf_and_integral(q)[1] - G[run, i]) - level[i] * (q - y[run, i])
    terms[run, i] = signed[run, i] - 2 * below
    return terms
