"""Numbers that one key of a sweep gives and another key's formula uses.

They are filled in before the table is checked. There are three kinds:

- The horizon T may stand in the formulas for h, the runs and the times.
- The grid's `nu`, `sigma` or `sigma2` may stand in the model's formulas. It becomes a parameter. A
  store thus records the value among its settings, and refuses a sweep with another one.
- A parameter may stand in the period, the interval and the states.

The period, the interval and the states are kept as numbers, so a parameter that stands only there
is not kept. `simulate` and `reference` refuse another `nu` for a store, a file or a `Spec` whose
formulas name it. Given a dict, they put their own `nu` into its formulas.
"""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress

from pydantic import ValidationError

from sweep._exceptions import InputError, SweepWarning
from sweep._spec import values
from sweep._spec.formulas.expression import Expression
from sweep._spec.formulas.notation import names_in, spelling
from sweep._spec.formulas.parameters import FORMS_WITH_FORMULAS, checked_parameters
from sweep._spec.lists import SweepDict, entries, entry, replaced
from sweep._spec.sections.grid import NOISE_KEYS, Grid, axis, formula_in_N, noise_as
from sweep._spec.sections.model import FUNCTIONS_OF_U
from sweep._spec.sections.section import BadSetting, Section, explain, fold, with_folded_keys

_PAIRS = ("period", "interval", "states")  # the keys of [model] that hold two numbers
_PARAMETERS = ("model", "parameters")
_FORMULAS_IN_N = (("runs",), ("grid", "h"))
_FORMULAS_IN_T = (*_FORMULAS_IN_N, ("measure", "times"))

# Each matches its letter as a whole name. A digit may come before it, as in "2T".
_NAME_T = re.compile(r"(?<![^\W\d])[Tt]\b")
_NAME_SMALL_N = re.compile(r"(?<![^\W\d])n\b")


# The horizon and N, in the formulas for h, the runs and the times


def horizon_filled_in(table: SweepDict) -> SweepDict:
    """The sweep's table, with the horizon's value in place of each T in these formulas."""
    T = 1.0
    with suppress(ValueError):  # If T is given but bad, the model's own check gives the message.
        T = values.number(entry(table, "model", "T"))

    def filled(item: object) -> object:
        if isinstance(item, str):
            return _NAME_T.sub(f"({T})", item)
        return item

    for path in _FORMULAS_IN_T:
        is_checked_already = isinstance(entry(table, path[0]), Section)
        if is_checked_already:
            continue
        value = entry(table, *path)
        if isinstance(value, dict):
            value = {key: filled(item) for key, item in value.items()}
        elif isinstance(value, list | tuple):
            value = list(map(filled, value))
        elif isinstance(value, str):
            value = filled(value)
        else:
            continue
        table = replaced(table, path, value)
    return table


def warn_of_parameter_n(table: SweepDict) -> None:
    """Warn that a small n in a formula in N means N, and not the model's parameter n."""
    if "n" not in entries(entry(table, *_PARAMETERS)):
        return
    for path in _FORMULAS_IN_N:
        for text in _items(entry(table, *path)):
            if not (isinstance(text, str) and _NAME_SMALL_N.search(text)):
                continue
            if text == formula_in_N(text):  # Canonical text, which a store keeps, has the small n.
                continue
            message = (
                f"In {'.'.join(path)} = {text!r}, n is the number of particles and not the "
                "parameter n. Write N to confirm this."
            )
            warnings.warn(message, SweepWarning, stacklevel=1)


def _items(value: object) -> list[object]:
    """The items of a list or a tuple. Any other value stands for a list of one."""
    if isinstance(value, list | tuple):
        return list(value)
    return [value]


# The noise and the parameters, in the model


def with_shared_numbers(table: SweepDict) -> SweepDict:
    """The sweep's table, with the noise among the parameters, and numbers in the model's pairs."""
    model = entry(table, "model")
    if not isinstance(model, Mapping):  # The model is absent, or it is checked already.
        return table
    if not isinstance(entry(model, "parameters"), Mapping | None):  # The model's check refuses it.
        return table
    table = _with_noise_as_parameters(table)
    return _with_pairs_filled_in(table)


