"""Cole and Hopf's formula as a table, where the flux is quadratic and the sums are short enough.

A table is refined only where its nodes show some change. A monotone F cannot hide a step between
two nodes, but a signed one can hide a whole bump. So a signed table is probed where the data's
narrow features have gone. The noise widens every feature to about σ√t, which is called the blur.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import ndtr

from sweep._arrays import FloatArray
from sweep._model.domain import Period
from sweep._model.flux.flux import Flux, flux_of
from sweep._model.problem import Problem
from sweep._model.profile import Cdf, Profile, tabulate
from sweep._model.reference import cole_hopf
from sweep._model.reference.self_check import Solution, checked, landmarks
from sweep._spec.sampling.refine import refine

_MAX_TERMS = 2000  # With more atoms or panels than this, the PDE solver is faster.

# A table has fewer nodes where each costs more.
_FEW_ATOMS = 50
_NODES_FOR_FEW_ATOMS = 16384
_NODES_FOR_MANY_ATOMS = 4096
_NODES_FOR_QUADRATURE = 8192
_MOST_REACHES = 32  # In a wider table, too few nodes share a series to repay its cost.
_CHECK_EVERY = 16  # At every so many nodes, the quadrature is repeated with its panels halved.

# A table is refined from quantiles of the data at these normal scores, each moved by these shares
# of the distance that drift and noise can cover. On a period it starts from even nodes.
_FIRST_SCORES = np.linspace(-7, 7, 57)
_FIRST_MOVES = np.linspace(-1, 1, 9)
_FIRST_DEVIATIONS = 8
_FIRST_NODES_ON_A_PERIOD = 513

_LANDMARKS = 500  # So many quantiles of the data's variation, and at most so many turns, are used.
_OFFSETS = np.array([-8, -4, -2, -1, 0, 1, 2, 4, 8])  # in blurs; a Gaussian tail ends near 8
_SAFE_GAP = 2  # Nodes that are at most so many blurs apart see every feature.
_SMOOTH_BEND = 0.01  # Between two knots, smooth data stays this close to a straight line.
_MISSED_MARGIN = 10  # A table that is off by so many times its estimate has missed something.
_VALUE_ROUNDING = 1e-12  # Cole and Hopf's sums give a constant F to about this accuracy.


def closed_form(problem: Problem, sigma: float, t: float) -> Solution | None:
    """The Cole-Hopf solution after its self-check, or None if it does not apply or is too slow."""
    if problem.diffusion or problem.domain.walls:
        return None
    if problem.is_signed:
        return _signed_solution(problem, sigma, t)
    return _monotone_solution(problem, sigma, t)


def _monotone_solution(problem: Problem, sigma: float, t: float) -> Solution | None:
    a = problem.flux.curvature
    law = problem.data
    if a is None or len(law.knots) > _MAX_TERMS:
        return None
    first = _first_nodes(problem, sigma, t)

    if law.is_atomic:
        sums = partial(cole_hopf.from_atoms, law.profile, a, sigma, t)
        nodes = _NODES_FOR_MANY_ATOMS
        if len(law.knots) < _FEW_ATOMS:
            nodes = _NODES_FOR_FEW_ATOMS
        table, error = tabulate(sums, first, nodes)
        return checked(problem, sigma, t, Solution(sums, table, error))

    if cole_hopf.panel_count(a, sigma, t) > _MAX_TERMS:
        return None
    quadrature = _faster_quadrature(first, a, sigma, t)
    cdf = quadrature(law.cdf, law.knots, a, sigma, t)
    table, error = tabulate(cdf, first, _NODES_FOR_QUADRATURE)
    x = table.x[1:-1:_CHECK_EVERY]
    F = table.F[1:-1:_CHECK_EVERY]
    finer = quadrature(law.cdf, law.knots, a, sigma, t, split=2)
    error += _distance(finer(x), F, x)
    profile = Profile(table.x, table.F, law.profile.beyond)
    return checked(problem, sigma, t, Solution(cdf, profile, error))


def _faster_quadrature(nodes: FloatArray, a: float, sigma: float, t: float) -> Callable[..., Cdf]:
    """The faster way to take Cole and Hopf's integral for a table that spans these nodes."""
    if np.ptp(nodes) > _MOST_REACHES * cole_hopf.reach_of(a, sigma, t):
        return cole_hopf.by_direct_sums
    return cole_hopf.Quadrature


