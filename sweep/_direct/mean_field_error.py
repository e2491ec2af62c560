"""The error of the scheme with infinitely many particles."""

import numpy as np

from sweep._direct.choice import ProblemLike, choose
from sweep._direct.reference import solve_with_progress
from sweep._exceptions import InputError
from sweep._model.mean_field import MeanField
from sweep._model.problem import Problem

# These keys of the scheme make no difference with infinitely many particles.
_ONLY_FOR_FINITE_N = ("drift", "start", "rank_base", "noise")


def mean_field_error(
    spec: ProblemLike,
    h: float | str | None = None,
    sigma: float | None = None,
    *,
    sigma2: float | None = None,
    nu: float | None = None,
    **settings: object,
) -> float:
    """The part of the weak error that the time step causes.

    It is computed without random numbers. What a measured weak error has beyond it is due to N,
    and to Monte Carlo noise.

    Parameters
    ----------
    spec : path, dict, Spec or xarray.Dataset
        The problem, or a store of it. A dict may leave out `runs` and `grid`.
    h : float or str, optional
        The time step, such as ``0.25`` or ``"1/4"``. It must divide T.
    sigma, sigma2, nu : float, optional
        The noise's amplitude σ, its square, or the viscosity σ²/2. Like h, it may be left out if
        the grid has only one value.
    **settings
        In a study, the variant's value along each dimension, such as ``drift="average"``.

    Returns
    -------
    float
        W1 at T between the scheme with infinitely many particles and the exact solution.

    Raises
    ------
    InputError
        If the problem has walls, a `diffusion`, no noise or a user's step. Also if h and sigma are
        so small that the grid would need more than 2^22 points, or 2·10^9 points times steps.

    Examples
    --------
    >>> round(sweep.mean_field_error({}, h="1/4", sigma2=0.2), 4)
    0.0355
    """
    cell = {"h": h, "sigma": sigma, "sigma2": sigma2, "nu": nu}
    choice = choose(spec, cell, settings, ignoring=_ONLY_FOR_FINITE_N)
    variant = choice.variant
    if variant.scheme.step:
        raise InputError("mean_field_error knows the built-in schemes, and not a scheme.step.")
    if variant.model.interval:
        raise InputError(
            "mean_field_error cannot go with model.interval. Its scheme with infinitely many "
            "particles has no walls. Run a large N instead."
        )

    problem = Problem.of(variant.model, choice.numerics)
    [h] = variant.grid.h
    [sigma] = variant.grid.sigma
    if problem.diffusion or sigma == 0:
        obstacle = "model.diffusion" if problem.diffusion else f"{variant.grid.noise_key} = 0"
        raise InputError(
            "mean_field_error needs a step whose noise is one convolution, so it cannot go with "
            f"{obstacle}. Run a large N instead."
        )

    limit = MeanField(problem, variant.scheme, h, sigma)
    law_at_T = limit.at_T()
    [exact] = solve_with_progress(problem, sigma, [problem.T], variant.grid.noise_key)
    x, gap = limit.gap(law_at_T, exact.profile)
    distance = float(np.trapezoid(np.abs(gap), x))
    return problem.amplitude * distance
