"""The entropy solution for signed data without noise, on the line or on a period.

The data is cut into steps at a set of levels, and `fronts.py` moves them. A staircase is only of
first order, so the steps that stand for slopes are then turned back into ramps, which is of second
order where F is smooth. The levels are doubled until two solutions agree or the work is spent.
"""

import math
from collections.abc import Sequence

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._model.domain import Domain
from sweep._model.flux.flux import Flux, flux_of
from sweep._model.problem import Problem
from sweep._model.profile import Profile, distance, middle_levels, midpoints
from sweep._model.reference.fronts import Steps, Tracker

_TOLERANCE = 4e-6  # Two solutions agree if they differ by this share of their width.
_GAIN_OF_DOUBLING = 4  # At second order, twice the levels give a quarter of the error.
_SPEED_ROUNDING = 1e-12  # A front's speed is known to this share, as is a corner of the flux.
_FRAME_ROUNDING = 1e-15  # The moving frame's speed is known to this share.
_FIRST_LEVELS = 256
_FEWEST_LEVELS = 4
_MOST_LEVELS = 2**15
_FIRST_FRONTS = 10_000  # Data that turns often starts with fewer levels, to have about so many.
_ENOUGH_WORK = 120_000  # No finer solution follows one that made so many fronts, in about a second.
_MOST_STRETCHES = 50_000  # Data that turns more often is replaced by its means on so many cells.
_SAMPLES_PER_LEVEL = 8
_MARGIN = 0.05  # Levels pass a solution's range by this share, for the steps that shocks just took.


def solve(problem: Problem, times: Sequence[float]) -> list[tuple[Profile, float]]:
    """F at each of these increasing times, with an estimate of its error in L¹."""
    data = problem.data.profile
    start = _with_bounded_turns(data)
    # On a period the problem's own frame rests, where a large common speed would cost digits.
    flux = flux_of(problem.model, problem.numerics)

    count = int(np.clip(_FIRST_FRONTS / start.total_variation, _FEWEST_LEVELS, _FIRST_LEVELS))
    fine, _ = _track(problem, flux, start, _levels(flux, [start], count), times)
    changes = None
    while True:
        coarse = fine
        earlier_changes = changes
        count *= 2
        levels = _levels(flux, [start, *coarse[1:]], count)
        fine, work = _track(problem, flux, start, levels, times)
        changes = np.array(list(map(distance, coarse, fine)))

        errors = np.maximum(changes[1:], list(map(_error_of_one_step, fine[1:])))
        if earlier_changes is not None:  # Two solutions may agree by chance.
            errors = np.maximum(errors, earlier_changes[1:] / _GAIN_OF_DOUBLING)
            widths = [max(data.variation.gini, profile.variation.gini) for profile in fine[1:]]
            if np.all(errors <= _TOLERANCE * np.array(widths)):
                break
        if work > _ENOUGH_WORK or count >= _MOST_LEVELS:
            break

    at_start, *solutions = fine
    errors = errors + _lost_detail(data, start, at_start, changes[0], solutions)
    errors += [_rounding(problem, flux, *pair) for pair in zip(solutions, times, strict=True)]
    return list(zip(solutions, errors.tolist(), strict=True))


def _error_of_one_step(solution: Profile) -> float:
    """Half the area of the largest ramp. A shock takes in a step at once, so may be off by this."""
    areas = np.diff(solution.x) * np.abs(np.diff(solution.F))
    return float(areas.max() / 2)


def _rounding(problem: Problem, flux: Flux, solution: Profile, t: float) -> float:
    """The error from rounding the fronts' speeds, and the states, which leaves F outside [0, 1]."""
    speed_error = _SPEED_ROUNDING * flux.max_speed + _FRAME_ROUNDING * abs(flux.speed)
    of_speeds = speed_error * t * solution.total_variation
    if problem.domain.is_bounded:
        return of_speeds
    # The flux is known only up to the rounded states, and so is the mass that comes from afar.
    at_ends = solution.F[[0, -1]]
    outside = np.abs(at_ends - at_ends.clip(0, 1)).sum()
    return float(of_speeds + outside * flux.max_speed * t)


