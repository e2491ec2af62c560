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
from sweep._spec.extent import LINE, Extent
from sweep._spec.formulas.expression import Expression, canonical_formula
from sweep._spec.formulas.parameters import map_formulas
from sweep._spec.sections.data import Data
from sweep._spec.sections.section import NO_VALUE, BadSetting, fold, suggestion, with_folded_keys

FILE_FORMS = ("sample", "table", "u_table")

_LARGEST_VALUE = 1e100
_WEIGHT_TOLERANCE = 1e-6  # how far from 1 the sum of the atoms' weights may be, as they are typed
_MAX_QUOTED_LENGTH = 200  # Advice does not repeat a longer text.

_LAW_ALIASES = {"normal": "norm", "gaussian": "norm", "exponential": "expon"}
_INFINITY = re.compile(r"(?:\+|(?P<minus>[-−–]))? *(?:inf|infinity|∞)")
_FORMULA_IN_X = re.compile(r"(?<![^\W\d])x\b", re.IGNORECASE)
_FILE_NAME = re.compile(r".+\.(csv|tsv|txt|dat|npy|npz|mat|xlsx)", re.IGNORECASE)

Form = dict[str, str | float | list[float] | Data]  # such as {"law": "norm", "loc": 0.0, ...}
Initial = str | Form  # The only string is "dirac".


def read_initial(value: object, extent: Extent = LINE) -> Initial:
    """The canonical value of model.initial, from the reader of the one form that it names.

    Only a table of u needs the extent, to place its ends or to spread values that have no x.
    """
    if isinstance(value, str) and fold(value) == "dirac":
        return "dirac"
    if not isinstance(value, Mapping):
        raise ValueError(f'must be "dirac" or a table. {_how_to_write(value)}')

    table = with_folded_keys(value)
    form = _only_form(table)
    if form != "law":  # The other keys of a law are its parameters, which SciPy's law checks.
        _refuse_other_keys(table, form)
    if form == "u_table":
        table["extent"] = extent
    return _READERS[form](**table)


def read_on_extent(value: object, extent: Extent) -> Initial:
    """Read model.initial from a validator of the whole model, whose complaints must name it."""
    try:
        return read_initial(value, extent)
    except BadSetting as error:
        raise BadSetting(f"initial.{error.key}", error.value, str(error)) from None
    except ValueError as error:
        raise BadSetting("initial", value, str(error)) from None


def initial_with_parameters(value: object, info: ValidationInfo) -> Initial:
    """The initial law, which is checked with the parameters' values but keeps their names."""
    if "parameters" not in info.data:  # They were refused, which is the cause to report.
        return "dirac"
    parameters = info.data["parameters"]
    if not parameters or not isinstance(value, Mapping):
        return read_initial(value)

    table = with_folded_keys(value)
    with_values = filled_in(table, parameters)
    checked = read_initial(with_values)
    with_names = map_formulas(table, parameters, str)
    uses_no_parameter = str(with_names) == str(with_values)
    if uses_no_parameter:
        return checked
    return cast(Form, with_names)


def filled_in(form: Mapping[str, object], parameters: Mapping[str, float]) -> dict[str, object]:
    """The form with the parameters' values in place of their names."""

    def substitute(formula: Expression) -> str:
        return str(formula.substitute(parameters))

    return map_formulas(form, parameters, substitute)


def names_u_table(value: object) -> bool:
    """Whether this value of model.initial, which is not yet checked, gives a table of u."""
    return isinstance(value, Mapping) and "u_table" in map(fold, value)


def _only_form(table: Mapping[str, object]) -> str:
    """The form that the table names. Raises ValueError unless it names exactly one."""
    forms = [form for form in _READERS if form in table]
    if len(forms) == 1:
        return forms[0]
    advice = ""
    if not forms:
        advice = "".join(suggestion(key, _READERS) for key in table)
    raise ValueError(f"needs exactly one of {', '.join(_READERS)}.{advice}")


def _refuse_other_keys(table: Mapping[str, object], form: str) -> None:
    known = {form, *_KEYS_BESIDE.get(form, ())}
    for key in table:
        if key not in known:
            raise BadSetting(key, NO_VALUE, f"does not go with {form}.{suggestion(key, known)}")


def _how_to_write(value: object) -> str:
    """The table that was probably meant by a bare formula, function, file name or law."""
    if callable(value):
        return 'If this function is u at time 0, write {"u": function}.'

    text = ""
    if isinstance(value, str | os.PathLike):
        text = str(value).strip()
    shown = text if len(text) <= _MAX_QUOTED_LENGTH else "…"
    quoted = json.dumps(shown, ensure_ascii=False)

    if _FILE_NAME.fullmatch(text):
        return (
            f"Write {{ u_table = {quoted} }} for values of u, or sample in place of u_table for "
            "positions, or table for a CDF."
        )
    if _FORMULA_IN_X.search(text):
        return f"Write {{ u = {quoted} }} for u at time 0, or cdf in place of u for a CDF."
    return 'Write { u = "exp(-x^2)" } for a formula, or { law = "norm" } for a law.'


