"""The [grid] table: the values of N, h and σ, and formulas that tie h or the runs to N."""

import itertools
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NamedTuple, Protocol

from pydantic import Field, field_serializer

from sweep._spec import values
from sweep._spec.formulas.expression import Expression
from sweep._spec.formulas.grammar import NOISE_KEYS
from sweep._spec.sampling.u_data import has_u
from sweep._spec.sections.section import NO_VALUE, BadSetting, Section, blaming, with_folded_keys

MAX_N = 10**8
MAX_CELLS = 10**4
MAX_AXIS = 1000

# The last value of a range is kept even if rounding puts it this fraction of a factor past the end.
_RANGE_END_SLACK = 1e-9
# A count of steps is capped at this before it is rounded, since infinity cannot be rounded. It is
# far past `values.MAX_STEPS`, so such a count is still refused.
_HUGE_STEP_COUNT = 1e18


class Cell(NamedTuple):
    """One point of the grid: a number of particles, a time step and a noise amplitude."""

    N: int
    h: float
    sigma: float

    def __str__(self) -> str:
        return self.shown_in("sigma2")

    def shown_in(self, noise_key: str) -> str:
        """The cell as text, with its noise as sigma, sigma2 or nu."""
        noise = noise_called(noise_key, self.sigma)
        return f"N = {self.N}, h = {values.show_step(self.h)}, {noise}"


def noise_called(key: str, sigma: float) -> str:
    """The noise as text under the name that the key gives, such as "nu = 0.1"."""
    return f"{key} = {noise_as(key, sigma):g}"


def noise_as(key: str, sigma: float) -> float:
    """The value of σ, σ² or ν, whichever the key names."""
    if key == "sigma":
        return sigma
    square = values.sigma_squared(sigma)
    if key == "sigma2":
        return square
    return values.canonical(square / 2)


# One axis: a list, a single value, or a geometric range


def axis(
    key: str, typed: object, read: Callable[..., float], limit: int = MAX_AXIS
) -> tuple[float, ...]:
    """The sorted distinct values, each checked by `read`. A range of N is rounded."""
    with blaming(key, NO_VALUE):
        if isinstance(typed, Mapping):
            numbers = geometric_range(typed, limit)
            if key == "N":
                numbers = [round(number, 0) for number in numbers]
            typed = numbers
        items = values.as_list(typed, limit)

    distinct = set()
    for item in items:
        with blaming(key, item):
            distinct.add(read(item))
    return tuple(sorted(distinct))


def geometric_range(typed: Mapping[object, object], limit: int) -> list[float]:
    """The values `from` times the powers of `factor`, up or down, that do not pass `to`."""
    table = with_folded_keys(typed)
    if set(table) != {"from", "to", "factor"}:
        raise ValueError("must be a list, or a range like { from = 100, to = 6400, factor = 4 }.")
    first = values.number(table["from"])
    last = values.number(table["to"])
    factor = values.number(table["factor"])

    if min(first, last) <= 0 <= max(first, last):
        raise ValueError("never ends: a geometric range cannot start at 0, reach it or cross it.")
    ratio = last / first
    if not 1e-300 <= ratio <= 1e300:
        raise ValueError("spans more than the limit of 300 powers of ten. Bring its ends closer.")
    grows = ratio > 1
    if factor <= 0 or factor == 1 or (factor < 1 and grows):
        raise ValueError(f"never ends with factor = {factor:g}. Use a factor above 1.")

    # Going down, a factor of 4 means the same as 1/4.
    factor = max(factor, 1 / factor)
    factor = min(factor, values.LARGEST_NUMBER)
    if not grows:
        factor = factor**-1

    factors_to_end = math.log(ratio) / math.log(factor)
    count = math.floor(factors_to_end + _RANGE_END_SLACK) + 1
    if count > limit:
        raise ValueError(f"has {count:,} values, and the limit is {limit:,}. Use a larger factor.")
    return [first * factor**n for n in range(count)]


def _read_N(value: object) -> int:
    return values.whole(value, 1, MAX_N)


def _read_h(value: object) -> float:
    return values.positive(value, 1e-300, 1e300)


def _read_sigma(value: object) -> float:
    return values.canonical_sigma(_noise(value, 1e-6, 1e6))


def _read_sigma2(value: object) -> float:
    sigma2 = _noise(value, 1e-12, 1e12)
    return values.canonical_sigma(math.sqrt(sigma2))


def _read_nu(value: object) -> float:
    nu = _noise(value, 5e-13, 5e11)
    return values.canonical_sigma(math.sqrt(2 * nu))


def _noise(value: object, low: float, high: float) -> float:
    """A value of the noise, which is either 0 or from `low` to `high`."""
    number = values.number(value)
    if number < 0:
        raise ValueError("is negative. It must be positive, or 0 for no viscosity.")
    if number == 0:
        return 0.0
    return values.positive(number, low, high)


# The reader of each key. All three keys of the noise give σ, and within the same limits.
_READERS: dict[str, Callable[[object], float]] = {
    "N": _read_N,
    "h": _read_h,
    "sigma": _read_sigma,
    "sigma2": _read_sigma2,
    "nu": _read_nu,
}


# Formulas in N


def formula_in_N(value: object) -> str | None:
    """The canonical text of a formula in N, or None if the value is not one."""
    if not isinstance(value, str):
        return None
    with suppress(ValueError):  # Text that Python reads as a number, such as "inf", is no formula.
        float(value)
        return None
    formula = Expression.parse(value, "n")
    return str(formula) if "n" in formula.names else None


