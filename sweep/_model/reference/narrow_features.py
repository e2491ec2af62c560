"""Where the narrow features of signed data have gone, and whether a table has stepped over one.

A table is refined only where its nodes show some change. A monotone F cannot hide a step between
two nodes, but a signed one can hide a whole bump. The noise widens every feature to about σ√t,
which is called the blur here.
"""

import numpy as np

from sweep._arrays import FloatArray
from sweep._model.problem import Problem
from sweep._model.profile import Cdf, Profile
from sweep._model.reference.self_check import landmarks

_LANDMARKS = 500  # So many quantiles of the data's variation, and at most so many turns, are used.
_OFFSETS = np.array([-8, -4, -2, -1, 0, 1, 2, 4, 8])  # in blurs; a Gaussian tail ends near 8
_SAFE_GAP = 2  # Nodes that are at most so many blurs apart see every feature.
_SMOOTH_BEND = 0.01  # Between two knots, smooth data stays this close to a straight line.
_MISSED_MARGIN = 10  # A table that is off by so many times its estimate has missed something.
_VALUE_ROUNDING = 1e-12  # Cole and Hopf's sums give a constant F to about this accuracy.


def feature_points(problem: Problem) -> FloatArray:
    """The data's knots, and points in all of its features however narrow they are."""
    return np.union1d(problem.data.knots, landmarks(problem.data.profile, _LANDMARKS))


def arrivals(problem: Problem, blur: float, t: float) -> FloatArray:
    """Points around the places that the characteristics from the data's features reach at t."""
    features = feature_points(problem)
    origins = np.r_[features - blur, features, features + blur]
    levels = problem.data.profile.cdf(problem.wrapped(origins))
    ends = origins + t * problem.flux.derivative(levels)
    multiples = np.unique(np.round(ends / blur)[:, None] + _OFFSETS)
    return np.unique(problem.wrapped(blur * multiples))


def can_hide_a_feature(problem: Problem, nodes: FloatArray, blur: float, t: float) -> bool:
    """A quick test of whether a feature could lie between these nodes, or between the knots."""
    if len(_in_gaps(arrivals(problem, blur, t), np.unique(nodes), _SAFE_GAP * blur)):
        return True
    start, knots = problem.data.profile, problem.data.knots
    if len(knots) == len(np.unique(start.x)):
        return False
    features = feature_points(problem)
    straight = np.interp(features, knots, start.cdf(knots))
    return bool(np.abs(start.cdf(features) - straight).max() > _SMOOTH_BEND)


def misses_a_feature(
    problem: Problem, cdf: Cdf, table: Profile, error: float, blur: float, t: float
) -> bool:
    """Whether the table is further from its function, around the features, than its error says."""
    probes = _in_gaps(arrivals(problem, blur, t), table.x, blur)
    differences = np.abs(cdf(probes) - table.cdf(probes))
    missed_area = blur * np.maximum(differences - _VALUE_ROUNDING, 0).sum()
    return bool(missed_area > _MISSED_MARGIN * error)


def _in_gaps(points: FloatArray, nodes: FloatArray, width: float) -> FloatArray:
    """The points that lie between two neighbouring nodes which are more than `width` apart."""
    gaps = np.r_[0, np.diff(nodes), 0]
    return points[gaps[nodes.searchsorted(points)] > width]
