"""The reference for one σ as tables: computed once, stored, and read back by the workers.

Beside the solution itself, they hold the weak estimator's points and weights, the edges of the
bins, and the exact mean of each test function.
"""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._exceptions import InputError
from sweep._model.initial.law import InitialData
from sweep._model.numerics import Numerics
from sweep._model.problem import Problem
from sweep._model.profile import Cdf, Profile, QuantilePath, midpoints
from sweep._model.reference.self_check import Solution
from sweep._remarks import Kind, Remark, warn
from sweep._spec.formulas.expression import Expression
from sweep._spec.reported import BINS
from sweep._spec.sections.measure import Measure, all_times
from sweep._spec.sections.model import Model, u_data
from sweep._time_axis import split_times, stack_times, timed

# The fields of a `ReferenceTable` that a store keeps under their own names.
_FIELDS = ["shift", "thresholds", "weak_weight", "edges", "reference_error", "test_exact"]

# So many of the bins' edges are quantiles, at even steps of the normal score from −4 to 4.
_EDGES_BY_MASS = 161
_LARGEST_SCORE = 4
# Evenly spaced points leave this share of the variation beyond each of their ends.
_TAIL_OF_BINS = 0.002
_TAIL_OF_THRESHOLDS = 1e-4

# These are points of a piece, as columns, in widths from its middle.
_SIDES = np.array([[-1], [1]])
_GAUSS_POINTS = _SIDES / np.sqrt(12)
_SIMPSON_POINTS = np.array([[-0.5], [0], [0.5]])
_MIDDLES_OF_HALVES = np.array([[-0.25], [0.25]])

# The mean of a test function is doubtful if the far tails, or one light piece, hold this share of
# the mean of its absolute value.
_DOUBTFUL_SHARE = 0.02
_FAR_TAIL = 1e-9  # the mass of each far tail
_LIGHT_PIECE = 1e-3  # the greatest mass of a light piece
_DEAD_WAVE = 1e-5  # An error of 1e-10 in the mass can leave a narrow spike that varies this much.
_PLACE_OF_SHOCK = 1e-5  # A shock's place is known to this share of the solution's extent.

# These two are shares of the size of a test function's terms.
_PIECE_TOLERANCE = 1e-12  # A piece is halved if two rules differ on it by more.
_SAME_MEAN = 5e-8  # The plain mean stands, to the last bit, if halving changes it by less.
_HEAVY_PIECE = 2**-15  # A piece of more mass is always halved.
_MOST_HALVINGS = 40
_MOST_PIECES = 2**18


@dataclass(frozen=True, eq=False)
class ReferenceTable:
    """All that measuring a run needs of F(t, ·). Positions are in the moving frame."""

    profile: Profile
    shift: FloatArray | float  # from the moving frame to the user's x
    thresholds: FloatArray  # the quantiles Q((2k + 1) / 2K), at which φ counts the particles
    weak_weight: FloatArray
    edges: FloatArray  # between the bins; the two outer bins are unbounded
    reference_error: FloatArray | float
    test_exact: FloatArray  # the mean of each test function

    @cached_property
    def at_edges(self) -> tuple[FloatArray, FloatArray]:
        """F and ∫F at the bins' edges."""
        return self.profile.cdf_and_integral(self.edges)