def _lost_detail(
    data: Profile, start: Profile, at_start: Profile, seen: float, solutions: list[Profile]
) -> FloatArray:
    """Each solution's error from detail of the data that the last two resolutions both lack.

    That is the error at time 0 beyond the part `seen` between them, and it never grows. Shocks soon
    erase it: the error E in ∫F never grows either, and ‖E′‖² ≤ 2‖E‖·‖E″‖ in L¹ (Landau).
    """
    unseen = max(distance(at_start, data) - seen, 0)

    nodes = np.union1d(at_start.x, data.x)
    x = np.r_[nodes, midpoints(nodes)]
    _, mass = at_start.cdf_and_integral(x)
    _, true_mass = data.cdf_and_integral(x)
    largest_E = np.ptp(mass - true_mass)
    spans = np.array([max(np.ptp(profile.x), np.ptp(data.x)) for profile in solutions])

    # The true solution is taken to vary more than ours by as much as its data does.
    variations = np.array([profile.total_variation for profile in solutions])
    variations *= 1 + data.total_variation / start.total_variation
    return np.minimum(unseen, np.sqrt(2 * largest_E * spans * variations))


def _track(
    problem: Problem, flux: Flux, start: Profile, levels: FloatArray, times: Sequence[float]
) -> tuple[list[Profile], int]:
    """The solution with these levels at time 0 and at each of the times, and the work it took."""
    left, right = problem.domain.ends
    steps = _steps(start, levels)
    spreading = times[-1] * np.abs(np.diff(flux.derivative(steps.F)))
    widest = np.where(steps.widest > 0, steps.widest + spreading, 0)
    tracker = Tracker(flux, levels, steps._replace(widest=widest), period=right - left)

    profiles = [_with_ramps(steps, problem.domain, shift=0.0)]
    for t in times:
        shift = (flux.speed - problem.flux.speed) * t
        profiles.append(_with_ramps(tracker.advance(t), problem.domain, shift))
    return profiles, tracker.work


