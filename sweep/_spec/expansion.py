"""Expanding a sweep's table, which may hold lists, into its variants."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field

from pydantic import ConfigDict, SerializationInfo, model_serializer

from sweep._exceptions import InputError
from sweep._spec import lists
from sweep._spec.formulas.expression import Expression, check_cost
from sweep._spec.formulas.notation import spelling
from sweep._spec.labels import initial_name
from sweep._spec.sections.data import Data
from sweep._spec.sections.functions import BUILT_IN
from sweep._spec.sections.grid import NOISE_KEYS
from sweep._spec.sections.grid_formulas import horizon_filled_in, warn_of_parameter_n
from sweep._spec.sections.model import FUNCTIONS_OF_U, data_in, formulas_in, u_outline
from sweep._spec.sections.model_formulas import with_shared_numbers
from sweep._spec.sections.section import Section, as_json
from sweep._spec.variant import Variant, cells, identity

MAX_STUDY_CELLS = 10**5


class Listed(Section):
    """A study's [model] or [scheme]. It has the same keys, with a tuple for each listed setting."""

    model_config = ConfigDict(extra="allow")

    @model_serializer
    def _serialise(self, info: SerializationInfo) -> object:  # type: ignore[override]
        return as_json(self._given()) if info.mode_is_json() else self._given()


@dataclass(frozen=True)
class Expansion:
    variants: list[Variant]
    dimensions: list[str]  # the listed settings
    # The user's name for each formula, function or file, by its canonical value.
    names: dict[str, str] = field(compare=False)
    functions: tuple[tuple[str, object], ...] = ()  # those sampled over several ranges, by key

    def tables(self) -> lists.SweepDict:
        """The checked sweep, with a tuple of distinct values in place of each listed setting."""
        first = self.variants[0]
        tables = {key: value for key, value in first if key in first.model_fields_set}
        for name in self.dimensions:
            section, key, *inner = path = lists.path_of(name, first)
            by_label = {lists.setting(identity(v), name): v for v in self.variants}
            taken = tuple(lists.entry(variant, *path) for variant in by_label.values())
            table = dict(tables[section])
            table[key] = table[key] | {inner[0]: taken} if inner else taken
            table |= dict(self.functions if section == "model" else ())
            tables[section] = Listed.model_construct(**table)
        return tables


def expand(table: lists.SweepDict, spare_parameters: Collection[str] = ()) -> Expansion:
    """The sweep's variants. Raises InputError unless every one of them can be used.

    Each parameter must be in some formula, unless it is among the spare ones.
    """
    table = with_shared_numbers(table)
    listed, table = lists.listed_settings(table), horizon_filled_in(table)
    checked = _checked(lists.combinations(table, listed))
    first_table, first = next(checked)
    warn_of_parameter_n(table)
    if (count := len(cells(first)) * math.prod(map(len, listed.values()))) > MAX_STUDY_CELLS:
        raise InputError(
            f"The variants have {count:,} cells, and the limit is {MAX_STUDY_CELLS:,}. "
            "Shorten the lists or the grid, or use several stores."
        )
    distinct, names, files, ranges = {}, dict[str, str](), dict[str, str](), set()
    for combination, variant in ((first_table, first), *checked):
        settings = identity(variant)
        distinct[tuple(lists.setting(settings, name) for name in listed)] = variant
        ranges.add(lists.range_of(settings))
        if file := initial_name(lists.entry(combination, "model", "initial")):
            files.setdefault(str(lists.setting(settings, "initial")), file)
        for key in FUNCTIONS_OF_U:
            given = lists.entry(combination, "model", key)
            if isinstance(name := getattr(given, "__name__", given), str) and name != "<lambda>":
                names.setdefault(str(lists.setting(settings, key)), " ".join(name.split()))
    names.pop("1", None)  # readers tell the default diffusion by this label
    uses = Counter(files.values())
    names |= {
        label: f"{name} ({label})" if uses[name] > 1 else name for label, name in files.items()
    }
    steps = lists.entries(lists.entry(table, "scheme", "step"))
    for name in (name for name, step in steps.items() if step is None):
        names[BUILT_IN] = name
    variants = list(distinct.values())
    _check_formulas(variants, spare_parameters)
    functions = tuple(_functions_of_u(table, listed)) if len(ranges) > 1 else ()
    return Expansion(variants, list(listed), names, functions)


def _checked(combinations: Iterable[lists.SweepDict]) -> Iterator[tuple[lists.SweepDict, Variant]]:
    """Yield each combination with its variant. Each data file is read only once."""
    read: dict[int, object] = {}
    for given in combinations:
        key = id(lists.entry(given, "model", "initial"))
        table = lists.replaced(given, ("model", "initial"), read[key]) if key in read else given
        if data_in((variant := Variant.of(table)).model):
            read[key] = variant.model.initial
        yield given, variant


def _functions_of_u(
    table: lists.SweepDict, listed: dict[str, list[object]]
) -> Iterator[tuple[str, object]]:
    """Yield the Python functions of a sweep with several ranges of u. No one sampling fits all."""
    for key in FUNCTIONS_OF_U:
        given = lists.entry(table, "model", key)
        if any(isinstance(one, Data) or callable(one) for one in listed.get(key, ())):
            raise InputError(f"A list of model.{key} {lists.NO_FUNCTIONS}")
        if isinstance(given, Data):
            raise InputError(
                f"model.{key} was sampled over one range of u, and this sweep has several. Give "
                "the Python function itself."
            )
        if callable(given):
            yield key, given


def _check_formulas(variants: list[Variant], spare_parameters: Collection[str]) -> None:
    """Refuse unused parameters, and slow or unsound formulas. A store's own are not checked so."""
    found = [(key, f) for variant in variants for key, f in formulas_in(variant.model)]
    used = {name for _, formula in found for name in formula.names}
    used.update(NOISE_KEYS)  # The noise is kept as a parameter even if only the states use it.
    for name in variants[0].model.parameters:
        if spelling(name) not in used and name not in spare_parameters:
            raise InputError(f"model.parameters.{name} is in no formula. Use it or remove it.")
    for text in variants[0].measure.test_functions.values():
        found.append(("measure.test_functions", Expression.parse(text, "x")))
    for key, formula in found:
        check_cost(key, formula)
    for variant in variants:
        outline = u_outline(variant.model)
        if outline and outline.refusal:
            raise InputError(f"model.initial.u {outline.refusal}")
