"""One combination of settings: what the runs of one store share, and which of them are wanted.

There are three frozen classes, and each extends the one before:

- `Settings` has the seed, the model, the scheme and the measure. A store's runs all share them.
- `SettingsOnGrid` adds the grid. It is enough to solve a problem or to simulate one cell.
- `Variant` adds the runs that are wanted in each cell. It is what `run` computes.
"""

from contextlib import suppress
from typing import Annotated, Any, Self, TypeVar

import pydantic
from pydantic import BeforeValidator, field_validator, model_validator

from sweep._exceptions import InputError
from sweep._spec import values
from sweep._spec.compatibility import refuse_conflicts
from sweep._spec.reported import ERRORS
from sweep._spec.sections.functions import UserFunction
from sweep._spec.sections.grid import (
    Cell,
    Grid,
    at_N,
    formula_in_N,
    grid_cells,
    with_steps_dividing,
)
from sweep._spec.sections.measure import Measure, check_measure
from sweep._spec.sections.model import Model
from sweep._spec.sections.scheme import Scheme
from sweep._spec.sections.section import (
    NO_VALUE,
    BadSetting,
    Section,
    blaming,
    explain,
    fold,
    one_of,
    whole_in,
)

MAX_RUNS = 10**7
MAX_BATCH_SIZE = 10**5

_MIN_RUNS_FOR_TARGET = 10  # the fewest runs from which a cell's precision is first judged

# A default batch size leaves at least this many batches, if the runs are enough for that.
_MIN_BATCHES = 20
# The default sizes are round, so that later round totals of runs are multiples of them.
_ROUND_BATCH_SIZES = (1, 2, 5, 10, 50, 100)
_LARGE_BATCH_SIZE = 1000
_RUNS_FOR_LARGE_BATCHES = 10**5

# In this context of a validation, u₀ is judged as an earlier release saw it.
_PLAIN_SCAN = {"plain_scan": True}

_TARGET_ERRORS = [name for name, error in ERRORS.items() if error.is_w1]


def _read_precision(value: object) -> float:
    return values.positive(value, 1e-6, 1)


def _read_runs(value: object) -> int | str:
    return formula_in_N(value) or values.whole(value, 1, MAX_RUNS)


class Target(Section):
    """The [target] table, which says when a cell has had enough runs."""

    precision: Annotated[float, BeforeValidator(_read_precision)]
    max_runs: Annotated[int, whole_in(1, MAX_RUNS)]
    error: Annotated[str, one_of(*_TARGET_ERRORS)] = "strong"


class Settings(Section):
    """Everything that all the runs of one store share. `Spec` describes the keys."""

    seed: Annotated[int, whole_in(0, 2**128)] = 0
    model: Model = Model()
    scheme: Scheme = Scheme()
    measure: Measure = Measure()

    @classmethod
    def of(cls, table: dict[str, Any]) -> Self:
        """Check a table. Raises InputError, naming the key, if a setting cannot be used."""
        try:
            return cls.model_validate(table)
        except pydantic.ValidationError as error:
            raise InputError(explain(error)) from None

    @classmethod
    def of_stored(cls, table: dict[str, Any]) -> Self:
        """Check the settings that a store recorded.

        An earlier release may have missed a feature of u₀ that makes it signed, or widens its
        range. The other settings then go only with the data as that release saw it.
        """
        try:
            return cls.of(table)
        except InputError:
            with suppress(pydantic.ValidationError):
                return cls.model_validate(table, context=_PLAIN_SCAN)
            raise

    @model_validator(mode="after")
    def _parts_agree(self, info: pydantic.ValidationInfo) -> Self:
        self._check_together(plain_scan=info.context == _PLAIN_SCAN)
        return self

    def _check_together(self, plain_scan: bool) -> None:
        """Raise BadSetting if values that are each acceptable do not go together."""
        refuse_conflicts(self, grid=None, plain_scan=plain_scan)
        check_measure(self.measure, self.model.T, steps=())


# Keys are checked, refused and listed in the order in which a sweep file has them. Pydantic would
# put a subclass's own fields last, but it takes the order from the last base class first. Each of
# the next two classes is such a base, and does nothing else.


class _OrderWithGrid:
    seed: Any
    model: Any
    grid: Any


class _OrderWithRuns:
    seed: Any
    runs: Any
    batch_size: Any


class SettingsOnGrid(Settings, _OrderWithGrid):
    """Settings with the cells at which they are used, but with no number of runs."""

    grid: Grid

    @classmethod
    def _keys_to_suggest(cls) -> list[str]:
        """A user's dict may have every key of a sweep, though the loader drops those on runs."""
        return Variant._keys()

    @field_validator("grid")
    @classmethod
    def _steps_divide_the_horizon(cls, grid: Grid, info: pydantic.ValidationInfo) -> Grid:
        if "model" not in info.data:  # The model was refused, which is the cause to report.
            return grid
        return with_steps_dividing(grid, info.data["model"].T)

    def _check_together(self, plain_scan: bool) -> None:
        refuse_conflicts(self, self.grid, plain_scan)
        check_measure(self.measure, self.model.T, self.grid.h)