class ReferenceTables(NamedTuple):
    """The data, and the solution for one σ at each time that is measured."""

    start: Profile
    by_time: list[ReferenceTable]
    path: QuantilePath | None  # for propagation of chaos
    of_u: Mapping[str, Array] = {}  # for data that is given as u₀: what the analysis needs of it

    def problem(self, model: Model, numerics: Numerics) -> Problem:
        """The problem with the stored data, so that runs start alike on every machine."""
        data = InitialData.of_table(self.start, 0.0)
        problem = Problem.of(model, numerics, data)
        last = self.by_time[-1]
        origin = float(last.shift) - problem.shift(model.T)
        return replace(problem, data=replace(data, origin=origin))

    def to_arrays(self) -> dict[str, Array]:
        """The arrays that a store keeps. Those without a time in their name are for T."""
        by_time = [self._arrays_of(table) for table in self.by_time]
        arrays = stack_times(by_time, 0)
        arrays.update(by_time[-1])
        arrays.update(self.of_u)
        for n, table in enumerate(self.by_time):
            arrays.update(_profile_to_arrays(f"profile{n}", table.profile))
        arrays.update(_profile_to_arrays("start", self.start))
        if self.path:
            arrays.update(path_t=self.path.t, path_u=self.path.u, path_x=self.path.x)
        return arrays

    def _arrays_of(self, table: ReferenceTable) -> dict[str, Array]:
        """The arrays of one time. `weak_x` and `bin_end` are in the user's x."""
        arrays = {name: np.asarray(getattr(table, name)) for name in _FIELDS}
        arrays["weak_x"] = table.thresholds + table.shift
        arrays["bin_end"] = np.r_[table.edges + table.shift, np.inf]
        if self.of_u:
            arrays["weak_level"] = table.profile.cdf(table.thresholds)
        return arrays

    @staticmethod
    def from_arrays(arrays: Mapping[str, Array]) -> "ReferenceTables":
        """The tables that workers need, from the arrays that a store keeps."""
        stacked = {name: arrays[name] for name in map(timed, _FIELDS)}
        by_time = []
        for n, fields in enumerate(split_times(stacked, 0)):
            profile = _profile_from_arrays(f"profile{n}", arrays)
            by_time.append(ReferenceTable(profile, **fields))

        path = None
        if "path_t" in arrays:
            path = QuantilePath(arrays["path_t"], arrays["path_u"], arrays["path_x"])
        start = _profile_from_arrays("start", arrays)
        return ReferenceTables(start, by_time, path)


def _profile_to_arrays(name: str, profile: Profile) -> dict[str, Array]:
    return {name: np.array([profile.x, profile.F]), f"{name}_beyond": np.array(profile.beyond)}


def _profile_from_arrays(name: str, arrays: Mapping[str, Array]) -> Profile:
    x, F = arrays[name]
    beyond = tuple(arrays[f"{name}_beyond"])
    return Profile(x, F, beyond)


def reference_tables(problem: Problem, measure: Measure, sigma: float) -> ReferenceTables:
    """Solve the problem at this σ, and tabulate what the measurements need."""
    from sweep._model.reference.solve import solve  # SciPy is slow to import.

    times = all_times(measure, problem.T)
    by_time = []
    for t, solution in zip(times, solve(problem, sigma, times), strict=True):
        by_time.append(_reference_table(problem, measure, solution, t))

    path = None
    if measure.chaos:
        from sweep._model.reference import quantiles  # SciPy is slow to import.

        path = quantiles.path(problem, sigma)

    start = problem.data.profile
    of_u = {}
    if u_data(problem.model):
        at_zero, at_one = problem.states
        of_u["u_offset"] = np.array(at_zero)
        of_u["u_scale"] = np.array(at_one - at_zero)
        of_u["u_variation"] = np.array(problem.amplitude * start.total_variation)
    return ReferenceTables(start, by_time, path, of_u)


def _reference_table(
    problem: Problem, measure: Measure, solution: Solution, t: float
) -> ReferenceTable:
    profile = solution.profile

    parts = 2 * measure.K
    levels = np.arange(1, parts) / parts
    if problem.is_signed or problem.domain.is_bounded:
        Q = _covering_law(problem, profile).quantile(levels)
    else:
        Q = _polished_quantiles(profile, solution.cdf, levels)

    means, remarks = _exact_means(problem, measure, profile, t)
    warn(remarks, stacklevel=1)
    return ReferenceTable(
        profile,
        shift=problem.shift(t),
        thresholds=Q[::2],
        weak_weight=problem.amplitude * weak_weights(Q),
        edges=_bin_edges(problem, profile),
        reference_error=problem.error_in_u(solution.error),
        test_exact=means,
    )


def weak_weights(Q: FloatArray) -> FloatArray:
    """The weights w[k] of the paper's weak estimator φ, from Q(j / 2K) for 0 < j < 2K."""
    first = 2 * (Q[1] - Q[0])
    inner = np.diff(Q[1::2])
    last = 2 * (Q[-1] - Q[-2])
    return np.r_[first, inner, last]


def _span(problem: Problem, profile: Profile, tail: float) -> FloatArray:
    """The ends of a bounded domain, or else the points with this share of the variation beyond."""
    if problem.domain.is_bounded:
        return profile.x[[0, -1]]
    shares = np.array([tail, 1 - tail])
    return profile.variation.quantile(shares)


