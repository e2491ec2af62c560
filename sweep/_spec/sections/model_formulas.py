"""The numbers that the model's formulas share with other keys: the noise, the period, the states.

A formula that names the grid's `nu`, `sigma` or `sigma2` gets it as a parameter. A store thus
records the value among its settings, and refuses a sweep with another one.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress

from pydantic import ValidationError

from sweep._exceptions import InputError
from sweep._spec import values
from sweep._spec.formulas.expression import Expression
from sweep._spec.formulas.notation import names_in, spelling
from sweep._spec.formulas.parameters import FORMS_WITH_FORMULAS, checked_parameters
from sweep._spec.lists import SweepDict, entries, entry, replaced
from sweep._spec.sections.axes import axis
from sweep._spec.sections.grid import NOISE_KEYS, Grid, noise_as
from sweep._spec.sections.model import FUNCTIONS_OF_U
from sweep._spec.sections.section import BadSetting, explain, fold

_PAIRS = ("period", "states")
_PARAMETERS = ("model", "parameters")


def with_shared_numbers(table: SweepDict) -> SweepDict:
    """The sweep's table, with the noise among the parameters, and numbers in period and states."""
    if not isinstance(entry(table, "model"), Mapping):  # It is absent, or checked already.
        return table
    if not isinstance(entry(table, *_PARAMETERS), Mapping | None):  # The model's check says so.
        return table
    return _with_pairs_filled_in(_with_noise_as_parameters(table))


def _texts(value: object) -> Iterator[str]:
    """Yield each text in a value, or in its lists."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _texts(item)


def _formulas(model: object) -> Iterator[tuple[str, str]]:
    """Yield each formula of the flux, the diffusion and the initial data, with its key."""
    for key in FUNCTIONS_OF_U:
        for text in _texts(entry(model, key)):
            yield key, text
    initial = entry(model, "initial")
    for given in initial if isinstance(initial, list | tuple) else [initial]:
        form = {fold(key): value for key, value in entries(given).items()}
        if FORMS_WITH_FORMULAS & form.keys():
            for text in _texts([value for key, value in form.items() if key != "law"]):
                yield "initial", text


def _with_noise_as_parameters(table: SweepDict) -> SweepDict:
    model = entry(table, "model")
    parameters = entries(entry(model, "parameters"))
    for name in NOISE_KEYS:
        # A checked sweep that is written out has the number here, and it is compared with the grid.
        if not isinstance(parameters.get(name, 0), int | float):
            raise InputError(
                f"model.parameters.{name} is named like a key of the sweep file. Give it under "
                "[grid], or choose another name."
            )

    in_pairs = [(key, text) for key in _PAIRS for text in _texts(entry(model, key))]
    for key, text in [*_formulas(model), *in_pairs]:
        for name in sorted(names_in(text).intersection(NOISE_KEYS) - parameters.keys()):
            parameters[name] = _only_noise(entry(table, "grid"), name, key)
            table = replaced(table, _PARAMETERS, parameters)
    return table


def _only_noise(grid: object, name: str, key: str) -> float:
    """The grid's one value of the noise, in the variable that a formula under this key names."""
    if not isinstance(grid, Grid):
        noise = {word: value for word, value in entries(grid).items() if fold(word) in NOISE_KEYS}
        try:
            grid = Grid.model_validate({"N": 1, "h": 1, **noise})
        except ValidationError as error:
            raise InputError(f"grid.{explain(error)}") from None
    if len(grid.sigma) > 1:
        raise InputError(
            f"model.{key} uses {name}, but grid.{grid.noise_key} has {len(grid.sigma)} values, and "
            "all the cells of a store share one model. Give one value, and a store for each."
        )
    return noise_as(name, grid.sigma[0])


def _with_pairs_filled_in(table: SweepDict) -> SweepDict:
    """The table with parameters' values in the period and the states, which are kept as numbers.

    A parameter that stands nowhere else has then done its work, and is left out.
    """
    model = entry(table, "model")
    parameters = entries(entry(model, "parameters"))
    in_pairs: set[str] = set()

    def filled(key: str, value: object) -> object:
        if isinstance(value, list | tuple):
            return [filled(key, item) for item in value] if any(_texts(value)) else value
        if not isinstance(value, str) or _is_number(value):
            return value
        used = [name for name in parameters if spelling(str(name)) in names_in(value)]
        if not used:
            return value
        in_pairs.update(used)
        numbers = {name: _only_value(name, parameters[name], key) for name in used}
        try:
            return values.number(str(Expression.parse(value, "", used).substitute(numbers)))
        except ValueError as error:
            raise InputError(f"model.{key}: {value!r:.80} {error}") from None

    for key in _PAIRS:
        if entry(model, key) is not None:
            table = replaced(table, ("model", key), filled(key, entry(model, key)))
    if not in_pairs:
        return table

    needed = set(NOISE_KEYS).union(*(names_in(text) for _, text in _formulas(model)))
    spent = {name for name in in_pairs if spelling(name) not in needed}
    kept = {name: value for name, value in parameters.items() if name not in spent}
    return replaced(table, _PARAMETERS, kept)


def _is_number(text: str) -> bool:
    with suppress(ValueError):
        values.number(text)
        return True
    return False


def _only_value(name: str, given: object, key: str) -> float:
    """The one value of a parameter that the period or the states use."""
    try:
        taken = axis(name, given, values.number)
        if len(taken) == 1:
            return checked_parameters({name: taken[0]})[name]
    except BadSetting as error:
        raise InputError(f"model.parameters.{error.key} {error}") from None
    remedy = "Give it one value" + (
        ", or list the pairs." if key == "states" else " in each store."
    )
    raise InputError(
        f"model.{key} uses the parameter {name}, which has {len(taken)} values. {remedy}"
    )
