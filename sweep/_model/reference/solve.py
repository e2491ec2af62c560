"""The solution F of the conservation law, against which errors are measured."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtr

from sweep._arrays import FloatArray
from sweep._exceptions import InputError
from sweep._model.flux.flux import flux_of
from sweep._model.problem import Problem
from sweep._model.profile import Cdf, Profile, tabulate
from sweep._model.reference import cole_hopf, narrow_features
from sweep._model.reference.self_check import unexplained_defect
from sweep._remarks import Kind, Remark, show_noise, warn
from sweep._spec.sampling.refine import refine

_NODES = 16384
_MAX_TERMS = 2000  # atoms or panels in a closed form; with more, the PDE solver is faster
_ACCURATE = 1e-6  # A closed form within this share of the solution's width needs no solver.
_GROSS = 10  # A defect of so many times the estimated error means that the method has failed.


@dataclass(frozen=True)
class Solution:
    """F at one time, in the moving frame."""

    cdf: Cdf
    profile: Profile
    error: float  # estimated L¹ distance from the profile to the true F
    defect: float = 0.0  # the part of that error which only the self-check has found

    @property
    def has_failed(self) -> bool:
        """Whether the defect is far beyond the method's own estimate of its error."""
        return self.defect > _GROSS * (self.error - self.defect)

    @property
    def is_accurate(self) -> bool:
        return not self.has_failed and self.error < _ACCURATE * self.profile.variation.gini


def solve(problem: Problem, sigma: float, t: float) -> Solution:
    """F at time t, from a closed form where there is one and from the PDE solver otherwise.

    It is checked against what the equation conserves, and its error includes any defect.
    """
    solution = _best_solution(problem, sigma, t)
    if solution.has_failed:
        sentence = (
            f"The reference solution at {show_noise(sigma)} and t = {t:g} fails its self-check: it "
            f"is off by at least {problem.amplitude * solution.defect:.1e} in L¹, which has been "
            "added to its error. It may have lost a narrow feature of the data. Try more "
            "noise, a shorter period or wider features."
        )
        warn([Remark(Kind.COARSE_REFERENCE, sentence)], stacklevel=1)
    return solution


def earlier_releases_lost_a_feature(problem: Problem, sigma: float, t: float) -> bool:
    """Whether the signed closed form's first table, at which earlier releases stopped, is wrong."""
    if d := problem.diffusion:
        if not d.is_constant:
            return False
        problem = replace(problem, diffusion=None)
        sigma *= math.sqrt(d.largest)
    blur = sigma * math.sqrt(t)
    if not (blur and problem.is_signed and _has_signed_closed_form(problem, sigma, t)):
        return False
    nodes = _first_signed_nodes(problem, sigma, t)
    if not narrow_features.can_hide_a_feature(problem, nodes, blur, t):
        return False
    first = _signed_table(problem, sigma, t, problem.data.knots, nodes)
    return first.is_accurate and _lacks_a_feature(problem, sigma, t, first)


def _best_solution(problem: Problem, sigma: float, t: float) -> Solution:
    """The closed form if it is accurate, and otherwise the better of that and the solver's."""
    law = problem.data
    if t == 0:
        return Solution(law.profile.cdf, law.profile, law.error)
    if sigma == 0:
        from sweep._model.reference import inviscid

        profile, error = inviscid.solve(problem, t)
        return _checked(problem, sigma, t, Solution(profile.cdf, profile, error + law.error))
    if (d := problem.diffusion) and d.is_constant:
        return _best_solution(replace(problem, diffusion=None), sigma * math.sqrt(d.largest), t)
    closed_form = _signed_closed_form if problem.is_signed else _closed_form
    exact = None if d else closed_form(problem, sigma, t)
    if exact:
        exact = _checked(problem, sigma, t, exact)
        if exact.is_accurate:
            return exact
    from sweep._model.reference import grid, quantiles  # SciPy's solvers are slow to import

    try:
        profile, error = (grid if problem.is_signed else quantiles).solve(problem, sigma, t)
    except InputError:
        if exact is None:
            raise
        return exact
    solved = Solution(lambda x: profile.cdf(problem.wrapped(x)), profile, error + law.error)
    solved = _checked(problem, sigma, t, solved)
    return exact if exact and exact.error < solved.error else solved


def _checked(problem: Problem, sigma: float, t: float, solution: Solution) -> Solution:
    """The solution, with any defect that the self-check finds added to its error."""
    defect = unexplained_defect(problem, sigma, t, solution.profile, solution.error)
    return replace(solution, error=solution.error + defect, defect=defect)


