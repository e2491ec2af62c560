"""Exact solutions for λ = a (2u − 1): Cole-Hopf, which for a = 0 is the heat kernel.

    F(t, x) = ∫F₀ W / ∫W,    W(y) = exp(−((x − y)² / 2t + ∫ʸ λ(F₀)) / σ²).

W is handled through its logarithm, since it overflows at small σ. ∫ʸ λ(F₀) is called the potential.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import expit, expm1, log_ndtr, xlogy

from sweep._arrays import FloatArray
from sweep._model.profile import Cdf, Profile

# These are how many terms of the sums are held in memory at once.
_MAX_ATOM_TERMS = 2**20
_MAX_QUADRATURE_TERMS = 2**16

_DEVIATIONS = 8.5  # A normal density is 2e-16 of its peak at so many standard deviations.

_GAUSS_ORDER = 6
_NODES, _WEIGHTS = legendre.leggauss(_GAUSS_ORDER)
_VALUES_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, _GAUSS_ORDER - 1))
# This matrix maps a function's values at the nodes to its integrals from −1 to each node.
_INTEGRATE = legendre.legval(_NODES, legendre.legint(_VALUES_TO_SERIES, lbnd=-1)).T


def from_atoms(start: Profile, a: float, sigma: float, t: float, x: FloatArray) -> FloatArray:
    """F(t, x) for a law made of atoms: on each stretch where F₀ is constant, W is Gaussian."""
    atoms = np.unique(start.x)
    blur = sigma * np.sqrt(t)

    # Each of these has a value for each stretch. The potential is that at the stretch's anchor.
    low = np.r_[-np.inf, atoms]
    high = np.r_[atoms, np.inf]
    level = np.r_[0.0, start.cdf(atoms)]
    speed = a * (2 * level - 1)
    anchor = np.r_[atoms[0], atoms]
    between_atoms = speed[1:-1] * np.diff(atoms)
    potential = np.r_[0.0, 0.0, np.cumsum(between_atoms)]

    def at(points: FloatArray) -> FloatArray:
        source = points[:, None] - speed * t
        cost = potential + speed * (source - anchor) + speed * speed * t / 2
        log_W = -cost / sigma**2
        log_W += _log_normal_mass((low - source) / blur, (high - source) / blur)
        W = _exp(log_W - log_W.max(axis=1, keepdims=True))
        return (W * level).sum(axis=1) / W.sum(axis=1)

    terms = x.size * atoms.size
    parts = np.array_split(x, 1 + terms // _MAX_ATOM_TERMS)
    return np.concatenate([at(points) for points in parts])


def _exp(x: FloatArray) -> FloatArray:
    """eˣ for x <= 0. NumPy's own exp varies with the CPU's vector units, and SciPy's does not."""
    p = expit(x)
    return p / (1 - p)


def _log_normal_mass(low: FloatArray, high: FloatArray) -> FloatArray:
    """log(Φ(high) − Φ(low)), taken in whichever tail keeps its digits."""
    is_mirrored = low > -high
    outer = np.where(is_mirrored, -high, low)
    inner = np.where(is_mirrored, -low, high)
    log_inner = log_ndtr(inner)
    log_ratio = log_ndtr(outer) - log_inner
    return log_inner + xlogy(1.0, -expm1(log_ratio))


def reach_of(a: float, sigma: float, t: float) -> float:
    """The distance from x beyond which the data has no influence on F(t, x)."""
    by_drift = abs(a) * t
    by_noise = _DEVIATIONS * sigma * np.sqrt(t)
    return float(by_drift + by_noise)


def panel_count(a: float, sigma: float, t: float) -> float:
    """About how many panels `by_quadrature` needs for each x, besides those of the knots.

    The panels cover three reaches, and there are two of them in each σ√t.
    """
    drift_in_deviations = abs(a) * np.sqrt(t) / sigma
    return 6 * (drift_in_deviations + _DEVIATIONS)


class _Rule(NamedTuple):
    """The points y of Gauss's rule on a row of panels, and what the integrals need at each."""

    y: FloatArray
    weight: FloatArray
    level: FloatArray
    potential: FloatArray


def by_quadrature(
    start: Cdf, knots: FloatArray, a: float, sigma: float, t: float, x: FloatArray, split: int = 1
) -> FloatArray:
    """F(t, x) for any F₀ that is smooth between the knots, by Gauss's rule on short panels.

    Each panel is cut into `split` parts. Comparing two values of it estimates the error.
    """
    reach = reach_of(a, sigma, t)
    panels = int(panel_count(a, sigma, t))
    even = np.linspace(-reach, 2 * reach, panels)
    order = np.argsort(x)
    x = x[order]
    F = np.empty(len(x))

    # Points within reach of one another share their panels, which are measured from the first.
    first = 0
    while first < len(x):
        base = x[first]
        last = x.searchsorted(base + reach, "right")
        near_knots = np.clip(knots - base, even[0], even[-1])
        edges = _split_panels(np.union1d(even, near_knots), split)
        rule = _gauss_rule(start, a, base, edges)

        terms = (last - first) * rule.y.size
        group = np.arange(first, last)
        for part in np.array_split(group, 1 + terms // _MAX_QUADRATURE_TERMS):
            F[order[part]] = _weighted_mean(rule, sigma, t, x[part] - base)
        first = last
    return F


def _split_panels(edges: FloatArray, split: int) -> FloatArray:
    panels = len(edges) - 1
    indices = np.arange(split * panels + 1) / split
    return np.interp(indices, range(len(edges)), edges)


def _gauss_rule(start: Cdf, a: float, base: float, edges: FloatArray) -> _Rule:
    """The rule on the panels between these edges, which are measured from `base`."""
    half_width = np.diff(edges)[:, None] / 2
    y = edges[:-1, None] + half_width * (1 + _NODES)
    level = start(base + y.ravel()).reshape(y.shape)

    scaled_speed = a * (2 * level - 1) * half_width
    over_panels = np.cumsum(scaled_speed @ _WEIGHTS)
    before_panel = np.r_[0, over_panels[:-1]]
    potential = before_panel[:, None] + scaled_speed @ _INTEGRATE.T
    weight = half_width * _WEIGHTS
    return _Rule(y.ravel(), weight.ravel(), level.ravel(), potential.ravel())


def _weighted_mean(rule: _Rule, sigma: float, t: float, x: FloatArray) -> FloatArray:
    """∫F₀ W / ∫W for each x."""
    distance = x[:, None] - rule.y
    cost = distance**2 / (2 * t) + rule.potential
    least = cost.min(axis=1, keepdims=True)
    W = np.exp((least - cost) / sigma**2)
    return (W @ (rule.weight * rule.level)) / (W @ rule.weight)
