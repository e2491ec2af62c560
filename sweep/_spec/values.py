"""Numbers as people type them, and the canonical values that name a cell."""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from itertools import islice

import numpy as np

from sweep._spec.formulas.expression import Expression

MAX_STEPS = 10**7


def number(value: object) -> float:
    """A finite number, from a number or from text such as "1/256"."""
    if isinstance(text := value, str):
        try:
            value = float(text)
        except ValueError:
            try:
                value = float(Expression.parse(text)(0.0))
            except ValueError:
                raise ValueError('is not a number. Write it like 0.25, 1e5 or "1/4".') from None
    value = python_scalar(value)
    if isinstance(value, bool) or not isinstance(value, int | float | Fraction):
        raise ValueError("is not a number.")
    if not -1e308 < value < 1e308:
        raise ValueError("is not a finite number.")
    return float(value)


def python_scalar(value: object) -> object:
    """The Python scalar inside a NumPy or xarray scalar. Other values are left as they are."""
    return value.item() if hasattr(value, "item") and getattr(value, "ndim", 1) == 0 else value


def whole(value: object, low: int, high: int) -> int:
    """An integer from `low` to `high`, which may be typed as 1e5."""
    value = python_scalar(value)
    if type(value) is not int:
        real = number(value)
        value = round(real)
        if abs(real - value) > 1e-6:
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
    values = list(islice(value, limit + 1))
    if len(values) > limit:
        raise ValueError(f"has more than the limit of {limit:,} values.")
    return values


def _simple_fraction(x: float) -> Fraction | None:
    """The short decimal or small fraction that x is a rounding of, if there is one."""
    candidates = Fraction(f"{x:.9g}"), Fraction(x).limit_denominator(10**4)
    return next((c for c in candidates if math.isclose(c, x, rel_tol=1e-13)), None)


def canonical(x: float) -> float:
    """One float for all the roundings of a value: 0.1 + 0.2 gives 0.3."""
    for _ in range(2):  # rounding to 12 digits may itself give a simple fraction
        x = float(_simple_fraction(x) or f"{x:.12g}")
    return x


def canonical_sigma(sigma: float) -> float:
    """The canonical σ, chosen so that whichever of σ and σ² was typed can be selected exactly."""
    for _ in range(2):
        square = None if _simple_fraction(sigma) else _simple_fraction(sigma * sigma)
        sigma = math.sqrt(square) if square else canonical(sigma)
    return sigma


def sigma_squared(sigma: float) -> float:
    return canonical(sigma * sigma)


def step_count(T: float, h: float) -> int:
    """How many steps of length h make T. Raises ValueError unless that is a whole number."""
    if T / h > MAX_STEPS + 0.5:
        raise ValueError(f"needs more than the limit of {MAX_STEPS:,} steps to reach T = {T:g}.")
    steps = round(T / h)
    if steps == 0 or not math.isclose(steps * h, T, rel_tol=1e-9):
        nearest = sorted({max(1, math.floor(T / h)), math.ceil(T / h)})
        options = " and ".join(f"{T:g}/{n}" for n in nearest)
        verb = "step that does is" if len(nearest) == 1 else "steps that do are"
        raise ValueError(f"does not divide T = {T:g}. The nearest {verb} {options}.")
    return steps


def canonical_step(T: float, h: float) -> float:
    """T over the number of steps, so that all the roundings of h name the same cell."""
    return float((_simple_fraction(T) or Fraction(T)) / step_count(T, h))


def show_step(h: float) -> str:
    """A step as text: 1/256 rather than 0.00390625."""
    if h < 1 and np.isclose(1 / h, round(1 / h), rtol=1e-12):
        return f"1/{round(1 / h)}"
    return f"{h:.10g}"
