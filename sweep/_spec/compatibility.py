"""What goes with what. The refusals, the manual and the test of every pair all read this table."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, NamedTuple, Protocol

from sweep._spec.sampling.u_data import has_u
from sweep._spec.sections.grid import NOISE_KEYS, Grid, noise_as
from sweep._spec.sections.model import Model, is_signed, states_of
from sweep._spec.sections.section import NO_VALUE, BadSetting
from sweep._splittings import SPLITTINGS

# Two values of the noise agree to this relative tolerance, because a canonical σ has 12 digits and
# its square loses some of them.
_NOISE_TOLERANCE = 1e-10


class _Settings(Protocol):
    """The checked tables of a sweep. `variant.py` imports this module, and defines their class."""

    @property
    def model(self) -> Model: ...


@dataclass(frozen=True)
class Option:
    """Something that a sweep turns on by the value of one key."""

    key: str  # such as "scheme.ties"
    test: Callable[..., object] = bool  # whether a value of the key turns the option on
    shown: str = ""  # what follows the key in the manual and in a refusal

    @property
    def is_of_grid(self) -> bool:
        return self.key.startswith("grid.")

    def value_in(self, settings: _Settings) -> Any:
        return attrgetter(self.key)(settings)

    def is_on(self, settings: _Settings, plain_scan: bool = False) -> bool:
        return bool(self.test(self.value_in(settings)))


class _OptionOfData(Option):
    """An option that depends on the shape of u₀. Its test takes the model and `plain_scan`."""

    def is_on(self, settings: _Settings, plain_scan: bool = False) -> bool:
        return bool(self.test(settings.model, plain_scan))


class Conflict(NamedTuple):
    """An option, the others that it cannot go with, and the reason that a refusal gives."""

    option: Option
    others: list[Option]
    reason: str


def _equal(key: str, wanted: object) -> Option:
    """The option that is on when the key has this value."""
    return Option(key, lambda value: value == wanted, f" = {json.dumps(wanted)}")


def _has_other_states(model: Model, plain_scan: bool) -> bool:
    """Whether the states give F another range. Between walls, the data has a part in that."""
    return not model.interval and model.states != (0, 1)


def _is_law(model: Model, plain_scan: bool) -> bool:
    return not has_u(model.initial)


def _has_own_range(model: Model, plain_scan: bool) -> bool:
    return states_of(model, plain_scan) != (0, 1)


BURGERS = _equal("model.flux", "burgers")
STATES = _OptionOfData("model.states", _has_other_states)
OWN_RANGE = _OptionOfData("model.initial", _has_own_range, " with states other than 0 and 1")
SIGNED = _OptionOfData("model.initial", is_signed, " that is not monotone")
LAW = _OptionOfData("model.initial", _is_law, " that is a law")
PERIOD = Option("model.period")
WALLS = Option("model.interval")
DIFFUSION = Option("model.diffusion", lambda d: d != "1")
INVISCID = Option("grid.sigma", lambda sigma: 0 in sigma, " = 0")
ONE_PARTICLE = Option("grid.N", lambda N: 1 in N, " = 1")
OPTIMAL_START = _equal("scheme.start", "optimal")
HIGHEST_RANK = _equal("scheme.ties", "max")
RANK_ZERO = _equal("scheme.rank_base", 0)
SPLITTING = Option("scheme.splitting", lambda name: SPLITTINGS[name].closing, ' other than "euler"')
LATTICE = _equal("scheme.noise", "lattice")
STEP = Option("scheme.step")
CHAOS = Option("measure.chaos")
CONTROL = Option("measure.control")

CONFLICTS = [
    Conflict(WALLS, [PERIOD], "The ends of x are either walls or joined to each other."),
    Conflict(
        WALLS,
        [LAW],
        'Walls need data for u, such as initial = { u = "0" } with states = [1, 0].',
    ),
    Conflict(
        WALLS, [INVISCID], "Without viscosity, u cannot be held at a wall where it flows out."
    ),
    Conflict(WALLS, [CONTROL], "It needs the scheme with N = ∞, which is not solved with walls."),
    Conflict(WALLS, [CHAOS], "It is defined for the paper's own equation, on the whole line."),
    Conflict(
        BURGERS,
        [STATES, OWN_RANGE],
        "That flux, the default, is the paper's -(1 - u)^2/2 for states 0 and 1. For Burgers' "
        'equation write flux = "u^2/2".',
    ),
    Conflict(SPLITTING, [STEP], "Your function replaces the whole step."),
    Conflict(HIGHEST_RANK, [STEP], "Your function replaces the whole step."),
    Conflict(
        CHAOS, [SPLITTING, LATTICE, STEP], "It is defined for the paper's own step and noise."
    ),
    Conflict(CHAOS, [OPTIMAL_START], 'It needs start = "iid" under [scheme].'),
    Conflict(CONTROL, [STEP], "It is defined for the built-in step."),
    Conflict(SIGNED, [ONE_PARTICLE], "It takes one particle for the rises and one for the falls."),
    Conflict(
        SIGNED,
        [HIGHEST_RANK, RANK_ZERO],
        "Signed particles move by their levels, and not by ranks.",
    ),
    Conflict(
        SIGNED, [CHAOS], "Chaos is measured against the nonlinear process of a probability law."
    ),
    Conflict(CONTROL, [DIFFUSION, INVISCID], "It needs a step whose noise is one convolution."),
    Conflict(CHAOS, [DIFFUSION, INVISCID], "It is defined for the paper's own equation."),
    Conflict(
        SPLITTING, [DIFFUSION], "Noise that depends on the rank cannot be taken exactly in parts."
    ),
    Conflict(
        INVISCID, [HIGHEST_RANK], "Without noise, particles that start together would never part."
    ),
]


def refuse_conflicts(settings: _Settings, grid: Grid | None, plain_scan: bool = False) -> None:
    """Raise BadSetting for the first two options that are on and exclude each other.

    `grid` is the settings' own grid. If they have none, the options of the grid count as off. With
    `plain_scan`, u₀ is judged as an earlier release saw it, which may be without a narrow feature.
    """
    if grid is not None:
        _refuse_another_noise(settings.model, grid)

    def is_on(option: Option) -> bool:
        if option.is_of_grid and grid is None:
            return False
        return option.is_on(settings, plain_scan)

    for option, others, reason in CONFLICTS:
        if not is_on(option):
            continue
        for other in others:
            if is_on(other):
                first = _as_typed(option, settings, grid)
                second = _as_typed(other, settings, grid)
                raise BadSetting(first, NO_VALUE, f"cannot go with {second}. {reason}")


def _as_typed(option: Option, settings: _Settings, grid: Grid | None) -> str:
    """The option as a refusal names it, with the key and the value that the user wrote."""
    if option is INVISCID and grid is not None:
        return f"grid.{grid.noise_key}{option.shown}"
    if option in (SIGNED, OWN_RANGE) and settings.model.interval:
        return f"{option.key}{option.shown}, counting u at the walls of model.interval"
    value = option.value_in(settings)
    if isinstance(value, str):
        return f"{option.key} = {value!r}"
    return option.key + option.shown


def _refuse_another_noise(model: Model, grid: Grid) -> None:
    """Raise BadSetting unless the grid has only the noise that the model's formulas were given."""
    for name in NOISE_KEYS:
        if name not in model.parameters:
            continue
        in_formulas = model.parameters[name]
        for sigma in grid.sigma:
            if math.isclose(noise_as(name, sigma), in_formulas, rel_tol=_NOISE_TOLERANCE):
                continue
            raise BadSetting(
                f"grid.{grid.noise_key}",
                NO_VALUE,
                f"does not agree with {name} = {in_formulas:.12g} in the model's formulas, which "
                f"is kept as model.parameters.{name}. Another value makes another problem. Write "
                "it under [grid] in the sweep's file or dict, and not among the parameters.",
            )
