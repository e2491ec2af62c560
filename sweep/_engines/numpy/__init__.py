"""The NumPy engine: the kernel's formulas, in pieces whose temporaries stay in the cache.

`steps.py` takes the steps, with the sort that `sort.py` chooses. `signs.py` finds the coefficients
of signed particles, and `distances` measures.
"""

from functools import partial

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._engines.numpy import signs, steps
from sweep._engines.numpy.sort import sort_rows
from sweep._kernel.engine import Engine
from sweep._kernel.estimators import l2_from_sum, psi_between, sum_in_order, w1_between, w1_tails
from sweep._kernel.signs import Staircase
from sweep._model.domain import Domain
from sweep._model.profile import Profile

_MEASURED_AT_ONCE = 8192  # This many particles of a run are measured at a time.


def distances(x: Array, exact: Profile) -> dict[str, FloatArray]:
    """`psi`, `w1` and `l2_squared` in one pass over each run, which evaluates F once for all."""
    runs, N = x.shape
    sums = np.zeros((3, runs))
    psi, w1, l2 = sums
    for start in range(0, N, _MEASURED_AT_ONCE):
        stop = min(start + _MEASURED_AT_ONCE, N)
        # Ψ and W1 are sums over neighbours, so a piece has the next one's first particle too.
        y = x[:, start : stop + 1].astype(np.float64)
        F, G = exact.cdf_and_integral(y)
        level = np.arange(start + 1, start + y.shape[1]) / N
        psi[:] = sum_in_order(psi_between(y, F, level), psi)
        w1[:] = sum_in_order(w1_between(y, F, G, level, exact), w1)

        size = stop - start
        weight = (2 * np.arange(start, stop) + 1) / N
        l2[:] = sum_in_order(2 * G[:, :size] - y[:, :size] * weight, l2)
    return from_sums(sums, x, exact)


def from_sums(sums: FloatArray, x: Array, exact: Profile) -> dict[str, FloatArray]:
    """Add to each estimator's sum over the particles the terms that lie outside it."""
    psi, w1, l2 = sums
    ends = x[:, [0, -1]].astype(np.float64)
    return {
        "psi": psi,
        "w1": w1 + w1_tails(ends, exact),
        "l2_squared": l2_from_sum(l2, x.shape[1], exact),
    }


ENGINE = Engine(
    "numpy",
    advance=steps.advance,
    advance_signed=steps.advance_signed,
    domains=(Domain,),
    distances=distances,
    read=signs.read,
    arranged=partial(Staircase.arranged, sort=sort_rows),
)
