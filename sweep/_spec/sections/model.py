"""The [model] table: the flux, the diffusion, the states, the period or walls, and the horizon.

The readers of its initial data are in `initial.py`.
"""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Annotated, Any, Self, cast

from pydantic import (
    BeforeValidator,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from sweep._spec import values
from sweep._spec.extent import Extent
from sweep._spec.formulas.expression import Expression, canonical_formula
from sweep._spec.formulas.parameters import checked_parameters
from sweep._spec.sampling.u_data import U_FORMS, Outline, outline_of, sampled_function
from sweep._spec.sections.data import Data, sampled_over
from sweep._spec.sections.initial import (
    Form,
    Initial,
    filled_in,
    initial_with_parameters,
    names_u_table,
    read_initial,
    read_on_extent,
)
from sweep._spec.sections.section import (
    AS_JSON,
    NO_VALUE,
    BadSetting,
    Section,
    blaming,
    fold,
    suggestion,
)

FLUXES = {
    "burgers": "-(1 - u)**2 / 2",
    "traffic": "u * (1 - u)",
    "buckley-leverett": "u**2 / (u**2 + (1 - u)**2)",
    "cubic": "-u**3",
    "linear": "u",
}
FUNCTIONS_OF_U = ("flux", "diffusion")  # the keys that take a formula in u or a Python function

# The two states, and the two ends of x, must differ by this fraction of their size.
_MIN_RELATIVE_GAP = 1e-9
_MAX_GAP_OF_STATES = 1e100
_MAX_LENGTH = 1e9


# The readers of single keys. If the parameters were refused, that is the cause to report. A reader
# that needs them then returns any valid value, so that it adds no complaint of its own.


def _read_flux(value: object, info: ValidationInfo) -> str | Data:
    """A flux's name, the canonical text of its formula, or the values of a Python function."""
    if isinstance(value, Data):
        return value
    name = re.sub("[_ –]", "-", fold(value))
    if name in FLUXES:
        return name

    try:
        return canonical_formula(value, "u", info.data.get("parameters", ()))
    except ValueError as error:
        if "parameters" not in info.data:
            return "linear"
        advice = suggestion(str(value), FLUXES) or (
            f" The named fluxes are {', '.join(FLUXES)}, and other names go in model.parameters."
        )
        raise ValueError(f"{error}{advice}") from None


def _read_diffusion(value: object, info: ValidationInfo) -> str | Data:
    """The canonical text of d's formula, or the values of a Python function. Any plain 1 is "1"."""
    if isinstance(value, Data):
        sampled = value.values[1]  # The first row holds the levels.
        return "1" if (sampled == 1).all() else value
    if "parameters" not in info.data:
        return "1"
    if values.is_number(value):
        return f"{_canonical_number(value):.12g}"
    return canonical_formula(value, "u", info.data["parameters"])


def _read_wall_values(value: object) -> tuple[float, ...]:
    """u at the two walls, or an empty tuple if they take the data's end values."""
    if isinstance(value, list | tuple) and not value:
        return ()
    wall_values = _read_pair(value)
    if len(wall_values) != 2:
        raise ValueError("must be two numbers: the values of u at the left wall and the right one.")
    if max(map(abs, wall_values)) >= _MAX_GAP_OF_STATES:
        raise ValueError("holds a value past the limit of 1e100.")
    return wall_values


def _read_states(value: object, info: ValidationInfo) -> tuple[float, ...]:
    if info.data.get("interval"):
        return _read_wall_values(value)

    states = _read_pair(value)
    if len(states) != 2:
        raise ValueError("must be two numbers: [u_L, u_R], the values of u far left and far right.")
    left, right = states
    size = max(abs(left), abs(right))
    if not _MIN_RELATIVE_GAP * size < abs(right - left) < _MAX_GAP_OF_STATES:
        raise ValueError("must be two different states, or u is constant. Their limit is 1e100.")
    return states


def _read_period(value: object) -> tuple[float, ...]:
    return _read_ends(value, "the two ends [a, b] of one period")


def _read_interval(value: object) -> tuple[float, ...]:
    return _read_ends(value, "the places [a, b] of the two walls")


def _read_ends(value: object, meaning: str) -> tuple[float, ...]:
    """The least and the greatest x, or an empty tuple if they are not given."""
    if value is None or (isinstance(value, tuple) and not value):
        return ()
    ends = _read_pair(value)
    if len(ends) == 2:
        a, b = ends
        size = max(1, abs(a), abs(b))
        if _MIN_RELATIVE_GAP * size <= b - a <= _MAX_LENGTH:
            return ends
    raise ValueError(f"must be {meaning}, with b − a from 1e-9 to 1e9.")


def _read_pair(value: object) -> tuple[float, ...]:
    """The numbers of what should be a pair. The caller refuses one or three in its own words."""
    items = values.as_list(value, 3)
    return tuple(map(_canonical_number, items))


def _canonical_number(value: object) -> float:
    return values.canonical(values.number(value))


def _read_horizon(value: object) -> float:
    return values.canonical(values.positive(value, 1e-9, 1e9))


class Model(Section):
    """The problem to solve. `Spec` describes the keys."""

    # The parameters come first, because the readers of the formulas need them. Likewise the
    # reader of the states needs the interval.
    parameters: Annotated[dict[str, float], PlainValidator(checked_parameters)] = {}
    interval: Annotated[tuple[float, ...], BeforeValidator(_read_interval)] = ()
    # With an interval these are the walls' values, and are empty if the data gives those.
    states: Annotated[tuple[float, ...], BeforeValidator(_read_states)] = (0.0, 1.0)
    flux: Annotated[str | Data, PlainValidator(_read_flux), AS_JSON] = "burgers"
    initial: Annotated[Initial, PlainValidator(initial_with_parameters), AS_JSON] = "dirac"
    T: Annotated[float, PlainValidator(_read_horizon)] = 1.0
    period: Annotated[tuple[float, ...], BeforeValidator(_read_period)] = ()
    diffusion: Annotated[str | Data, PlainValidator(_read_diffusion), AS_JSON] = "1"

    _newer_keys = ("parameters", "states", "period", "interval", "diffusion")

    @property
    def extent(self) -> Extent:
        """Where x lives."""
        if self.interval:
            return Extent(self.interval, has_walls=True, wall_values=self.states)
        return Extent(self.period)

    def _given(self) -> dict[str, Any]:
        return with_wall_values(super()._given(), self)

    @classmethod
    def _prepare(cls, data: dict[str, object]) -> dict[str, object]:
        """Read or sample u₀ over its extent, and then sample other functions over the states."""
        if _extent_in(data).has_walls:
            data = {"states": ()} | data
        data = _with_u_read(data)
        return _with_functions_sampled(data)

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.diffusion != "1" and "diffusion" in map(fold, self.parameters):
            raise BadSetting("diffusion", NO_VALUE, "is also a parameter's name. Rename that one.")

        u = u_data(self)
        if u is None:
            if self.period:
                example = 'initial = { u = "sin(pi*x)" }'
                reason = f"needs periodic data, such as {example}. A law has none."
                raise BadSetting("period", list(self.period), reason)
            return self

        if "states" in self.model_fields_set and not self.interval:
            reason = "cannot go with initial.u, as the states then come from the data. Remove it."
            raise BadSetting("states", list(self.states), reason)

        # Finding the outline of u₀ refuses data that cannot be used.
        form = "u" if "u" in self.initial else "u_table"
        shown = u if isinstance(u, str) else NO_VALUE
        with blaming(f"initial.{form}", shown):
            outline_of(u, self.extent)
        return self


def with_wall_values(given: dict[str, Any], table: Section) -> dict[str, Any]:
    """The keys of a checked table that are written, corrected for a model that has walls.

    There the states have no default. They are written whenever they were typed, even as [0, 1].
    """
    if "interval" not in given:
        return given
    states = dict(table)["states"]
    others = {key: value for key, value in given.items() if key != "states"}
    if not states:
        return others
    return others | {"states": states}


def _with_u_read(table: dict[str, object]) -> dict[str, object]:
    """The [model] table with numbers in place of a file of u₀, or of a Python function for u₀.

    Both depend on the ends of x, which the reader of the key `initial` does not see.
    """
    initial = table.get("initial")
    if names_u_table(initial):
        return table | {"initial": read_on_extent(initial, _extent_in(table))}
    if not isinstance(initial, Mapping):
        return table

    sampled = {}
    for key, value in initial.items():
        if fold(key) == "u" and callable(value):
            extent = _extent_in(table)
            with blaming("initial.u", value):
                sampled[key] = sampled_function(value, extent)
    if not sampled:
        return table
    return table | {"initial": {**initial, **sampled}}


def _extent_in(table: dict[str, object]) -> Extent:
    """The checked ends of x, from a [model] table that is not yet checked.

    The walls' values are left out, so that one reading of u₀ serves a whole list of states.
    """
    with blaming("interval", table.get("interval")):
        interval = _read_interval(table.get("interval"))
    if interval:
        return Extent(interval, has_walls=True)
    with blaming("period", table.get("period")):
        return Extent(_read_period(table.get("period")))


def _with_functions_sampled(table: dict[str, object]) -> dict[str, object]:
    """The [model] table with numbers in place of a Python function for the flux or for d."""
    functions: dict[str, Callable[..., Any]] = {}
    for key in FUNCTIONS_OF_U:
        value = table.get(key)
        if callable(value):
            functions[key] = value
    if not functions:
        return table

    # The functions are sampled over the range of u, which the other keys give. Those are therefore
    # checked first, with a formula standing in for each function.
    table = table | dict.fromkeys(functions, "u")
    try:
        rest = Model.model_validate(table)
    except ValidationError:  # The caller's check meets the same fault, and reports it.
        return table

    for key, function in functions.items():
        with blaming(key, function):
            table[key] = sampled_over(function, states_of(rest), is_flux=key == "flux")
    table["initial"] = rest.initial  # A data file has been read now, and is not read again.
    return table


# What a checked model says about its initial data


def initial_law(model: Model) -> Initial:
    """The canonical initial law, with the parameters' values in place of their names."""
    if isinstance(model.initial, str) or not model.parameters:
        return model.initial
    return read_initial(filled_in(model.initial, model.parameters))


def u_data(model: Model) -> str | Data | None:
    """The formula or the table of u₀, if the model gives that in place of a law."""
    if isinstance(model.initial, str):
        return None
    for form in U_FORMS:
        if model.initial.get(form):
            initial = cast(Form, initial_law(model))
            return cast(str | Data, initial[form])
    return None


def scan_misses_feature(model: Model) -> bool:
    """Whether a plain scan of u₀, as an earlier release made, misses a feature of its formula."""
    u = u_data(model)
    return isinstance(u, str) and outline_of(u, model.extent).replaces_scan


def u_outline(model: Model, plain_scan: bool = False) -> Outline | None:
    """The outline of u₀, if the model gives that in place of a law.

    With `plain_scan` it is the outline that an earlier release saw, which may lack a feature.
    """
    u = u_data(model)
    if u is None:
        return None
    keeps_scan = plain_scan and scan_misses_feature(model)
    return outline_of(u, model.extent, keeps_scan)


def is_signed(model: Model, plain_scan: bool = False) -> bool:
    """Whether the data, with any walls' values, rises and falls. All periodic data does."""
    outline = u_outline(model, plain_scan)
    return outline is not None and outline.is_signed


def states_of(model: Model, plain_scan: bool = False) -> tuple[float, ...]:
    """The values of u at which the package's own variable F is 0 and 1."""
    outline = u_outline(model, plain_scan)
    if outline is None:
        return model.states
    return outline.states


# The formulas and the arrays of a checked model


def flux_formula(flux: str, parameters: Mapping[str, float]) -> Expression:
    """The formula of a flux that is given by its name or as text."""
    return Expression.parse(FLUXES.get(flux, flux), "u", parameters)


def formulas_in(model: Model) -> list[tuple[str, Expression]]:
    """The model's formulas, each with its key."""
    parameters = model.parameters
    formulas = []
    if isinstance(model.flux, str):
        formulas.append(("model.flux", flux_formula(model.flux, parameters)))
    if isinstance(model.diffusion, str):
        formulas.append(("model.diffusion", Expression.parse(model.diffusion, "u", parameters)))
    for text in _texts_in(model.initial):
        with suppress(ValueError):  # Some texts are not formulas, such as a shape of "inf".
            formulas.append(("model.initial", Expression.parse(text, "x", parameters)))
    return formulas


def _texts_in(initial: Initial) -> list[str]:
    """The texts among the values of the initial data, apart from a law's name."""
    if isinstance(initial, str):
        return []
    items: list[object] = []
    for key, value in initial.items():
        if key == "law":
            continue
        if isinstance(value, list):
            items.extend(value)
        else:
            items.append(value)
    return [item for item in items if isinstance(item, str)]


def data_in(model: Model) -> list[Data]:
    """The arrays that a store must keep in order to resume without the user's files or code."""
    parts: list[object] = [model.flux, model.diffusion]
    if isinstance(model.initial, dict):
        parts.extend(model.initial.values())
    return [part for part in parts if isinstance(part, Data)]