def at_N(formula: str, N: int) -> float:
    """The formula's value at N. Raises ValueError unless that is a positive number."""
    function = Expression.parse(formula, "n")
    value = float(function(N))
    if not 0 < value < math.inf:
        raise ValueError(f"gives {value:g} at N = {N}. It must be a positive number.")
    return value


def _step_formula(h: object) -> str | None:
    """The formula in N that h is given as, alone or as a list of one, or else None."""
    steps = h if isinstance(h, list | tuple) else [h]
    for step in steps[: MAX_AXIS + 1]:  # A longer list is refused later, for its length.
        formula = formula_in_N(step)
        if not formula:
            continue
        if len(steps) > 1:
            raise ValueError("has a formula in N beside other steps. Give one formula, or numbers.")
        return formula
    return None


def _step_at_N(formula: str, N: int, T: float) -> float:
    """The largest step that divides T and does not exceed the formula's value at N."""
    count = min(T / at_N(formula, N), _HUGE_STEP_COUNT)
    whole_count = max(values.rounded_up(count), 1)
    return T / whole_count


# The table


class Grid(Section):
    """The values to sweep over. A given sigma2 or nu is kept as sigma."""

    N: tuple[int, ...]
    h: tuple[float, ...]
    sigma: tuple[float, ...]
    # If h is a formula in N, these hold its text and the step that it gives for each N.
    h_formula: str | None = Field(None, exclude=True, repr=False)
    h_by_N: tuple[float, ...] = Field((), exclude=True, repr=False)
    noise_key: str = Field("sigma", exclude=True, repr=False)  # the one that the user wrote

    @property
    def given_in_nu(self) -> bool:
        return self.noise_key == "nu"

    def __eq__(self, other: object) -> bool:
        """Two grids with the same cells are equal, in whichever variable they were given."""
        return isinstance(other, Grid) and self.model_dump() == other.model_dump()

    def __hash__(self) -> int:
        return hash((self.N, self.h, self.sigma))

    @classmethod
    def _keys(cls) -> list[str]:
        return list(_READERS)

    @classmethod
    def _prepare(cls, data: dict[str, object]) -> dict[str, object]:
        """Turn each key's value into a sorted tuple, and the noise into σ."""
        noise_key = _only_noise_key(data)
        with blaming("h", data.get("h")):
            h_formula = _step_formula(data.get("h"))
        if h_formula:
            # The steps depend on T, which is not known here. `with_steps_dividing` fills them in.
            data = data | {"h": 1}

        axes: dict[str, tuple[float, ...]] = {}
        for key, typed in data.items():
            numbers = axis(key, typed, _READERS[key])
            if not numbers:
                raise BadSetting(key, NO_VALUE, "is empty. Give at least one value.")
            field = "sigma" if key == noise_key else key
            axes[field] = numbers

        count = math.prod(map(len, axes.values()))
        if count > MAX_CELLS:
            raise BadSetting("", NO_VALUE, f"has {count:,} cells. The limit is {MAX_CELLS:,}.")
        return {**axes, "h_formula": h_formula, "noise_key": noise_key}

    @field_serializer("h")
    def _as_given(self, h: tuple[float, ...]) -> object:
        return self.h_formula or h


def _only_noise_key(data: dict[str, object]) -> str:
    """Which of sigma, sigma2 and nu the table has. Raises BadSetting unless it has exactly one."""
    keys = [key for key in NOISE_KEYS if key in data]
    if not keys:
        raise BadSetting("sigma", NO_VALUE, "is missing. Add one of sigma, sigma2 and nu.")
    if len(keys) > 1:
        raise BadSetting(keys[0], NO_VALUE, f"and grid.{keys[1]} are both given. Keep one.")
    return keys[0]


def with_steps_dividing(grid: Grid, T: float) -> Grid:
    """The grid with each h as T over a whole number. A formula's value is rounded down to one."""

    def canonical_step(h: float) -> float:
        return values.canonical_step(T, h)

    if not grid.h_formula:
        steps = axis("h", grid.h, canonical_step)
        return grid.model_copy(update={"h": steps})

    with blaming("h", grid.h_formula):
        rough_steps = [_step_at_N(grid.h_formula, N, T) for N in grid.N]
        h_by_N = tuple(map(canonical_step, rough_steps))
    steps = tuple(sorted(set(h_by_N)))
    return grid.model_copy(update={"h": steps, "h_by_N": h_by_N})


def grid_cells(grid: Grid) -> list[Cell]:
    """Every cell of the grid, in the order of N, then h, then σ."""
    if grid.h_formula:
        pairs = list(zip(grid.N, grid.h_by_N, strict=True))
    else:
        pairs = list(itertools.product(grid.N, grid.h))
    return [Cell(N, h, sigma) for N, h in pairs for sigma in grid.sigma]


class _Sweep(Protocol):
    """A `Spec` or a variant. Their modules import this one, so it cannot name their classes."""

    @property
    def model(self) -> Section: ...

    @property
    def grid(self) -> Grid: ...


def viscosity_name(spec: _Sweep) -> str:
    """The variable to speak in: "nu" for a sweep in ν or a problem for u, and else "sigma2"."""
    model = spec.model._given()
    initials = model["initial"]
    if not isinstance(initials, tuple):  # Only a study that lists its initial data has a tuple.
        initials = [initials]
    is_of_u = "states" in model or any(map(has_u, initials))
    return "nu" if spec.grid.given_in_nu or is_of_u else "sigma2"
