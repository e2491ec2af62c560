"""What a sweep computes: validated, canonical and serialisable."""

import inspect
import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import pydantic
from pydantic import (
    BeforeValidator,
    field_validator,
    model_validator,
)

from sweep._exceptions import InputError
from sweep._spec import lists, values
from sweep._spec.functions import BUILT_IN, UserFunction
from sweep._spec.grid import Cell, Grid, at_N, formula_in_N, grid_cells, with_steps_dividing
from sweep._spec.grid_formulas import horizon_filled_in, warn_of_parameter_n
from sweep._spec.measure import Measure, check_measure
from sweep._spec.notation import spelling
from sweep._spec.problem import Model, data_in, names_used
from sweep._spec.reported import ERRORS
from sweep._spec.scheme import Scheme
from sweep._spec.section import NO_VALUE, BadSetting, Section, explain, fold, one_of, whole_in

MAX_RUNS = 10**7
MAX_BATCH_SIZE = 10**5
MAX_STUDY_CELLS = 10**5


class Target(Section):
    """When a cell has had enough runs."""

    precision: Annotated[float, BeforeValidator(lambda v: values.positive(v, 1e-6, 1))]
    max_runs: Annotated[int, whole_in(1, MAX_RUNS)]
    error: Annotated[str, one_of(*(name for name in ERRORS if ERRORS[name].is_w1))] = "strong"


def _runs(value: object) -> int | str:
    return formula_in_N(value) or values.whole(value, 1, MAX_RUNS)


class _PlainHelp(type(Section)):  # type: ignore[misc]
    """help() prints all that dir() lists, which would include pydantic's compiled schemas."""

    def __dir__(cls) -> list[str]:
        return list(cls.model_fields)


