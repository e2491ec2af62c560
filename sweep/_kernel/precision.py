"""Whether a cell's positions may be kept in float32, which halves the time of the sort."""

import math

import numpy as np

from sweep._model.problem import Problem
from sweep._spec.sections.grid import Cell
from sweep._spec.sections.scheme import Scheme

# A stored cell must keep the type that it began with, so none of these numbers may change.
_FLOAT32_ROUNDING = 2.0**-24
# Rounding may be at most these shares of a run's least W1, of a step's noise and of its drift.
_SHARE_OF_ERROR = 0.25
_SHARE_OF_NOISE = 1e-3
_SHARE_OF_DRIFT = 1e-2
# A drift below this share of σ counts as none, so rounding cannot spoil it.
_NEGLIGIBLE_SPEED = 1e-12
# The initial law is judged by this many evenly spaced quantiles.
_QUANTILES = 1024
# Lattice noise is taken to leave a W1 of at least this many times σ√T / N.
_LATTICE_ERROR = 5
# The outermost particle is taken to start with this mass, over N, beyond it.
_TAIL_OF_START = {"optimal": 0.5, "iid": 1e-3}
# The noise is taken to carry no particle beyond this many standard deviations.
_DEVIATIONS = 6


def position_type(problem: Problem, scheme: Scheme, cell: Cell) -> type[np.float32 | np.float64]:
    """float32 where its rounding can be seen neither in a step nor in the result."""
    if not problem.numerics.unchecked_float32 and not error_hides_float32(problem, scheme, cell):
        return np.float64
    if not noise_hides_float32(problem, scheme, cell):
        return np.float64
    return np.float32


def error_hides_float32(problem: Problem, scheme: Scheme, cell: Cell) -> bool:
    """Whether a typical particle's rounding is far below the least W1 that a run can have.

    That W1 comes from the noise, and from the spacing of the particles in the initial law. It is
    smaller if the domain lets the drift press them all into a thin layer at one of its ends.
    """
    N = cell.N
    sigma = _typical_sigma(problem, cell)
    spread = sigma * math.sqrt(problem.T)
    levels = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    x = problem.data.profile.variation.quantile(levels)
    rounding = (np.abs(x).mean() + spread) * _FLOAT32_ROUNDING

    share_of_spread = _LATTICE_ERROR / N if scheme.noise == "lattice" else N**-0.5
    of_noise = spread * share_of_spread
    # Evenly spaced particles are at a W1 of a quarter of their spacing from a uniform law.
    spacing = _QUANTILES * np.median(np.diff(x)) / N
    least_error = of_noise + spacing / 4
    is_hidden = rounding <= _SHARE_OF_ERROR * least_error

    # A step's result is rounded before it is confined. With no layer, any rounding passes this.
    _, end = problem.domain.ends
    rounding_at_end = (end + problem.reach(cell.sigma, cell.h, 1)) * _FLOAT32_ROUNDING
    layer = problem.domain.thinnest_layer(sigma, problem.flux.max_speed)
    is_hidden_in_layer = rounding_at_end <= _SHARE_OF_ERROR * layer * share_of_spread
    return bool(is_hidden and is_hidden_in_layer)


def noise_hides_float32(problem: Problem, scheme: Scheme, cell: Cell) -> bool:
    """Whether float32's rounding is far below one step's noise and drift, wherever mass goes.

    The noise then dithers the rounding, which adds no bias and 1e-7 of a step's variance.
    """
    if scheme.step:  # Nothing is known of the noise and the drift of a user's step.
        return False

    N, h, sigma = cell
    tail = _TAIL_OF_START[scheme.start] / N
    outermost = problem.data.profile.variation.quantile(np.array([tail, 1 - tail]))
    farthest = np.abs(outermost).max() + problem.reach(sigma, problem.T, _DEVIATIONS)
    rounding = farthest * _FLOAT32_ROUNDING

    noise_of_step = np.float32(_typical_sigma(problem, cell) * math.sqrt(h))
    under_noise = rounding <= _SHARE_OF_NOISE * noise_of_step
    speed = problem.flux.max_speed
    has_no_drift = speed < _NEGLIGIBLE_SPEED * sigma
    under_drift = has_no_drift or rounding <= _SHARE_OF_DRIFT * h * speed
    return bool(under_noise and under_drift)


def _typical_sigma(problem: Problem, cell: Cell) -> float:
    """σ times a typical particle's volatility."""
    if problem.diffusion:
        return cell.sigma * math.sqrt(problem.diffusion.typical)
    return cell.sigma
