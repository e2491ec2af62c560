"""The error of the scheme with infinitely many particles."""

import numpy as np

from sweep._exceptions import InputError
from sweep._model.mean_field import MeanField
from sweep._model.problem import Problem
from sweep._model.reference.solve import solve
from sweep._spec.load import SpecLike, load_at


def mean_field_error(spec: SpecLike, h: float | str, sigma: float) -> float:
    """The part of the weak error that the time step causes.

    It is computed without random numbers. What a measured weak error has beyond it is due to N,
    and to Monte Carlo noise.

    Parameters
    ----------
    spec : path, dict or Spec
        The problem. Its grid and runs are ignored, and a dict may leave them out.
    h : float or str
        The time step, such as ``0.25`` or ``"1/4"``. It must divide T.
    sigma : float
        The noise's amplitude σ.

    Returns
    -------
    float
        W1 at T between the scheme with infinitely many particles and the exact solution.

    Raises
    ------
    InputError
        If the problem cannot be used, or h and sigma are so small that the grid would need more
        than 2^22 points, or 2·10^9 points times steps.

    Examples
    --------
    >>> round(sweep.mean_field_error({}, h="1/4", sigma=0.2**0.5), 4)
    0.0355
    """
    checked = load_at(spec, ["drift", "start", "rank_base", "noise"], h=h, sigma=sigma)
    if checked.scheme.step:
        raise InputError("mean_field_error knows the built-in schemes, and not a scheme.step.")
    problem, [h], [sigma] = Problem.of(checked.model), checked.grid.h, checked.grid.sigma
    if problem.diffusion or sigma == 0:
        raise InputError(
            "mean_field_error needs a step whose noise is one convolution, so it cannot go with "
            f"{'model.diffusion' if problem.diffusion else 'sigma = 0'}. Run a large N instead."
        )
    limit = MeanField(problem, checked.scheme, h, sigma)
    x, gap = limit.gap(limit.at_T(), solve(problem, sigma, problem.T).profile)
    return problem.amplitude * float(np.trapezoid(np.abs(gap), x))
