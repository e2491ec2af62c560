"""What a sweep computes: validated, canonical and serialisable."""

import inspect
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, NamedTuple, Self

import pydantic
from pydantic import BeforeValidator, Field, field_validator, model_validator

from sweep._exceptions import InputError
from sweep._spec import values
from sweep._spec.problem import Model, formula
from sweep._spec.reported import ERRORS
from sweep._spec.section import NO_VALUE, BadSetting, Section, explain, fold, one_of, whole_in

MAX_N = 10**8
MAX_RUNS = 10**7
MAX_AXIS = 1000
MAX_CELLS = 10**4
MAX_K = 10**6
MAX_TIMES = 64
MAX_FUNCTIONS = 32


class Cell(NamedTuple):
    """One point of the grid: a number of particles, a time step and a noise amplitude."""

    N: int
    h: float
    sigma: float

    def __str__(self) -> str:
        h, sigma2 = values.show_step(self.h), values.sigma_squared(self.sigma)
        return f"N = {self.N}, h = {h}, sigma2 = {sigma2:g}"


def _axis(key: str, given: object, read: Callable[..., float], limit: int) -> tuple[float, ...]:
    """The sorted distinct values of a list of at most `limit`, each checked by `read`."""
    value, result = NO_VALUE, set()
    try:
        for value in values.as_list(given, limit):
            result.add(read(value))
    except ValueError as error:
        raise BadSetting(key, value, str(error)) from None
    return tuple(sorted(result))


class Grid(Section):
    """The values to sweep over. A given sigma2 is kept as sigma."""

    N: tuple[int, ...]
    h: tuple[float, ...]
    sigma: tuple[float, ...]

    @classmethod
    def _keys(cls) -> list[str]:
        return ["N", "h", "sigma", "sigma2"]

    @classmethod
    def _prepare(cls, data: dict[str, object]) -> dict[str, object]:
        if ("sigma" in data) == ("sigma2" in data):
            problem = "are both given. Keep one." if "sigma" in data else "are missing. Add one."
            raise BadSetting("sigma", NO_VALUE, f"and grid.sigma2 {problem}")
        readers: dict[str, Callable[[object], float]] = {
            "N": lambda v: values.whole(v, 1, MAX_N),
            "h": lambda v: values.positive(v, 1e-300, 1e300),
            "sigma": lambda v: values.canonical_sigma(values.positive(v, 1e-6, 1e6)),
            "sigma2": lambda v: values.canonical_sigma(math.sqrt(values.positive(v, 1e-12, 1e12))),
        }
        axes = {}
        for key, given in data.items():
            if not (axis := _axis(key, given, readers[key], MAX_AXIS)):
                raise BadSetting(key, NO_VALUE, "is empty. Give at least one value.")
            axes[key.removesuffix("2")] = axis
        if (cells := math.prod(map(len, axes.values()))) > MAX_CELLS:
            raise BadSetting("", NO_VALUE, f"has {cells:,} cells. The limit is {MAX_CELLS:,}.")
        return dict(axes)


class Scheme(Section):
    """Which variant of the particle scheme to run."""

    drift: Annotated[str, one_of("average", "pointwise")] = "average"
    start: Annotated[str, one_of("optimal", "iid")] = "optimal"
    ties: Annotated[str, one_of("ordinal", "max")] = "ordinal"
    rank_base: Annotated[int, whole_in(0, 1)] = 1


def _time(value: object) -> float:
    if (t := values.number(value)) < 0:
        raise ValueError("is negative.")
    return values.canonical(t)


class Measure(Section):
    """What to record of each run."""

    K: Annotated[int, whole_in(2, MAX_K)] = 5000
    times: tuple[float, ...] = ()
    test_functions: dict[str, str] = Field(default_factory=dict)
    chaos: bool = False
    control: bool = False

    _newer_keys = ("control",)

    @classmethod
    def _prepare(cls, data: dict[str, object]) -> dict[str, object]:
        return data | {"times": _axis("times", data.get("times", ()), _time, MAX_TIMES)}

    @field_validator("test_functions", mode="before")
    @classmethod
    def _formulas(cls, given: object) -> dict[str, str]:
        if not isinstance(given, Mapping) or len(given) > MAX_FUNCTIONS:
            raise ValueError(f'must be a table of up to {MAX_FUNCTIONS}, like {{ mean = "x" }}.')
        functions = {}
        for name in sorted(given, key=str):
            try:
                if not (isinstance(name, str) and name.isprintable() and 0 < len(name) <= 80):
                    raise ValueError("needs a name of 1 to 80 printable characters.")
                functions[name] = formula(given[name], "x")
            except ValueError as error:
                raise BadSetting(str(name)[:80], given[name], str(error)) from None
        return functions


