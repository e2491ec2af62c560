"""Remarks on a result. Tables, plots, the report and warnings read their kind, not their text."""

from collections.abc import Iterable
from enum import Enum, auto
from typing import NamedTuple

from sweep._exceptions import warn_of_doubt


class Kind(Enum):
    # On a problem or its store.
    HYPOTHESIS = auto()  # the paper's theorems do not cover the problem
    SLOW_START = auto()  # they do not cover its weak error, to which the optimal start adds its own
    MISLEADING_FLUX = auto()  # the flux's name suggests another equation than the one solved
    LIMITATION = auto()  # a measurement is less reliable than usual on this problem
    OLD_FAULT = auto()  # the store holds numbers that a fault of an earlier release spoilt

    # On a table of errors.
    COARSE_REFERENCE = auto()
    PSI_IS_OFF = auto()  # the paper's strong estimator is far from the exact W1
    PHI_IS_OFF = auto()  # the paper's weak estimator is far from the weak error
    WIDE_BINS = auto()  # much of the weak error's interval is bias that the bins cannot see
    INCONSISTENT = auto()  # a row failed a check against the other errors, and was widened
    NO_SCATTER = auto()  # all runs gave one value, which says nothing of the variance
    RUNS_ALIKE = auto()  # with no viscosity, all runs are the same, so one would do

    # On the order along one line of the grid.
    NO_ORDER = auto()
    NOT_SETTLED = auto()
    STAIRCASE = auto()  # there are too few particles for the noise to show; it is not settled
    WIDENED = auto()
    FLOOR = auto()
    LOST_IN_NOISE = auto()
    LEFT_OUT = auto()
    TRY_CONTROL = auto()
    BELOW_PROVED = auto()

    @property
    def is_routine(self) -> bool:
        """Whether the result already allows for this, so that the reader's conclusion stands."""
        return self in _ROUTINE


# These say how a result was reached, or how to reach it more cheaply. A line that is left with too
# few points also gets NO_ORDER or NOT_SETTLED, neither of which is routine.
_ROUTINE = {
    Kind.WIDE_BINS,
    Kind.RUNS_ALIKE,
    Kind.WIDENED,
    Kind.FLOOR,
    Kind.LOST_IN_NOISE,
    Kind.LEFT_OUT,
    Kind.TRY_CONTROL,
}


class Remark(NamedTuple):
    kind: Kind
    fact: str  # what any reader of the result should know
    advice: str = ""  # what its author can do about that, which a report leaves out

    @property
    def sentence(self) -> str:
        """The whole remark, as a warning or a table gives it."""
        return f"{self.fact} {self.advice}".strip()


def serious(remarks: Iterable[Remark]) -> list[Remark]:
    """The remarks that should change the reader's conclusion, and so deserve a warning."""
    return [remark for remark in remarks if not remark.kind.is_routine]


def warn(remarks: Iterable[Remark], stacklevel: int) -> None:
    """Raise each distinct remark as a warning. `stacklevel` counts from the caller."""
    for remark in dict.fromkeys(remarks):
        warn_of_doubt(remark.sentence, stacklevel + 1)


def show_noise(sigma: float) -> str:
    """The noise under each of its names, for a message that cannot know which the user wrote."""
    return f"sigma = {sigma:g} (sigma2 = {sigma**2:g}, nu = {sigma**2 / 2:g})"