class Variant(SettingsOnGrid, _OrderWithRuns):
    """A sweep in which no setting is a list: the settings, and the runs that are wanted of them."""

    runs: Annotated[int | str, BeforeValidator(_read_runs)]
    batch_size: Annotated[int, whole_in(1, MAX_BATCH_SIZE)] | None = None
    target: Target | None = None

    def _check_together(self, plain_scan: bool) -> None:
        with blaming("runs", self.runs):
            runs_by_N = [runs_at(self, N) for N in self.grid.N]
        self._check_batch_size()
        self._check_target(runs_by_N)
        super()._check_together(plain_scan)

    def _check_batch_size(self) -> None:
        # Runs that come from a formula in N are rounded up to whole batches, so any size will do.
        if self.batch_size is None or not isinstance(self.runs, int):
            return
        if self.runs % self.batch_size:
            enough = _batches_for(self.runs, self.batch_size) * self.batch_size
            reason = f"does not divide runs = {self.runs}. Change it, or use runs = {enough}."
            raise BadSetting("batch_size", self.batch_size, reason)

    def _check_target(self, runs_by_N: list[int]) -> None:
        if self.target is None:
            return
        if min(runs_by_N) < _MIN_RUNS_FOR_TARGET or max(runs_by_N) > self.target.max_runs:
            reason = (
                "is where a [target] starts, and must lie between "
                f"{_MIN_RUNS_FOR_TARGET} and max_runs."
            )
            raise BadSetting("runs", self.runs, reason)

        option = ERRORS[self.target.error].option
        if option and not getattr(self.measure, option):
            raise BadSetting("target.error", NO_VALUE, f"needs {option} = true under [measure].")


def _record_where_keys_belong() -> None:
    """Let every table say where a misplaced key belongs, and `--set` find a key's table."""
    tables: list[type[Section]] = [Model, Grid, Scheme, Measure, Target]
    for table in tables:
        for key in table._keys():
            Section._table_of[fold(key)] = fold(table.__name__)
    Section._table_of.update(seed="", runs="", batch_size="")


_record_where_keys_belong()


def identity(settings: Settings) -> dict[str, Any]:
    """The settings as the JSON that a store keeps, and by which it recognises them."""
    return settings.model_dump(mode="json", include=set(Settings.model_fields))


def user_functions(settings: Settings) -> dict[str, UserFunction]:
    """The user's own functions, by the key that holds each."""
    functions = {}
    for observable in settings.measure.observables.values():
        functions[f"measure.observables[{observable.name!r}]"] = observable
    step = settings.scheme.step
    if step:
        functions[f"scheme.step {step.name!r}"] = step
    return functions


AnySettings = TypeVar("AnySettings", bound=Settings)


def with_user_functions(
    settings: AnySettings, step: UserFunction | None, observables: dict[str, UserFunction]
) -> AnySettings:
    """The settings with these functions in place of their own."""
    scheme = settings.scheme.model_copy(update={"step": step})
    measure = settings.measure.model_copy(update={"observables": observables})
    return settings.model_copy(update={"scheme": scheme, "measure": measure})


def cells(variant: SettingsOnGrid) -> list[Cell]:
    return grid_cells(variant.grid)


def runs_at(variant: Variant, N: int) -> int:
    """The runs asked for with N particles, before they are rounded up to whole batches."""
    if isinstance(variant.runs, int):
        return variant.runs
    runs = at_N(variant.runs, N)
    if runs > MAX_RUNS:
        raise ValueError(f"gives {runs:.3g} at N = {N}, and the limit is {MAX_RUNS:,}.")
    return values.rounded_up(runs)


def wanted_batches(variant: Variant, size: int) -> dict[Cell, int]:
    """How many batches of this size each cell needs."""
    batches_by_N = {N: _batches_for(runs_at(variant, N), size) for N in variant.grid.N}
    return {cell: batches_by_N[cell.N] for cell in cells(variant)}


def _batches_for(runs: int, size: int) -> int:
    """The fewest batches of this size that hold these runs."""
    return (runs + size - 1) // size


def default_batch_size(runs: int, exact: bool = True) -> int:
    """The largest round batch size that leaves 20 batches or more.

    If `exact`, the size also divides the runs.
    """
    sizes = list(_ROUND_BATCH_SIZES)
    if runs >= _RUNS_FOR_LARGE_BATCHES:
        sizes.append(_LARGE_BATCH_SIZE)
    for size in reversed(sizes):
        if exact and runs % size:
            continue
        if runs >= _MIN_BATCHES * size:
            return size
    return 1
