"""Settings that are given as lists. Each combination of them is a plain sweep, called a variant.

A listed setting becomes a dimension of the results. This module finds such settings in a table that
is not yet checked, makes their combinations, and gives each value a label along its dimension.
"""

import hashlib
import itertools
import json
import math
import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from sweep._exceptions import InputError
from sweep._spec import values
from sweep._spec.formulas.parameters import MAX_PARAMETERS, TABLE_WANTED
from sweep._spec.sampling.u_data import has_u
from sweep._spec.sections.functions import BUILT_IN, UserFunction, checked_name, user_function
from sweep._spec.sections.grid import MAX_AXIS, geometric_range
from sweep._spec.sections.initial import FILE_FORMS
from sweep._spec.sections.model import FUNCTIONS_OF_U, Model
from sweep._spec.sections.scheme import Scheme
from sweep._spec.sections.section import Section, fold, with_folded_keys

MAX_VARIANTS = 1000
DATA_LISTS = ("initial", "states")  # the dimensions whose labels are not their settings
MODEL_LISTS = (*FUNCTIONS_OF_U, *DATA_LISTS)  # the keys of [model] that may be lists
NO_FUNCTIONS = (
    "cannot hold a Python function while model.states or model.initial gives several ranges of u. "
    "Write each as a formula, or use a store for each."
)

_MAX_LABEL_LENGTH = 40  # A longer label of initial data is cut short, and ends in a digest.
_DIGEST_LENGTH = 8  # the hexadecimal digits of a digest that a label shows

Label = str | float
SweepDict = dict[str, Any]  # a sweep's settings, as a user gave them or as a store keeps them


# Tables that are not yet checked


def entries(table: object) -> SweepDict:
    """The keys and values of a table, checked or not. Anything else has none."""
    if isinstance(table, Mapping | BaseModel):
        return dict(table)
    return {}


def spelling_in(table: SweepDict, key: str) -> str:
    """The key as this table spells it, or unchanged if the table lacks it."""
    folded = fold(key)
    for name in table:
        if fold(name) == folded:
            return name
    return key


def entry(table: object, *path: str) -> Any:
    """The value at this path in a table that is not yet checked, in any case, or else None."""
    value = table
    for key in path:
        inner = entries(value)
        value = inner.get(spelling_in(inner, key))
    return value


def replaced(table: object, path: tuple[str, ...], value: object) -> SweepDict:
    """A copy of the table with this value at the path."""
    copy = table._given() if isinstance(table, Section) else entries(table)
    key = spelling_in(copy, path[0])
    rest = path[1:]
    if rest:
        value = replaced(copy.get(key), rest, value)
    return copy | {key: value}


# Dimensions


def path_of(dimension: str, table: object) -> tuple[str, ...]:
    """Where the setting that a dimension is named for stands in this sweep's table."""
    if dimension in Scheme.model_fields:
        return "scheme", dimension
    # An older store may have a parameter that is named like a newer key of [model].
    if dimension in MODEL_LISTS and entry(table, "model", "parameters", dimension) is None:
        return "model", dimension
    return "model", "parameters", dimension


def listable(table: object) -> list[str]:
    """The dimensions that a sweep with this table's parameters could have, in order."""
    parameters = entries(entry(table, "model", "parameters"))
    return in_order([*MODEL_LISTS, *map(str, parameters), *Scheme.model_fields])


def in_order(dimensions: Iterable[str]) -> list[str]:
    """The dimensions, the model's first, so that variants with one reference are neighbours."""
    names = set(dimensions)
    of_scheme = [name for name in Scheme.model_fields if name in names]
    of_model = sorted(names.difference(of_scheme, ["flux"]))
    if "flux" in names:
        of_model.insert(0, "flux")
    return of_model + of_scheme


