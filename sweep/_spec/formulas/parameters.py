"""Named numbers that the model's formulas may use."""

import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress

from sweep._spec import values
from sweep._spec.formulas.expression import Expression
from sweep._spec.formulas.grammar import NOISE_KEYS
from sweep._spec.formulas.notation import KEYWORDS, spelling
from sweep._spec.reported import ERRORS
from sweep._spec.sections.section import NO_VALUE, BadSetting, Section

MAX_PARAMETERS = 16
_NAME = re.compile(r"[^\W\d_]\w{0,31}")
FORMS_WITH_FORMULAS = {"cdf", "law", "atoms", "u"}  # the forms of initial data that may use them
TABLE_WANTED = f"must be a table of up to {MAX_PARAMETERS}, like {{ M = 2 }}."

# A parameter becomes a dimension of the results and a column of their tables.
_RESULTS = """run batch k bin statistic term t function observable field psi done weak_x weak_weight
    bin_end reference_error test_exact observed duration engine finished error along proved order
    order_low order_high points floor note value low high noisy tails max_floor known_floor path
    runs_done runs_total centre bias margin exact pooled"""
# This list must not grow, since a stored sweep may have a parameter of any other name. A parameter
# that is named like another function hides that function.
_RESERVED = """u x pi e abs sqrt exp log sin cos tan sinh cosh tanh atan erf expm1 log1p sign min
    max ln arctan fabs absolute power minimum maximum sgn where clip pow"""
_NEWER_KEYS = ("period", "diffusion", "interval")  # older stores may have such parameters


def checked_parameters(table: object) -> dict[str, float]:
    """The parameters' values, in order of their names."""
    if not isinstance(table, Mapping) or len(table) > MAX_PARAMETERS:
        raise ValueError(TABLE_WANTED)
    parameters: dict[str, float] = {}
    for name in sorted(table, key=str):
        _check_name(name, earlier_names=parameters)
        try:
            parameters[name] = values.canonical(values.number(table[name]))
        except ValueError as error:
            raise BadSetting(name, table[name], str(error)) from None
    return parameters


def _check_name(name: object, earlier_names: Collection[str]) -> None:
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        reason = "needs a name of up to 32 letters, digits and _ that begins with a letter."
        raise BadSetting(f"{name!r:.40}", NO_VALUE, reason)
    if meaning := _other_meaning(name):
        raise BadSetting(name, NO_VALUE, f"is named like {meaning}. Choose another name.")
    if spelling(name) in map(spelling, earlier_names):
        raise BadSetting(name, NO_VALUE, "is given twice: formulas do not tell cases apart.")


def _other_meaning(written: str) -> str | None:
    """What else this name stands for, if anything."""
    if written in ("n", "k", "K"):  # N and measure.K are in no formula of the model.
        return None
    if written in NOISE_KEYS:  # It holds the grid's value, and `refuse_conflicts` sees to that.
        return None

    name = spelling(written)
    if name in _RESERVED.split() or name in KEYWORDS:
        return "a variable, constant or function of the formulas"
    without_suffix = re.sub("_(t|sup)$", "", name)
    if without_suffix in _names_in_results():
        return "a dimension or a variable of the results"
    if name in Section._table_of and name not in _NEWER_KEYS:
        return "a key of the sweep file"
    return None


def _names_in_results() -> set[str]:
    names = _RESULTS.split()
    for error in ERRORS.values():
        names += [error.source, error.variable, error.precision, *error.interval]
    return set(map(str.lower, names))


def map_formulas(
    initial: Mapping[str, object], names: Collection[str], change: Callable[[Expression], str]
) -> dict[str, object]:
    """An initial law's table, with `change` applied to each formula that uses a parameter."""
    if not names or FORMS_WITH_FORMULAS.isdisjoint(initial):
        return dict(initial)

    def changed(key: str, value: object) -> object:
        if isinstance(value, list | tuple):
            return [changed(key, item) for item in value]
        if not isinstance(value, str) or key == "law":
            return value

        variable = "x" if key in ("cdf", "u") else ""
        with suppress(ValueError):  # The law's own reader reports a faulty formula.
            formula = Expression.parse(value, variable, names)
            if formula.names.intersection(map(spelling, names)):
                return change(formula)
        return value

    return {key: changed(key, value) for key, value in initial.items()}
