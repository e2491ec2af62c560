"""The [model] table: the flux, the diffusion, the states, the period and the horizon.

The readers of its initial data are in `initial.py`.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Self, cast

from pydantic import (
    BeforeValidator,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from sweep._spec import values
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
    read_on_period,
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


def _flux(value: object, info: ValidationInfo) -> str | Data:
    """A flux's name, the canonical text of its formula, or the values of a Python function."""
    if isinstance(value, Data):
        return value
    if (name := fold(value).replace("_", "-").replace(" ", "-").replace("–", "-")) in FLUXES:
        return name
    try:
        return canonical_formula(value, "u", info.data.get("parameters", ()))
    except ValueError as error:
        if "parameters" not in info.data:  # they were refused, which is the cause to report
            return "linear"
        advice = suggestion(str(value), FLUXES) or (
            f" The named fluxes are {', '.join(FLUXES)}, and other names go in model.parameters."
        )
        raise ValueError(f"{error}{advice}") from None


def _diffusion(value: object, info: ValidationInfo) -> str | Data:
    """The canonical text of d's formula, or the values of a Python function. Any plain 1 is "1"."""
    if isinstance(value, Data):
        return "1" if (value.values[1] == 1).all() else value
    if "parameters" not in info.data:  # they were refused, which is the cause to report
        return "1"
    with suppress(ValueError):
        return f"{values.canonical(values.number(value)):.12g}"
    return canonical_formula(value, "u", info.data["parameters"])


def _states(value: object) -> tuple[float, ...]:
    states = tuple(values.canonical(values.number(state)) for state in values.as_list(value, 3))
    if len(states) != 2:
        raise ValueError("must be two numbers: [u_L, u_R], the values of u far left and far right.")
    if not 1e-9 * max(map(abs, states)) < abs(states[1] - states[0]) < 1e100:
        raise ValueError("must be two different states, or u is constant. Their limit is 1e100.")
    return states


def _period(value: object) -> tuple[float, ...]:
    if value is None or (isinstance(value, tuple) and not value):
        return ()
    ends = tuple(values.canonical(values.number(end)) for end in values.as_list(value, 3))
    if len(ends) != 2 or not 1e-9 * max(1, *map(abs, ends)) <= ends[1] - ends[0] <= 1e9:
        raise ValueError("must be the two ends [a, b] of one period, with b − a from 1e-9 to 1e9.")
    return ends


def _horizon(value: object) -> float:
    return values.canonical(values.positive(value, 1e-9, 1e9))


class Model(Section):
    """The problem to solve. `Spec` describes the keys."""

    parameters: Annotated[dict[str, float], PlainValidator(checked_parameters)] = {}
    states: Annotated[tuple[float, ...], BeforeValidator(_states)] = (0.0, 1.0)
    flux: Annotated[str | Data, PlainValidator(_flux), AS_JSON] = "burgers"
    initial: Annotated[Initial, PlainValidator(initial_with_parameters), AS_JSON] = "dirac"
    T: Annotated[float, PlainValidator(_horizon)] = 1.0
    period: Annotated[tuple[float, ...], BeforeValidator(_period)] = ()
    diffusion: Annotated[str | Data, PlainValidator(_diffusion), AS_JSON] = "1"

    _newer_keys = ("parameters", "states", "period", "diffusion")

    @classmethod
    def _prepare(cls, data: dict[str, object]) -> dict[str, object]:
        """Read or sample u₀ over the period, and then sample other functions over the states."""
        initial = data.get("initial")
        if names_u_table(initial):
            with blaming("period", data.get("period")):
                period = _period(data.get("period"))
            data["initial"] = read_on_period(initial, period)
        for key, function in initial.items() if isinstance(initial, Mapping) else ():
            if fold(key) == "u" and callable(function):
                with blaming("period", data.get("period")):
                    period = _period(data.get("period"))
                with blaming("initial.u", function):
                    data["initial"] = {**data["initial"], key: sampled_function(function, period)}  # type: ignore[dict-item]
        if not (functions := {k: f for k in FUNCTIONS_OF_U if callable(f := data.get(k))}):
            return data
        try:
            rest = Model.model_validate(data := data | dict.fromkeys(functions, "u"))
        except ValidationError:  # that is the cause to report
            return data
        for key, function in functions.items():
            with blaming(key, function):
                data[key] = sampled_over(function, states_of(rest), is_flux=key == "flux")
        return data | {"initial": rest.initial}

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.diffusion != "1" and "diffusion" in map(fold, self.parameters):
            raise BadSetting("diffusion", NO_VALUE, "is also a parameter's name. Rename that one.")
        if (given := u_data(self)) is None:
            if self.period:
                example = 'initial = { u = "sin(pi*x)" }'
                reason = f"needs periodic data, such as {example}. A law has none."
                raise BadSetting("period", list(self.period), reason)
            return self
        if "states" in self.model_fields_set:
            reason = "cannot go with initial.u, as the states then come from the data. Remove it."
            raise BadSetting("states", list(self.states), reason)
        form = "u" if "u" in self.initial else "u_table"
        with blaming(f"initial.{form}", given if isinstance(given, str) else NO_VALUE):
            outline_of(given, self.period)
        return self