def _levels(flux: Flux, profiles: list[Profile], count: int) -> FloatArray:
    """About so many levels, and the flux's corners.

    Some are evenly spaced over each profile's range, which is small for a decayed wave. A step's
    error is its width times its height, so the others share out the root of that along the profile.
    """
    shares = middle_levels(_SAMPLES_PER_LEVEL * count)
    samples = []
    for profile in profiles:
        margin = _MARGIN * np.ptp(profile.F)
        low, high = np.clip([profile.F.min() - margin, profile.F.max() + margin], 0, 1)
        samples.append(low + shares * (high - low))

        weights = np.sqrt(np.diff(profile.x) * np.abs(np.diff(profile.F)))
        running = np.r_[0, weights.cumsum()]
        if running[-1] > 0:
            samples.append(np.interp(shares * running[-1], running, profile.F))
    stride = _SAMPLES_PER_LEVEL * len(samples)
    chosen = np.sort(np.concatenate(samples))[stride // 2 :: stride]
    return np.unique(np.r_[0, chosen, flux.knots, 1])


def _ends_of_stretches(profile: Profile) -> Array:
    """Whether each node ends a rise, a fall, a jump or a plateau."""
    is_jump = np.diff(profile.x) == 0
    kinds = np.sign(np.diff(profile.F)) * np.where(is_jump, 2, 1)
    return np.r_[True, np.diff(kinds) != 0, True]


def _with_bounded_turns(data: Profile) -> Profile:
    """The data itself or, if it turns too often to be tracked, its means on some cells."""
    if _ends_of_stretches(data).sum() <= _MOST_STRETCHES:
        return data
    nodes = np.linspace(0, len(data.x) - 1, _MOST_STRETCHES // 2).astype(int)
    edges = np.unique(data.x[nodes])
    _, integrals = data.cdf_and_integral(edges)
    means = np.diff(integrals) / np.diff(edges)
    means = means.clip(data.F.min(), data.F.max())
    return Profile(edges.repeat(2), np.r_[data.F[0], means.repeat(2), data.F[-1]])


def _steps(start: Profile, levels: FloatArray) -> Steps:
    """The data as a staircase with the same mass, cut at the levels and where a stretch ends."""
    table, is_level = _with_crossings(start, levels)
    cuts = np.flatnonzero(is_level | _ends_of_stretches(table))
    heights = np.diff(table.F[cuts])
    moments = np.add.reduceat(midpoints(table.x) * np.diff(table.F), cuts[:-1])

    is_step = heights != 0
    first = cuts[:-1][is_step]
    last = cuts[1:][is_step]
    centres = moments[is_step] / heights[is_step]
    x = centres.clip(table.x[first], table.x[last])
    return Steps(x, np.r_[table.F[0], table.F[last]], table.x[last] - table.x[first])


def _with_crossings(start: Profile, levels: FloatArray) -> tuple[Profile, Array]:
    """The same F with a node wherever a slope crosses a level, and which nodes are at a level."""
    widths = np.diff(start.x)
    rises = np.diff(start.F)
    lowest = levels.searchsorted(np.minimum(start.F[:-1], start.F[1:]), "right")
    beyond = levels.searchsorted(np.maximum(start.F[:-1], start.F[1:]), "left")
    counts = np.where(widths > 0, np.maximum(beyond - lowest, 0), 0)

    piece = np.arange(len(counts)).repeat(counts)
    earlier = np.arange(len(piece)) - (counts.cumsum() - counts)[piece]
    index = np.where(rises[piece] > 0, lowest[piece] + earlier, beyond[piece] - 1 - earlier)
    share = (levels[index] - start.F[piece]) / rises[piece]
    crossings = np.minimum(start.x[piece] + share * widths[piece], start.x[piece + 1])

    x = np.insert(start.x, piece + 1, crossings)
    F = np.insert(start.F, piece + 1, levels[index])
    return Profile(x, F), np.isin(F, levels)


def _with_ramps(steps: Steps, domain: Domain, shift: float) -> Profile:
    """The profile in which each step is a ramp about its place, which keeps the mass.

    Neighbours share the gap between them in proportion to their heights, and a ramp takes the
    smaller of its two shares. So a straight line is exact, and a plateau stays flat.
    """
    left, right = domain.ends
    if not len(steps.x):
        ends = [left, right] if domain.is_bounded else [0.0, 1.0]
        return Profile(np.array(ends), steps.F.repeat(2))

    gaps = np.diff(steps.x, append=steps.x[0] + (right - left)).clip(0)
    heights = np.abs(np.diff(steps.F))
    claims = np.where(steps.widest > 0, heights, 0)
    both_claims = claims + np.roll(claims, -1)
    room = gaps / np.where(both_claims > 0, both_claims, 1)
    width_per_height = np.minimum(room, np.roll(room, 1))
    half_widths = np.minimum(heights * width_per_height, steps.widest / 2)
    half_widths[np.isinf(half_widths)] = 0  # A lone step on the line has no neighbour to go by.

    x = np.c_[steps.x - half_widths, steps.x + half_widths].ravel()
    x = np.maximum.accumulate(x)
    F = steps.F.repeat(2)[1:-1]
    if domain.is_bounded:
        return _over_period(x + math.remainder(shift, right - left), F, right - left)
    return Profile(x + shift, F)


def _over_period(x: FloatArray, F: FloatArray, length: float) -> Profile:
    """The profile over the centred period, from nodes that span at most one period anywhere."""
    half = length / 2
    x = x - length * math.floor(x[0] / length + 0.5)
    x = np.maximum.accumulate(np.r_[x - 2 * length, x - length, x, x + length])
    F = np.tile(F, 4)
    at_ends = Profile(x, F).cdf(np.array([half]))
    is_inside = (-half < x) & (x <= half)
    nodes = np.r_[-half, -half, x[is_inside], half]
    at_start = Profile(x, F).cdf(np.array([-half]))
    return Profile(nodes, np.r_[at_ends, at_start, F[is_inside], at_ends])