class Target(Section):
    """When a cell has had enough runs."""

    precision: Annotated[float, BeforeValidator(lambda v: values.positive(v, 1e-6, 1))]
    max_runs: Annotated[int, whole_in(1, MAX_RUNS)]
    error: Annotated[str, one_of(*(name for name in ERRORS if ERRORS[name].is_w1))] = "strong"


class _PlainHelp(type(Section)):  # type: ignore[misc]
    """help() prints all that dir() lists, which would include pydantic's compiled schemas."""

    def __dir__(cls) -> list[str]:
        return list(cls.model_fields)


class Spec(Section, metaclass=_PlainHelp):
    """A checked sweep: the keys of a sweep file, as attributes that cannot be changed.

    Each table is given as a dict. Keys may be in any case, a single value stands for a list of one,
    and a number may be a formula such as ``"1/256"``. Only `runs` and `grid` are required.

    Parameters
    ----------
    seed : int, default 0
        With a cell's values and a run's number, it fixes that run's noise. From 0 to 2^128.
    runs : int
        The total wanted in each cell, never an increment. From 1 to 10^7.
    batch_size : int, optional
        The runs in one task, from 1 to 10^5. It must divide `runs`. A new store takes by default
        a round size that leaves 20 batches or more, and keeps it.
    model : dict, optional
        The conservation law ∂t F + ∂x Λ(F) = (σ²/2) ∂xx F.

        flux : str or callable, default "burgers"
            Λ, whose derivative λ must be bounded on [0, 1]. It is "burgers", "traffic",
            "buckley-leverett", "cubic", "linear", a formula in u of up to 500 characters, or a
            function, which is sampled at 4,097 points.
        initial : str or dict, default "dirac"
            The initial law, which must have a first moment. It is "dirac", the point mass at 0, or:

            - ``{"atoms": [0, 1], "weights": [0.3, 0.7]}``, with equal weights by default;
            - ``{"law": "t", "df": 3}``, any continuous law of scipy.stats with its parameters;
            - ``{"cdf": "1 / (1 + exp(-x))"}``, a formula in x;
            - ``{"sample": "positions.csv"}``, a file or a list of up to 10^6 positions;
            - ``{"table": "cdf.csv"}``, a file of up to 10^6 rows with columns x and F.

            A file is text or ``.npy``. Where it is ambiguous, keys beside its name say how to read
            it: ``column`` or ``columns``, ``weights``, ``header``, ``skip``, ``footer``,
            ``decimal``, ``delimiter`` and ``transpose``. The store keeps only the numbers read.
        T : float, default 1
            The horizon, from 10^-9 to 10^9.
    grid : dict
        Every combination of N, h and σ is a cell. An axis takes up to 1,000 values, and the grid
        up to 10,000 cells.

        N : list of int
            Numbers of particles, from 1 to 10^8.
        h : list of float
            Time steps. Each must divide T, into at most 10^7 steps.
        sigma, sigma2 : list of float
            The noise's amplitude σ, from 10^-6 to 10^6, or its square. Give one of the two.
    scheme : dict, optional
        The variant of the particle scheme.

        drift : {"average", "pointwise"}, default "average"
            The particle of rank i has the drift N (Λ(i/N) − Λ((i − 1)/N)), or λ(i/N).
        start : {"optimal", "iid"}, default "optimal"
            Particles start at the initial law's quantiles (2i − 1)/2N, or at independent draws.
        ties : {"ordinal", "max"}, default "ordinal"
            Particles that start together take consecutive ranks, or all take the highest.
        rank_base : {1, 0}, default 1
            The rank of the leftmost particle.
    measure : dict, optional
        What to record of each run.

        K : int, default 5000
            The quantiles in the paper's weak estimator. At least 2, and at most 10^6 over all
            the times together, T included.
        times : list of float, default none
            Up to 64 further times to measure at, from 0 to T. Each must be a multiple of every h.
        test_functions : dict, default none
            Up to 32 formulas in x whose bias is measured, by names of up to 80 characters.
        chaos : bool, default False
            Whether to measure propagation of chaos, on coupled paths. It needs the "iid" start.
        control : bool, default False
            Whether to subtract a control variate from the weak error. It divides the variance by
            thousands, splits the error into the parts due to h and to N, and changes no run.
    target : dict, optional
        Add batches to each cell until its error is known to a precision. Each cell starts with
        `runs` runs, which must then lie between 10 and `max_runs`.

        precision : float
            Half the 95% interval, over the error. From 10^-6 to 1.
        max_runs : int
            The most runs that a cell may get, up to 10^7.
        error : {"strong", "w1", "weak", "weak_N"}, default "strong"
            The error that must reach the precision.

    Raises
    ------
    InputError
        If a key is unknown or missing, or a value cannot be used. The message names the key.

    Examples
    --------
    >>> spec = sweep.Spec(runs=100, grid={"N": [400, 100], "h": "1/8", "sigma2": 0.25})
    >>> spec.grid
    Grid(N=(100, 400), h=(0.125,), sigma=(0.5,))
    >>> spec.model.flux, spec.scheme.drift
    ('burgers', 'average')
    """

    seed: Annotated[int, whole_in(0, 2**128)] = 0
    runs: Annotated[int, whole_in(1, MAX_RUNS)]
    batch_size: Annotated[int, whole_in(1, 10**5)] | None = None
    model: Model = Model()
    grid: Grid
    scheme: Scheme = Scheme()
    measure: Measure = Measure()
    target: Target | None = None

    def __init__(self, /, **data: object) -> None:
        try:
            super().__init__(**data)
        except pydantic.ValidationError as error:
            raise InputError(explain(error)) from None

    @field_validator("grid")
    @classmethod
    def _steps_divide_the_horizon(cls, grid: Grid, info: pydantic.ValidationInfo) -> Grid:
        """Replace each h by T over its number of steps, unless [model] was itself refused."""
        if "model" not in info.data:
            return grid
        T = info.data["model"].T
        h = _axis("h", grid.h, lambda h: values.canonical_step(T, h), MAX_AXIS)
        return grid.model_copy(update={"h": h})

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.batch_size and self.runs % self.batch_size:
            enough = -(-self.runs // self.batch_size) * self.batch_size
            reason = f"does not divide runs = {self.runs}. Change it, or use runs = {enough}."
            raise BadSetting("batch_size", self.batch_size, reason)
        if self.target and not 10 <= self.runs <= self.target.max_runs:
            reason = "is where a [target] starts, and must lie between 10 and max_runs."
            raise BadSetting("runs", self.runs, reason)
        if self.measure.K * len(all_times(self)) > MAX_K:
            reason = f"times the number of times, T included, is past the limit of {MAX_K:,}."
            raise BadSetting("measure.K", self.measure.K, reason)
        if (
            self.target
            and (key := ERRORS[self.target.error].option)
            and not getattr(self.measure, key)
        ):
            raise BadSetting(
                "target.error", self.target.error, f"needs {key} = true under [measure]."
            )
        if self.measure.chaos and self.scheme.start != "iid":
            raise BadSetting("measure.chaos", NO_VALUE, 'needs start = "iid" under [scheme].')
        for t, h in itertools.product(self.measure.times, self.grid.h):
            if t > self.model.T:
                raise BadSetting("measure.times", t, f"is after T = {self.model.T:g}.")
            if not math.isclose(round(t / h) * h, t, rel_tol=1e-9):
                reason = f"is not a multiple of the step h = {values.show_step(h)}. Change either."
                raise BadSetting("measure.times", t, reason)
        return self


_TABLES: list[type[Section]] = [Model, Grid, Scheme, Measure, Target]
Section._table_of.update({fold(key): fold(t.__name__) for t in _TABLES for key in t._keys()})
Section._table_of.update(seed="", runs="", batch_size="")

# pydantic's own signature would show each key's validators as its type.
_KEYS = inspect.signature(Spec).parameters.values()
Spec.__signature__ = inspect.Signature([key.replace(annotation=key.empty) for key in _KEYS])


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
