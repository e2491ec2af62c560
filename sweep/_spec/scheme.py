"""The [scheme] table."""

from typing import Annotated, Self

from pydantic import PlainSerializer, PlainValidator, SerializationInfo, model_validator

from sweep._spec.functions import UserFunction, as_json, user_function
from sweep._spec.section import BadSetting, Section, one_of, whole_in
from sweep._splittings import SPLITTINGS


def _step(value: object) -> UserFunction | None:
    return None if value is None else user_function(value, is_step=True)


def serialise_function(value: object, info: SerializationInfo) -> object:
    """JSON gets a function's probe, and never its code."""
    return as_json(value) if info.mode_is_json() and isinstance(value, UserFunction) else value


class Scheme(Section):
    """Which variant of the particle scheme to run."""

    drift: Annotated[str, one_of("average", "pointwise")] = "average"
    start: Annotated[str, one_of("optimal", "iid")] = "optimal"
    ties: Annotated[str, one_of("ordinal", "max")] = "ordinal"
    rank_base: Annotated[int, whole_in(0, 1)] = 1
    splitting: Annotated[str, one_of(*SPLITTINGS)] = "euler"
    noise: Annotated[str, one_of("iid", "lattice")] = "iid"
    step: Annotated[
        UserFunction | None, PlainValidator(_step), PlainSerializer(serialise_function)
    ] = None

    _newer_keys = ("splitting", "noise", "step")

    @model_validator(mode="after")
    def _a_users_step_is_the_whole_step(self) -> Self:
        for key, value in ("splitting", "strang"), ("ties", "max"):
            if self.step and getattr(self, key) == value:
                raise BadSetting(key, value, "cannot go with scheme.step, which replaces the step.")
        return self


def departures(scheme: Scheme) -> list[str]:
    """The keys that take a scheme outside the paper's theorems."""
    return [
        key
        for key in scheme._newer_keys
        if getattr(scheme, key) != Scheme.model_fields[key].default
    ]
