"""The [grid] table: the values of N, h and σ, and formulas that tie h or the runs to N."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, Protocol

from pydantic import Field, field_serializer

from sweep._spec import values
from sweep._spec.formulas.expression import Expression
from sweep._spec.formulas.grammar import NOISE_KEYS
from sweep._spec.sampling.u_data import has_u
from sweep._spec.sections.axes import MAX_AXIS, axis
from sweep._spec.sections.section import NO_VALUE, BadSetting, Section

MAX_N = 10**8
MAX_CELLS = 10**4


def _noise(value: object, low: float, high: float) -> float:
    if (number := values.number(value)) < 0:
        raise ValueError("is negative. It must be positive, or 0 for no viscosity.")
    return values.positive(number, low, high) if number else 0.0


_READERS: dict[str, Callable[[object], float]] = {
    "N": lambda v: values.whole(v, 1, MAX_N),
    "h": lambda v: values.positive(v, 1e-300, 1e300),
    "sigma": lambda v: values.canonical_sigma(_noise(v, 1e-6, 1e6)),
    "sigma2": lambda v: values.canonical_sigma(math.sqrt(_noise(v, 1e-12, 1e12))),
    "nu": lambda v: values.canonical_sigma(math.sqrt(2 * _noise(v, 5e-13, 5e11))),
}


def noise_as(key: str, sigma: float) -> float:
    """The value of σ, σ² or ν, whichever the key names."""
    if key == "sigma":
        return sigma
    square = values.sigma_squared(sigma)
    return square if key == "sigma2" else values.canonical(square / 2)


class Cell(NamedTuple):
    """One point of the grid: a number of particles, a time step and a noise amplitude."""

    N: int
    h: float
    sigma: float

    def __str__(self) -> str:
        return self.shown_in("sigma2")

    def shown_in(self, noise_key: str) -> str:
        """The cell as text, with its noise as sigma, sigma2 or nu."""
        noise = noise_as(noise_key, self.sigma)
        return f"N = {self.N}, h = {values.show_step(self.h)}, {noise_key} = {noise:g}"


def formula_in_N(given: object) -> str | None:
    """The canonical text of a formula in N, or None if the value is not one."""
    if not isinstance(given, str):
        return None
    with suppress(ValueError):
        float(given)
        return None
    formula = Expression.parse(given, "n")
    return str(formula) if "n" in formula.names else None


def _step_formula(given: object) -> str | None:
    """The formula in N that h is given as, alone or as a list of one, or else None."""
    steps = given if isinstance(given, list | tuple) else [given]
    tied = next(filter(None, map(formula_in_N, steps[: MAX_AXIS + 1])), None)
    if tied and len(steps) > 1:
        raise ValueError("has a formula in N beside other steps. Give one formula, or numbers.")
    return tied


def at_N(formula: str, N: int) -> float:
    """The formula's value at N. Raises ValueError unless that is a positive number."""
    if not 0 < (value := float(Expression.parse(formula, "n")(N))) < math.inf:
        raise ValueError(f"gives {value:g} at N = {N}. It must be a positive number.")
    return value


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
        if not (noise := [key for key in NOISE_KEYS if key in data]):
            raise BadSetting("sigma", NO_VALUE, "is missing. Add one of sigma, sigma2 and nu.")
        if len(noise) > 1:
            raise BadSetting(noise[0], NO_VALUE, f"and grid.{noise[1]} are both given. Keep one.")
        try:
            tied = _step_formula(data.get("h"))
        except ValueError as error:
            raise BadSetting("h", data["h"], str(error)) from None
        axes: dict[str, tuple[float, ...]] = {}
        for key, given in (data | {"h": 1} if tied else data).items():
            if not (found := axis(key, given, _READERS[key])):
                raise BadSetting(key, NO_VALUE, "is empty. Give at least one value.")
            axes["sigma" if key in noise else key] = found
        if (cells := math.prod(map(len, axes.values()))) > MAX_CELLS:
            raise BadSetting("", NO_VALUE, f"has {cells:,} cells. The limit is {MAX_CELLS:,}.")
        return {**axes, "h_formula": tied, "noise_key": noise[0]}

    @field_serializer("h")
    def _as_given(self, h: tuple[float, ...]) -> object:
        return self.h_formula or h


class _Sweep(Protocol):
    """A `Spec` or a `Variant`, which this layer does not know."""

    @property
    def model(self) -> Section: ...

    @property
    def grid(self) -> Grid: ...


def viscosity_name(spec: _Sweep) -> str:
    """The variable to speak in: "nu" for a sweep in ν or a problem for u, and else "sigma2"."""
    model = spec.model._given()
    starts = initial if isinstance(initial := model["initial"], tuple) else [initial]
    is_of_u = "states" in model or any(map(has_u, starts))
    return "nu" if spec.grid.given_in_nu or is_of_u else "sigma2"


def with_steps_dividing(grid: Grid, T: float) -> Grid:
    """The grid with each h as T over a whole number. A formula's value is rounded down to one."""
    if not grid.h_formula:
        steps = axis("h", grid.h, lambda h: values.canonical_step(T, h))
        return grid.model_copy(update={"h": steps})
    try:
        counts = [math.ceil(min(T / at_N(grid.h_formula, N), 1e18) * (1 - 1e-12)) for N in grid.N]
        steps = tuple(values.canonical_step(T, T / max(count, 1)) for count in counts)
    except ValueError as error:
        raise BadSetting("h", grid.h_formula, str(error)) from None
    return grid.model_copy(update={"h": tuple(sorted(set(steps))), "h_by_N": steps})


def grid_cells(grid: Grid) -> list[Cell]:
    every = [(N, h) for N in grid.N for h in grid.h if not grid.h_formula]
    pairs = every or list(zip(grid.N, grid.h_by_N, strict=True))
    return [Cell(N, h, sigma) for N, h in pairs for sigma in grid.sigma]
