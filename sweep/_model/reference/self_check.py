"""A check of a tabulated solution against its data, which uses nothing of the method behind it.

A solver estimates its error by comparing two resolutions, so it cannot see a feature that both have
lost. The equation can: it conserves mass, keeps F within the range of the data, and limits how much
mass can pass any point. A table that breaks one of these laws by some amount is at least that far
from the true solution in L¹.
"""

import math

import numpy as np

from sweep._arrays import FloatArray
from sweep._model.problem import Problem
from sweep._model.profile import Profile

_POSITION_ROUNDING = 1e-14  # This share of a table's length is lost in sums over it.
_FLUX_ROUNDING = 1e-8  # A flux counts as quadratic within about this share of its speeds.
_LANDMARKS = 128  # the number of quantiles of the variation, and the most turns, that are followed
_SPEEDS = 9  # the number of speeds at which the mass is followed
_LEVELS = 257  # the number of levels at which the flux is sampled
_NOISE_POINTS = 32  # the number of equally likely values that stand for the noise
_DEVIATIONS = 12  # Data that is more standard deviations away than this has no influence.


def unexplained_defect(
    problem: Problem, sigma: float, t: float, table: Profile, error: float
) -> float:
    """The table's defect at time t, or 0 if rounding and its estimated error account for that."""
    defect = max(
        _mass_defect(problem, t, table),
        _range_defect(problem, table),
        _transport_defect(problem, sigma, t, table),
    )
    length = max(np.ptp(table.x), np.ptp(problem.data.profile.x))
    rounding = _POSITION_ROUNDING * length + _FLUX_ROUNDING * problem.reach(sigma, t, 1)
    explained = error + problem.data.error + rounding
    return defect if defect > explained else 0.0


def landmarks(start: Profile, count: int) -> FloatArray:
    """Points in the data's features: `count` quantiles of its variation, and some of its turns."""
    quantiles = start.variation.quantile((np.arange(count) + 0.5) / count)
    turns = start.turns[:: 1 + len(start.turns) // count]
    return np.union1d(quantiles, turns)


def _mass_defect(problem: Problem, t: float, table: Profile) -> float:
    """How far ∫(F − F₀) is from t·(Λ(F at −∞) − Λ(F at ∞)), which is 0 on a period."""
    start = problem.data.profile
    x = np.union1d(start.x, table.x)
    middles = (x[1:] + x[:-1]) / 2
    gained = np.sum(np.diff(x) * (table.cdf(middles) - start.cdf(middles)))
    inflow, outflow = problem.flux(start.F[[0, -1]].clip(0, 1))
    return float(abs(gained - t * (inflow - outflow)))


def _range_defect(problem: Problem, table: Profile) -> float:
    """The area of the table above the data's greatest value and below its least."""
    start = problem.data.profile
    outside = np.abs(table.F - table.F.clip(start.F.min(), start.F.max()))
    return float(np.trapezoid(outside, table.x))


def _transport_defect(problem: Problem, sigma: float, t: float, table: Profile) -> float:
    """The most mass that an interval holds or lacks beyond what can have crossed its ends.

    This finds a lost feature whose own mass is 0, such as a bump beside a dip.
    """
    start = problem.data.profile
    origins = landmarks(start, _LANDMARKS)
    carried = origins + t * problem.flux.derivative(start.cdf(problem.wrapped(origins)))
    midway = (origins[1:] + origins[:-1]) / 2
    reach = problem.reach(sigma, t, _DEVIATIONS)
    x = np.r_[origins, carried, midway, origins - 2 * reach, origins + 2 * reach]

    least, most = _bounds_on_mass(problem, sigma, t, x)
    mass = _mass_up_to(problem, table, x)
    rounding = _POSITION_ROUNDING * math.sqrt(len(start.x)) * np.abs(x)
    # The two integrals start from different points. Their offset cancels in this sum.
    return float(max(np.max(mass - most - rounding) + np.max(least - mass - rounding), 0))


def _bounds_on_mass(
    problem: Problem, sigma: float, t: float, x: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The least and the greatest value that P = ∫F can have at these points at time t.

    For any speed c, P solves ∂t P + c ∂x P − ν d ∂xx P = cF − Λ(F). So P(t, x) is the mean of
    P(0, x − ct + noise), plus t times a mean of cF − Λ(F) over levels that the data has near x.
    """
    start, flux = problem.data.profile, problem.flux
    low, high = _range_near(problem, x, problem.reach(sigma, t, _DEVIATIONS))
    levels = np.linspace(low, high, _LEVELS, axis=1).clip(0, 1)
    flux_values = flux(levels.ravel()).reshape(levels.shape)
    speeds = flux.derivative(levels.ravel()).reshape(levels.shape)
    noise, noise_error = _discrete_noise(problem, sigma, t)

    # These allow for the flux between its samples, and for the noise between its values.
    spread = high - low
    slack = t * np.ptp(speeds, axis=1) * spread / (_LEVELS - 1) + noise_error * spread / 2

    least = np.full(len(x), -np.inf)
    most = np.full(len(x), np.inf)
    for c in np.linspace(speeds.min(axis=1), speeds.max(axis=1), _SPEEDS):
        sources = (x - c * t)[:, None] + noise
        carried = _mass_up_to(problem, start, sources).mean(axis=1)
        gain = t * (c[:, None] * levels - flux_values)
        least = np.maximum(least, carried + gain.min(axis=1))
        most = np.minimum(most, carried + gain.max(axis=1))
    return least - slack, most + slack


def _discrete_noise(problem: Problem, sigma: float, t: float) -> tuple[FloatArray, float]:
    """Equally likely values with mean 0, and a bound on their mean distance from the true noise."""
    from scipy.special import ndtri  # SciPy is slow to import

    deviation = problem.reach(sigma, t, 1) - problem.reach(sigma, t, 0)
    if problem.diffusion and not problem.diffusion.is_constant:  # only its largest size is known
        return np.zeros(1), deviation
    normals = ndtri((np.arange(_NOISE_POINTS) + 0.5) / _NOISE_POINTS)
    # The distance between a standard normal law and n of its quantiles is below 2/n for this n.
    return deviation * normals, deviation * 2 / _NOISE_POINTS


def _range_near(problem: Problem, x: FloatArray, reach: float) -> tuple[FloatArray, FloatArray]:
    """The least and the greatest value of the data within `reach` of each point."""
    nodes, F = problem.data.profile.x, problem.data.profile.F
    if problem.period:
        x = problem.wrapped(x)
        nodes = np.r_[nodes - problem.period, nodes, nodes + problem.period]
        F = np.tile(F, 3)
    first = (nodes.searchsorted(x - reach, "left") - 1).clip(0)
    last = nodes.searchsorted(x + reach, "right")
    windows = [F[a : b + 1] for a, b in zip(first, last, strict=True)]
    return np.array([w.min() for w in windows]), np.array([w.max() for w in windows])


def _mass_up_to(problem: Problem, table: Profile, x: FloatArray) -> FloatArray:
    """∫F from a fixed point to x, which may lie some periods away."""
    if not problem.period:
        return table.cdf_and_integral(x)[1]
    inside = problem.wrapped(x)
    mean = np.trapezoid(table.F, table.x) / problem.period
    return table.cdf_and_integral(inside)[1] + mean * (x - inside)
