"""Ways to take Euler steps of the paper's problem. Each maker returns a function to time.

A function that returns a float has timed itself.
"""

import time
from functools import partial

import numba
import numpy as np
from scipy.special import ndtri

from sweep._engines import get_engine
from sweep._kernel import stream

H, SIGMA = 0.002, 0.2**0.5


def drift(N):
    return 1 - (np.arange(N) + 0.5) / N


def engine(name, start, steps):
    runs, N = start.shape
    keys, advance = stream.run_keys(0, N, H, SIGMA, range(runs)), get_engine(name).advance
    x, displacement = start.astype(np.float32), (H * drift(N)).astype(np.float32)

    def go():
        y, began = x.copy(), time.perf_counter()
        advance(y, displacement, np.float32(SIGMA * H**0.5), keys, range(steps))
        return time.perf_counter() - began

    return go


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


def textbook_lattice(start, steps):
    """`textbook`, with a shifted lattice over the ranks in place of independent normals."""
    N, rng = start.shape[1], np.random.default_rng(0)
    b, points = drift(N), np.arange(1, N + 1) * (5**0.5 - 1) / 2 % 1
    labelled = rng.permuted(start, axis=1)

    def go():
        for x in labelled.copy():
            for _ in range(steps):
                x[np.argsort(x)] += H * b + SIGMA * H**0.5 * ndtri((points + rng.random()) % 1)

    return go


def textbook_diffusion(start, steps):
    """`textbook`, with the diffusion 0.5 + u²."""
    N, rng = start.shape[1], np.random.default_rng(0)
    b, scale = drift(N), SIGMA * np.sqrt(H * (0.5 + ((np.arange(N) + 0.5) / N) ** 2))
    labelled = rng.permuted(start, axis=1)

    def go():
        for x in labelled.copy():
            for _ in range(steps):
                x[np.argsort(x)] += H * b + scale * rng.standard_normal(N)

    return go


def textbook_signed(start, steps):
    """`textbook` for a hump under the flux u²/2, whose left half rises and right half falls."""
    N, rng = start.shape[1], np.random.default_rng(0)
    labels = rng.permutation(N)
    labelled, heights = start[:, labels], np.where(labels < N // 2, 2 / N, -2 / N)

    def go():
        for x in labelled.copy():
            for _ in range(steps):
                w = heights[order := np.argsort(x)]
                x[order] += H * (np.cumsum(w) - w / 2) + SIGMA * H**0.5 * rng.standard_normal(N)

    return go


def bare_sort(start, steps):
    """NumPy's float32 sort of an array that has just been moved. Nothing else."""
    x = start.astype(np.float32)
    x += np.float32(SIGMA * H**0.5) * np.random.default_rng(0).standard_normal(x.shape, np.float32)

    def go():
        seconds = 0
        for _ in range(steps):
            y, began = x.copy(), time.perf_counter()
            y.sort(axis=1)
            seconds += time.perf_counter() - began
        return seconds

    return go


@numba.njit(fastmath=True)
def _by_hand(x, displacement, scale, steps, rng):
    for run in x:
        for _ in range(steps):
            for i in range(len(run)):
                run[i] += displacement[i] + scale * rng.standard_normal(dtype=np.float32)
            run.sort()


def hand_written_numba(start, steps):
    """What a careful user would write: float32, sorted in place, with Numba's sort and normals."""
    x, displacement = start.astype(np.float32), (H * drift(start.shape[1])).astype(np.float32)
    rng = np.random.default_rng(0)
    return lambda: _by_hand(x.copy(), displacement, np.float32(SIGMA * H**0.5), steps, rng)


def diffrax_euler(start, steps):
    """Jitted, in float32, and vectorised over the runs."""
    import diffrax
    import jax
    import jax.numpy as jnp
    import lineax

    runs, N = start.shape
    b, noise = jnp.asarray(drift(N), jnp.float32), lineax.DiagonalLinearOperator(jnp.full(N, SIGMA))

    def solve(x, key):
        terms = diffrax.MultiTerm(
            diffrax.ODETerm(lambda t, y, _: jnp.zeros_like(y).at[jnp.argsort(y)].set(b)),
            diffrax.ControlTerm(lambda t, y, _: noise, diffrax.UnsafeBrownianPath((N,), key)),
        )
        options = {"adjoint": diffrax.ForwardMode(), "max_steps": steps + 1}
        return diffrax.diffeqsolve(terms, diffrax.Euler(), 0, steps * H, H, x, **options).ys

    jitted = jax.jit(jax.vmap(solve))
    x, keys = jnp.asarray(start, jnp.float32), jax.random.split(jax.random.key(0), runs)
    return lambda: jitted(x, keys).block_until_ready()


OURS = {"Numba": partial(engine, "numba"), "NumPy": partial(engine, "numpy")}
BASELINES = {"bare sort": bare_sort, "textbook": textbook}
PEERS = {"Numba by hand": hand_written_numba, "diffrax": diffrax_euler}
