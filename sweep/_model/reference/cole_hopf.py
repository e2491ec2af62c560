"""Exact solutions for λ = a (2u − 1): Cole-Hopf, which for a = 0 is the heat kernel.

    F(t, x) = ∫F₀ W / ∫W,    W(y) = exp(−((x − y)² / 2t + ∫ʸ λ(F₀)) / σ²).

W is handled through its logarithm, since it overflows at small σ.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy.special import expit, expm1, log_ndtr, xlogy

from sweep._arrays import FloatArray
from sweep._model.profile import Cdf, Profile

_MAX_SIZE = 2**20  # how many terms of the sums are held in memory at once


def _exp(x: FloatArray) -> FloatArray:
    """eˣ for x <= 0. NumPy's own exp varies with the CPU's vector units, and SciPy's does not."""
    p = expit(x)
    return p / (1 - p)


def _log_normal_mass(low: FloatArray, high: FloatArray) -> FloatArray:
    """log(Φ(high) − Φ(low)), taken in whichever tail keeps its digits."""
    flip = low > -high
    outer, inner = np.where(flip, -high, low), np.where(flip, -low, high)
    top = log_ndtr(inner)
    return top + xlogy(1.0, -expm1(log_ndtr(outer) - top))


def from_atoms(start: Profile, a: float, sigma: float, t: float, x: FloatArray) -> FloatArray:
    """F(t, x) for a law made of atoms: on each stretch where F₀ is constant, W is Gaussian."""
    z = np.unique(start.x)
    level = np.r_[0.0, start.cdf(z)]
    v = a * (2 * level - 1)
    anchor = np.r_[z[0], z]
    potential = np.r_[0.0, 0.0, np.cumsum(v[1:-1] * np.diff(z))]
    low, high, s = np.r_[-np.inf, z], np.r_[z, np.inf], sigma * np.sqrt(t)

    def at(x: FloatArray) -> FloatArray:
        source = x[:, None] - v * t
        log_W = -(potential + v * (source - anchor) + v * v * t / 2) / sigma**2
        log_W += _log_normal_mass((low - source) / s, (high - source) / s)
        W = _exp(log_W - log_W.max(axis=1, keepdims=True))
        return (W * level).sum(axis=1) / W.sum(axis=1)

    return np.concatenate([at(xs) for xs in np.array_split(x, 1 + x.size * z.size // _MAX_SIZE)])


_NODES, _WEIGHTS = legendre.leggauss(6)
# This matrix maps a function's values at the nodes to its integrals from −1 to each node.
_INTEGRATE = legendre.legval(
    _NODES, legendre.legint(np.linalg.inv(legendre.legvander(_NODES, 5)), lbnd=-1)
).T


def panel_count(a: float, sigma: float, t: float) -> float:
    """About how many panels `by_quadrature` needs for each x, besides those of the knots."""
    return 6 * (abs(a) * np.sqrt(t) / sigma + 8.5)


def by_quadrature(
    start: Cdf, knots: FloatArray, a: float, sigma: float, t: float, x: FloatArray, split: int = 1
) -> FloatArray:
    """F(t, x) for any F₀ that is smooth between the knots, by Gauss's rule on short panels.

    Each panel is cut into `split` parts. Comparing two values of it estimates the error.
    """
    reach = abs(a) * t + 8.5 * sigma * np.sqrt(t)
    even = np.linspace(-reach, 2 * reach, int(panel_count(a, sigma, t)))
    order, F, first = np.argsort(x), np.empty(len(x)), 0
    x = x[order]
    while first < len(x):  # points within reach of one another share their panels
        base = x[first]
        last = x.searchsorted(base + reach, "right")
        edges = np.union1d(even, (knots - base).clip(even[0], even[-1]))
        finer = np.arange(split * len(edges) - split + 1) / split
        edges = np.interp(finer, range(len(edges)), edges)
        half = np.diff(edges)[:, None] / 2
        y = edges[:-1, None] + half * (1 + _NODES)
        level = start((base + y).ravel()).reshape(y.shape)
        v = a * (2 * level - 1) * half
        potential = np.r_[0, np.cumsum(v @ _WEIGHTS)[:-1]][:, None] + v @ _INTEGRATE.T
        weights = (half * _WEIGHTS).ravel()
        for part in np.array_split(np.arange(first, last), 1 + (last - first) * y.size // 2**16):
            cost = ((x[part, None] - base) - y.ravel()) ** 2 / (2 * t) + potential.ravel()
            W = np.exp((cost.min(axis=1, keepdims=True) - cost) / sigma**2)
            F[order[part]] = (W @ (weights * level.ravel())) / (W @ weights)
        first = last
    return F
