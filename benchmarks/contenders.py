"""Ways to take Euler steps of the paper's problem. Each maker returns a function to time."""

from functools import partial

import numpy as np

from sweep._kernel import stream
from sweep._kernel.engines import get_engine

H, SIGMA = 0.002, 0.2**0.5


def drift(N):
    return 1 - (np.arange(N) + 0.5) / N


def engine(name, start, steps):
    runs, N = start.shape
    keys, advance = stream.run_keys(0, N, H, SIGMA, range(runs)), get_engine(name).advance
    x, displacement = start.astype(np.float32), (H * drift(N)).astype(np.float32)
    return lambda: advance(x.copy(), displacement, np.float32(SIGMA * H**0.5), keys, range(steps))


def textbook(start, steps):
    """One run at a time, in float64."""
    N, rng = start.shape[1], np.random.default_rng(0)
    b, rank, ranks, labelled = drift(N), np.empty(N, int), np.arange(N), rng.permuted(start, axis=1)

    def go():
        for x in labelled.copy():
            for _ in range(steps):
                rank[np.argsort(x)] = ranks
                x += H * b[rank] + SIGMA * H**0.5 * rng.standard_normal(N)

    return go


MAKERS = {
    "numba": partial(engine, "numba"),
    "numpy": partial(engine, "numpy"),
    "textbook": textbook,
}
