"""A check of a tabulated solution against its data, which uses nothing of the method behind it.

A solver estimates its error by comparing two resolutions, so it cannot see a feature that both have
lost. The equation can: it conserves mass, keeps F within the range of the data, and limits how much
mass can pass any point. A table that breaks one of these laws by some amount is at least that far
from the true solution in L¹.

Mass also passes through walls. The laws then hold up to the distance by which the walls can have
pushed a particle back, so they say little once the data has had time to cross the interval.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._model.flux.flux import Flux
from sweep._model.flux.resolution import PIECES
from sweep._model.problem import Problem
from sweep._model.profile import TINY, Cdf, Profile, middle_levels, midpoints

_ACCURATE = 1e-6  # A closed form within this share of the solution's width needs no solver.
_GROSS = 10  # A defect of so many times the estimated error means that the method has failed.

_POSITION_ROUNDING = 1e-14  # This share of a table's length is lost in sums over it.
_LEVEL_ROUNDING = 1e-11  # The inviscid solver may misplace the level of a plateau by this much.
_FLUX_ROUNDING = 1e-8  # A flux counts as quadratic within about this share of its speeds.
_LANDMARKS = 128  # the number of quantiles of the variation, and the most turns, that are followed
_SPEEDS = 9  # the number of speeds at which the mass is followed
_LEVELS = 257  # the number of levels at which the flux is sampled
_LEVELS_IF_ROUGH = 16  # So many more are taken in each of the flux's rough pieces.
_BUMP_MARGIN = 2  # A bump in the flux may be this many times as high as its samples show.
_NOISE_POINTS = 32  # the number of equally likely values that stand for the noise
_DEVIATIONS = 12  # Data that is more standard deviations away than this has no influence.


@dataclass(frozen=True)
class Solution:
    """F at one time, in the moving frame, with what is known of its error."""

    cdf: Cdf
    profile: Profile
    error: float  # estimated L¹ distance from the profile to the true F
    defect: float = 0.0  # the part of that error which only the self-check has found

    @property
    def estimate(self) -> float:
        """The method's own estimate of its error."""
        return self.error - self.defect

    @property
    def has_failed(self) -> bool:
        """Whether the defect is far beyond the method's own estimate of its error."""
        return self.defect > _GROSS * self.estimate

    @property
    def is_accurate(self) -> bool:
        if self.has_failed:
            return False
        width = self.profile.variation.gini
        return self.error < _ACCURATE * width


def checked(problem: Problem, sigma: float, t: float, solution: Solution) -> Solution:
    """The solution, with any defect that the self-check finds added to its error."""
    defect = unexplained_defect(problem, sigma, t, solution.profile, solution.error)
    return replace(solution, error=solution.error + defect, defect=defect)


def unexplained_defect(
    problem: Problem, sigma: float, t: float, table: Profile, error: float
) -> float:
    """The table's defect at time t, or 0 if rounding and its estimated error account for that."""
    defect = max(
        _mass_defect(problem, sigma, t, table),
        _range_defect(problem, table),
        _transport_defect(problem, sigma, t, table),
    )
    explained = error + problem.data.error + _rounding(problem, sigma, t, table)
    if defect > explained:
        return defect
    return 0.0


def _rounding(problem: Problem, sigma: float, t: float, table: Profile) -> float:
    """The largest defect that rounding alone can cause."""
    length = max(np.ptp(table.x), np.ptp(problem.data.profile.x))
    travelled_by_frame = abs(problem.flux.speed) * t
    rounding = _POSITION_ROUNDING * (length + travelled_by_frame)
    rounding += _FLUX_ROUNDING * problem.reach(sigma, t, 1)
    if sigma == 0:
        rounding += _LEVEL_ROUNDING * length
    return rounding


def landmarks(start: Profile, count: int) -> FloatArray:
    """Points in the data's features: `count` quantiles of its variation, and some of its turns."""
    quantiles = start.variation.quantile(middle_levels(count))
    stride = 1 + len(start.turns) // count
    return np.union1d(quantiles, start.turns[::stride])


