"""The [model] table: the flux, the initial law and the horizon."""

import os
import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Annotated, Self, cast

import numpy as np
from pydantic import (
    BeforeValidator,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from sweep._arrays import FloatArray
from sweep._spec import values
from sweep._spec.datafiles.keys import MAX_ROWS, SAMPLE_KEYS, TABLE_KEYS, file_keys
from sweep._spec.datafiles.read import read_sample, read_table, read_u_table
from sweep._spec.formulas.expression import Expression
from sweep._spec.formulas.parameters import checked_parameters, map_formulas
from sweep._spec.sampling.u_data import (
    U_FORMS,
    is_monotone,
    sampled_function,
    samples_of,
    states_for,
)
from sweep._spec.sections.data import Data, sampled_over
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
FILE_FORMS = ("sample", "table", "u_table")

_Form = dict[str, str | float | list[float] | Data]  # such as {"law": "norm", "loc": 0.0, ...}
Initial = str | _Form  # the only string is "dirac"


def formula(value: object, variable: str, parameters: Collection[str] = ()) -> str:
    """The canonical text of a formula in `variable`."""
    if not isinstance(value, str):
        raise ValueError(f"must be a formula in {variable}, in quotes.")
    return str(Expression.parse(value, variable, parameters))


def _flux(value: object, info: ValidationInfo) -> str | Data:
    """A flux's name, the canonical text of its formula, or the values of a Python function."""
    if isinstance(value, Data):
        return value
    if (name := fold(value).replace("_", "-").replace(" ", "-").replace("–", "-")) in FLUXES:
        return name
    try:
        return formula(value, "u", info.data.get("parameters", ()))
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
    return formula(value, "u", info.data["parameters"])


def _numbers(given: object) -> FloatArray:
    array = np.array([values.number(value) for value in values.as_list(given, MAX_ROWS)])
    if not len(array):
        raise ValueError("is empty.")
    if np.abs(array).max() > 1e100:
        raise ValueError("holds a value past the limit of 1e100.")
    return array


def _atoms(atoms: object, weights: object = None) -> _Form:
    x = _numbers(atoms)
    w = np.full(len(x), 1 / len(x)) if weights is None else _numbers(weights)
    if len(w) != len(x):
        raise ValueError(f"has {len(x)} atoms and {len(w)} weights.")
    if w.min() < 0 or abs(w.sum() - 1) > 1e-6:
        raise ValueError(f"needs weights of 0 or more that add up to 1, not {w.sum():.7g}.")
    x, position = np.unique(x, return_inverse=True)
    w = np.bincount(position, w)
    return {"atoms": x[w > 0].tolist(), "weights": list(map(values.canonical, w[w > 0].tolist()))}


def _shape(value: object) -> float | str:
    """A law's shape parameter. An infinite one is kept as text, since JSON has no infinity."""
    if infinite := re.fullmatch(r"(?:\+|([-−–]))? *(?:inf|infinity|∞)", str(value).strip().lower()):
        return "-inf" if infinite[1] else "inf"
    return values.number(value)


def _law(law: object, **parameters: object) -> _Form:
    aliases = {"normal": "norm", "gaussian": "norm", "exponential": "expon"}
    numbers: _Form = {"loc": 0.0, "scale": 1.0}
    for key, value in parameters.items():
        numbers[key] = values.number(value) if key in ("loc", "scale") else _shape(value)
    return {"law": aliases.get(fold(law), fold(law)), **numbers}


def _sample(sample: object, **keys: object) -> _Form:
    if isinstance(sample, str | os.PathLike):
        return {**read_sample(sample, file_keys(keys))}
    if isinstance(sample, Data) and isinstance(weights := keys.get("weights"), Data):
        return {"sample": sample, "weights": weights}
    for key in keys:
        raise BadSetting(key, NO_VALUE, "goes only with a file. A list with weights is atoms.")
    return {"sample": sample if isinstance(sample, Data) else Data.of(np.sort(_numbers(sample)))}


def _table(table: object, **keys: object) -> _Form:
    if isinstance(table, Data) and not keys:
        return {"table": table}
    if not isinstance(table, str | os.PathLike):
        raise ValueError("must name a file with columns x and F.")
    return {"table": read_table(table, file_keys(keys))}


def _u(u: object) -> _Form:
    if isinstance(u, int | float):
        u = str(u)
    return {"u": u if isinstance(u, Data) else formula(u, "x")}


def _u_table(u_table: object, **keys: object) -> _Form:
    if isinstance(u_table, Data) and not keys:
        return {"u_table": u_table}
    if not isinstance(u_table, str | os.PathLike):
        raise ValueError("must name a file with columns x and u.")
    return {"u_table": read_u_table(u_table, file_keys(keys))}


_FORMS: dict[str, Callable[..., _Form]] = {
    "atoms": _atoms,
    "law": _law,
    "cdf": lambda cdf: {"cdf": formula(cdf, "x")},
    "sample": _sample,
    "table": _table,
    "u": _u,
    "u_table": _u_table,
}


def _initial(value: object) -> Initial:
    """The canonical value of model.initial, from the reader of the one form that it names."""
    if isinstance(value, str) and fold(value) == "dirac":
        return "dirac"
    if not isinstance(value, Mapping):
        raise ValueError('must be "dirac" or a table, like { law = "norm" }.')
    given = {fold(key): item for key, item in value.items()}
    forms = [form for form in _FORMS if form in given]
    if len(forms) != 1:
        advice = "".join(suggestion(key, _FORMS) for key in given if not forms)
        raise ValueError(f"needs exactly one of {', '.join(_FORMS)}.{advice}")
    [form] = forms
    beside = {"atoms": {"weights"}, "law": set(given), "sample": SAMPLE_KEYS, "table": TABLE_KEYS}
    beside["u_table"] = TABLE_KEYS
    known = {form, *beside.get(form, ())}
    for key in given.keys() - known:
        raise BadSetting(key, NO_VALUE, f"does not go with {form}.{suggestion(key, known)}")
    return _FORMS[form](**given)


def _initial_with_parameters(value: object, info: ValidationInfo) -> Initial:
    """The initial law, which is checked with the parameters' values but keeps their names."""
    if "parameters" not in info.data:  # they were refused, which is the cause to report
        return "dirac"
    if not isinstance(value, Mapping) or not (parameters := info.data["parameters"]):
        return _initial(value)
    given = {fold(key): item for key, item in value.items()}
    filled = map_formulas(given, parameters, lambda f: str(f.substitute(parameters)))
    checked, kept = _initial(filled), map_formulas(given, parameters, str)
    return checked if str(kept) == str(filled) else cast(_Form, kept)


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
    initial: Annotated[Initial, PlainValidator(_initial_with_parameters), AS_JSON] = "dirac"
    T: Annotated[float, PlainValidator(_horizon)] = 1.0
    period: Annotated[tuple[float, ...], BeforeValidator(_period)] = ()
    diffusion: Annotated[str | Data, PlainValidator(_diffusion), AS_JSON] = "1"

    _newer_keys = ("parameters", "states", "period", "diffusion")
    _faults: frozenset[str] = frozenset()  # corrections to leave out, for a store that began so

    @classmethod
    def _prepare(cls, data: dict[str, object]) -> dict[str, object]:
        """Sample the Python functions: u₀ over the period, and then the others over the states."""
        initial = data.get("initial")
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
                reason = (
                    'needs periodic data, such as initial = { u = "sin(pi*x)" }. A law has none.'
                )
                raise BadSetting("period", list(self.period), reason)
            return self
        if "states" in self.model_fields_set:
            reason = "cannot go with initial.u, as the states then come from the data. Remove it."
            raise BadSetting("states", list(self.states), reason)
        form = "u" if "u" in self.initial else "u_table"
        with blaming(f"initial.{form}", given if isinstance(given, str) else NO_VALUE):
            samples_of(given, self.period)
        return self


def u_data(model: Model) -> str | Data | None:
    """The formula or the table of u₀, if the model gives that in place of a law."""
    if isinstance(model.initial, str) or not (
        form := next(filter(model.initial.get, U_FORMS), None)
    ):
        return None
    return cast(str | Data, cast(_Form, initial_law(model))[form])


def is_signed(model: Model) -> bool:
    """Whether the data both rises and falls, as all periodic data does."""
    given = u_data(model)
    return given is not None and (bool(model.period) or not is_monotone(samples_of(given, ()).u))


def states_of(model: Model) -> tuple[float, ...]:
    """The values of u at which the package's own variable F is 0 and 1."""
    if (given := u_data(model)) is None:
        return model.states
    return states_for(samples_of(given, model.period).u, is_signed(model))


def initial_law(model: Model) -> Initial:
    """The canonical initial law, with the parameters' values in place of their names."""
    if isinstance(model.initial, str) or not model.parameters:
        return model.initial
    values = model.parameters
    return _initial(map_formulas(model.initial, values, lambda f: str(f.substitute(values))))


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
    parts = [
        model.flux,
        model.diffusion,
        *(model.initial.values() if isinstance(model.initial, dict) else []),
    ]
    return [part for part in parts if isinstance(part, Data)]
