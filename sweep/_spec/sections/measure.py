"""The [measure] table: what to record of each run."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Annotated, TypeVar

from pydantic import Field, PlainValidator, field_validator

from sweep._spec import values
from sweep._spec.formulas.expression import canonical_formula
from sweep._spec.sections.axes import axis
from sweep._spec.sections.functions import UserFunction, checked_name, user_function
from sweep._spec.sections.section import AS_JSON, BadSetting, Section, whole_in

MAX_K = 10**6
MAX_TIMES = 64
MAX_FUNCTIONS = 32

T = TypeVar("T")


def _time(value: object) -> float:
    if (t := values.number(value)) < 0:
        raise ValueError("is negative.")
    return values.canonical(t)


def _named(given: object, read: Callable[[str, object], T], example: str) -> dict[str, T]:
    """A table of functions, sorted by their names."""
    if not isinstance(given, Mapping) or len(given) > MAX_FUNCTIONS:
        raise ValueError(f"must be a table of up to {MAX_FUNCTIONS}, like {example}.")
    functions = {}
    for name in sorted(given, key=str):
        try:
            functions[name] = read(checked_name(name), given[name])
        except ValueError as error:
            raise BadSetting(str(name)[:80], given[name], str(error)) from None
    return functions


def _observables(given: object) -> dict[str, UserFunction]:
    example = '{"variance": lambda x: x.var(axis=1)}'
    return _named(given, lambda name, value: user_function(value, False, name), example)


class Measure(Section):
    """What to record of each run."""

    K: Annotated[int, whole_in(2, MAX_K)] = 5000
    times: tuple[float, ...] = ()
    test_functions: dict[str, str] = Field(default_factory=dict)
    chaos: bool = False
    control: bool = False
    observables: Annotated[dict[str, UserFunction], PlainValidator(_observables), AS_JSON] = {}

    _newer_keys = ("control", "observables")

    @classmethod
    def _prepare(cls, data: dict[str, object]) -> dict[str, object]:
        return data | {"times": axis("times", data.get("times", ()), _time, MAX_TIMES)}

    @field_validator("test_functions", mode="before")
    @classmethod
    def _formulas(cls, given: object) -> dict[str, str]:
        return _named(given, lambda name, text: canonical_formula(text, "x"), '{ mean = "x" }')


def all_times(measure: Measure, T: float) -> list[float]:
    """The times at which runs are measured. T is the last."""
    return sorted({*measure.times, T})


def check_measure(measure: Measure, T: float, steps: tuple[float, ...]) -> None:
    """Raise BadSetting if the measurements are too many, or do not fall on these steps h."""
    if measure.K * len(all_times(measure, T)) > MAX_K:
        reason = f"times the number of times, T included, is past the limit of {MAX_K:,}."
        raise BadSetting("measure.K", measure.K, reason)
    for t, h in itertools.product(measure.times, steps):
        if t > T:
            raise BadSetting("measure.times", t, f"is after T = {T:g}.")
        if not math.isclose(round(t / h) * h, t, rel_tol=1e-9):
            reason = f"is not a multiple of the step h = {values.show_step(h)}. Change either."
            raise BadSetting("measure.times", t, reason)