def _mass_defect(problem: Problem, sigma: float, t: float, table: Profile) -> float:
    """How far ∫(F − F₀) is from t·(Λ(F at −∞) − Λ(F at ∞)), which is 0 on a period.

    A wall changes that integral by a particle's height times the distance that it pushes it back.
    """
    start = problem.data.profile
    x = np.union1d(start.x, table.x)
    middles = midpoints(x)
    change = table.cdf(middles) - start.cdf(middles)
    gained = np.sum(np.diff(x) * change)

    at_ends = start.F[[0, -1]].clip(0, 1)
    inflow, outflow = problem.flux(at_ends)
    expected = t * (inflow - outflow)

    speeds = problem.flux.derivative(np.linspace(0, 1, _LEVELS))
    push = _push_of_walls(problem, sigma, t, start.x, speeds[None, :])
    push_by_piece = np.maximum(push[:-1], push[1:])
    through_walls = np.abs(np.diff(start.F)) @ push_by_piece
    return float(max(abs(gained - expected) - through_walls, 0))


def _push_of_walls(
    problem: Problem, sigma: float, t: float, x: FloatArray, speeds: FloatArray
) -> FloatArray:
    """A bound on the mean distance by which walls push back a particle from each x, by time t.

    Each particle's drift stays within the range of its row of `speeds`. The bound is the chance of
    reaching a wall, times a bound for a particle that starts on one. That comes from Itô's formula,
    for a function whose slope goes from ±1 at a wall to 0 across a layer of any width.
    """
    from scipy.special import ndtr  # SciPy is slow to import.

    if not problem.domain.walls:
        return np.zeros(len(x))
    left, right = problem.domain.walls
    leftwards = t * np.maximum(-speeds.min(axis=1), 0)
    rightwards = t * np.maximum(speeds.max(axis=1), 0)
    deviation = _deviation(problem, sigma, t) + TINY

    # These are bounds by the reflection principle.
    chance_of_left = 2 * ndtr((left - (x - leftwards)) / deviation)
    chance_of_right = 2 * ndtr((x + rightwards - right) / deviation)
    chance = np.minimum(chance_of_left + chance_of_right, 1)

    layer = min(deviation, (right - left) / 2)
    by_noise = layer / 2 + deviation**2 / (2 * layer)
    by_drift = np.maximum(leftwards, rightwards)
    return chance * (by_drift + by_noise)


def _deviation(problem: Problem, sigma: float, t: float) -> float:
    """The largest standard deviation that a particle's noise can have by time t."""
    return problem.reach(sigma, t, 1) - problem.reach(sigma, t, 0)


def _range_defect(problem: Problem, table: Profile) -> float:
    """The area of the table above the data's greatest value and below its least."""
    start = problem.data.profile
    within_range = table.F.clip(start.F.min(), start.F.max())
    outside = np.abs(table.F - within_range)
    return float(np.trapezoid(outside, table.x))


def _transport_defect(problem: Problem, sigma: float, t: float, table: Profile) -> float:
    """The most mass that an interval holds or lacks beyond what can have crossed its ends.

    This finds a lost feature whose own mass is 0, such as a bump beside a dip.
    """
    start = problem.data.profile
    origins = landmarks(start, _LANDMARKS)
    levels = start.cdf(problem.domain.confined(origins))
    carried = origins + t * problem.flux.derivative(levels)
    far = 2 * problem.reach(sigma, t, _DEVIATIONS)
    x = np.r_[origins, carried, midpoints(origins), origins - far, origins + far]
    if problem.domain.walls:
        x = x.clip(*problem.domain.walls)
    x = np.unique(x)  # Points in order are found sooner in a table.

    least, most = _bounds_on_mass(problem, sigma, t, x)
    mass = problem.domain.integral_up_to(table, x)
    relative_rounding = _POSITION_ROUNDING * math.sqrt(len(start.x))
    rounding = relative_rounding * np.abs(x)
    excess = np.max(mass - most - rounding)
    shortfall = np.max(least - mass - rounding)
    # The two integrals start from different points. Their offset cancels in this sum.
    return float(max(excess + shortfall, 0))


