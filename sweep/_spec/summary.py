"""A sweep in words, so that users can check that they meant it: its equation, data and grid."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sweep._spec import lists
from sweep._spec.expansion import Expansion
from sweep._spec.sections.data import Data
from sweep._spec.sections.grid import Grid, noise_as
from sweep._spec.sections.model import FLUXES, Model, u_data
from sweep._spec.sections.scheme import Scheme
from sweep._spec.values import show_step
from sweep._spec.variant import Variant, cells, identity

_SHORT_OPERATORS = {" ** ": "^", "**": "^", " * ": "*", " / ": "/"}
_MOST_LISTED = 4  # So many values of a setting are listed, so that a large study takes one line.
_MOST_ON_AXIS = 12  # A longer list of numbers is shown by its first values and its last.
_VISCOSITY_IN_TERMS_OF = {"nu": "nu", "sigma2": "(sigma2/2)", "sigma": "(sigma^2/2)"}


def equation(models: Sequence[Model], sigmas: Iterable[float], noise_key: str) -> str:
    """One line that states the equation of these models, with each value of its terms.

    The noise goes by `noise_key`, which is the name that the user gave it.
    """
    terms = {"f(u)": [short_formula(model.flux) for model in models]}

    spreading = "u_xx"
    if any(model.diffusion != "1" for model in models):
        spreading = "(d(u) u_x)_x"
        terms["d(u)"] = [short_formula(model.diffusion) for model in models]

    for model in models:
        for name, value in model.parameters.items():
            terms.setdefault(name, []).append(f"{value:g}")
    terms[noise_key] = [f"{noise_as(noise_key, sigma):g}" for sigma in sigmas]

    values = ", ".join(f"{name} = {_alternatives(texts)}" for name, texts in terms.items())
    return f"u_t + f(u)_x = {_VISCOSITY_IN_TERMS_OF[noise_key]} {spreading}, with {values}"


def short_formula(function: str | Data) -> str:
    """A flux, a diffusion or initial data as a short formula."""
    if isinstance(function, Data):
        return "a Python function"
    text = FLUXES.get(function, function)
    for operator, short in _SHORT_OPERATORS.items():
        text = text.replace(operator, short)
    return text


def problem_facts(
    models: Sequence[Model], sigmas: Sequence[float], noise_key: str = "nu"
) -> dict[str, str]:
    """The equation, the initial data and the domain of these models, each by its label."""
    facts = {"Equation": equation(models, sigmas, noise_key)}
    initial_data = dict.fromkeys(_initial_data(model) for model in models)
    facts["Initial data"] = _alternatives(initial_data, separator="; or ")

    states = [model.states for model in models if u_data(model) is None]
    if states:
        ranges = [f"from {left:g} to {right:g}" for left, right in states]
        facts["States"] = f"u goes {_alternatives(ranges)}"

    facts["Domain"] = "the whole line"
    if models[0].period:
        start, end = models[0].period
        facts["Domain"] = f"periodic, with x from {start:g} to {end:g}"
    if models[0].interval:
        start, end = models[0].interval
        facts["Domain"] = f"between walls, with x from {start:.12g} to {end:.12g}"
        facts["Walls"] = _alternatives(map(_wall_values, models), separator="; or ")
    return facts


def _wall_values(model: Model) -> str:
    if not model.states:
        return "u keeps the data's own end values"
    left, right = model.states
    return f"u = {left:.12g} on the left and {right:.12g} on the right"


def sweep_facts(sweep: Expansion) -> dict[str, str]:
    """The problem, the grid, the runs and the scheme of a sweep, each by its label."""
    first = sweep.variants[0]
    models = [variant.model for variant in sweep.variants]
    facts = problem_facts(models, first.grid.sigma, first.grid.noise_key)
    facts["T"] = f"{first.model.T:g}"
    facts |= _grid_facts(first.grid)
    facts["Runs"] = _runs(sweep.variants)
    facts["Scheme"] = _scheme(sweep)
    return facts


def _initial_data(model: Model) -> str:
    if isinstance(model.initial, str):
        return "the point mass at 0"
    initial: Mapping[str, Any] = model.initial  # Each form has its own keys and types.
    if "law" in initial:
        parameters = {name: value for name, value in initial.items() if name != "law"}
        return f"SciPy's {initial['law']}, with {_assignments(parameters)}"
    if "atoms" in initial:
        masses = f"point masses at {_numbers(initial['atoms'])}"
        if "weights" not in initial:
            return masses
        return f"{masses}, with weights {_numbers(initial['weights'])}"
    if "cdf" in initial:
        return f"F(0, x) = {short_formula(initial['cdf'])}"
    if "u" in initial:
        return f"u(0, x) = {short_formula(initial['u'])}"

    [(form, data)] = [item for item in initial.items() if isinstance(item[1], Data)]
    kinds = {"sample": "a sample", "table": "a table of F", "u_table": "a table of u"}
    # The note says what was read from which file. The digest tells other data apart.
    return f"{kinds[form]} ({data.note.rstrip('.') or data.digest[:8]})"


def _grid_facts(grid: Grid) -> dict[str, str]:
    steps = _listed([show_step(h) for h in grid.h_by_N or reversed(grid.h)])
    if grid.h_formula:
        steps += ", one for each N"
    noises = [noise_as(grid.noise_key, sigma) for sigma in grid.sigma]
    return {"N": _listed([str(N) for N in grid.N]), "h": steps, grid.noise_key: _numbers(noises)}


def _runs(variants: Sequence[Variant]) -> str:
    first = variants[0]
    cell_count = len(variants) * len(cells(first))
    where = "in one cell" if cell_count == 1 else f"in each of {cell_count:,} cells"
    runs = first.runs
    if isinstance(runs, str):  # A checked formula spells N in lower case.
        runs = re.sub(r"\bn\b", "N", short_formula(runs))

    text = f"{runs} {where}, with seed {first.seed}"
    if first.target:
        text += (
            f"; then up to {first.target.max_runs}, until the {first.target.error} error has a "
            f"precision of {first.target.precision:g}"
        )
    return text


def _scheme(sweep: Expansion) -> str:
    """The keys of the scheme that are not at their default in every variant."""
    identities = [identity(variant) for variant in sweep.variants]
    chosen = []
    for key, field in Scheme.model_fields.items():
        if all(getattr(variant.scheme, key) == field.default for variant in sweep.variants):
            continue
        labels = [str(lists.setting(settings, key)) for settings in identities]
        names = [sweep.names.get(label, label) for label in labels] if key == "step" else labels
        chosen.append(f"{key} = {_alternatives(names)}")
    return "; ".join(chosen) or "the default"


def _alternatives(values: Iterable[str], separator: str = " or ") -> str:
    distinct = list(dict.fromkeys(values))
    shown = distinct[:_MOST_LISTED]
    if len(distinct) > _MOST_LISTED:
        shown.append(f"{len(distinct) - _MOST_LISTED} more")
    return separator.join(shown)


def _assignments(table: Mapping[str, object]) -> str:
    return ", ".join(f"{name} = {_number(value)}" for name, value in table.items())


def _number(value: object) -> str:
    """A number in short. A formula in the parameters may stand in its place."""
    return f"{value:g}" if isinstance(value, float) else str(value)


def _numbers(values: Iterable[object]) -> str:
    return _listed([_number(value) for value in values])


def _listed(texts: Sequence[str]) -> str:
    if len(texts) <= _MOST_ON_AXIS:
        return ", ".join(texts)
    first_values = ", ".join(texts[: _MOST_ON_AXIS - 1])
    return f"{first_values}, …, {texts[-1]} ({len(texts):,} values)"