def _covering_law(problem: Problem, profile: Profile) -> Profile:
    """A law whose quantiles stand in for those of a signed F, or of any F between walls.

    Half of its mass follows F's variation. The other half is uniform, to cover F's plateaus too.
    The quantiles of a monotone F could all lie in a thin layer at one wall.
    """
    span = _span(problem, profile, _TAIL_OF_THRESHOLDS)
    x = np.sort(np.r_[profile.x, span])
    of_variation = np.interp(x, profile.x, profile.variation.F)
    uniform = np.interp(x, span, [0, 1])
    return Profile.through(x, (of_variation + uniform) / 2)


def _bin_edges(problem: Problem, profile: Profile) -> FloatArray:
    """Quantiles that thin out in the tails, and evenly spaced points that cover any gaps."""
    from scipy.special import ndtr

    scores = np.linspace(-_LARGEST_SCORE, _LARGEST_SCORE, _EDGES_BY_MASS)
    by_mass = profile.variation.quantile(ndtr(scores))
    low, high = _span(problem, profile, _TAIL_OF_BINS)
    by_length = np.linspace(low, high, BINS - 1 - _EDGES_BY_MASS)
    return np.sort(np.r_[by_mass, by_length])


def _polished_quantiles(table: Profile, cdf: Cdf, u: FloatArray) -> FloatArray:
    """The table's quantiles after a Newton step on the function that it approximates."""
    above = table.F.searchsorted(u)
    below = above - 1
    left = table.x[below]
    right = table.x[above]
    rise = table.F[above] - table.F[below]
    inverse_slope = (right - left) / rise

    x = table.quantile(u)
    x = x + (u - cdf(x)) * inverse_slope
    return np.maximum.accumulate(np.clip(x, left, right))


def doubtful_means(problem: Problem, measure: Measure, sigma: float) -> list[Remark]:
    """A remark for each test function whose mean may not exist at the first or the last time."""
    if not measure.test_functions:
        return []
    from sweep._model.reference.solve import solve  # SciPy is slow to import.

    first = all_times(measure, problem.T)[0]
    times = sorted({first, problem.T})
    remarks = []
    for t, solution in zip(times, solve(problem, sigma, times), strict=True):
        _, at_this_time = _exact_means(problem, measure, solution.profile, t)
        remarks += at_this_time
    return remarks


def needs_splitting(model: Model, measure: Measure) -> bool:
    """Whether a test function can jump, or is averaged over the wide pieces of a user's table."""
    formulas = [Expression.parse(text, "x") for text in measure.test_functions.values()]
    if formulas and 0 in measure.times and "table" in model.initial:
        return True
    return any(map(_can_jump, formulas))


def _can_jump(formula: Expression) -> bool:
    if "sign" in formula.names:
        return True
    return any(isinstance(node, ast.Compare) for node in ast.walk(formula.tree))


@dataclass(frozen=True, eq=False)
class _Pieces:
    """Intervals in the user's x, over each of which a mass dF is spread evenly."""

    middle: FloatArray
    width: FloatArray
    mass: FloatArray

    def at(self, points: FloatArray) -> FloatArray:
        """A row of positions for each of these points, which are in widths from the middle."""
        return self.middle + points * self.width

    def halves(self, chosen: Array) -> "_Pieces":
        """The left halves of the chosen pieces, and then their right halves."""
        middles = self.at(_MIDDLES_OF_HALVES)[:, chosen]
        width = np.tile(self.width[chosen] / 2, 2)
        mass = np.tile(self.mass[chosen] / 2, 2)
        return _Pieces(middles.ravel(), width, mass)