def _first_nodes(problem: Problem, sigma: float, t: float) -> FloatArray:
    """The nodes from which a table is refined. All the mass lies between the outer ones."""
    start = problem.data.profile.variation
    inside = start.quantile(ndtr(_FIRST_SCORES))
    origins = np.r_[start.x[0], inside, start.x[-1]]
    moves = problem.reach(sigma, t, _FIRST_DEVIATIONS) * _FIRST_MOVES
    return np.add.outer(origins, moves).ravel()


def _distance(F: FloatArray, G: FloatArray, x: FloatArray) -> float:
    """∫|F − G| from their values at the points x."""
    return float(np.trapezoid(np.abs(F - G), x))


def _signed_solution(problem: Problem, sigma: float, t: float) -> Solution | None:
    """The closed form for data that is not monotone.

    If the first table lacks a narrow feature, another is made with nodes around all the features.
    """
    if not _has_signed_closed_form(problem, sigma, t):
        return None
    nodes = _first_signed_nodes(problem, sigma, t)
    first = _signed_table(problem, sigma, t, problem.data.knots, nodes)
    first = checked(problem, sigma, t, first)
    if not _lacks_a_feature(problem, sigma, t, first):
        return first
    blur = sigma * math.sqrt(t)
    nodes = np.r_[nodes, _arrivals(problem, blur, t)]
    second = _signed_table(problem, sigma, t, _feature_points(problem), nodes)
    return checked(problem, sigma, t, second)


def _moving_flux(problem: Problem) -> Flux:
    """The flux in the frame of the mean particle, which the formula needs even on a period."""
    return flux_of(problem.model, problem.numerics)


def _has_signed_closed_form(problem: Problem, sigma: float, t: float) -> bool:
    a = _moving_flux(problem).curvature
    if a is None or problem.domain.walls:
        return False
    periods = _copies(problem, a, sigma, t) + 1
    knots = len(problem.data.knots) * periods
    return knots + cole_hopf.panel_count(a, sigma, t) <= _MAX_TERMS


def _copies(problem: Problem, a: float, sigma: float, t: float) -> int:
    """How many copies of the period Cole and Hopf's integral can reach on each side."""
    if not isinstance(problem.domain, Period):
        return 0
    covered = 3 * cole_hopf.reach_of(a, sigma, t)  # The panels of a quadrature cover three reaches.
    return math.ceil(covered / problem.domain.length + 1)


def _first_signed_nodes(problem: Problem, sigma: float, t: float) -> FloatArray:
    if isinstance(problem.domain, Period):
        length = problem.domain.length
        return np.linspace(-length, length, _FIRST_NODES_ON_A_PERIOD) / 2
    return np.r_[_first_nodes(problem, sigma, t), problem.data.knots]


def _signed_table(
    problem: Problem,
    sigma: float,
    t: float,
    knots: FloatArray,
    first: FloatArray,
    quadrature: Callable[..., Cdf] | None = None,
) -> Solution:
    """Cole and Hopf's integral, refined from the nodes `first`. A period repeats along the line."""
    data = problem.data
    domain = problem.domain
    flux = _moving_flux(problem)
    a = flux.curvature
    assert a is not None
    travelled = (flux.speed - problem.flux.speed) * t

    if isinstance(domain, Period):
        copies = _copies(problem, a, sigma, t)
        shifts = domain.length * np.arange(-copies, copies + 1)
        knots = np.add.outer(shifts, knots)
    knots = np.unique(knots)

    def start(y: FloatArray) -> FloatArray:
        return data.cdf(domain.confined(y))

    if quadrature is None:
        quadrature = _faster_quadrature(first, a, sigma, t)
    in_moving_frame = quadrature(start, knots, a, sigma, t)
    finer = quadrature(start, knots, a, sigma, t, split=2)

    def cdf(x: FloatArray, integral: Cdf = in_moving_frame) -> FloatArray:
        return integral(domain.confined(x - travelled))

    x, F, error = refine(cdf, first, _NODES_FOR_QUADRATURE)
    probes = x[::_CHECK_EVERY]
    error += _distance(cdf(probes, finer), F[::_CHECK_EVERY], probes)
    domain.fix_ends(F, data.profile)
    return Solution(cdf, Profile(x, F), error + data.error)


