"""What a sweep computes: validated, canonical and serialisable."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, NamedTuple, Self

from pydantic import (
    BeforeValidator,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from sweep._exceptions import InputError
from sweep._spec import values
from sweep._spec.problem import Model, formula
from sweep._spec.section import NO_VALUE, Refusal, Section, explain, fold, one_of, whole_in

MAX_N = 10**8
MAX_RUNS = 10**7
MAX_AXIS = 1000
MAX_CELLS = 10**4
MAX_K = 10**6
MAX_TIMES = 64
MAX_FUNCTIONS = 32


class Cell(NamedTuple):
    N: int
    h: float
    sigma: float

    def __str__(self) -> str:
        h, sigma2 = values.show_step(self.h), values.sigma_squared(self.sigma)
        return f"N = {self.N}, h = {h}, sigma2 = {sigma2:g}"


def _axis(key: str, given: Any, convert: Callable[[Any], Any], limit: int = MAX_AXIS) -> Any:
    """The sorted distinct values of a list."""
    value, result = NO_VALUE, set()
    try:
        for value in values.as_list(given, limit):
            result.add(convert(value))
    except ValueError as error:
        raise Refusal(key, value, str(error)) from None
    return tuple(sorted(result))


class Grid(Section):
    N: tuple[int, ...]
    h: tuple[float, ...]
    sigma: tuple[float, ...]

    @classmethod
    def _keys(cls) -> list[str]:
        return ["N", "h", "sigma", "sigma2"]

    @classmethod
    def _prepare(cls, data: dict[str, Any]) -> dict[str, Any]:
        if ("sigma" in data) == ("sigma2" in data):
            problem = "are both given. Keep one." if "sigma" in data else "are missing. Add one."
            raise Refusal("sigma", NO_VALUE, f"and grid.sigma2 {problem}")
        readers: dict[str, Callable[[Any], float]] = {
            "N": lambda v: values.whole(v, 1, MAX_N),
            "h": lambda v: values.positive(v, 1e-300, 1e300),
            "sigma": lambda v: values.canonical_sigma(values.positive(v, 1e-6, 1e6)),
            "sigma2": lambda v: values.canonical_sigma(math.sqrt(values.positive(v, 1e-12, 1e12))),
        }
        axes = {}
        for key, given in data.items():
            if not (axis := _axis(key, given, readers[key])):
                raise Refusal(key, NO_VALUE, "is empty. Give at least one value.")
            axes[key.removesuffix("2")] = axis
        if (cells := math.prod(map(len, axes.values()))) > MAX_CELLS:
            raise Refusal("", NO_VALUE, f"has {cells:,} cells. The limit is {MAX_CELLS:,}.")
        return axes


class Scheme(Section):
    drift: Annotated[str, one_of("average", "pointwise")] = "average"
    start: Annotated[str, one_of("optimal", "iid")] = "optimal"
    ties: Annotated[str, one_of("ordinal", "max")] = "ordinal"
    rank_base: Annotated[int, whole_in(0, 1)] = 1


def _time(value: Any) -> float:
    if (t := values.number(value)) < 0:
        raise ValueError("is negative.")
    return values.canonical(t)


class Measure(Section):
    K: Annotated[int, whole_in(2, MAX_K)] = 5000
    times: tuple[float, ...] = ()
    test_functions: dict[str, str] = Field(default_factory=dict)
    chaos: bool = False

    @classmethod
    def _prepare(cls, data: dict[str, Any]) -> dict[str, Any]:
        return data | {"times": _axis("times", data.get("times", ()), _time, MAX_TIMES)}

    @field_validator("test_functions", mode="before")
    @classmethod
    def _formulas(cls, given: Any) -> dict[str, str]:
        if not isinstance(given, Mapping) or len(given) > MAX_FUNCTIONS:
            raise ValueError(f'must be a table of up to {MAX_FUNCTIONS}, like {{ mean = "x" }}.')
        functions = {}
        for name in sorted(given, key=str):
            try:
                if not (isinstance(name, str) and name.isprintable() and 0 < len(name) <= 80):
                    raise ValueError("needs a name of 1 to 80 printable characters.")
                functions[name] = formula(given[name], "x")
            except ValueError as error:
                raise Refusal(str(name)[:80], given[name], str(error)) from None
        return functions


class Target(Section):
    precision: Annotated[float, BeforeValidator(lambda v: values.positive(v, 1e-6, 1))]
    max_runs: Annotated[int, whole_in(1, MAX_RUNS)]
    error: Annotated[str, one_of("strong", "w1", "weak")] = "strong"


class Spec(Section):
    """A checked sweep file. `Spec(**table)` takes the file's keys, and raises `InputError`."""

    seed: Annotated[int, whole_in(0, 2**128)] = 0
    runs: Annotated[int, whole_in(1, MAX_RUNS)]
    batch_size: Annotated[int, whole_in(1, 10**5)] | None = None
    model: Model = Model()
    grid: Grid
    scheme: Scheme = Scheme()
    measure: Measure = Measure()
    target: Target | None = None

    def __init__(self, /, **data: Any) -> None:
        try:
            super().__init__(**data)
        except ValidationError as error:
            raise InputError(explain(error)) from None

    @field_validator("grid")
    @classmethod
    def _steps_divide_the_horizon(cls, grid: Grid, info: ValidationInfo) -> Grid:
        if "model" not in info.data:
            return grid
        T = info.data["model"].T
        h = _axis("h", grid.h, lambda h: values.canonical_step(T, h))
        return grid.model_copy(update={"h": h})

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.batch_size and self.runs % self.batch_size:
            up = -(-self.runs // self.batch_size) * self.batch_size
            reason = f"does not divide runs = {self.runs}. Change it, or use runs = {up}."
            raise Refusal("batch_size", self.batch_size, reason)
        if self.target and not 10 <= self.runs <= self.target.max_runs:
            reason = "is where a [target] starts, and must lie between 10 and max_runs."
            raise Refusal("runs", self.runs, reason)
        if self.measure.K * len(all_times(self)) > MAX_K:
            reason = f"times the number of times, T included, is past the limit of {MAX_K:,}."
            raise Refusal("measure.K", self.measure.K, reason)
        if self.measure.chaos and self.scheme.start != "iid":
            raise Refusal("measure.chaos", NO_VALUE, 'needs start = "iid" under [scheme].')
        for t, h in itertools.product(self.measure.times, self.grid.h):
            if t > self.model.T:
                raise Refusal("measure.times", t, f"is after T = {self.model.T:g}.")
            if not math.isclose(round(t / h) * h, t, rel_tol=1e-9):
                reason = f"is not a multiple of the step h = {values.show_step(h)}. Change either."
                raise Refusal("measure.times", t, reason)
        return self


_TABLES: list[type[Section]] = [Model, Grid, Scheme, Measure, Target]
Section._homes.update({fold(k): f"under [{fold(t.__name__)}]" for t in _TABLES for k in t._keys()})
Section._homes.update(
    dict.fromkeys(["seed", "runs", "batch_size"], "at the top of the file, above every [table]")
)


def cells(spec: Spec) -> list[Cell]:
    return [Cell(*c) for c in itertools.product(spec.grid.N, spec.grid.h, spec.grid.sigma)]


def all_times(spec: Spec) -> list[float]:
    """The times at which runs are measured. T is the last."""
    return sorted({*spec.measure.times, spec.model.T})


def default_batch_size(runs: int) -> int:
    """A round size, so that later round totals are multiples of it, leaving 20 batches or more."""
    sizes = (1, 2, 5, 10, 50, 100) + ((1000,) if runs >= 10**5 else ())
    return max(size for size in sizes if runs % size == 0 and (size == 1 or runs >= 20 * size))


def identity(spec: Spec) -> dict[str, Any]:
    """Everything that all the runs of one store must share."""
    return spec.model_dump(mode="json", include={"seed", "model", "scheme", "measure"})
