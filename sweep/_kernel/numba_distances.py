"""`numpy_distances` in one compiled pass, with the same operations in the same order."""

from typing import Any

import numpy as np
from numba import njit

from sweep._arrays import Array, FloatArray
from sweep._model.profile import Profile


@njit(inline="always")
def _cdf_and_integral(pieces: Any, j: int, y: float) -> tuple[float, float]:
    offset = y - pieces[0, j]
    rise = pieces[2, j] * offset
    return pieces[1, j] + rise, pieces[3, j] + offset * (pieces[1, j] + 0.5 * rise)


@njit(inline="always")
def _count_up_to(nodes: Any, y: float, known: int) -> int:
    """How many nodes are at or below y, given that `known` are."""
    step = 1
    while known + step <= len(nodes) and nodes[known + step - 1] <= y:
        known += step
        step *= 2
    while step > 1:
        step //= 2
        if known + step <= len(nodes) and nodes[known + step - 1] <= y:
            known += step
    return known


@njit(cache=True, nogil=True, error_model="numpy")
def _sums(positions: Any, x: Any, F: Any, pieces: Any, totals: Any) -> None:
    runs, N = positions.shape
    for run in range(runs):
        psi = w1 = l2 = y0 = F0 = G0 = 0.0
        j = 0
        for i in range(N):
            y1 = np.float64(positions[run, i])
            j = _count_up_to(x, y1, j)
            F1, G1 = _cdf_and_integral(pieces, j, y1)
            l2 += 2 * G1 - y1 * ((2 * i + 1) / N)
            if i > 0:
                level = i / N
                psi += 0.5 * (y1 - y0) * (abs(F1 - level) + abs(F0 - level))
                signed = (G1 - G0) - level * (y1 - y0)
                if F0 < level < F1:
                    k = min(j, len(F) - 1)
                    while F[k] < level:
                        k += 1
                    while F[k - 1] >= level:
                        k -= 1
                    q = x[k - 1] + (x[k] - x[k - 1]) * ((level - F[k - 1]) / (F[k] - F[k - 1]))
                    G = _cdf_and_integral(pieces, _count_up_to(x, q, k), q)[1]
                    w1 += signed - 2 * ((G - G0) - level * (q - y0))
                else:
                    w1 += abs(signed)
            y0, F0, G0 = y1, F1, G1
        totals[0, run], totals[1, run], totals[2, run] = psi, w1, l2


def distance_sums(positions: Array, profile: Profile) -> FloatArray:
    totals = np.empty((3, len(positions)))
    _sums(positions, profile.x, profile.F, profile.pieces, totals)
    return totals
