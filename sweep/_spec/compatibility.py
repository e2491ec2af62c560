"""What goes with what. The refusals, the manual and the test of every pair all read this table."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from sweep._spec.sections.section import NO_VALUE, BadSetting
from sweep._splittings import SPLITTINGS

if TYPE_CHECKING:
    from sweep._spec.variant import Variant


class Option(NamedTuple):
    key: str
    is_on: Callable[[Any], object]  # takes the key's value
    shown: str = ""  # what follows the key in the manual

    def value(self, variant: "Variant") -> object:
        section, key = self.key.split(".")
        return getattr(getattr(variant, section), key)


def _equal(key: str, value: str) -> Option:
    return Option(key, lambda given: given == value, f' = "{value}"')


BURGERS = _equal("model.flux", "burgers")
STATES = Option("model.states", lambda states: states != (0, 1))
OPTIMAL_START = _equal("scheme.start", "optimal")
HIGHEST_RANK = _equal("scheme.ties", "max")
SPLITTING = Option("scheme.splitting", lambda name: SPLITTINGS[name].closing, ' other than "euler"')
LATTICE = _equal("scheme.noise", "lattice")
STEP = Option("scheme.step", bool)
CHAOS = Option("measure.chaos", bool)
CONTROL = Option("measure.control", bool)

# fmt: off
CONFLICTS = [
    (STATES, [BURGERS],
     "That flux, the default, is the paper's -(1 - u)^2/2 for states 0 and 1. For Burgers' "
     'equation write flux = "u^2/2".'),
    (SPLITTING, [STEP], "Your function replaces the whole step."),
    (HIGHEST_RANK, [STEP], "Your function replaces the whole step."),
    (CHAOS, [SPLITTING, LATTICE, STEP], "It is defined for the paper's own step and noise."),
    (CHAOS, [OPTIMAL_START], 'It needs start = "iid" under [scheme].'),
    (CONTROL, [STEP], "It is defined for the built-in step."),
]
# fmt: on


def refuse_conflicts(variant: "Variant") -> None:
    """Raise BadSetting for the first two options that are on and exclude each other."""

    def named(option: Option) -> str:
        value = option.value(variant)
        return f"{option.key} = {value!r}" if isinstance(value, str) else option.key

    for option, others, reason in CONFLICTS:
        for other in others:
            if option.is_on(option.value(variant)) and other.is_on(other.value(variant)):
                raise BadSetting(
                    named(option), NO_VALUE, f"cannot go with {named(other)}. {reason}"
                )
