"""The [scheme] table."""

from typing import Annotated

from pydantic import PlainValidator

from sweep._spec.sections.functions import UserFunction, names_ours, user_function
from sweep._spec.sections.section import AS_JSON, Section, one_of, whole_in
from sweep._splittings import SPLITTINGS


def _step(value: object) -> UserFunction | None:
    return None if value is None or names_ours(value) else user_function(value, is_step=True)


class Scheme(Section):
    """Which variant of the particle scheme to run."""

    drift: Annotated[str, one_of("average", "pointwise")] = "average"
    start: Annotated[str, one_of("optimal", "iid")] = "optimal"
    ties: Annotated[str, one_of("ordinal", "max")] = "ordinal"
    rank_base: Annotated[int, whole_in(0, 1)] = 1
    splitting: Annotated[str, one_of(*SPLITTINGS)] = "euler"
    noise: Annotated[str, one_of("iid", "lattice")] = "iid"
    step: Annotated[UserFunction | None, PlainValidator(_step), AS_JSON] = None

    _newer_keys = ("splitting", "noise", "step")


def departures(scheme: Scheme) -> list[str]:
    """The keys that take a scheme outside the paper's theorems."""
    return [key for key in scheme._newer_keys if key in scheme._given()]
