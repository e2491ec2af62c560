"""The mean of a test function under a tabulated law."""

import ast

import numpy as np

from sweep._arrays import FloatArray
from sweep._exceptions import InputError
from sweep._model.problem import Problem
from sweep._model.profile import Profile
from sweep._remarks import Kind, Remark
from sweep._spec.formulas.expression import Expression
from sweep._spec.sections.measure import Measure
from sweep._spec.sections.model import Model

_GAUSS = np.array([[-1], [1]]) / np.sqrt(12)
_MOST_PIECES = 2**18


def needs_splitting(model: Model, measure: Measure) -> bool:
    """Whether a test function can jump, or is averaged over the wide pieces of a user's table."""
    formulas = [Expression.parse(text, "x") for text in measure.test_functions.values()]
    if formulas and 0 in measure.times and "table" in model.initial:
        return True
    return any(
        "sign" in f.names or any(isinstance(node, ast.Compare) for node in ast.walk(f.tree))
        for f in formulas
    )


def expectations(
    problem: Problem, measure: Measure, profile: Profile, t: float
) -> tuple[FloatArray, list[Remark]]:
    """The mean of each test function, and a remark on each mean that may not exist.

    Gauss's two-point rule on every piece of the table is kept wherever splitting confirms it.
    """
    mass, shift = np.diff(profile.F), problem.shift(t)
    held = mass != 0
    mass, level = mass[held], profile.variation.F[1:][held]
    middle, width = (profile.x[1:] + profile.x[:-1])[held] / 2, np.diff(profile.x)[held]
    x = shift + middle + np.array([[-1], [1]]) * width / np.sqrt(12)
    split = not problem.numerics.coarse_means
    means, remarks = [], []
    for name, text in measure.test_functions.items():
        function = Expression.parse(text, "x")
        values = function(x)
        if not np.isfinite(values).all():
            raise InputError(
                f"measure.test_functions: {name!r} is not finite at "
                f"x = {x[~np.isfinite(values)][0]:.4g}, where particles can be."
            )
        size = np.abs(values).sum(axis=0) * abs(mass)
        far, light = size[abs(level - 0.5) > 0.5 - 1e-9], size[abs(mass) < 1e-3]
        if width.any() and max(far[:-1].sum(), light.max(initial=0)) > 0.02 * size.sum() > 0:
            sentence = (
                f"The mean of the test function {name!r} rests on a far tail or a single point. "
                "It may not exist, so do not trust its bias."
            )
            remarks.append(Remark(Kind.LIMITATION, sentence))
        mean = float(np.sum(values * mass) / 2)
        if split:
            better = _adaptive_mean(function, shift + middle, width, mass, 1e-12 * size.sum())
            mean = better if abs(better - mean) > 5e-8 * size.sum() else mean
        means.append(mean)
    return np.array(means), remarks


def _adaptive_mean(
    function: Expression, middle: FloatArray, width: FloatArray, mass: FloatArray, tolerance: float
) -> float:
    """Halve the pieces on which Gauss's and Simpson's rules differ, as they do across any jump.

    Heavy pieces are halved anyway, since a narrow feature could lie between all five points.
    """
    total = 0.0
    for halvings_left in range(40, -1, -1):
        gauss = function(middle + _GAUSS * width).mean(axis=0)
        left, centre, right = function(middle + np.array([[-0.5], [0], [0.5]]) * width)
        with np.errstate(invalid="ignore"):
            doubt = np.abs((left + 4 * centre + right) / 6 - gauss) * abs(mass)
        halved = ((doubt > tolerance) | (abs(mass) > 2**-15)) & (width > 0)
        if not halvings_left or not 0 < halved.sum() < _MOST_PIECES:
            break
        total += np.sum((gauss * mass)[~halved])
        middle = (middle + np.array([[-0.25], [0.25]]) * width)[:, halved].ravel()
        width, mass = np.tile(width[halved] / 2, 2), np.tile(mass[halved] / 2, 2)
    total += np.sum(gauss * mass)
    return float(total) if np.isfinite(total) else np.nan