class Spec(Section, metaclass=_PlainHelp):
    """A checked sweep: the keys of a sweep file, as attributes that cannot be changed.

    Each table is given as a dict. Keys may be in any case, a single value stands for a list of one,
    and a number may be a formula such as ``"1/256"``. Only `runs` and `grid` are required.

    The flux, any parameter and any key of `scheme` may be a list. Every combination is then run,
    and each list is a further dimension of the results. There may be up to 1,000 combinations.

    Parameters
    ----------
    seed : int, default 0
        With a cell's values and a run's number, it fixes that run's noise. From 0 to 2^128.
    runs : int or str
        The total wanted in each cell, never an increment. From 1 to 10^7. A formula in N, such as
        ``"2e6 / N"``, is rounded up to whole batches.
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
        parameters : dict, default none
            Up to 16 named numbers for the formulas of the flux and the initial law.
        states : pair of float, default (0, 1)
            u_L and u_R. The flux is then f(u) in ∂t u + ∂x f(u) = ν ∂xx u, whose solution is
            u = u_L + (u_R − u_L) F, and the reported distances are those of u.
        T : float, default 1
            The horizon, from 10^-9 to 10^9.
    grid : dict
        Every combination of N, h and σ is a cell. An axis takes up to 1,000 values, and the grid
        up to 10,000 cells. An axis may be a range: ``{"from": 100, "to": 6400, "factor": 4}``.

        N : list of int
            Numbers of particles, from 1 to 10^8.
        h : list of float, or str
            Time steps. Each must divide T, into at most 10^7 steps. A formula in N, such as
            ``"T/N"``, gives one h for each N: the largest step up to its value that divides T.
        sigma, sigma2, nu : list of float
            The noise's amplitude σ, from 10^-6 to 10^6, its square, or the viscosity ν = σ²/2.
            Give one of the three.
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
        splitting : {"euler", "strang"}, default "euler"
            Strang's puts half of the noise's variance on each side of the drift. Its order in h is
            2 from smooth data, and 3/2 from a jump such as the point mass.
        noise : {"iid", "lattice"}, default "iid"
            Independent normals, or a randomly shifted lattice over the ranks.
        step : callable or dict of callables, optional
            ``step(x, drift, h, sigma, normals)`` returns the next positions. `x` is (runs, N) and
            sorted, `drift` is b by rank, and each ``normals()`` gives fresh standard normals of
            x's shape. A dict of named steps is a dimension, in which None is the built-in step.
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
        observables : dict of callables, default none
            Up to 32 named functions from the sorted (runs, N) positions to one number for each run.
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
    runs: Annotated[int | str, BeforeValidator(_runs)]
    batch_size: Annotated[int, whole_in(1, MAX_BATCH_SIZE)] | None = None
    model: Model = Model()
    grid: Grid
    scheme: Scheme = Scheme()
    measure: Measure = Measure()
    target: Target | None = None

    _variants: list["Spec"] = []  # for a sweep with lists: the plain sweep of each combination
    _dimensions: list[str] = []
    _labels: dict[str, str] = {}  # the user's name for each flux or step, by canonical value

    def __init__(self, /, **data: object) -> None:
        listed, data = lists.listed_settings(data), horizon_filled_in(data)
        self._validate(next(lists.combinations(data, listed)))
        warn_of_parameter_n(data)
        if listed:
            self._expand(data, listed)
        used = {name for variant in variants(self) for name in names_used(variant.model)}
        for name in self.model.parameters:
            if spelling(name) not in used:
                raise InputError(f"model.parameters.{name} is in no formula. Use it or remove it.")

    def _validate(self, data: lists.Table) -> None:
        try:
            Section.__init__(self, **data)
        except pydantic.ValidationError as error:
            raise InputError(explain(error)) from None

    def _expand(self, data: lists.Table, listed: dict[str, list[object]]) -> None:
        """Make the variants, and put their distinct values in place of each listed setting."""
        if (count := len(cells(self)) * math.prod(map(len, listed.values()))) > MAX_STUDY_CELLS:
            raise InputError(
                f"The variants have {count:,} cells, and the limit is {MAX_STUDY_CELLS:,}. "
                "Shorten the lists or the grid, or use several stores."
            )
        if data_in(self.model):  # so that a data file is read only once
            data = lists.replaced(data, ("model", "initial"), self.model.initial)
        distinct = {}
        labels: dict[str, str] = {}
        for table in lists.combinations(data, listed):
            settings = identity(variant := plain_spec(table))
            distinct[tuple(lists.setting(settings, name) for name in listed)] = variant
            given = lists.entry(table, "model", "flux")
            label = getattr(given, "__name__", given)
            if isinstance(label, str) and label != "<lambda>":
                labels.setdefault(str(lists.setting(settings, "flux")), " ".join(label.split()))
        self._variants, self._dimensions = list(distinct.values()), list(listed)
        steps = lists.entries(lists.entry(data, "scheme", "step"))
        for name in (name for name, step in steps.items() if step is None):
            labels[BUILT_IN] = name
        self._labels = labels
        for name in listed:
            section, *path = lists.path_of(name)
            taken = tuple(dict.fromkeys(lists.entry(v, section, *path) for v in self._variants))
            update = lists.replaced(vars(self)[section], tuple(path), taken)
            vars(self)[section] = vars(self)[section].model_copy(update=update)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy with these keys replaced. A new model or scheme gives the copy its variants."""
        changed = {key: update[key] for key in ("model", "scheme") if update and key in update}
        plain = all(isinstance(table, Section) for table in changed.values())
        if not changed or (plain and not self._variants and not lists.has_lists(changed)):
            return super().model_copy(update=update, deep=deep)
        copy = type(self)(**{**dict(self), **(update or {})})
        for key, label in self._labels.items():
            if ("scheme" if key == BUILT_IN else "model") not in changed:
                copy._labels[key] = label
        return copy

    def model_dump(self, **options: Any) -> dict[str, Any]:
        """pydantic would warn of a list in place of a setting."""
        return super().model_dump(**{"warnings": False, **options})

    @field_validator("grid")
    @classmethod
    def _steps_divide_the_horizon(cls, grid: Grid, info: pydantic.ValidationInfo) -> Grid:
        return with_steps_dividing(grid, info.data["model"].T) if "model" in info.data else grid

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        try:
            runs = [runs_at(self, N) for N in self.grid.N]
        except ValueError as error:
            raise BadSetting("runs", self.runs, str(error)) from None
        if self.batch_size and isinstance(self.runs, int) and self.runs % self.batch_size:
            enough = -(-self.runs // self.batch_size) * self.batch_size
            reason = f"does not divide runs = {self.runs}. Change it, or use runs = {enough}."
            raise BadSetting("batch_size", self.batch_size, reason)
        if self.target and not 10 <= min(runs) <= max(runs) <= self.target.max_runs:
            reason = "is where a [target] starts, and must lie between 10 and max_runs."
            raise BadSetting("runs", self.runs, reason)
        option = ERRORS[self.target.error].option if self.target else ""
        if option and not getattr(self.measure, option):
            raise BadSetting("target.error", NO_VALUE, f"needs {option} = true under [measure].")
        check_measure(self.measure, self.scheme, self.model.T, self.grid.h)
        return self


_TABLES: list[type[Section]] = [Model, Grid, Scheme, Measure, Target]
Section._table_of.update({fold(key): fold(t.__name__) for t in _TABLES for key in t._keys()})
Section._table_of.update(seed="", runs="", batch_size="")

# pydantic's own signature would show each key's validators as its type.
_KEYS = inspect.signature(Spec).parameters.values()
Spec.__signature__ = inspect.Signature([key.replace(annotation=key.empty) for key in _KEYS])


def cells(spec: Spec) -> list[Cell]:
    return grid_cells(spec.grid)


def plain_spec(table: lists.Table) -> Spec:
    """One variant. It has no lists, and may have parameters that only other variants use."""
    spec = Spec.__new__(Spec)
    spec._validate(table)
    return spec


def variants(spec: Spec) -> list[Spec]:
    """The plain sweeps. They take from `spec` what they share, in case it is an altered copy."""
    shared = {key: value for key, value in spec if key not in ("model", "scheme")}
    return [variant.model_copy(update=shared) for variant in spec._variants] or [spec]


def user_functions(spec: Spec) -> dict[str, UserFunction]:
    """By the key that holds each."""
    found = {f"measure.observables[{f.name!r}]": f for f in spec.measure.observables.values()}
    return found | {f"scheme.step {f.name!r}": f for f in [spec.scheme.step] if f}


def runs_at(spec: Spec, N: int) -> int:
    """The runs asked for with N particles, before they are rounded up to whole batches."""
    if isinstance(spec.runs, int):
        return spec.runs
    if (runs := at_N(spec.runs, N)) > MAX_RUNS:
        raise ValueError(f"gives {runs:.3g} at N = {N}, and the limit is {MAX_RUNS:,}.")
    return math.ceil(runs * (1 - 1e-12))


def wanted_batches(spec: Spec, size: int) -> dict[Cell, int]:
    by_N = {N: -(-runs_at(spec, N) // size) for N in spec.grid.N}
    return {cell: by_N[cell.N] for cell in cells(spec)}


def default_batch_size(runs: int, exact: bool = True) -> int:
    """A round size, so that later round totals are multiples of it, leaving 20 batches or more.

    If `exact`, it divides the runs.
    """
    sizes = (1, 2, 5, 10, 50, 100) + ((1000,) if runs >= 10**5 else ())
    fitting = [size for size in sizes if runs >= 20 * size and not (exact and runs % size)]
    return max(fitting, default=1)


def identity(spec: Spec) -> dict[str, Any]:
    """Everything that all the runs of one store must share."""
    return spec.model_dump(mode="json", include={"seed", "model", "scheme", "measure"})