def _texts(value: object) -> Iterator[str]:
    """Yield each text in a value, or in its lists."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _texts(item)


def _texts_under(model: object, keys: tuple[str, ...]) -> Iterator[tuple[str, str]]:
    """Yield each text under these keys of the model, with its key."""
    for key in keys:
        for text in _texts(entry(model, key)):
            yield key, text


def _formulas(model: object) -> Iterator[tuple[str, str]]:
    """Yield each formula of the flux, the diffusion and the initial data, with its key."""
    yield from _texts_under(model, FUNCTIONS_OF_U)
    for initial in _items(entry(model, "initial")):
        form = with_folded_keys(entries(initial))
        if FORMS_WITH_FORMULAS.isdisjoint(form):
            continue
        form.pop("law", None)  # A law's name is not a formula.
        for text in _texts(list(form.values())):
            yield "initial", text


def _with_noise_as_parameters(table: SweepDict) -> SweepDict:
    """The table with a parameter for each name of the noise that the model uses."""
    model = entry(table, "model")
    parameters = entries(entry(model, "parameters"))
    for name in NOISE_KEYS:
        # A checked sweep that is written out has the number here, and it is compared with the grid.
        if not isinstance(parameters.get(name, 0), int | float):
            raise InputError(
                f"model.parameters.{name} is named like a key of the sweep file. Give it under "
                "[grid], or choose another name."
            )

    for key, text in [*_formulas(model), *_texts_under(model, _PAIRS)]:
        noise_names = names_in(text).intersection(NOISE_KEYS)
        for name in sorted(noise_names.difference(parameters)):
            parameters[name] = _only_noise(entry(table, "grid"), name, key)
            table = replaced(table, _PARAMETERS, parameters)
    return table


def _only_noise(grid: object, name: str, key: str) -> float:
    """The grid's one value of the noise, in the variable that a formula under this key names."""
    if not isinstance(grid, Grid):
        grid = _grid_of_noise(entries(grid))
    if len(grid.sigma) > 1:
        raise InputError(
            f"model.{key} uses {name}, but grid.{grid.noise_key} has {len(grid.sigma)} values, and "
            "all the cells of a store share one model. Give one value, and a store for each."
        )
    return noise_as(name, grid.sigma[0])


def _grid_of_noise(grid: SweepDict) -> Grid:
    """Check only the noise of a [grid] table, whose N and h are checked later."""
    noise = {key: value for key, value in grid.items() if fold(key) in NOISE_KEYS}
    try:
        return Grid.model_validate({"N": 1, "h": 1, **noise})
    except ValidationError as error:
        raise InputError(f"grid.{explain(error)}") from None


def _with_pairs_filled_in(table: SweepDict) -> SweepDict:
    """The table with parameters' values in the model's pairs, which are kept as numbers.

    A parameter that stands nowhere else has then done its work, and is left out.
    """
    model = entry(table, "model")
    parameters = entries(entry(model, "parameters"))
    for key in _PAIRS:
        pair = entry(model, key)
        if pair is not None:
            table = replaced(table, ("model", key), _filled_in(pair, parameters, key))

    used_in_pairs = set()
    for _, text in _texts_under(model, _PAIRS):
        used_in_pairs.update(_parameters_in(text, parameters))
    if not used_in_pairs:
        return table

    still_needed = set(NOISE_KEYS)
    for _, text in _formulas(model):
        still_needed.update(names_in(text))
    for name in used_in_pairs:
        if spelling(name) not in still_needed:
            del parameters[name]
    return replaced(table, _PARAMETERS, parameters)


def _filled_in(value: object, parameters: SweepDict, key: str) -> object:
    """One of the model's pairs, with a number in place of each formula in the parameters."""
    if isinstance(value, list | tuple) and any(_texts(value)):
        return [_filled_in(item, parameters, key) for item in value]
    if not isinstance(value, str):
        return value
    names = _parameters_in(value, parameters)
    if not names:
        return value

    numbers = {name: _only_value(name, parameters[name], key) for name in names}
    try:
        formula = Expression.parse(value, "", names).substitute(numbers)
        return values.number(str(formula))
    except ValueError as error:
        raise InputError(f"model.{key}: {value!r:.80} {error}") from None


def _parameters_in(text: str, parameters: SweepDict) -> list[str]:
    """The parameters that a text uses. A text that is a number as it stands uses none."""
    if values.is_number(text):
        return []
    return [name for name in parameters if spelling(str(name)) in names_in(text)]


def _only_value(name: str, typed: object, key: str) -> float:
    """The one value of a parameter that one of the model's pairs uses."""
    try:
        numbers = axis(name, typed, values.number)
        if len(numbers) == 1:
            return checked_parameters({name: numbers[0]})[name]
    except BadSetting as error:
        raise InputError(f"model.parameters.{error.key} {error}") from None

    if key == "states":
        remedy = "Give it one value, or list the pairs."
    else:
        remedy = "Give it one value in each store."
    raise InputError(
        f"model.{key} uses the parameter {name}, which has {len(numbers)} values. {remedy}"
    )
