"""Expanding a sweep's table, which may hold lists, into its variants."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from pydantic import ConfigDict, SerializationInfo, model_serializer

from sweep._exceptions import InputError
from sweep._spec import lists
from sweep._spec.formulas.expression import Expression, check_cost
from sweep._spec.formulas.notation import spelling
from sweep._spec.lists import SweepDict
from sweep._spec.sections.data import Data
from sweep._spec.sections.functions import BUILT_IN
from sweep._spec.sections.grid import NOISE_KEYS
from sweep._spec.sections.model import (
    FUNCTIONS_OF_U,
    data_in,
    formulas_in,
    u_outline,
    with_wall_values,
)
from sweep._spec.sections.section import Section, as_json
from sweep._spec.shared_numbers import horizon_filled_in, warn_of_parameter_n, with_shared_numbers
from sweep._spec.variant import Settings, SettingsOnGrid, Variant, cells, identity

MAX_STUDY_CELLS = 10**5

Checked = TypeVar("Checked", bound=SettingsOnGrid)


class Listed(Section):
    """A study's [model] or [scheme]. It has the same keys, with a tuple for each listed setting."""

    model_config = ConfigDict(extra="allow")

    def _given(self) -> dict[str, Any]:
        return with_wall_values(super()._given(), self)

    @model_serializer
    def _serialise(self, info: SerializationInfo) -> object:  # type: ignore[override]
        table = self._given()
        if info.mode_is_json():
            return as_json(table)
        return table


@dataclass(frozen=True)
class ExpansionOf(Generic[Checked]):
    """The distinct variants of a sweep, and what is needed to label them."""

    variants: list[Checked]
    # The names of the settings that were given as lists.
    dimensions: list[str]
    # The user's name for each formula, function or file, by its canonical value.
    names: dict[str, str] = field(compare=False)
    # The Python functions that were sampled over several ranges of u, each with its key in [model].
    functions: tuple[tuple[str, object], ...] = ()

    def values_along(self, dimension: str) -> tuple[object, ...]:
        """The distinct checked values of one listed setting."""
        path = lists.path_of(dimension, self.variants[0])
        value_by_label = {}
        for variant in self.variants:
            label = lists.setting(identity(variant), dimension)
            value_by_label[label] = lists.entry(variant, *path)
        return tuple(value_by_label.values())

    def tables(self) -> SweepDict:
        """The checked sweep, with a tuple of distinct values in place of each listed setting."""
        first = self.variants[0]
        tables = {key: value for key, value in first if key in first.model_fields_set}
        for dimension in self.dimensions:
            section, key, *parameter = lists.path_of(dimension, first)
            listed_values = self.values_along(dimension)

            table = dict(tables[section])
            if parameter:
                table[key] = table[key] | {parameter[0]: listed_values}
            else:
                table[key] = listed_values
            if section == "model":
                table.update(self.functions)
            tables[section] = Listed.model_construct(**table)
        return tables


Expansion = ExpansionOf[Variant]


@dataclass(frozen=True)
class _Combination(Generic[Checked]):
    """One choice from each of a sweep's lists."""

    typed: SweepDict  # the table as the user wrote it
    variant: Checked
    identity: SweepDict

    def label(self, dimension: str) -> lists.Label:
        return lists.setting(self.identity, dimension)


def expand(table: SweepDict, spare_parameters: Collection[str] = ()) -> Expansion:
    """The sweep's variants. Raises InputError unless every one of them can be used.

    Each parameter must be in some formula, unless it is among the spare ones.
    """
    return _expand(table, Variant, spare_parameters)


def expand_without_runs(table: SweepDict) -> ExpansionOf[SettingsOnGrid]:
    """The variants of a table that has a grid, but no runs, batch size or target."""
    return _expand(table, SettingsOnGrid, spare_parameters=())


def _expand(
    table: SweepDict, kind: type[Checked], spare_parameters: Collection[str]
) -> ExpansionOf[Checked]:
    table = with_shared_numbers(table)
    listed = lists.listed_settings(table)
    table = horizon_filled_in(table)

    # The first variant tells the size of the grid, so a study that is too large is refused early.
    remaining = _checked_combinations(table, listed, kind)
    first = next(remaining)
    warn_of_parameter_n(table)
    _check_size(first.variant, listed)
    combinations = [first, *remaining]

    # Two ways of typing one value give only one variant.
    variant_by_labels = {}
    for combination in combinations:
        labels = tuple(map(combination.label, listed))
        variant_by_labels[labels] = combination.variant
    variants = list(variant_by_labels.values())
    _check_formulas(variants, spare_parameters)

    names = _function_names(combinations)
    names |= _file_names(combinations)
    names |= _name_of_built_in_step(table)

    ranges_of_u = {lists.range_of(combination.identity) for combination in combinations}
    functions = []
    if len(ranges_of_u) > 1:
        functions = _functions_of_u(table, listed)
    return ExpansionOf(variants, list(listed), names, tuple(functions))


