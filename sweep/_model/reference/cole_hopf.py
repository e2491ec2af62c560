"""Exact solutions for λ = a (2u − 1): Cole-Hopf, which for a = 0 is the heat kernel.

    F(t, x) = ∫F₀ W / ∫W,    W(y) = exp(−((x − y)² / 2t + ∫ʸ λ(F₀)) / σ²).

W is handled through its logarithm, since it overflows at small σ. ∫ʸ λ(F₀) is called the potential.
"""

from itertools import groupby
from operator import itemgetter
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

# Within a box, moving x changes log W by at most this much more at one y than at the row's centre.
# Wider boxes would lose digits to cancellation in their series.
_LARGEST_EXPONENT = 1.5
_POWERS = 21  # The first term that a series leaves out is below 1.5²¹ / 21!, which is 1e-16.
_LEAST_LOG_WEIGHT = -60  # Terms below this share of the largest, as a logarithm, are left out.
_FAR = 1e200  # F is constant beyond this, where the number of a row could overflow.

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
    """About how many panels a quadrature needs for each x, besides those of the knots.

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


class Quadrature:
    """F(t, ·) for any F₀ that is smooth between the knots, by Gauss's rule on short panels.

    Each panel is cut into `split` parts. Comparing two values of it estimates the error.

    A table needs thousands of points, which lie close together, so the sums are not repeated for
    each. The line is cut into rows of one reach, which share their panels, and those into boxes.
    Moving x by δ from a box's middle multiplies W(y) by exp(δy / σ²t), and by a factor that cancels
    in F. So both integrals are power series in δ, whose coefficients are found once for each box.
    """

    def __init__(
        self, start: Cdf, knots: FloatArray, a: float, sigma: float, t: float, split: int = 1
    ) -> None:
        self._start = start
        self._knots = knots
        self._a = a
        self._sigma = sigma
        self._t = t
        self._split = split
        self._reach = reach_of(a, sigma, t)

        # A row's panels go one reach beyond each of its ends.
        self._farthest = 1.5 * self._reach
        self._box_width = 2 * _LARGEST_EXPONENT * sigma**2 * t / self._farthest
        self._series: dict[tuple[float, float], FloatArray] = {}  # by row's centre and box's middle

    def __call__(self, x: FloatArray) -> FloatArray:
        order = np.argsort(x)
        x = x[order].clip(-_FAR, _FAR)
        centres = self._reach * np.round(x / self._reach)
        in_row = np.clip(x - centres, -self._reach / 2, self._reach / 2)
        middles = self._box_width * np.round(in_row / self._box_width)

        opens_box = np.ones(len(x), bool)
        opens_box[1:] = (np.diff(centres) != 0) | (np.diff(middles) != 0)
        boxes = list(zip(centres[opens_box].tolist(), middles[opens_box].tolist(), strict=True))
        self._expand([box for box in boxes if box not in self._series])
        series = np.reshape([self._series[box] for box in boxes], (-1, 2, _POWERS))
        points_in_box = np.diff(np.flatnonzero(opens_box), append=len(x))

        # This is Horner's rule, for both integrals at once.
        exponent = (in_row - middles) * self._farthest / (self._sigma**2 * self._t)
        integrals = np.zeros((2, len(x)))
        for coefficients in series.T[::-1]:
            integrals *= exponent
            integrals += coefficients.repeat(points_in_box, axis=1)

        F = np.empty(len(x))
        F[order] = integrals[0] / integrals[1]
        return F

    def _expand(self, boxes: list[tuple[float, float]]) -> None:
        """Find the series of ∫F₀ W and of ∫W in each of these boxes, which are in order."""
        for centre, in_row in groupby(boxes, key=itemgetter(0)):
            rule = self._rule_around(centre)
            terms = _terms_of_series(rule, self._farthest)
            for _, middle in in_row:
                cost = (middle - rule.y) ** 2 / (2 * self._t) + rule.potential
                log_W = (cost.min() - cost) / self._sigma**2
                [counted] = np.nonzero(log_W > _LEAST_LOG_WEIGHT)
                window = slice(counted[0], counted[-1] + 1)
                W = np.exp(log_W[window])
                # A product of matrices could round differently with another number of threads.
                self._series[centre, middle] = np.einsum("ikj,j->ik", terms[:, :, window], W)

    def _rule_around(self, centre: float) -> _Rule:
        panels = int(panel_count(self._a, self._sigma, self._t))
        even = np.linspace(-self._farthest, self._farthest, panels)
        near_knots = np.clip(self._knots - centre, even[0], even[-1])
        edges = _split_panels(np.union1d(even, near_knots), self._split)
        return _gauss_rule(self._start, self._a, centre, edges)


def _terms_of_series(rule: _Rule, farthest: float) -> FloatArray:
    """Each point's weight times (y / farthest)ᵏ / k!, with the factor F₀ and without it."""
    scaled_y = rule.y / farthest
    terms = np.empty((2, _POWERS, len(rule.y)))
    with_level, plain = terms
    plain[0] = rule.weight
    for k in range(1, _POWERS):
        plain[k] = plain[k - 1] * scaled_y / k
    np.multiply(plain, rule.level, out=with_level)
    return terms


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


def by_direct_sums(
    start: Cdf, knots: FloatArray, a: float, sigma: float, t: float, split: int = 1
) -> Cdf:
    """The same function as `Quadrature`, with the sums taken afresh for each point.

    This is faster if the points lie far apart. It also judges the references that earlier releases
    stored, so its panels and its rounding must stay as they are.
    """
    reach = reach_of(a, sigma, t)
    panels = int(panel_count(a, sigma, t))
    even = np.linspace(-reach, 2 * reach, panels)

    def cdf(x: FloatArray) -> FloatArray:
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

    return cdf


def _weighted_mean(rule: _Rule, sigma: float, t: float, x: FloatArray) -> FloatArray:
    """∫F₀ W / ∫W for each x."""
    distance = x[:, None] - rule.y
    cost = distance**2 / (2 * t) + rule.potential
    least = cost.min(axis=1, keepdims=True)
    W = np.exp((least - cost) / sigma**2)
    return (W @ (rule.weight * rule.level)) / (W @ rule.weight)
