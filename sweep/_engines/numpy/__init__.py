"""The NumPy engine: the kernel's formulas, in pieces whose temporaries stay in the cache.

`advance` takes the steps and `distances` measures. `sort.py` chooses the sort.
"""

from functools import partial

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._engines.numpy.sort import sort_rows
from sweep._kernel import stream
from sweep._kernel.engine import Engine
from sweep._kernel.estimators import l2_from_sum, psi_between, sum_in_order, w1_between, w1_tails
from sweep._kernel.lattice import Lattice, points
from sweep._kernel.scheme import increment
from sweep._kernel.signs import Staircase
from sweep._model.domain import Domain, Line
from sweep._model.profile import Profile

_WORDS = 2**14  # A piece of a step takes this many random words, and moves twice as many particles.
_MEASURED_AT_ONCE = 8192  # This many particles of a run are measured at a time.
_LINE = Line()


def advance(
    x: Array,
    displacement: Array,
    scale: np.float32,
    keys: Array,
    steps: range,
    volatility: Array | None = None,
    lattice: Lattice | None = None,
    domain: Domain = _LINE,
) -> None:
    """Take a few runs through all the steps, and then the next few."""
    runs, N = x.shape
    vectors = [displacement] if volatility is None else [displacement, volatility]
    runs_at_once = max(1, 2 * _WORDS // N)
    for first in range(0, runs, runs_at_once):
        rows = slice(first, first + runs_at_once)
        _advance_runs(x[rows], vectors, scale, keys[rows], steps, lattice, domain)


def _advance_runs(
    x: Array,
    vectors: list[Array],
    scale: np.float32,
    keys: Array,
    steps: range,
    lattice: Lattice | None,
    domain: Domain,
) -> None:
    """Step these runs in place. `vectors` are the arguments of `increment` after the noise."""
    runs, N = x.shape
    words = min(_WORDS, (N + 1) // 2)
    width = 2 * words

    # These are whole arrays, because NumPy is slow to broadcast along short rows.
    states = keys[:, :1] + np.arange(words, dtype=np.uint64) * stream.GOLDEN
    second_keys = keys[:, 1:].repeat(words, 1)
    if runs == 1:  # A run may be very long, so its vectors are not copied.
        terms = [vector[None] for vector in vectors]
    else:
        terms = [np.tile(vector, (runs, 1)) for vector in vectors]
    noise = np.empty((runs, width), x.dtype)

    for step in steps:
        for start in range(0, N, width):
            stop = min(start + width, N)
            if lattice:
                bits = points(lattice, keys, range(start, stop), step)
                noise = stream.normal_quantile(bits) * scale
            else:
                counter = stream.first_counter(step, N) + start // 2
                skipped = np.uint64(counter * int(stream.GOLDEN) % 2**64)
                bits = stream.words(states + skipped, second_keys)
                noise[:, 0::2], noise[:, 1::2] = stream.normal_pair(bits, scale)
            terms_of_piece = [term[:, start:stop] for term in terms]
            piece = x[:, start:stop]
            piece += increment(noise[:, : stop - start], *terms_of_piece)
            domain.confine_particles(piece)
        sort_rows(x)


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
    advance=advance,
    domains=(Domain,),
    distances=distances,
    arranged=partial(Staircase.arranged, sort=sort_rows),
)
