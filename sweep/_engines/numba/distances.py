"""The NumPy engine's `distances`, compiled, with the same operations in the same order."""

from typing import Any

import numpy as np
from numba import njit

from sweep._arrays import Array, FloatArray
from sweep._engines.numba.cache import compiled
from sweep._engines.numba.search import fill_counts, gallop
from sweep._engines.numpy.distances import from_sums
from sweep._model.profile import Profile

_PIECE = 512


@njit(inline="always")
def _cdf_and_integral(pieces: Any, count: int, y: float) -> tuple[float, float]:
    j = np.uint64(count)
    offset = y - pieces[0, j]
    rise = pieces[2, j] * offset
    return pieces[1, j] + rise, pieces[3, j] + offset * (pieces[1, j] + 0.5 * rise)


@compiled
def _sums(positions: Any, x: Any, F: Any, pieces: Any, totals: Any) -> None:
    runs, N = positions.shape
    counts = np.empty(_PIECE, np.int64)
    for run in range(runs):
        psi = w1 = l2 = y0 = F0 = G0 = 0.0
        j = 0
        for start in range(0, N, _PIECE):
            y = positions[run, start : start + _PIECE]
            fill_counts(x, y, j, counts)
            for n in range(len(y)):
                i, j, y1 = start + n, counts[n], np.float64(y[n])
                F1, G1 = _cdf_and_integral(pieces, j, y1)
                l2 += 2 * G1 - y1 * ((2 * i + 1) / N)
                if i > 0:
                    level = i / N
                    psi += 0.5 * (y1 - y0) * (abs(F1 - level) + abs(F0 - level))
                    signed = (G1 - G0) - level * (y1 - y0)
                    if F0 < level < F1:
                        q, G = _crossing(x, F, pieces, j, level)
                        w1 += signed - 2 * ((G - G0) - level * (q - y0))
                    else:
                        w1 += abs(signed)
                y0, F0, G0 = y1, F1, G1
        totals[0, run], totals[1, run], totals[2, run] = psi, w1, l2


@njit(inline="always")
def _crossing(x: Any, F: Any, pieces: Any, near: int, level: float) -> tuple[float, float]:
    """The quantile at this level, which lies near that node, and ∫F up to it."""
    k = min(near, len(F) - 1)
    while F[k] < level:
        k += 1
    while F[k - 1] >= level:
        k -= 1
    q = x[k - 1] + (x[k] - x[k - 1]) * ((level - F[k - 1]) / (F[k] - F[k - 1]))
    return q, _cdf_and_integral(pieces, gallop(x, q, k), q)[1]


def distances(positions: Array, profile: Profile) -> dict[str, FloatArray]:
    totals = np.empty((3, len(positions)))
    _sums(positions, profile.x, profile.F, profile.pieces, totals)
    return from_sums(totals, positions, profile)