def listed_settings(table: SweepDict) -> dict[str, list[object]]:
    """The values of each setting that is a list or a range, by the name of its dimension."""
    _refuse_other_lists(table)
    parameters = entries(entry(table, "model", "parameters"))
    if len(parameters) > MAX_PARAMETERS:
        raise InputError(f"model.parameters {TABLE_WANTED}")

    listed = {}
    for dimension in listable(table):
        path = path_of(dimension, table)
        try:
            choices = _choices(entry(table, *path), path)
        except ValueError as error:
            raise InputError(f"{'.'.join(path)} {error}") from None
        if choices is not None:
            listed[dimension] = choices

    if "k" in listed:
        raise InputError(
            "model.parameters.k cannot be a list, as the results already have a dimension k. "
            "Name it K. The formulas need no change, since they do not tell cases apart."
        )
    count = math.prod(map(len, listed.values()))
    if count > MAX_VARIANTS:
        raise InputError(
            f"The lists of {', '.join(listed)} make {count:,} combinations, and the limit is "
            f"{MAX_VARIANTS:,}. Shorten them, or use several stores."
        )
    return listed


def combinations(table: SweepDict, lists: Mapping[str, list[object]]) -> Iterator[SweepDict]:
    """Yield the table once for each way of choosing one value from each list."""
    for chosen in itertools.product(*lists.values()):
        for dimension, value in zip(lists, chosen, strict=True):
            table = replaced(table, path_of(dimension, table), value)
        yield table


def _choices(value: object, path: tuple[str, ...]) -> list[object] | None:
    """The values that the setting at this path lists, or None if it is a single value."""
    dimension = path[-1]
    if "parameters" in path and isinstance(value, Mapping):
        value = geometric_range(value, MAX_AXIS)
    if dimension == "step" and isinstance(value, Mapping | list | tuple):
        value = _named_steps(value)

    # A single value of the states is itself a list, of two numbers.
    is_listed = _is_list_of_pairs if dimension == "states" else _is_list
    if not is_listed(value):
        return None
    choices = values.as_list(value, MAX_AXIS)
    if not choices:
        raise ValueError("is empty. Give at least one value.")
    return choices


def _named_steps(steps: Mapping[object, object] | Iterable[object]) -> list[UserFunction | None]:
    """The steps of a dict or a list, each under its own name. None is the built-in step."""
    if isinstance(steps, Mapping):
        named = [_named_step(step, name) for name, step in steps.items()]
    else:
        named = [_named_step(step, None) for step in steps]

    names = {step.name if step else BUILT_IN for step in named}
    if len(names) < len(named):
        raise ValueError("has two steps of one name. Name them in a dict.")
    return named


def _named_step(step: object, name: object) -> UserFunction | None:
    try:
        label = None if name is None else checked_name(name)
        if step is None:
            return None
        return user_function(step, is_step=True, name=label)
    except ValueError as error:
        culprit = name or getattr(step, "__name__", step)
        raise ValueError(f"{culprit!r:.80} {error}") from None


def _is_list(value: object) -> bool:
    value = values.python_scalar(value)
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping)


def _is_list_of_pairs(value: object) -> bool:
    if not (_is_list(value) and isinstance(value, Collection)):
        return False
    return any(map(_is_list, value))


def _refuse_other_lists(table: SweepDict) -> None:
    """Refuse the lists that a user may well try, but that cannot be dimensions."""
    if _is_list(entry(table, "model", "T")):
        raise InputError(
            "model.T cannot be a list. Give the latest time as T and the others as measure.times, "
            "which measures the same runs at each."
        )
    if _is_list(entry(table, "seed")):
        raise InputError(
            "seed cannot be a list. Every run has its own noise already, so give one seed and "
            "raise runs."
        )
    for key in "period", "interval":
        if _is_list_of_pairs(entry(table, "model", key)):
            raise InputError(
                f"model.{key} cannot be a list of {key}s. Give one, as [a, b], in each store."
            )


# Labels. Two different settings never share one.


