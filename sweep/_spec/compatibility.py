"""What goes with what. The refusals, the manual and the test of every pair all read this table."""

import json
import math
from collections.abc import Callable
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NamedTuple

from sweep._spec.sections.grid import NOISE_KEYS, Grid, noise_as
from sweep._spec.sections.model import is_signed, states_of
from sweep._spec.sections.section import NO_VALUE, BadSetting
from sweep._splittings import SPLITTINGS

if TYPE_CHECKING:
    from sweep._spec.variant import Settings


class Option(NamedTuple):
    key: str
    is_on: Callable[["Settings"], object]
    shown: str = ""  # what follows the key in the manual


def _option(key: str, is_on: Callable[[Any], object] = bool, shown: str = "") -> Option:
    """The option that is on when this key's value passes a test."""
    return Option(key, lambda variant: is_on(attrgetter(key)(variant)), shown)


def _equal(key: str, value: object) -> Option:
    return _option(key, lambda given: given == value, f" = {json.dumps(value)}")


BURGERS = _equal("model.flux", "burgers")
STATES = _option("model.states", lambda states: states != (0, 1))
OWN_RANGE = Option(
    "model.initial", lambda v: states_of(v.model) != (0, 1), " with states other than 0 and 1"
)
SIGNED = Option("model.initial", lambda v: is_signed(v.model), " that is not monotone")
DIFFUSION = _option("model.diffusion", lambda d: d != "1")
INVISCID = _option("grid.sigma", lambda sigma: 0 in sigma, " = 0")
ONE_PARTICLE = _option("grid.N", lambda N: 1 in N, " = 1")
OPTIMAL_START = _equal("scheme.start", "optimal")
HIGHEST_RANK = _equal("scheme.ties", "max")
RANK_ZERO = _equal("scheme.rank_base", 0)
SPLITTING = _option(
    "scheme.splitting", lambda name: SPLITTINGS[name].closing, ' other than "euler"'
)
LATTICE = _equal("scheme.noise", "lattice")
STEP = _option("scheme.step")
CHAOS = _option("measure.chaos")
CONTROL = _option("measure.control")

# The tests of these two options for u₀ as an earlier release saw it, without a narrow feature.
_AFTER_PLAIN_SCAN: dict[Option, Callable[["Settings"], object]] = {
    OWN_RANGE: lambda v: states_of(v.model, plain_scan=True) != (0, 1),
    SIGNED: lambda v: is_signed(v.model, plain_scan=True),
}

# fmt: off
CONFLICTS = [
    (BURGERS, [STATES, OWN_RANGE],
     "That flux, the default, is the paper's -(1 - u)^2/2 for states 0 and 1. For Burgers' "
     'equation write flux = "u^2/2".'),
    (SPLITTING, [STEP], "Your function replaces the whole step."),
    (HIGHEST_RANK, [STEP], "Your function replaces the whole step."),
    (CHAOS, [SPLITTING, LATTICE, STEP], "It is defined for the paper's own step and noise."),
    (CHAOS, [OPTIMAL_START], 'It needs start = "iid" under [scheme].'),
    (CONTROL, [STEP], "It is defined for the built-in step."),
    (SIGNED, [ONE_PARTICLE], "It takes one particle for the rises and one for the falls."),
    (SIGNED, [HIGHEST_RANK, RANK_ZERO], "Signed particles move by their levels, and not by ranks."),
    (SIGNED, [CHAOS], "Chaos is measured against the nonlinear process of a probability law."),
    (CONTROL, [DIFFUSION, INVISCID], "It needs a step whose noise is one convolution."),
    (CHAOS, [DIFFUSION, INVISCID], "It is defined for the paper's own equation."),
    (SPLITTING, [DIFFUSION], "Noise that depends on the rank cannot be taken exactly in parts."),
    (INVISCID, [SIGNED], "The entropy solution is known here only for monotone data."),
    (INVISCID, [HIGHEST_RANK], "Without noise, particles that start together would never part."),
]
# fmt: on


def _refuse_another_noise(settings: "Settings", grid: Grid) -> None:
    """Raise BadSetting unless the grid has only the noise that the model's formulas were given."""
    parameters = settings.model.parameters
    for name in NOISE_KEYS:
        if name not in parameters:
            continue
        held = parameters[name]
        # A canonical σ has 12 digits, and its square loses some of them.
        if not all(math.isclose(noise_as(name, s), held, rel_tol=1e-10) for s in grid.sigma):
            raise BadSetting(
                f"grid.{grid.noise_key}",
                NO_VALUE,
                f"does not agree with {name} = {held:.12g} in the model's formulas, which is kept "
                f"as model.parameters.{name}. Another value makes another problem. Write it under "
                "[grid] in the sweep's file or dict, and not among the parameters.",
            )


def refuse_conflicts(variant: "Settings", grid: Grid | None, plain_scan: bool = False) -> None:
    """Raise BadSetting for the first two options that are on and exclude each other."""
    if grid is not None:
        _refuse_another_noise(variant, grid)

    def is_on(option: Option) -> object:
        if plain_scan and option in _AFTER_PLAIN_SCAN:
            return _AFTER_PLAIN_SCAN[option](variant)
        return option.is_on(variant)

    def named(option: Option) -> str:
        if option is INVISCID and grid is not None:
            return f"grid.{grid.noise_key}{option.shown}"
        value = attrgetter(option.key)(variant)
        return f"{option.key} = {value!r}" if isinstance(value, str) else option.key + option.shown

    for option, others, reason in CONFLICTS:
        for other in others:
            if grid is None and (option.key.startswith("grid.") or other.key.startswith("grid.")):
                continue
            if is_on(option) and is_on(other):
                raise BadSetting(
                    named(option), NO_VALUE, f"cannot go with {named(other)}. {reason}"
                )
