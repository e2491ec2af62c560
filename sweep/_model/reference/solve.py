"""The solution F of the conservation law, against which errors are measured."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sweep._arrays import FloatArray
from sweep._exceptions import InputError
from sweep._model.problem import Problem
from sweep._model.profile import Profile, distance
from sweep._model.reference.closed_form import closed_form, signed_first_table_is_wrong
from sweep._model.reference.self_check import Solution, checked
from sweep._remarks import Kind, Remark, show_noise, warn

_POOR = 5e-4  # The fallback's error is seldom below this share of the solution's width.
_ROUNDING = 1e-9  # This share of the data's width is no error, even if the solution has decayed.


def solve(problem: Problem, sigma: float, times: Sequence[float]) -> list[Solution]:
    """F at each of these increasing times, from a closed form if any, or else from a PDE solver.

    Each solution is checked against what the equation conserves, and its error includes any defect.
    """
    solutions = _best_solutions(problem, sigma, times)
    for t, solution in zip(times, solutions, strict=True):
        if solution.has_failed:
            defect = problem.amplitude * solution.defect
            sentence = (
                f"The reference solution at {show_noise(sigma)} and t = {t:g} fails its "
                f"self-check: it is off by at least {defect:.1e} in L¹, which has been "
                "added to its error. It may have lost a narrow feature of the data. Try more "
                "noise, a shorter period or wider features."
            )
            warn([Remark(Kind.COARSE_REFERENCE, sentence)], stacklevel=1)
    return solutions


def earlier_releases_lost_a_feature(problem: Problem, sigma: float, t: float) -> bool:
    """Whether the signed closed form's first table, at which earlier releases stopped, is wrong."""
    problem, sigma = _without_constant_diffusion(problem, sigma)
    if problem.diffusion or not problem.is_signed:
        return False
    return signed_first_table_is_wrong(problem, sigma, t)


def _best_solutions(problem: Problem, sigma: float, times: Sequence[float]) -> list[Solution]:
    """The data at time 0, and at each later time the most accurate solution that can be had."""
    data = problem.data
    at_start = [Solution(data.profile.cdf, data.profile, data.error) for t in times if t == 0]
    later = [t for t in times if t > 0]
    if not later:
        return at_start
    problem, sigma = _without_constant_diffusion(problem, sigma)
    if sigma == 0:
        return at_start + _entropy_solutions(problem, later)
    return at_start + _viscous_solutions(problem, sigma, later)


def _viscous_solutions(problem: Problem, sigma: float, times: Sequence[float]) -> list[Solution]:
    """The closed form where it is accurate, and otherwise the better of that and the solver's."""
    best = {}
    for t in times:
        exact = closed_form(problem, sigma, t)
        if exact is not None:
            best[t] = exact

    unsettled = [t for t in times if t not in best or not best[t].is_accurate]
    if unsettled:
        for t, numerical in _numerical_solutions(problem, sigma, unsettled).items():
            if t not in best or numerical.error <= best[t].error:
                best[t] = numerical
    return [best[t] for t in times]


def _without_constant_diffusion(problem: Problem, sigma: float) -> tuple[Problem, float]:
    """The same equation, with a constant d taken into σ. Any other is returned as it is."""
    d = problem.diffusion
    if sigma == 0 or d is None or not d.is_constant:
        return problem, sigma
    return replace(problem, diffusion=None), sigma * math.sqrt(d.largest)


def _entropy_solutions(problem: Problem, times: Sequence[float]) -> list[Solution]:
    from sweep._model.reference import entropy, quantiles  # SciPy's solvers are slow to import.

    if problem.is_signed:
        tables = entropy.solve(problem, times)
    else:
        tables = quantiles.solve_inviscid(problem, times)
    solutions = []
    for t, (profile, error) in zip(times, tables, strict=True):
        solution = Solution(profile.cdf, profile, error + problem.data.error)
        solutions.append(checked(problem, 0.0, t, solution))
    return solutions


def _numerical_solutions(
    problem: Problem, sigma: float, times: Sequence[float]
) -> dict[float, Solution]:
    """The solution of second order at each time, or the fallback's if that is missing or worse."""
    from sweep._model.reference import fallback  # SciPy's solvers are slow to import.

    best = _second_order_solutions(problem, sigma, times)
    unsettled = [t for t in times if t not in best or _is_poor(problem, best[t])]
    if not unsettled:
        return best

    tables = fallback.solve(problem, sigma, unsettled)
    for t, (profile, error) in zip(unsettled, tables, strict=True):
        rough = _checked_table(problem, sigma, t, profile, error)
        best[t] = _better_of(best[t], rough) if t in best else rough
    return best


def _better_of(first: Solution, second: Solution) -> Solution:
    """The solution with the smaller error, which grows if the two differ by more than they may."""
    better, worse = sorted([first, second], key=lambda solution: solution.error)
    least_error = distance(better.profile, worse.profile) - worse.error
    return replace(better, error=max(better.error, least_error))


def _second_order_solutions(
    problem: Problem, sigma: float, times: Sequence[float]
) -> dict[float, Solution]:
    """The solver's solution at each time, until Newton's method stalls."""
    from sweep._model.reference import grid, quantiles

    try:
        if problem.is_signed or problem.domain.walls:
            tables = grid.solve(problem, sigma, times)
        else:
            tables = quantiles.solve(problem, sigma, times)
    except InputError:
        return {}
    return {
        t: _checked_table(problem, sigma, t, profile, error)
        for t, (profile, error) in zip(times, tables, strict=False)
    }


def _is_poor(problem: Problem, solution: Solution) -> bool:
    """Whether a solver's error is so large that a scheme of first order may do better."""
    profile = solution.profile
    area = float(np.trapezoid(np.abs(profile.F - problem.level), profile.x))
    width = min(area, profile.variation.gini)
    rounding = _ROUNDING * problem.data.profile.variation.gini
    solvers_error = solution.error - problem.data.error
    return solvers_error > _POOR * width + problem.data.error + rounding


def _checked_table(
    problem: Problem, sigma: float, t: float, profile: Profile, error: float
) -> Solution:
    """A solver's table as a solution, whose error includes the data's own and any defect."""

    def cdf(x: FloatArray) -> FloatArray:
        return profile.cdf(problem.domain.confined(x))

    solution = Solution(cdf, profile, error + problem.data.error)
    return checked(problem, sigma, t, solution)
