"""The solution F of the conservation law, against which errors are measured."""

import math
from dataclasses import replace

import numpy as np

from sweep._arrays import FloatArray
from sweep._exceptions import InputError
from sweep._model.problem import Problem
from sweep._model.profile import Profile
from sweep._model.reference.closed_form import closed_form, signed_first_table_is_wrong
from sweep._model.reference.self_check import Solution, checked
from sweep._remarks import Kind, Remark, show_noise, warn

_POOR = 5e-4  # The fallback's error is seldom below this share of the solution's width.
_ROUNDING = 1e-9  # This share of the data's width is no error, even if the solution has decayed.


def solve(problem: Problem, sigma: float, t: float) -> Solution:
    """F at time t, from a closed form where there is one and from the PDE solver otherwise.

    It is checked against what the equation conserves, and its error includes any defect.
    """
    solution = _best_solution(problem, sigma, t)
    if solution.has_failed:
        defect = problem.amplitude * solution.defect
        sentence = (
            f"The reference solution at {show_noise(sigma)} and t = {t:g} fails its self-check: it "
            f"is off by at least {defect:.1e} in L¹, which has been "
            "added to its error. It may have lost a narrow feature of the data. Try more "
            "noise, a shorter period or wider features."
        )
        warn([Remark(Kind.COARSE_REFERENCE, sentence)], stacklevel=1)
    return solution


def earlier_releases_lost_a_feature(problem: Problem, sigma: float, t: float) -> bool:
    """Whether the signed closed form's first table, at which earlier releases stopped, is wrong."""
    problem, sigma = _without_constant_diffusion(problem, sigma)
    if problem.diffusion or not problem.is_signed:
        return False
    return signed_first_table_is_wrong(problem, sigma, t)


def _best_solution(problem: Problem, sigma: float, t: float) -> Solution:
    """The closed form if it is accurate, and otherwise the better of that and the solver's."""
    data = problem.data
    if t == 0:
        return Solution(data.profile.cdf, data.profile, data.error)
    problem, sigma = _without_constant_diffusion(problem, sigma)
    if sigma == 0:
        return _entropy_solution(problem, t)

    exact = closed_form(problem, sigma, t)
    if exact is None:
        return _numerical_solution(problem, sigma, t)
    exact = checked(problem, sigma, t, exact)
    if exact.is_accurate:
        return exact

    numerical = _numerical_solution(problem, sigma, t)
    if exact.error < numerical.error:
        return exact
    return numerical


def _without_constant_diffusion(problem: Problem, sigma: float) -> tuple[Problem, float]:
    """The same equation, with a constant d taken into σ. Any other is returned as it is."""
    d = problem.diffusion
    if sigma == 0 or d is None or not d.is_constant:
        return problem, sigma
    return replace(problem, diffusion=None), sigma * math.sqrt(d.largest)


def _entropy_solution(problem: Problem, t: float) -> Solution:
    from sweep._model.reference import entropy, quantiles  # SciPy's solvers are slow to import.

    if problem.is_signed:
        [(profile, error)] = entropy.solve(problem, [t])
    else:
        profile, error = quantiles.solve_inviscid(problem, t)
    solution = Solution(profile.cdf, profile, error + problem.data.error)
    return checked(problem, 0.0, t, solution)


def _numerical_solution(problem: Problem, sigma: float, t: float) -> Solution:
    """The solution of second order, or the fallback's if that one is missing or worse."""
    from sweep._model.reference import fallback  # SciPy's solvers are slow to import.

    accurate = _second_order_solution(problem, sigma, t)
    if accurate is not None and not _is_poor(problem, accurate):
        return accurate
    rough = _checked_table(problem, sigma, t, *fallback.solve(problem, sigma, t))
    if accurate is None:
        return rough

    # If the two differ by more than their errors allow, the smaller error is the one to doubt.
    better, worse = sorted([accurate, rough], key=lambda solution: solution.error)
    least_error = fallback.distance(better.profile, worse.profile) - worse.error
    return replace(better, error=max(better.error, least_error))


def _second_order_solution(problem: Problem, sigma: float, t: float) -> Solution | None:
    """The solution from the solver for this kind of data, or None if Newton's method stalls."""
    from sweep._model.reference import grid, quantiles, volumes

    try:
        if problem.is_signed or problem.domain.walls:
            profile, error = grid.solve(problem, sigma, t)
        else:
            profile, error = quantiles.solve(problem, sigma, t)
    except (InputError, volumes.Unresolved):
        return None
    return _checked_table(problem, sigma, t, profile, error)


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
