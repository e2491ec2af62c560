"""The [scheme] table: how the particles start, are ranked and move."""

from typing import Annotated

from pydantic import PlainValidator

from sweep._spec.sections.functions import UserFunction, names_ours, user_function
from sweep._spec.sections.section import AS_JSON, Section, one_of, whole_in
from sweep._splittings import SPLITTINGS


def _read_step(value: object) -> UserFunction | None:
    """The user's own step, or None for the built-in one."""
    if value is None or names_ours(value):
        return None
    return user_function(value, is_step=True)


class Scheme(Section):
    """Which variant of the particle scheme to run."""

    drift: Annotated[str, one_of("average", "pointwise")] = "average"
    start: Annotated[str, one_of("optimal", "iid")] = "optimal"
    ties: Annotated[str, one_of("ordinal", "max")] = "ordinal"
    rank_base: Annotated[int, whole_in(0, 1)] = 1
    splitting: Annotated[str, one_of(*SPLITTINGS)] = "euler"
    noise: Annotated[str, one_of("iid", "lattice")] = "iid"
    step: Annotated[UserFunction | None, PlainValidator(_read_step), AS_JSON] = None

    _newer_keys = ("splitting", "noise", "step")


def departures(scheme: Scheme) -> list[str]:
    """The keys that take a scheme outside the paper's theorems.

    The theorems cover the older keys, and the newer ones only at their defaults.
    """
    in_use = scheme._given()
    return [key for key in scheme._newer_keys if key in in_use]
