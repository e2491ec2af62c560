"""One combination of settings: what the runs of one store share, and which of them are wanted."""

import math
from contextlib import suppress
from typing import Annotated, Any, Self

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
    explain,
    fold,
    one_of,
    whole_in,
)

MAX_RUNS = 10**7
MAX_BATCH_SIZE = 10**5

# In this context of a validation, u₀ is judged as an earlier release saw it.
_PLAIN_SCAN = {"plain_scan": True}


class Target(Section):
    """The [target] table, which says when a cell has had enough runs."""

    precision: Annotated[float, BeforeValidator(lambda v: values.positive(v, 1e-6, 1))]
    max_runs: Annotated[int, whole_in(1, MAX_RUNS)]
    error: Annotated[str, one_of(*(name for name in ERRORS if ERRORS[name].is_w1))] = "strong"


def _runs(value: object) -> int | str:
    return formula_in_N(value) or values.whole(value, 1, MAX_RUNS)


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


class _KeyOrder:
    """The order in which a sweep's keys are checked and listed, which is that of a sweep file.

    Pydantic takes the order of a model's fields from its last base class first.
    """

    seed: object
    runs: object
    batch_size: object
    model: object
    grid: object


class _GridKeyOrder:
    """The same order as `_KeyOrder`, for a class that has no runs."""

    seed: object
    model: object
    grid: object


class SettingsOnGrid(Settings, _GridKeyOrder):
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


class Variant(SettingsOnGrid, _KeyOrder):
    """A sweep in which no setting is a list: the settings, and the runs that are wanted of them."""

    runs: Annotated[int | str, BeforeValidator(_runs)]
    batch_size: Annotated[int, whole_in(1, MAX_BATCH_SIZE)] | None = None
    target: Target | None = None

    def _check_together(self, plain_scan: bool) -> None:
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
        super()._check_together(plain_scan)


_TABLES: list[type[Section]] = [Model, Grid, Scheme, Measure, Target]
Section._table_of.update({fold(key): fold(t.__name__) for t in _TABLES for key in t._keys()})
Section._table_of.update(seed="", runs="", batch_size="")


def cells(variant: SettingsOnGrid) -> list[Cell]:
    return grid_cells(variant.grid)


def user_functions(settings: Settings) -> dict[str, UserFunction]:
    """The user's own functions, by the key that holds each."""
    found = {f"measure.observables[{f.name!r}]": f for f in settings.measure.observables.values()}
    return found | {f"scheme.step {f.name!r}": f for f in [settings.scheme.step] if f}


def with_user_functions(
    variant: Variant, step: UserFunction | None, observables: dict[str, UserFunction]
) -> Variant:
    """The variant with these functions in place of its own."""
    scheme = variant.scheme.model_copy(update={"step": step})
    measure = variant.measure.model_copy(update={"observables": observables})
    return variant.model_copy(update={"scheme": scheme, "measure": measure})


def runs_at(variant: Variant, N: int) -> int:
    """The runs asked for with N particles, before they are rounded up to whole batches."""
    if isinstance(variant.runs, int):
        return variant.runs
    if (runs := at_N(variant.runs, N)) > MAX_RUNS:
        raise ValueError(f"gives {runs:.3g} at N = {N}, and the limit is {MAX_RUNS:,}.")
    return math.ceil(runs * (1 - 1e-12))


def wanted_batches(variant: Variant, size: int) -> dict[Cell, int]:
    by_N = {N: -(-runs_at(variant, N) // size) for N in variant.grid.N}
    return {cell: by_N[cell.N] for cell in cells(variant)}


def default_batch_size(runs: int, exact: bool = True) -> int:
    """The largest round batch size that leaves 20 batches or more.

    It is round so that later round totals are multiples of it. If `exact`, it divides the runs.
    """
    sizes = (1, 2, 5, 10, 50, 100) + ((1000,) if runs >= 10**5 else ())
    fitting = [size for size in sizes if runs >= 20 * size and not (exact and runs % size)]
    return max(fitting, default=1)


def identity(settings: Settings) -> dict[str, Any]:
    """Everything that all the runs of one store must share."""
    return settings.model_dump(mode="json", include={"seed", "model", "scheme", "measure"})