def setting(identity: SweepDict, dimension: str) -> Label:
    """The canonical value that a variant has along a dimension. A function goes by its digest."""
    value = entry(identity, *path_of(dimension, identity))
    if dimension == "step":
        return value["name"] if value else BUILT_IN
    if dimension == "initial":
        return initial_label(value)
    if dimension == "states":
        # Walls that take the data's own end values have the label [].
        default = () if entry(identity, "model", "interval") else Model().states
        return _short_text(value or default)  # such as [1, -1], which reads back as JSON

    # A store leaves out the newer keys that are at their default.
    fields = Model.model_fields | Scheme.model_fields
    if value is None and dimension in fields:
        return fields[dimension].default
    if isinstance(value, dict):
        return f"function {value['data'][:_DIGEST_LENGTH]}"
    return value


def range_of(identity: SweepDict) -> str:
    """The label of the settings that fix a variant's range of u."""
    if "interval" in identity["model"]:
        return "; ".join(str(setting(identity, dimension)) for dimension in DATA_LISTS)
    initial = identity["model"]["initial"]
    dimension = "initial" if has_u(initial) else "states"
    return str(setting(identity, dimension))


def initial_label(initial: str | dict[str, Any]) -> str:
    """The label of initial data as a store keeps it. A table of numbers goes by a digest."""
    if isinstance(initial, str):
        return initial
    as_stored = json.dumps(initial, sort_keys=True).encode()
    digest = hashlib.sha256(as_stored).hexdigest()[:_DIGEST_LENGTH]

    for form in FILE_FORMS:
        if isinstance(initial.get(form), dict):
            return f"{form} {digest}"
    if isinstance(initial.get("u"), dict):
        return f"u = function {digest}"

    label = _written_out(initial)
    if len(label) <= _MAX_LABEL_LENGTH:
        return label
    ending = f"… {digest}"
    room = _MAX_LABEL_LENGTH - len(ending)
    return label[:room] + ending


def initial_name(initial: object) -> str | None:
    """The user's own name for initial data that a store keeps as numbers, if it has one."""
    if not isinstance(initial, Mapping):
        return None
    keys = with_folded_keys(initial)

    function_name = getattr(keys.get("u"), "__name__", "<lambda>")
    if function_name != "<lambda>":
        return f"u = {function_name}"

    for form in FILE_FORMS:
        file = keys.pop(form, None)
        if not isinstance(file, str | os.PathLike):
            continue
        name = Path(file).name
        if not keys:
            return name
        options = [f"{key}={_short_text(value)}" for key, value in keys.items()]
        return f"{name} ({', '.join(options)})"
    return None


def _written_out(initial: dict[str, Any]) -> str:
    """A named law, atoms or a formula as text, without the values that are defaults."""
    texts = {key: _short_text(initial[key]) for key in sorted(initial)}

    law = texts.pop("law", "")
    if law:
        defaults = {"loc": "0", "scale": "1"}
        arguments = [f"{key}={text}" for key, text in texts.items() if text != defaults.get(key)]
        return f"{law}({', '.join(arguments)})" if arguments else law

    if "atoms" in texts:
        label = f"atoms {texts['atoms']}"
        weights = initial.get("weights")
        if isinstance(weights, list) and len(set(weights)) > 1:
            label += f" weights {texts['weights']}"
        return label

    if "u" in texts:
        return f"u = {texts['u']}"
    return f"F = {texts['cdf']}"


def _short_text(value: object) -> str:
    """A number, a formula or a list of them, in short and without loss."""
    if isinstance(value, list | tuple):
        items = ", ".join(map(_short_text, value))
        return f"[{items}]"
    if isinstance(value, int | float):
        return repr(value + 0.0).removesuffix(".0")  # Adding 0.0 turns -0.0 into 0.0.
    return str(value).replace(" ** ", "^").replace(" * ", "*").replace(" / ", "/")
