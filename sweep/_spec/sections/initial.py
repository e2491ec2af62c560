"""The key model.initial: one reader for each of its forms, which gives the canonical value."""

import json
import os
import re
from collections.abc import Callable, Mapping
from typing import cast

import numpy as np
from pydantic import ValidationInfo

from sweep._arrays import FloatArray
from sweep._spec import values
from sweep._spec.datafiles.keys import MAX_ROWS, SAMPLE_KEYS, TABLE_KEYS, U_TABLE_KEYS, file_keys
from sweep._spec.datafiles.read import read_sample, read_table
from sweep._spec.datafiles.u_table import read_u_table
from sweep._spec.formulas.expression import canonical_formula
from sweep._spec.formulas.parameters import map_formulas
from sweep._spec.sections.data import Data
from sweep._spec.sections.section import NO_VALUE, BadSetting, fold, suggestion

FILE_FORMS = ("sample", "table", "u_table")

_FORMULA_IN_X = re.compile(r"(?<![^\W\d])x\b", re.IGNORECASE)
_FILE_NAME = re.compile(r".+\.(csv|tsv|txt|dat|npy|npz|mat|xlsx)", re.IGNORECASE)

Form = dict[str, str | float | list[float] | Data]  # such as {"law": "norm", "loc": 0.0, ...}
Initial = str | Form  # the only string is "dirac"


def _numbers(given: object) -> FloatArray:
    array = np.array([values.number(value) for value in values.as_list(given, MAX_ROWS)])
    if not len(array):
        raise ValueError("is empty.")
    if np.abs(array).max() > 1e100:
        raise ValueError("holds a value past the limit of 1e100.")
    return array


def _atoms(atoms: object, weights: object = None) -> Form:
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


def _law(law: object, **parameters: object) -> Form:
    if isinstance(law, str) and _FORMULA_IN_X.search(law):
        raise ValueError(f"has a formula in place of a law's name. {_how_to_write(law)}")
    aliases = {"normal": "norm", "gaussian": "norm", "exponential": "expon"}
    numbers: Form = {"loc": 0.0, "scale": 1.0}
    for key, value in parameters.items():
        numbers[key] = values.number(value) if key in ("loc", "scale") else _shape(value)
    return {"law": aliases.get(fold(law), fold(law)), **numbers}


def _sample(sample: object, **keys: object) -> Form:
    if isinstance(sample, str | os.PathLike):
        return {**read_sample(sample, file_keys(keys))}
    if isinstance(sample, Data) and isinstance(weights := keys.get("weights"), Data):
        return {"sample": sample, "weights": weights}
    for key in keys:
        raise BadSetting(key, NO_VALUE, "goes only with a file. A list with weights is atoms.")
    return {"sample": sample if isinstance(sample, Data) else Data.of(np.sort(_numbers(sample)))}


def _table(table: object, **keys: object) -> Form:
    if isinstance(table, Data) and not keys:
        return {"table": table}
    if not isinstance(table, str | os.PathLike):
        raise ValueError("must name a file with columns x and F.")
    return {"table": read_table(table, file_keys(keys))}


def _u(u: object) -> Form:
    if isinstance(u, int | float):
        u = str(u)
    return {"u": u if isinstance(u, Data) else canonical_formula(u, "x")}


def _u_table(u_table: object, period: tuple[float, ...] = (), **keys: object) -> Form:
    if isinstance(u_table, Data) and not keys:
        return {"u_table": u_table}
    if not isinstance(u_table, str | os.PathLike):
        raise ValueError("must name a file with columns x and u.")
    return {"u_table": read_u_table(u_table, file_keys(keys), period)}


_FORMS: dict[str, Callable[..., Form]] = {
    "atoms": _atoms,
    "law": _law,
    "cdf": lambda cdf: {"cdf": canonical_formula(cdf, "x")},
    "sample": _sample,
    "table": _table,
    "u": _u,
    "u_table": _u_table,
}


def _how_to_write(value: object) -> str:
    """The table that was probably meant by a bare formula, function, file name or law."""
    if callable(value):
        return 'If this function is u at time 0, write {"u": function}.'
    text = str(value).strip() if isinstance(value, str | os.PathLike) else ""
    quoted = json.dumps(text if len(text) <= 200 else "…", ensure_ascii=False)
    if _FILE_NAME.fullmatch(text):
        return (
            f"Write {{ u_table = {quoted} }} for values of u, or sample in place of u_table for "
            "positions, or table for a CDF."
        )
    if _FORMULA_IN_X.search(text):
        return f"Write {{ u = {quoted} }} for u at time 0, or cdf in place of u for a CDF."
    return 'Write { u = "exp(-x^2)" } for a formula, or { law = "norm" } for a law.'


def read_initial(value: object, period: tuple[float, ...] = ()) -> Initial:
    """The canonical value of model.initial, from the reader of the one form that it names.

    Only a table of u needs the period, to place its ends or to spread values that have no x.
    """
    if isinstance(value, str) and fold(value) == "dirac":
        return "dirac"
    if not isinstance(value, Mapping):
        raise ValueError(f'must be "dirac" or a table. {_how_to_write(value)}')
    given = {fold(key): item for key, item in value.items()}
    forms = [form for form in _FORMS if form in given]
    if len(forms) != 1:
        advice = "".join(suggestion(key, _FORMS) for key in given if not forms)
        raise ValueError(f"needs exactly one of {', '.join(_FORMS)}.{advice}")
    [form] = forms
    beside = {"atoms": {"weights"}, "law": set(given), "sample": SAMPLE_KEYS, "table": TABLE_KEYS}
    beside["u_table"] = U_TABLE_KEYS
    known = {form, *beside.get(form, ())}
    for key in given.keys() - known:
        raise BadSetting(key, NO_VALUE, f"does not go with {form}.{suggestion(key, known)}")
    if form == "u_table":
        given["period"] = period
    return _FORMS[form](**given)


def names_u_table(value: object) -> bool:
    """Whether this value of model.initial, which is not yet checked, gives a table of u."""
    return isinstance(value, Mapping) and "u_table" in map(fold, value)


def read_on_period(value: object, period: tuple[float, ...]) -> Initial:
    """Read model.initial from a validator of the whole model, whose complaints must name it."""
    try:
        return read_initial(value, period)
    except BadSetting as error:
        raise BadSetting(f"initial.{error.key}", error.value, str(error)) from None
    except ValueError as error:
        raise BadSetting("initial", value, str(error)) from None


def filled_in(form: Mapping[str, object], parameters: Mapping[str, float]) -> dict[str, object]:
    """The form with the parameters' values in place of their names."""
    return map_formulas(form, parameters, lambda f: str(f.substitute(parameters)))


def initial_with_parameters(value: object, info: ValidationInfo) -> Initial:
    """The initial law, which is checked with the parameters' values but keeps their names."""
    if "parameters" not in info.data:  # they were refused, which is the cause to report
        return "dirac"
    if not isinstance(value, Mapping) or not (parameters := info.data["parameters"]):
        return read_initial(value)
    given = {fold(key): item for key, item in value.items()}
    filled = filled_in(given, parameters)
    checked, kept = read_initial(filled), map_formulas(given, parameters, str)
    return checked if str(kept) == str(filled) else cast(Form, kept)