def _bounds_on_mass(
    problem: Problem, sigma: float, t: float, x: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The least and the greatest value that P = ∫F can have at these points at time t.

    For any speed c, P solves ∂t P + c ∂x P − ν d ∂xx P = cF − Λ(F). So P(t, x) is the mean of
    P(0, x − ct + noise), plus t times a mean of cF − Λ(F) over levels that the data has near x.
    """
    start = problem.data.profile
    flux = problem.flux
    rough_levels = np.add.outer(flux.rough_pieces, middle_levels(_LEVELS_IF_ROUGH)).ravel() / PIECES
    rough_speed = np.abs(flux.derivative(rough_levels)).max(initial=0)
    reach = max(problem.reach(sigma, t, _DEVIATIONS), t * rough_speed)

    # Many points see the same range of the data, so the flux is sampled once for each range.
    ranges, range_of_point = np.unique(_range_near(problem, x, reach), axis=1, return_inverse=True)
    low, high = ranges
    levels = np.linspace(low, high, _LEVELS, axis=1).clip(0, 1)
    flux_values = flux(levels.ravel()).reshape(levels.shape)
    speeds = flux.derivative(levels.ravel()).reshape(levels.shape)
    slowest = speeds.min(axis=1)
    fastest = speeds.max(axis=1)
    noise, noise_error = _discrete_noise(problem, sigma, t)

    # These allow for the flux between its samples, the noise between its values, and any walls.
    spread = high - low
    if_smooth = (fastest - slowest) * spread / (_LEVELS - 1)
    bumps = _bumps_between(flux, levels, flux_values, rough_levels)
    slack_of_flux = t * np.maximum(if_smooth, _BUMP_MARGIN * bumps)
    slack_of_noise = noise_error * spread / 2
    backwards = -np.c_[slowest, fastest][range_of_point]  # Paths run backwards in time.
    slack_of_walls = _push_of_walls(problem, sigma, t, x, backwards) * spread[range_of_point]
    slack = (slack_of_flux + slack_of_noise)[range_of_point] + slack_of_walls

    least = np.full(len(x), -np.inf)
    most = np.full(len(x), np.inf)
    for c in np.linspace(slowest, fastest, _SPEEDS):
        sources = np.add.outer(noise, x - c[range_of_point] * t)
        carried = problem.domain.integral_up_to(start, sources).mean(axis=0)
        gain = c[:, None] * levels - flux_values
        least = np.maximum(least, carried + t * gain.min(axis=1)[range_of_point])
        most = np.minimum(most, carried + t * gain.max(axis=1)[range_of_point])
    return least - slack, most + slack


def _bumps_between(
    flux: Flux, levels: FloatArray, values: FloatArray, rough_levels: FloatArray
) -> FloatArray:
    """How far the flux is, at its rough levels, from the chords through each row of its samples."""
    heights = np.zeros(len(levels))
    if not len(rough_levels):
        return heights
    rough_values = flux(rough_levels)
    for row, sampled in enumerate(levels):
        is_inside = (sampled[0] < rough_levels) & (rough_levels < sampled[-1])
        chords = np.interp(rough_levels[is_inside], sampled, values[row])
        heights[row] = np.abs(rough_values[is_inside] - chords).max(initial=0)
    return heights


def _discrete_noise(problem: Problem, sigma: float, t: float) -> tuple[FloatArray, float]:
    """Equally likely values with mean 0, and a bound on their mean distance from the true noise."""
    from scipy.special import ndtri  # SciPy is slow to import.

    deviation = _deviation(problem, sigma, t)
    varies = problem.diffusion is not None and not problem.diffusion.is_constant
    if varies or deviation == 0:  # Of a noise that varies, only the largest size is known.
        return np.zeros(1), deviation
    normals = ndtri(middle_levels(_NOISE_POINTS))
    # The distance between a standard normal law and n of its quantiles is below 2/n for this n.
    return deviation * normals, deviation * 2 / _NOISE_POINTS


def _range_near(problem: Problem, x: FloatArray, reach: float) -> tuple[FloatArray, FloatArray]:
    """The least and the greatest value of the data within `reach` of each point."""
    start = problem.data.profile
    nodes, F = problem.domain.with_neighbours(start.x, start.F)
    x = problem.domain.confined(x)

    firsts = np.maximum(nodes.searchsorted(x - reach, "left") - 1, 0)
    ends = np.minimum(nodes.searchsorted(x + reach, "right") + 1, len(F))
    return _over_windows(np.minimum, F, firsts, ends), _over_windows(np.maximum, F, firsts, ends)


def _over_windows(extreme: np.ufunc, F: FloatArray, firsts: Array, ends: Array) -> FloatArray:
    """The minimum or maximum of F[first:end] for each window.

    The windows are long and overlap, so F is first reduced to the blocks between their bounds.
    """
    bounds, blocks = np.unique(np.c_[firsts, ends].ravel(), return_inverse=True)
    padded = np.r_[F, F[-1]]  # A block may begin at the end of F.
    by_block = extreme.reduceat(padded, bounds)
    # Every other result is for the stretch from one window's end to the next one's start.
    return extreme.reduceat(by_block, blocks)[::2]
