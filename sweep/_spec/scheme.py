"""The [scheme] table."""

from typing import Annotated

from sweep._spec.section import Section, one_of, whole_in


class Scheme(Section):
    """Which variant of the particle scheme to run."""

    drift: Annotated[str, one_of("average", "pointwise")] = "average"
    start: Annotated[str, one_of("optimal", "iid")] = "optimal"
    ties: Annotated[str, one_of("ordinal", "max")] = "ordinal"
    rank_base: Annotated[int, whole_in(0, 1)] = 1
