"""The reference for one σ as tables: computed once, stored, and read back by the workers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._model.expectation import expectations
from sweep._model.initial.law import InitialData
from sweep._model.numerics import Numerics
from sweep._model.problem import Problem
from sweep._model.profile import Cdf, Profile, QuantilePath
from sweep._remarks import Remark, warn
from sweep._spec.reported import BINS
from sweep._spec.sections.measure import Measure, all_times
from sweep._spec.sections.model import Model, u_data
from sweep._time_axis import split_times, stack_times, timed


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


_FIELDS = ["shift", "thresholds", "weak_weight", "edges", "reference_error", "test_exact"]


class ReferenceTables(NamedTuple):
    start: Profile
    by_time: list[ReferenceTable]
    path: QuantilePath | None  # for propagation of chaos
    of_u: Mapping[str, Array] = {}  # for data that is given as u₀: what the analysis needs of it

    def problem(self, model: Model, numerics: Numerics) -> Problem:
        """The problem with the stored data, so that runs start alike on every machine."""
        problem = Problem.of(model, numerics, InitialData.of_table(self.start, 0.0))
        origin = float(self.by_time[-1].shift) - problem.shift(model.T)
        return replace(problem, data=replace(problem.data, origin=origin))

    def to_arrays(self) -> dict[str, Array]:
        """The arrays that a store keeps. `weak_x` and `bin_end` are in the user's x."""
        by_time = [
            {name: np.asarray(getattr(at, name)) for name in _FIELDS}
            | {"weak_x": at.thresholds + at.shift, "bin_end": np.r_[at.edges + at.shift, np.inf]}
            for at in self.by_time
        ]
        for at, arrays in zip(self.by_time, by_time, strict=True) if self.of_u else ():
            arrays["weak_level"] = at.profile.cdf(at.thresholds)
        arrays = stack_times(by_time, 0) | by_time[-1] | dict(self.of_u)
        profiles = {f"profile{n}": at.profile for n, at in enumerate(self.by_time)}
        for name, p in (profiles | {"start": self.start}).items():
            arrays |= {name: np.array([p.x, p.F]), f"{name}_beyond": np.array(p.beyond)}
        return arrays | {f"path_{k}": v for k, v in (vars(self.path) if self.path else {}).items()}

    @staticmethod
    def from_arrays(arrays: Mapping[str, Array]) -> "ReferenceTables":
        def profile(name: str) -> Profile:
            return Profile(arrays[name][0], arrays[name][1], tuple(arrays[f"{name}_beyond"]))

        fields = split_times({timed(name): arrays[timed(name)] for name in _FIELDS}, 0)
        by_time = [ReferenceTable(profile(f"profile{n}"), **at) for n, at in enumerate(fields)]
        path = QuantilePath(*(arrays[f"path_{k}"] for k in "tux")) if "path_t" in arrays else None
        return ReferenceTables(profile("start"), by_time, path)


def reference_tables(problem: Problem, measure: Measure, sigma: float) -> ReferenceTables:
    from sweep._model.reference.solve import solve  # SciPy is slow to import

    by_time, path, K = [], None, measure.K
    for t in all_times(measure, problem.T):
        solution = solve(problem, sigma, t)
        F, error = solution.profile, problem.error_in_u(solution.error)
        u = np.arange(1, 2 * K) / (2 * K)
        if problem.is_signed:
            Q = _covering(problem, F).quantile(u)
        else:
            Q = _polished_quantiles(F, solution.cdf, u)
        means, remarks = expectations(problem, measure, F, t)
        warn(remarks, stacklevel=1)
        weights, edges = problem.amplitude * weak_weights(Q), _bin_edges(problem, F)
        by_time.append(ReferenceTable(F, problem.shift(t), Q[::2], weights, edges, error, means))
    if measure.chaos:
        from sweep._model.reference import quantiles

        path = quantiles.path(problem, sigma)
    (left, right), start = problem.states, problem.data.profile
    of_u = {
        "u_offset": left,
        "u_scale": right - left,
        "u_variation": problem.amplitude * start.total_variation,
    }
    shown = {name: np.array(value) for name, value in of_u.items() if u_data(problem.model)}
    return ReferenceTables(start, by_time, path, shown)


def doubtful_means(problem: Problem, measure: Measure, sigma: float) -> list[Remark]:
    """A remark for each test function whose mean may not exist at the first or the last time."""
    from sweep._model.reference.solve import solve

    times = {all_times(measure, problem.T)[0], problem.T} if measure.test_functions else ()
    profiles = {t: solve(problem, sigma, t).profile for t in sorted(times)}
    return [r for t, F in profiles.items() for r in expectations(problem, measure, F, t)[1]]


def weak_weights(Q: FloatArray) -> FloatArray:
    """The weights w[k] of the paper's weak estimator φ, from Q(j / 2K) for 0 < j < 2K."""
    return np.r_[2 * (Q[1] - Q[0]), np.diff(Q[1::2]), 2 * (Q[-1] - Q[-2])]


def _span(problem: Problem, profile: Profile, tail: float) -> FloatArray:
    """The period, or else the interval with this share of the variation beyond each end."""
    if problem.period:
        return profile.x[[0, -1]]
    return profile.variation.quantile(np.array([tail, 1 - tail]))


def _covering(problem: Problem, profile: Profile) -> Profile:
    """A law whose quantiles stand in for those of a signed F, and cover its plateaus too."""
    x = np.sort(np.r_[profile.x, span := _span(problem, profile, 1e-4)])
    shares = np.interp(x, profile.x, profile.variation.F) + np.interp(x, span, [0, 1])
    return Profile.through(x, shares / 2)


def _bin_edges(problem: Problem, profile: Profile) -> FloatArray:
    """Quantiles that thin out in the tails, and evenly spaced points that cover any gaps."""
    from scipy.special import ndtr

    by_mass = profile.variation.quantile(ndtr(np.linspace(-4, 4, 161)))
    low, high = _span(problem, profile, 0.002)
    by_length = np.linspace(low, high, BINS - 1 - len(by_mass))
    return np.sort(np.r_[by_mass, by_length])


def _polished_quantiles(table: Profile, cdf: Cdf, u: FloatArray) -> FloatArray:
    """The table's quantiles after a Newton step on the function that it approximates."""
    x, j = table.quantile(u), table.F.searchsorted(u)
    run = (table.x[j] - table.x[j - 1]) / (table.F[j] - table.F[j - 1])
    return np.maximum.accumulate(np.clip(x + (u - cdf(x)) * run, table.x[j - 1], table.x[j]))
