"""Whether a cell's positions may be kept in float32, which halves the time of the sort."""

import math

import numpy as np

from sweep._model.problem import Problem
from sweep._spec.sections.grid import Cell
from sweep._spec.sections.scheme import Scheme


def position_type(problem: Problem, scheme: Scheme, cell: Cell) -> type[np.float32 | np.float64]:
    """float32 where its rounding can be seen neither in a step nor in the result."""
    unseen = problem.numerics.unchecked_float32 or error_hides_float32(problem, scheme, cell)
    return np.float32 if unseen and noise_hides_float32(problem, scheme, cell) else np.float64


def _typical_sigma(problem: Problem, cell: Cell) -> float:
    return cell.sigma * math.sqrt(problem.diffusion.typical if problem.diffusion else 1)


def error_hides_float32(problem: Problem, scheme: Scheme, cell: Cell) -> bool:
    """Whether a typical particle's rounding is far below the least W1 that a run can have.

    That W1 comes from the noise, and from the spacing of the particles in the initial law.
    """
    N, diffusion = cell.N, _typical_sigma(problem, cell) * math.sqrt(problem.T)
    x = problem.data.profile.variation.quantile((np.arange(1024) + 0.5) / 1024)
    rounding = (np.abs(x).mean() + diffusion) * 2.0**-24
    of_noise = diffusion * (5 / N if scheme.noise == "lattice" else N**-0.5)
    return bool(rounding <= (of_noise + 256 * np.median(np.diff(x)) / N) / 4)


def noise_hides_float32(problem: Problem, scheme: Scheme, cell: Cell) -> bool:
    """Whether float32's rounding is far below one step's noise and drift, wherever mass goes.

    The noise then dithers the rounding, which adds no bias and 1e-7 of a step's variance.
    """
    (N, h, sigma), speed = cell, problem.flux.max_speed
    tail = 0.5 / N if scheme.start == "optimal" else 1e-3 / N
    extent = np.abs(problem.data.profile.variation.quantile(np.array([tail, 1 - tail]))).max()
    rounding = (extent + problem.reach(sigma, problem.T, 6)) * 2.0**-24
    under_noise = rounding <= 1e-3 * np.float32(_typical_sigma(problem, cell) * math.sqrt(h))
    under_drift = speed < 1e-12 * sigma or rounding <= 1e-2 * h * speed
    return bool(under_noise and under_drift) and not scheme.step