def _checked_combinations(
    table: SweepDict, listed: dict[str, list[object]], kind: type[Checked]
) -> Iterator[_Combination[Checked]]:
    """Check and yield each combination of the listed values. Each data file is read only once."""
    data_already_read: dict[int, object] = {}
    for typed in lists.combinations(table, listed):
        initial_id = id(lists.entry(typed, "model", "initial"))
        to_check = typed
        if initial_id in data_already_read:
            to_check = lists.replaced(typed, ("model", "initial"), data_already_read[initial_id])

        variant = kind.of(to_check)
        if data_in(variant.model):
            data_already_read[initial_id] = variant.model.initial
        yield _Combination(typed, variant, identity(variant))


def _check_size(first: SettingsOnGrid, listed: dict[str, list[object]]) -> None:
    """Refuse a study whose variants have too many cells between them."""
    variant_count = math.prod(map(len, listed.values()))
    cell_count = variant_count * len(cells(first))
    if cell_count > MAX_STUDY_CELLS:
        raise InputError(
            f"The variants have {cell_count:,} cells, and the limit is {MAX_STUDY_CELLS:,}. "
            "Shorten the lists or the grid, or use several stores."
        )


def _function_names(combinations: Sequence[_Combination[Checked]]) -> dict[str, str]:
    """The user's own text or Python name for each flux and diffusion, by its canonical label."""
    names: dict[str, str] = {}
    for combination in combinations:
        for key in FUNCTIONS_OF_U:
            typed = lists.entry(combination.typed, "model", key)
            name = getattr(typed, "__name__", typed)
            if isinstance(name, str) and name != "<lambda>":
                label = str(combination.label(key))
                names.setdefault(label, " ".join(name.split()))

    # Readers recognise the default diffusion by its label, so it is never renamed.
    names.pop("1", None)
    return names


def _file_names(combinations: Sequence[_Combination[Checked]]) -> dict[str, str]:
    """The name of the file or the function that each initial datum came from, by its label."""
    names: dict[str, str] = {}
    for combination in combinations:
        initial = lists.entry(combination.typed, "model", "initial")
        name = lists.initial_name(initial)
        if name:
            label = str(combination.label("initial"))
            names.setdefault(label, name)

    # Different data under one name, such as two files in two folders, must still be told apart.
    uses = Counter(names.values())
    for label, name in names.items():
        if uses[name] > 1:
            names[label] = f"{name} ({label})"
    return names


def _name_of_built_in_step(table: SweepDict) -> dict[str, str]:
    """The name that a dict of steps gives to the built-in step, if it gives one."""
    steps = lists.entries(lists.entry(table, "scheme", "step"))
    for name, step in steps.items():
        if step is None:
            return {BUILT_IN: name}
    return {}


def _functions_of_u(table: SweepDict, listed: dict[str, list[object]]) -> list[tuple[str, object]]:
    """The Python functions of a sweep that has several ranges of u, each with its key.

    Such a sweep keeps the functions themselves, because no one sampling fits all its ranges.
    """
    functions: list[tuple[str, object]] = []
    for key in FUNCTIONS_OF_U:
        for value in listed.get(key, ()):
            if isinstance(value, Data) or callable(value):
                raise InputError(f"A list of model.{key} {lists.NO_FUNCTIONS}")

        typed = lists.entry(table, "model", key)
        if isinstance(typed, Data):
            raise InputError(
                f"model.{key} was sampled over one range of u, and this sweep has several. Give "
                "the Python function itself."
            )
        if callable(typed):
            functions.append((key, typed))
    return functions


def _check_formulas(variants: Sequence[Settings], spare_parameters: Collection[str]) -> None:
    """Refuse unused parameters, and formulas that are too slow or cannot be trusted.

    Only a new sweep is checked in this way, and the settings of an existing store are not.
    """
    formulas = []
    for variant in variants:
        formulas += formulas_in(variant.model)

    used_names = set(NOISE_KEYS)  # The noise is kept as a parameter even if only the states use it.
    for _, formula in formulas:
        used_names.update(formula.names)
    first = variants[0]
    for name in first.model.parameters:
        if spelling(name) not in used_names and name not in spare_parameters:
            raise InputError(f"model.parameters.{name} is in no formula. Use it or remove it.")

    for text in first.measure.test_functions.values():
        formulas.append(("measure.test_functions", Expression.parse(text, "x")))
    for key, formula in formulas:
        check_cost(key, formula)

    for variant in variants:
        outline = u_outline(variant.model)
        if outline and outline.refusal:
            raise InputError(f"model.initial.u {outline.refusal}")
