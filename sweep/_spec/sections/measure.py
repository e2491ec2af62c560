"""The [measure] table: what to record of each run."""

from collections.abc import Callable, Mapping
from typing import Annotated, TypeVar

from pydantic import Field, PlainValidator, field_validator

from sweep._spec import values
from sweep._spec.formulas.expression import canonical_formula
from sweep._spec.sections.functions import (
    MAX_NAME_LENGTH,
    UserFunction,
    checked_name,
    user_function,
)
from sweep._spec.sections.grid import axis
from sweep._spec.sections.section import AS_JSON, BadSetting, Section, blaming, whole_in

MAX_K = 10**6
MAX_TIMES = 64
MAX_FUNCTIONS = 32

Function = TypeVar("Function")


def _read_time(value: object) -> float:
    t = values.number(value)
    if t < 0:
        raise ValueError("is negative.")
    return values.canonical(t)


def _read_functions(
    table: object, read: Callable[[str, object], Function], example: str
) -> dict[str, Function]:
    """A table of functions, sorted by their names. `read` checks one, from its name and value."""
    if not isinstance(table, Mapping) or len(table) > MAX_FUNCTIONS:
        raise ValueError(f"must be a table of up to {MAX_FUNCTIONS}, like {example}.")
    functions = {}
    for name in sorted(table, key=str):
        value = table[name]
        with blaming(str(name)[:MAX_NAME_LENGTH], value):
            functions[name] = read(checked_name(name), value)
    return functions


def _read_observable(name: str, function: object) -> UserFunction:
    return user_function(function, is_step=False, name=name)


def _read_test_function(name: str, formula: object) -> str:
    return canonical_formula(formula, "x")


def _read_observables(table: object) -> dict[str, UserFunction]:
    return _read_functions(table, _read_observable, '{"variance": lambda x: x.var(axis=1)}')


class Measure(Section):
    """What to record of each run."""

    K: Annotated[int, whole_in(2, MAX_K)] = 5000
    times: tuple[float, ...] = ()
    test_functions: dict[str, str] = Field(default_factory=dict)
    chaos: bool = False
    control: bool = False
    observables: Annotated[dict[str, UserFunction], PlainValidator(_read_observables), AS_JSON] = {}

    _newer_keys = ("control", "observables")

    @classmethod
    def _prepare(cls, data: dict[str, object]) -> dict[str, object]:
        times = axis("times", data.get("times", ()), _read_time, MAX_TIMES)
        return data | {"times": times}

    @field_validator("test_functions", mode="before")
    @classmethod
    def _read_test_functions(cls, table: object) -> dict[str, str]:
        return _read_functions(table, _read_test_function, '{ mean = "x" }')


def all_times(measure: Measure, T: float) -> list[float]:
    """The times at which runs are measured. T is the last."""
    return sorted({*measure.times, T})


def check_measure(measure: Measure, T: float, steps: tuple[float, ...]) -> None:
    """Raise BadSetting if the measurements are too many, or do not fall on these steps h."""
    time_count = len(all_times(measure, T))
    if measure.K * time_count > MAX_K:
        reason = f"times the number of times, T included, is past the limit of {MAX_K:,}."
        raise BadSetting("measure.K", measure.K, reason)

    for t in measure.times:
        if t > T:
            raise BadSetting("measure.times", t, f"is after T = {T:g}.")
        for h in steps:
            if not values.is_multiple(t, h):
                reason = f"is not a multiple of the step h = {values.show_step(h)}. Change either."
                raise BadSetting("measure.times", t, reason)
