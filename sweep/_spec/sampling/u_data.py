"""Initial data that is given as u₀ itself, and the states that follow from it."""

import ast
import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from sweep._arrays import FloatArray
from sweep._spec import values
from sweep._spec.formulas.expression import Expression
from sweep._spec.sampling.function import Samples, check_varies, sample
from sweep._spec.sections.data import Data, vectorised

U_FORMS = ("u", "u_table")


def has_u(initial: object) -> bool:
    """Whether this checked value of model.initial is u₀ itself, in place of a law."""
    return isinstance(initial, dict) and any(form in initial for form in U_FORMS)


def sampled_function(function: Callable[..., FloatArray], period: tuple[float, ...]) -> Data:
    """A Python function's table. A store keeps that, and so resumes without running any code."""
    return Data.of(sample(vectorised(function), period)[:2])


@lru_cache(maxsize=64)
def samples_of(given: str | Data, period: tuple[float, ...]) -> Samples:
    """The table of a formula, or of stored numbers. Raises ValueError if it cannot be used."""
    if isinstance(given, str):
        formula = Expression.parse(given, "x")
        numbers = [n.value for n in ast.walk(formula.tree) if isinstance(n, ast.Constant)]
        return sample(formula, period, [n for n in numbers if isinstance(n, int | float)])
    x, u = given.values
    check_varies(u)
    if not period:
        return Samples(x, u)
    (a, b), slack = period, 1e-6 * (period[1] - period[0])
    if x[0] < a - slack or x[-1] > b + slack:
        raise ValueError(
            f"has x from {x[0]:g} to {x[-1]:g}, which is outside model.period = [{a:g}, {b:g}]."
        )
    # A periodic grid usually leaves out one end, and the table then goes on to its first point.
    x = np.where(x < a + slack, a, np.where(x > b - slack, b, x))
    if gap := x[0] - a + b - x[-1]:
        at_ends = u[-1] + (u[0] - u[-1]) * (b - x[-1]) / gap
        x, u = np.r_[a, x, b], np.r_[at_ends, u, at_ends]
    return Samples(x, u)


def is_monotone(u: FloatArray) -> bool:
    """Whether these values rise or fall throughout, but for rounding."""
    steps = np.diff(u)
    return bool(min(steps[steps > 0].sum(), -steps[steps < 0].sum()) <= 1e-9 * np.ptp(u))


def states_for(u: FloatArray, signed: bool) -> tuple[float, ...]:
    """The ends of monotone data, or the least and the greatest value of signed data.

    They are rounded, so that 0.99999999 just beside a peak of 1 leads to the same flux as 1.
    """
    digits = (7 if signed else 11) - math.floor(math.log10(np.ptp(u)))
    ends = (u.min(), u.max()) if signed else (u[0], u[-1])
    return tuple(values.canonical(round(float(end), digits) + 0.0) for end in ends)