# The readers. Each takes the keys of its form as arguments. A `Data` has been read already.


def _read_numbers(typed: object) -> FloatArray:
    items = values.as_list(typed, MAX_ROWS)
    if not items:
        raise ValueError("is empty.")
    numbers = np.array(list(map(values.number, items)))
    if np.abs(numbers).max() > _LARGEST_VALUE:
        raise ValueError("holds a value past the limit of 1e100.")
    return numbers


def _read_atoms(atoms: object, weights: object = None) -> Form:
    """Sorted distinct atoms, each with a positive weight."""
    positions = _read_numbers(atoms)
    count = len(positions)
    masses = np.full(count, 1 / count) if weights is None else _read_numbers(weights)
    if len(masses) != count:
        raise ValueError(f"has {count} atoms and {len(masses)} weights.")
    total = masses.sum()
    if masses.min() < 0 or abs(total - 1) > _WEIGHT_TOLERANCE:
        raise ValueError(f"needs weights of 0 or more that add up to 1, not {total:.7g}.")

    # Atoms at one position are merged, and those without weight are dropped.
    positions, merged_index = np.unique(positions, return_inverse=True)
    masses = np.bincount(merged_index, masses)
    has_mass = masses > 0
    canonical_masses = [values.canonical(mass) for mass in masses[has_mass].tolist()]
    return {"atoms": positions[has_mass].tolist(), "weights": canonical_masses}


def _read_shape(value: object) -> float | str:
    """A law's shape parameter. An infinite one is kept as text, since JSON has no infinity."""
    infinity = _INFINITY.fullmatch(str(value).strip().lower())
    if infinity:
        return "-inf" if infinity["minus"] else "inf"
    return values.number(value)


def _read_law(law: object, **parameters: object) -> Form:
    if isinstance(law, str) and _FORMULA_IN_X.search(law):
        raise ValueError(f"has a formula in place of a law's name. {_how_to_write(law)}")
    name = fold(law)
    form: Form = {"law": _LAW_ALIASES.get(name, name), "loc": 0.0, "scale": 1.0}
    for key, value in parameters.items():
        if key in ("loc", "scale"):
            form[key] = values.number(value)
        else:
            form[key] = _read_shape(value)
    return form


def _read_cdf(cdf: object) -> Form:
    return {"cdf": canonical_formula(cdf, "x")}


def _read_sample(sample: object, **keys: object) -> Form:
    if isinstance(sample, str | os.PathLike):
        return {**read_sample(sample, file_keys(keys))}

    weights = keys.get("weights")
    if isinstance(sample, Data) and isinstance(weights, Data):
        return {"sample": sample, "weights": weights}
    if keys:
        key = next(iter(keys))
        raise BadSetting(key, NO_VALUE, "goes only with a file. A list with weights is atoms.")

    if isinstance(sample, Data):
        return {"sample": sample}
    positions = np.sort(_read_numbers(sample))
    return {"sample": Data.of(positions)}


def _read_table(table: object, **keys: object) -> Form:
    if isinstance(table, Data) and not keys:
        return {"table": table}
    if not isinstance(table, str | os.PathLike):
        raise ValueError("must name a file with columns x and F.")
    return {"table": read_table(table, file_keys(keys))}


def _read_u(u: object) -> Form:
    if isinstance(u, Data):
        return {"u": u}
    if isinstance(u, int | float):
        u = str(u)
    return {"u": canonical_formula(u, "x")}


def _read_u_table(u_table: object, extent: Extent = LINE, **keys: object) -> Form:
    if isinstance(u_table, Data) and not keys:
        return {"u_table": u_table}
    if not isinstance(u_table, str | os.PathLike):
        raise ValueError("must name a file with columns x and u.")
    return {"u_table": read_u_table(u_table, file_keys(keys), extent)}


_READERS: dict[str, Callable[..., Form]] = {
    "atoms": _read_atoms,
    "law": _read_law,
    "cdf": _read_cdf,
    "sample": _read_sample,
    "table": _read_table,
    "u": _read_u,
    "u_table": _read_u_table,
}

# The keys that may stand beside each form.
_KEYS_BESIDE = {
    "atoms": {"weights"},
    "sample": SAMPLE_KEYS,
    "table": TABLE_KEYS,
    "u_table": U_TABLE_KEYS,
}
