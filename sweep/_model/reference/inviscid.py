"""The entropy solution for σ = 0, from monotone data.

By Hopf's formula, its quantile function is the isotonic regression of Q₀(u) + t·λ(u), for any flux.
Where the characteristics have crossed, the regression pools them into a shock.
"""

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import ndtr

from sweep._model.problem import Problem
from sweep._model.profile import Profile
from sweep._model.reference.quantiles import cell_means, cell_speeds

_CELLS = 2**16


def solve(problem: Problem, t: float) -> tuple[Profile, float]:
    """F(t, ·), and its distance in L¹ from the same with half the cells, which bounds its error."""
    fine, coarse = (_on_cells(problem, t, cells) for cells in (_CELLS, _CELLS // 2))
    u = np.union1d(fine.F, coarse.F)
    middle = ((u[1:] + u[:-1]) / 2).clip(1e-300)
    return fine, float(np.sum(np.diff(u) * np.abs(fine.quantile(middle) - coarse.quantile(middle))))


def _on_cells(problem: Problem, t: float, cells: int) -> Profile:
    start, flux = problem.data.profile, problem.flux
    # Q jumps across a gap in the data or a corner of the flux, so the cells there are tiny.
    gaps = start.F[1:][(np.diff(start.F) == 0) & (np.diff(start.x) > 0)]
    beside = (gaps[:, None] + [-1e-11, 0, 1e-11]).ravel()
    tails = ndtr(np.linspace(-7, 7, cells // 4))
    edges = np.unique(np.r_[np.linspace(0, 1, cells + 1), tails, beside, flux.knots].clip(0, 1))
    edges = edges[np.r_[True, np.diff(edges) > 1e-14]]
    free = cell_means(start, edges) + t * cell_speeds(flux, edges)
    X = isotonic_regression(free, weights=np.diff(edges)).x
    return Profile.through(X, (edges[1:] + edges[:-1]) / 2, start.beyond)
