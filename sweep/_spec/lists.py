"""Settings that are given as lists. Each combination of them is a plain sweep, called a variant."""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from sweep._exceptions import InputError
from sweep._spec import values
from sweep._spec.formulas.parameters import MAX_PARAMETERS, TABLE_WANTED
from sweep._spec.labels import initial_label, states_label
from sweep._spec.sampling.u_data import has_u
from sweep._spec.sections.axes import MAX_AXIS, geometric_range
from sweep._spec.sections.functions import BUILT_IN, UserFunction, checked_name, user_function
from sweep._spec.sections.model import FUNCTIONS_OF_U, Model
from sweep._spec.sections.scheme import Scheme
from sweep._spec.sections.section import Section, fold

MAX_VARIANTS = 1000
DATA_LISTS = ("initial", "states")  # the dimensions whose labels are not their settings
MODEL_LISTS = (*FUNCTIONS_OF_U, *DATA_LISTS)  # the keys of [model] that may be lists
NO_FUNCTIONS = (
    "cannot hold a Python function while model.states or model.initial gives several ranges of u. "
    "Write each as a formula, or use a store for each."
)

Label = str | float
SweepDict = dict[str, Any]  # a sweep's settings, as a user gave them or as a store keeps them


def path_of(dimension: str, table: object) -> tuple[str, ...]:
    """Where the setting that a dimension is named for stands in this sweep's table."""
    if dimension in Scheme.model_fields:
        return "scheme", dimension
    is_key = dimension in MODEL_LISTS and entry(table, "model", "parameters", dimension) is None
    return ("model", dimension) if is_key else ("model", "parameters", dimension)


def listable(table: object) -> list[str]:
    """The dimensions that a sweep with this table's parameters could have, in order."""
    parameters = entries(entry(table, "model", "parameters"))
    return in_order([*MODEL_LISTS, *map(str, parameters), *Scheme.model_fields])


def in_order(dimensions: Iterable[str]) -> list[str]:
    """The dimensions, the model's first, so that variants with one reference are neighbours."""
    names = set(dimensions)
    known = [name for name in Scheme.model_fields if name in names]
    return sorted(names - set(known), key=lambda name: (name != "flux", name)) + known


def entries(table: object) -> SweepDict:
    return dict(table) if isinstance(table, Mapping | BaseModel) else {}


def entry(table: object, *path: str) -> Any:
    """The value at this path in a table that is not yet checked, in any case, or else None."""
    for key in path:
        table = next((v for name, v in entries(table).items() if fold(name) == fold(key)), None)
    return table


def replaced(table: object, path: tuple[str, ...], value: object) -> SweepDict:
    """A copy of the table with this value at the path."""
    found, (first, *rest) = table._given() if isinstance(table, Section) else entries(table), path
    key = next((name for name in found if fold(name) == fold(first)), first)
    return found | {key: replaced(found.get(key), tuple(rest), value) if rest else value}


def _named_steps(given: Mapping[object, object] | Iterable[object]) -> list[UserFunction | None]:
    steps = []
    for name, step in given.items() if isinstance(given, Mapping) else ((None, f) for f in given):
        try:
            label = None if name is None else checked_name(name)
            steps.append(None if step is None else user_function(step, True, label))
        except ValueError as error:
            raise ValueError(f"{name or getattr(step, '__name__', step)!r:.80} {error}") from None
    if len({step.name if step else BUILT_IN for step in steps}) < len(steps):
        raise ValueError("has two steps of one name. Name them in a dict.")
    return steps


def _is_list(value: object) -> bool:
    value = values.python_scalar(value)
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping)


def _is_list_of_pairs(value: object) -> bool:
    return _is_list(value) and isinstance(value, Collection) and any(map(_is_list, value))


def _refuse_other_lists(table: SweepDict) -> None:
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
    if _is_list_of_pairs(entry(table, "model", "period")):
        raise InputError(
            "model.period cannot be a list of periods. Give one, as [a, b], in each store."
        )


def listed_settings(table: SweepDict) -> dict[str, list[object]]:
    """The values of each setting that is a list or a range, by the name of its dimension."""
    _refuse_other_lists(table)
    if len(entries(entry(table, "model", "parameters"))) > MAX_PARAMETERS:
        raise InputError(f"model.parameters {TABLE_WANTED}")
    found = {}
    for name in listable(table):
        path = path_of(name, table)
        given, where = entry(table, *path), ".".join(path)
        try:
            if isinstance(given, Mapping) and "parameters" in where:
                given = geometric_range(given, MAX_AXIS)
            if name == "step" and isinstance(given, Mapping | list | tuple):
                given = _named_steps(given)
            if _is_list_of_pairs(given) if name == "states" else _is_list(given):
                found[name] = values.as_list(given, MAX_AXIS)
                if not found[name]:
                    raise ValueError("is empty. Give at least one value.")
        except ValueError as error:
            raise InputError(f"{where} {error}") from None
    if "k" in found:
        raise InputError(
            "model.parameters.k cannot be a list, as the results already have a dimension k. "
            "Name it K. The formulas need no change, since they do not tell cases apart."
        )
    if (count := math.prod(map(len, found.values()))) > MAX_VARIANTS:
        raise InputError(
            f"The lists of {', '.join(found)} make {count:,} combinations, and the limit is "
            f"{MAX_VARIANTS:,}. Shorten them, or use several stores."
        )
    return found


def combinations(table: SweepDict, lists: Mapping[str, list[object]]) -> Iterator[SweepDict]:
    for chosen in itertools.product(*lists.values()):
        for name, value in zip(lists, chosen, strict=True):
            table = replaced(table, path_of(name, table), value)
        yield table


def setting(identity: SweepDict, dimension: str) -> Label:
    """The canonical value that a variant has along a dimension. A function goes by its digest."""
    value = entry(identity, *path_of(dimension, identity))
    if dimension == "step":
        return value["name"] if value else BUILT_IN
    if dimension == "initial":
        return initial_label(value)
    if dimension == "states":
        return states_label(value or Model().states)
    if value is None and (field := (Model.model_fields | Scheme.model_fields).get(dimension)):
        return field.default
    return f"function {value['data'][:8]}" if isinstance(value, dict) else value


def range_of(identity: SweepDict) -> str:
    """The label of the setting that fixes a variant's range of u."""
    return str(setting(identity, "initial" if has_u(identity["model"]["initial"]) else "states"))
