"""Exact solutions for λ = a (2u − 1): Cole-Hopf, which for a = 0 is the heat kernel.

    F(t, x) = ∫F₀ W / ∫W,    W(y) = exp(−((x − y)² / 2t + ∫ʸ λ(F₀)) / σ²).

W is handled through its logarithm, since it overflows at small σ.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy.special import expit, expm1, log_ndtr, xlogy

from sweep._arrays import FloatArray
from sweep._model.profile import Cdf, Profile

_AT_ONCE = 2**20  # terms of the sums held in memory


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
        foot = x[:, None] - v * t
        log_W = -(potential + v * (foot - anchor) + v * v * t / 2) / sigma**2
        log_W += _log_normal_mass((low - foot) / s, (high - foot) / s)
        W = _exp(log_W - log_W.max(axis=1, keepdims=True))
        return (W * level).sum(axis=1) / W.sum(axis=1)

    return np.concatenate([at(part) for part in np.array_split(x, 1 + x.size * z.size // _AT_ONCE)])


_NODES, _WEIGHTS = legendre.leggauss(6)
# Takes values at the nodes to their integral from −1 up to each node.
_RUNNING = legendre.legval(
    _NODES, legendre.legint(np.linalg.inv(legendre.legvander(_NODES, 5)), lbnd=-1)
).T


def panels(a: float, sigma: float, t: float) -> float:
    """About how many panels `by_quadrature` needs for each x, besides those of the knots."""
    return 6 * (abs(a) * np.sqrt(t) / sigma + 8.5)


def by_quadrature(
    start: Cdf, knots: FloatArray, a: float, sigma: float, t: float, x: FloatArray, split: int = 1
) -> FloatArray:
    """F(t, x) for any F₀ that is smooth between the knots, by Gauss's rule on short panels."""
    reach = abs(a) * t + 8.5 * sigma * np.sqrt(t)
    even = np.linspace(-reach, 2 * reach, int(panels(a, sigma, t)))
    order, F, first = np.argsort(x), np.empty(len(x)), 0
    x = x[order]
    while first < len(x):  # points within reach of one another share their panels
        base = x[first]
        last = x.searchsorted(base + reach, "right")
        edges = np.union1d(even, (knots - base).clip(even[0], even[-1]))
        edges = np.interp(
            np.arange(split * len(edges) - split + 1) / split, range(len(edges)), edges
        )
        half = np.diff(edges)[:, None] / 2
        y = edges[:-1, None] + half * (1 + _NODES)
        level = start((base + y).ravel()).reshape(y.shape)
        v = a * (2 * level - 1) * half
        potential = np.r_[0, np.cumsum(v @ _WEIGHTS)[:-1]][:, None] + v @ _RUNNING.T
        weights = (half * _WEIGHTS).ravel()
        for part in np.array_split(np.arange(first, last), 1 + (last - first) * y.size // 2**16):
            cost = ((x[part, None] - base) - y.ravel()) ** 2 / (2 * t) + potential.ravel()
            W = np.exp((cost.min(axis=1, keepdims=True) - cost) / sigma**2)
            F[order[part]] = (W @ (weights * level.ravel())) / (W @ weights)
        first = last
    return F
