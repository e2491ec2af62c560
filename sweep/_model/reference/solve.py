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
from sweep._model.reference import cole_hopf
from sweep._spec.sampling.refine import refine

_NODES = 16384
_MAX_TERMS = 2000  # atoms or panels in a closed form; with more, the PDE solver is faster


@dataclass(frozen=True)
class Solution:
    """F at one time, in the moving frame."""

    cdf: Cdf
    profile: Profile
    error: float  # estimated L¹ distance from the profile to the true F


def solve(problem: Problem, sigma: float, t: float) -> Solution:
    """F at time t, from a closed form where there is one and from the PDE solver otherwise."""
    law = problem.data
    if t == 0:
        return Solution(law.profile.cdf, law.profile, law.error)
    if sigma == 0:
        from sweep._model.reference import inviscid

        profile, error = inviscid.solve(problem, t)
        return Solution(profile.cdf, profile, error + law.error)
    if (d := problem.diffusion) and d.is_constant:
        return solve(replace(problem, diffusion=None), sigma * math.sqrt(d.largest), t)
    closed_form = _signed_closed_form if problem.is_signed else _closed_form
    exact = None if d else closed_form(problem, sigma, t)
    if exact and exact.error < 1e-6 * exact.profile.variation.gini:
        return exact
    from sweep._model.reference import grid, quantiles  # SciPy's solvers are slow to import

    try:
        profile, error = (grid if problem.is_signed else quantiles).solve(problem, sigma, t)
    except InputError:
        if exact is None:
            raise
        return exact
    solved = Solution(lambda x: profile.cdf(problem.wrapped(x)), profile, error + law.error)
    return exact if exact and exact.error < solved.error else solved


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
    """The closed form for data that is not monotone. A period is repeated along the line."""
    flux, data, length = flux_of(problem.model), problem.data, problem.period
    a, travelled = flux.curvature, (flux.speed - problem.flux.speed) * t
    if a is None:
        return None
    copies = math.ceil(3 * (abs(a) * t + 8.5 * sigma * math.sqrt(t)) / length + 1) if length else 0
    if len(data.knots) * (copies + 1) + cole_hopf.panel_count(a, sigma, t) > _MAX_TERMS:
        return None
    knots = np.unique(data.knots + length * np.arange(-copies, copies + 1)[:, None])

    def cdf(x: FloatArray, split: int = 1) -> FloatArray:
        y = problem.wrapped(x - travelled)
        return cole_hopf.by_quadrature(
            lambda z: data.cdf(problem.wrapped(z)), knots, a, sigma, t, y, split
        )

    if length:
        first = np.linspace(-length, length, 513) / 2
    else:
        first = np.r_[_first_nodes(problem, sigma, t), knots]
    x, F, error = refine(cdf, first, _NODES // 2)
    error += float(np.trapezoid(np.abs(cdf(x[::16], split=2) - F[::16]), x[::16]))
    F[[0, -1]] = F[0] if length else data.profile.F[[0, -1]]
    return Solution(cdf, Profile(x, F), error + data.error)


def _first_nodes(problem: Problem, sigma: float, t: float) -> FloatArray:
    """The nodes from which a table is refined. All the mass lies between the outer ones."""
    start, reach = problem.data.profile.variation, problem.reach(sigma, t, 8)
    inside = start.quantile(ndtr(np.linspace(-7, 7, 57)))
    return (np.r_[start.x[0], inside, start.x[-1]][:, None] + reach * np.linspace(-1, 1, 9)).ravel()
