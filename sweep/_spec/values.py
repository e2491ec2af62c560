"""Numbers as people type them, and the canonical values that name a cell.

A reader here raises ValueError with the rest of a sentence, which the caller begins with the key.
"""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from fractions import Fraction
from itertools import islice

import numpy as np

from sweep._spec.formulas.expression import Expression

MAX_STEPS = 10**7
LARGEST_NUMBER = 1e308  # This is just below the largest float.

# A number that is this close to an integer counts as whole, since a formula may round it.
_WHOLE_TOLERANCE = 1e-6
# A time is a whole number of steps if they agree to this relative tolerance.
_STEP_TOLERANCE = 1e-9
# A count that exceeds an integer by less than this fraction of itself is not rounded up further.
_COUNT_TOLERANCE = 1e-12

# These four fix the canonical values, which name the cells of stores, so they cannot change.
_CANONICAL_DIGITS = 12
_SHORT_DECIMAL_DIGITS = 9
_LARGEST_SMALL_DENOMINATOR = 10**4
_ROUNDING_TOLERANCE = 1e-13


# Reading what was typed


def number(value: object) -> float:
    """A finite number, from a number or from text such as "1/256"."""
    if isinstance(value, str):
        value = _number_in_text(value)
    value = python_scalar(value)
    if isinstance(value, bool) or not isinstance(value, int | float | Fraction):
        raise ValueError("is not a number.")
    if not -LARGEST_NUMBER < value < LARGEST_NUMBER:
        raise ValueError("is not a finite number.")
    return float(value)


def _number_in_text(text: str) -> float:
    with suppress(ValueError):
        return float(text)
    try:
        formula = Expression.parse(text)
        return float(formula(0.0))  # The formula has no variable, so any argument will do.
    except ValueError:
        raise ValueError('is not a number. Write it like 0.25, 1e5 or "1/4".') from None


def is_number(value: object) -> bool:
    """Whether `number` accepts this value."""
    try:
        number(value)
    except ValueError:
        return False
    return True


def python_scalar(value: object) -> object:
    """The Python scalar inside a NumPy or xarray scalar. Other values are left as they are."""
    if hasattr(value, "item") and getattr(value, "ndim", 1) == 0:
        return value.item()
    return value


def whole(value: object, low: int, high: int) -> int:
    """An integer from `low` to `high`, which may be typed as 1e5."""
    value = python_scalar(value)
    if type(value) is not int:  # An integer is left alone, since a float would round a long seed.
        real = number(value)
        value = round(real)
        if abs(real - value) > _WHOLE_TOLERANCE:
            raise ValueError(f"is not a whole number. Use {math.floor(real)} or {math.ceil(real)}.")
    if not low <= value <= high:
        raise ValueError(f"is outside the limits. Use {low:,} to {high:,}.")
    return int(value)


def positive(value: object, low: float, high: float) -> float:
    """A positive number from `low` to `high`."""
    real = number(value)
    if real <= 0:
        raise ValueError("must be positive.")
    if not low <= real <= high:
        raise ValueError(f"is outside the limits. Use {low:g} to {high:g}.")
    return real


def as_list(value: object, limit: int) -> list[object]:
    """The values as a list. A single value stands for a list of one."""
    value = python_scalar(value)
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
        return [value]
    items = list(islice(value, limit + 1))  # An iterable may be endless.
    if len(items) > limit:
        raise ValueError(f"has more than the limit of {limit:,} values.")
    return items


def rounded_up(count: float) -> int:
    """The next whole number, unless only rounding has put the count above the one before."""
    return math.ceil(count * (1 - _COUNT_TOLERANCE))


# Canonical values


def _simple_fraction(x: float) -> Fraction | None:
    """The short decimal or small fraction that x is a rounding of, if there is one."""
    short_decimal = Fraction(f"{x:.{_SHORT_DECIMAL_DIGITS}g}")
    small_fraction = Fraction(x).limit_denominator(_LARGEST_SMALL_DENOMINATOR)
    for candidate in short_decimal, small_fraction:
        if math.isclose(candidate, x, rel_tol=_ROUNDING_TOLERANCE):
            return candidate
    return None


def canonical(x: float) -> float:
    """One float for all the roundings of a value: 0.1 + 0.2 gives 0.3."""
    # There are two passes, because rounding to 12 digits may itself give a simple fraction.
    for _ in range(2):
        fraction = _simple_fraction(x)
        x = float(fraction or f"{x:.{_CANONICAL_DIGITS}g}")
    return x


def canonical_sigma(sigma: float) -> float:
    """The canonical σ, chosen so that whichever of σ and σ² was typed can be selected exactly."""
    for _ in range(2):
        simple_square = None
        if not _simple_fraction(sigma):
            simple_square = _simple_fraction(sigma * sigma)
        sigma = math.sqrt(simple_square) if simple_square else canonical(sigma)
    return sigma


def sigma_squared(sigma: float) -> float:
    return canonical(sigma * sigma)


# Time steps


def is_multiple(t: float, h: float) -> bool:
    """Whether the time t is a whole number of steps of length h, but for rounding."""
    steps = round(t / h)
    return math.isclose(steps * h, t, rel_tol=_STEP_TOLERANCE)


def step_count(T: float, h: float) -> int:
    """How many steps of length h make T. Raises ValueError unless that is a whole number."""
    ratio = T / h
    if ratio > MAX_STEPS + 0.5:
        raise ValueError(f"needs more than the limit of {MAX_STEPS:,} steps to reach T = {T:g}.")
    steps = round(ratio)
    if steps != 0 and is_multiple(T, h):
        return steps

    fewer = max(1, math.floor(ratio))
    more = math.ceil(ratio)
    if fewer == more:
        advice = f"The nearest step that does is {T:g}/{more}."
    else:
        advice = f"The nearest steps that do are {T:g}/{fewer} and {T:g}/{more}."
    raise ValueError(f"does not divide T = {T:g}. {advice}")


def canonical_step(T: float, h: float) -> float:
    """T over the number of steps, so that all the roundings of h name the same cell."""
    exact_T = _simple_fraction(T) or Fraction(T)
    return float(exact_T / step_count(T, h))


def show_step(h: float) -> str:
    """A step as text: 1/256 rather than 0.00390625."""
    if h < 1:
        denominator = round(1 / h)
        if np.isclose(1 / h, denominator, rtol=1e-12):
            return f"1/{denominator}"
    return f"{h:.10g}"