def u_data(model: Model) -> str | Data | None:
    """The formula or the table of u₀, if the model gives that in place of a law."""
    if isinstance(model.initial, str):
        return None
    form = next(filter(model.initial.get, U_FORMS), None)
    return cast(str | Data, cast(Form, initial_law(model))[form]) if form else None


def scan_misses_feature(model: Model) -> bool:
    """Whether a plain scan of u₀, as an earlier release made, misses a feature of its formula."""
    given = u_data(model)
    return isinstance(given, str) and outline_of(given, model.period).replaces_scan


def u_outline(model: Model, plain_scan: bool = False) -> Outline | None:
    """The outline of u₀, if the model gives that in place of a law.

    With `plain_scan` it is the outline that an earlier release saw, which may lack a feature.
    """
    given = u_data(model)
    keeps_scan = plain_scan and scan_misses_feature(model)
    return None if given is None else outline_of(given, model.period, keeps_scan)


def is_signed(model: Model, plain_scan: bool = False) -> bool:
    """Whether the data both rises and falls, as all periodic data does."""
    outline = u_outline(model, plain_scan)
    return outline is not None and outline.is_signed


def states_of(model: Model, plain_scan: bool = False) -> tuple[float, ...]:
    """The values of u at which the package's own variable F is 0 and 1."""
    outline = u_outline(model, plain_scan)
    return model.states if outline is None else outline.states


def initial_law(model: Model) -> Initial:
    """The canonical initial law, with the parameters' values in place of their names."""
    if isinstance(model.initial, str) or not model.parameters:
        return model.initial
    return read_initial(filled_in(model.initial, model.parameters))


def flux_formula(flux: str, parameters: Mapping[str, float]) -> Expression:
    return Expression.parse(FLUXES.get(flux, flux), "u", parameters)


def formulas_in(model: Model) -> list[tuple[str, Expression]]:
    """The model's formulas, each with its key."""
    found = []
    if isinstance(model.flux, str):
        found.append(("model.flux", flux_formula(model.flux, model.parameters)))
    if isinstance(model.diffusion, str):
        found.append(("model.diffusion", Expression.parse(model.diffusion, "u", model.parameters)))
    for key, value in model.initial.items() if isinstance(model.initial, dict) else ():
        texts = [v for v in (value if isinstance(value, list) else [value]) if isinstance(v, str)]
        for text in texts if key != "law" else ():
            with suppress(ValueError):  # such as a shape of "inf"
                found.append(("model.initial", Expression.parse(text, "x", model.parameters)))
    return found


def data_in(model: Model) -> list[Data]:
    """The arrays that a store must keep in order to resume without the user's files or code."""
    of_initial = model.initial.values() if isinstance(model.initial, dict) else ()
    return [part for part in (model.flux, model.diffusion, *of_initial) if isinstance(part, Data)]