def _lacks_a_feature(problem: Problem, sigma: float, t: float, solution: Solution) -> bool:
    """Whether a checked table has failed, or is far from its function around the features."""
    if solution.has_failed:
        return True
    table = solution.profile
    blur = sigma * math.sqrt(t)
    probes = _in_gaps(_arrivals(problem, blur, t), table.x, blur)
    differences = np.abs(solution.cdf(probes) - table.cdf(probes))
    beyond_rounding = np.maximum(differences - _VALUE_ROUNDING, 0)
    missed_area = blur * beyond_rounding.sum()
    return bool(missed_area > _MISSED_MARGIN * solution.estimate)


def _feature_points(problem: Problem) -> FloatArray:
    """The data's knots, and points in all of its features however narrow they are."""
    return np.union1d(problem.data.knots, landmarks(problem.data.profile, _LANDMARKS))


def _arrivals(problem: Problem, blur: float, t: float) -> FloatArray:
    """Points around the places that the characteristics from the data's features reach at t."""
    domain = problem.domain
    features = _feature_points(problem)
    origins = np.r_[features - blur, features, features + blur]
    levels = problem.data.profile.cdf(domain.confined(origins))
    ends = origins + t * problem.flux.derivative(levels)

    # Whole multiples of the blur are taken, so that features near one another share their points.
    nearest = np.round(ends / blur)
    multiples = np.unique(np.add.outer(nearest, _OFFSETS))
    return np.unique(domain.confined(blur * multiples))


def _in_gaps(points: FloatArray, nodes: FloatArray, width: float) -> FloatArray:
    """The points that lie between two neighbouring nodes which are more than `width` apart."""
    gaps = np.r_[0, np.diff(nodes), 0]
    around_points = gaps[nodes.searchsorted(points)]
    return points[around_points > width]


# The rest of this file only judges the references that earlier releases stored.


def signed_first_table_is_wrong(problem: Problem, sigma: float, t: float) -> bool:
    """Whether the first signed table passes for accurate, although it lacks a feature."""
    blur = sigma * math.sqrt(t)
    if blur == 0 or not _has_signed_closed_form(problem, sigma, t):
        return False
    nodes = _first_signed_nodes(problem, sigma, t)
    if not _can_hide_a_feature(problem, nodes, blur, t):
        return False
    first = _signed_table(problem, sigma, t, problem.data.knots, nodes, cole_hopf.by_direct_sums)
    if not first.is_accurate:
        return False
    return _lacks_a_feature(problem, sigma, t, checked(problem, sigma, t, first))


def _can_hide_a_feature(problem: Problem, nodes: FloatArray, blur: float, t: float) -> bool:
    """A quick test of whether a feature could lie between these nodes, or between the knots."""
    arrivals = _arrivals(problem, blur, t)
    unseen = _in_gaps(arrivals, np.unique(nodes), _SAFE_GAP * blur)
    if len(unseen):
        return True

    start = problem.data.profile
    knots = problem.data.knots
    if len(knots) == len(np.unique(start.x)):  # The data is straight between its knots.
        return False
    features = _feature_points(problem)
    straight = np.interp(features, knots, start.cdf(knots))
    bend = np.abs(start.cdf(features) - straight)
    return bool(bend.max() > _SMOOTH_BEND)