def _closed_form(problem: Problem, sigma: float, t: float) -> Solution | None:
    """The Cole-Hopf solution, or None if Λ is not quadratic or the sums would be too long."""
    a, law, first = problem.flux.curvature, problem.data, _first_nodes(problem, sigma, t)
    if a is None or len(law.knots) > _MAX_TERMS:
        return None
    if law.is_atomic:
        sums = partial(cole_hopf.from_atoms, law.profile, a, sigma, t)
        nodes = _NODES if len(law.knots) < 50 else _NODES // 4
        return Solution(sums, *tabulate(sums, first, nodes))
    if cole_hopf.panel_count(a, sigma, t) > _MAX_TERMS:
        return None
    cdf = partial(cole_hopf.by_quadrature, law.cdf, law.knots, a, sigma, t)
    table, error = tabulate(cdf, first, _NODES // 2)
    x, F = table.x[1:-1:16], table.F[1:-1:16]
    error += float(np.trapezoid(np.abs(cdf(x, split=2) - F), x))
    return Solution(cdf, Profile(table.x, table.F, law.profile.beyond), error)


def _signed_closed_form(problem: Problem, sigma: float, t: float) -> Solution | None:
    """The closed form for data that is not monotone, or None if `_closed_form` would give None.

    If the first table lacks a narrow feature, another is made with nodes around all the features.
    """
    if not _has_signed_closed_form(problem, sigma, t):
        return None
    nodes = _first_signed_nodes(problem, sigma, t)
    first = _signed_table(problem, sigma, t, problem.data.knots, nodes)
    if not _lacks_a_feature(problem, sigma, t, first):
        return first
    nodes = np.r_[nodes, narrow_features.arrivals(problem, sigma * math.sqrt(t), t)]
    return _signed_table(problem, sigma, t, narrow_features.feature_points(problem), nodes)


def _has_signed_closed_form(problem: Problem, sigma: float, t: float) -> bool:
    a = flux_of(problem.model, problem.numerics).curvature
    if a is None:
        return False
    knot_count = len(problem.data.knots) * (_copies(problem, a, sigma, t) + 1)
    return knot_count + cole_hopf.panel_count(a, sigma, t) <= _MAX_TERMS


def _copies(problem: Problem, a: float, sigma: float, t: float) -> int:
    """How many copies of the period Cole and Hopf's integral can reach on each side."""
    if not problem.period:
        return 0
    return math.ceil(3 * (abs(a) * t + 8.5 * sigma * math.sqrt(t)) / problem.period + 1)


def _first_signed_nodes(problem: Problem, sigma: float, t: float) -> FloatArray:
    if problem.period:
        return np.linspace(-problem.period, problem.period, 513) / 2
    return np.r_[_first_nodes(problem, sigma, t), problem.data.knots]


def _lacks_a_feature(problem: Problem, sigma: float, t: float, solution: Solution) -> bool:
    if _checked(problem, sigma, t, solution).has_failed:
        return True
    blur = sigma * math.sqrt(t)
    return narrow_features.misses_a_feature(
        problem, solution.cdf, solution.profile, solution.error, blur, t
    )


def _signed_table(
    problem: Problem, sigma: float, t: float, knots: FloatArray, first: FloatArray
) -> Solution:
    """Cole and Hopf's integral, refined from the nodes `first`. A period repeats along the line."""
    data, flux = problem.data, flux_of(problem.model, problem.numerics)
    a = flux.curvature
    assert a is not None
    travelled = (flux.speed - problem.flux.speed) * t
    copies = _copies(problem, a, sigma, t)
    knots = np.unique(knots + problem.period * np.arange(-copies, copies + 1)[:, None])

    def cdf(x: FloatArray, split: int = 1) -> FloatArray:
        y = problem.wrapped(x - travelled)
        return cole_hopf.by_quadrature(
            lambda z: data.cdf(problem.wrapped(z)), knots, a, sigma, t, y, split
        )

    x, F, error = refine(cdf, first, _NODES // 2)
    error += float(np.trapezoid(np.abs(cdf(x[::16], split=2) - F[::16]), x[::16]))
    F[[0, -1]] = F[0] if problem.period else data.profile.F[[0, -1]]
    return Solution(cdf, Profile(x, F), error + data.error)


def _first_nodes(problem: Problem, sigma: float, t: float) -> FloatArray:
    """The nodes from which a table is refined. All the mass lies between the outer ones."""
    start, reach = problem.data.profile.variation, problem.reach(sigma, t, 8)
    inside = start.quantile(ndtr(np.linspace(-7, 7, 57)))
    return (np.r_[start.x[0], inside, start.x[-1]][:, None] + reach * np.linspace(-1, 1, 9)).ravel()
