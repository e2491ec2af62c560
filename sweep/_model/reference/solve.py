"""The solution F of the conservation law, against which errors are measured."""

import math
from dataclasses import replace

from sweep._arrays import FloatArray
from sweep._exceptions import InputError
from sweep._model.problem import Problem
from sweep._model.reference.closed_form import closed_form, signed_first_table_is_wrong
from sweep._model.reference.self_check import Solution, checked
from sweep._remarks import Kind, Remark, show_noise, warn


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

    try:
        numerical = _numerical_solution(problem, sigma, t)
    except InputError:
        return exact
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
    """The PDE solver's solution. Raises InputError if it cannot resolve the problem."""
    from sweep._model.reference import grid, quantiles  # SciPy's solvers are slow to import.

    if problem.is_signed or problem.domain.walls:
        profile, error = grid.solve(problem, sigma, t)
    else:
        profile, error = quantiles.solve(problem, sigma, t)

    def cdf(x: FloatArray) -> FloatArray:
        return profile.cdf(problem.domain.confined(x))

    solution = Solution(cdf, profile, error + problem.data.error)
    return checked(problem, sigma, t, solution)
