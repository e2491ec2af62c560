"""`psi`, `w1` and `l2_squared` in one pass over each run, which evaluates F once for all three."""

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._kernel.estimators import sum_in_order, w1_between, w1_tails
from sweep._model.profile import Profile

_PIECE = 8192  # This many particles of a run are handled at a time.


def distances(x: Array, exact: Profile) -> dict[str, FloatArray]:
    runs, N = x.shape
    sums = np.zeros((3, runs))
    for start in range(0, N, _PIECE):
        y = x[:, start : start + _PIECE + 1].astype(np.float64)
        F, G = exact.cdf_and_integral(y)
        level = np.arange(start + 1, start + y.shape[1]) / N
        odd = (2 * np.arange(start, min(start + _PIECE, N)) + 1) / N
        terms = (
            0.5 * np.diff(y) * (np.abs(F[:, 1:] - level) + np.abs(F[:, :-1] - level)),
            w1_between(y, F, G, level, exact),
            2 * G[:, :_PIECE] - y[:, :_PIECE] * odd,
        )
        sums = np.array(list(map(sum_in_order, terms, sums)))
    return from_sums(sums, x, exact)


def from_sums(sums: FloatArray, x: Array, exact: Profile) -> dict[str, FloatArray]:
    """Add to each estimator's sum over the particles the terms that lie outside it."""
    return {
        "psi": sums[0],
        "w1": sums[1] + w1_tails(x[:, [0, -1]].astype(np.float64), exact),
        "l2_squared": np.maximum(sums[2] / x.shape[1] + (exact.mean - exact.gini), 0),
    }