def _exact_means(
    problem: Problem, measure: Measure, profile: Profile, t: float
) -> tuple[FloatArray, list[Remark]]:
    """The mean of each test function, and a remark on each mean that may not exist.

    Gauss's two-point rule on every piece of the table is kept wherever splitting confirms it.
    """
    mass = np.diff(profile.F)
    has_mass = mass != 0
    middle = problem.shift(t) + midpoints(profile.x)[has_mass]
    width = np.diff(profile.x)[has_mass]
    pieces = _Pieces(middle, width, mass[has_mass])
    shares = profile.variation.F[1:][has_mass]
    # `pieces.at(_GAUSS_POINTS)` rounds differently, and stores hold the bits of this form.
    x = middle + _SIDES * width / np.sqrt(12)

    # A wave can die out. What rounding leaves of it gives no reason to doubt a mean.
    varies = profile.total_variation > _DEAD_WAVE
    may_have_shocks = varies and t > 0

    means = []
    remarks = []
    for name, text in measure.test_functions.items():
        function = Expression.parse(text, "x")
        values = function(x)
        undefined = x[~np.isfinite(values)]
        if len(undefined):
            raise InputError(
                f"measure.test_functions: {name!r} is not finite at "
                f"x = {undefined[0]:.4g}, where particles can be."
            )

        sizes = np.abs(values).sum(axis=0) * abs(pieces.mass)
        size = sizes.sum()
        too_much = _DOUBTFUL_SHARE * size
        if varies and _rests_on_little_mass(pieces, shares, sizes):
            sentence = (
                f"The mean of the test function {name!r} rests on a far tail or a single point. "
                "It may not exist, so do not trust its bias."
            )
            remarks.append(Remark(Kind.LIMITATION, sentence))
        elif may_have_shocks and _jump_at_shocks(problem, function, profile, t) > too_much:
            sentence = (
                f"The test function {name!r} jumps where the solution has a shock. Its mean "
                "depends on which side the shock is counted, so do not trust its bias."
            )
            remarks.append(Remark(Kind.LIMITATION, sentence))

        mean = float(np.sum(values * pieces.mass) / 2)
        if not problem.numerics.coarse_means:
            better = _adaptive_mean(function, pieces, _PIECE_TOLERANCE * size)
            if abs(better - mean) > _SAME_MEAN * size:
                mean = better
        means.append(mean)
    return np.array(means), remarks


def _jump_at_shocks(problem: Problem, function: Expression, profile: Profile, t: float) -> float:
    """How much a mean depends on the side on which each shock is counted.

    A function that is not periodic jumps at the ends of a period too.
    """
    is_shock = np.diff(profile.x) == 0
    places = profile.x[1:][is_shock]
    heights = np.abs(np.diff(profile.F))[is_shock]

    def change_within(distance: float) -> float:
        beside = problem.domain.confined(places + _SIDES * distance)
        left, right = function(problem.shift(t) + beside)
        return float(np.nansum(heights * np.abs(right - left)))

    distance = _PLACE_OF_SHOCK * (problem.reach(0, t, 0) + profile.variation.gini)
    change = change_within(distance)
    # A continuous function changes about ten times as much over ten times the distance.
    is_jump = change > change_within(10 * distance) / 2
    return change if is_jump else 0.0


def _rests_on_little_mass(pieces: _Pieces, shares: FloatArray, sizes: FloatArray) -> bool:
    """Whether the far tails, or one light piece, hold much of the sizes of a mean's terms.

    `shares` is the share of the variation up to the right end of each piece.
    """
    if not pieces.width.any():  # The mean over a few atoms always exists.
        return False
    is_far = abs(shares - 0.5) > 0.5 - _FAR_TAIL
    # The last piece ends at the share 1 however much mass it holds, so it is left out.
    in_tails = sizes[is_far][:-1].sum()
    is_light = abs(pieces.mass) < _LIGHT_PIECE
    in_one_piece = sizes[is_light].max(initial=0)
    too_much = _DOUBTFUL_SHARE * sizes.sum()
    return bool(max(in_tails, in_one_piece) > too_much > 0)


def _adaptive_mean(function: Expression, pieces: _Pieces, tolerance: float) -> float:
    """The mean after halving the pieces on which Gauss's and Simpson's rules differ.

    They differ across any jump. Heavy pieces are halved anyway, since a narrow feature could lie
    between all five points. The result is NaN if the function is not finite at some point.
    """
    total = 0.0
    for halvings in range(_MOST_HALVINGS + 1):
        gauss = function(pieces.at(_GAUSS_POINTS)).mean(axis=0)
        left, centre, right = function(pieces.at(_SIMPSON_POINTS))
        weight = abs(pieces.mass)
        with np.errstate(invalid="ignore"):
            simpson = (left + 4 * centre + right) / 6
            doubt = np.abs(simpson - gauss) * weight
        terms = gauss * pieces.mass

        to_halve = (doubt > tolerance) | (weight > _HEAVY_PIECE)
        to_halve &= pieces.width > 0
        if halvings == _MOST_HALVINGS or not 0 < to_halve.sum() < _MOST_PIECES:
            break
        total += np.sum(terms[~to_halve])
        pieces = pieces.halves(to_halve)

    total += np.sum(terms)
    if not np.isfinite(total):
        return np.nan
    return float(total)
