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
_NEWER_KEYS = ("period", "diffusion")  # older stores may have parameters of these names


def _clash(given: str) -> str:
    """What else this name stands for, if anything."""
    name = spelling(given)
    if given in ("n", "k", "K"):  # N and measure.K are in no formula of the model
        return ""
    if given in NOISE_KEYS:  # It holds the grid's value, and `refuse_conflicts` sees to that.
        return ""
    if name in _RESERVED.split() or name in KEYWORDS:
        return "a variable, constant or function of the formulas"
    results = [n for e in ERRORS.values() for n in (e.source, e.variable, e.precision, *e.interval)]
    if re.sub("_(t|sup)$", "", name) in {*_RESULTS.split(), *map(str.lower, results)}:
        return "a dimension or a variable of the results"
    is_key = name in Section._table_of and name not in _NEWER_KEYS
    return "a key of the sweep file" if is_key else ""


def checked_parameters(given: object) -> dict[str, float]:
    if not isinstance(given, Mapping) or len(given) > MAX_PARAMETERS:
        raise ValueError(TABLE_WANTED)
    found: dict[str, float] = {}
    for name in sorted(given, key=str):
        if not (isinstance(name, str) and re.fullmatch(r"[^\W\d_]\w{0,31}", name)):
            reason = "needs a name of up to 32 letters, digits and _ that begins with a letter."
            raise BadSetting(f"{name!r:.40}", NO_VALUE, reason)
        if clash := _clash(name):
            raise BadSetting(name, NO_VALUE, f"is named like {clash}. Choose another name.")
        if spelling(name) in map(spelling, found):
            raise BadSetting(name, NO_VALUE, "is given twice: formulas do not tell cases apart.")
        try:
            found[name] = values.canonical(values.number(given[name]))
        except ValueError as error:
            raise BadSetting(name, given[name], str(error)) from None
    return found


def map_formulas(
    initial: Mapping[str, object], names: Collection[str], change: Callable[[Expression], str]
) -> dict[str, object]:
    """An initial law's table, with `change` applied to each formula that uses a parameter."""

    def one(key: str, value: object) -> object:
        if isinstance(value, list | tuple):
            return [one(key, item) for item in value]
        if isinstance(value, str) and key != "law":
            with suppress(ValueError):  # the law's own reader gives the message
                formula = Expression.parse(value, "x" if key in ("cdf", "u") else "", names)
                if formula.names & set(map(spelling, names)):
                    return change(formula)
        return value

    has_formulas = names and FORMS_WITH_FORMULAS & set(initial)
    return {key: one(key, value) if has_formulas else value for key, value in initial.items()}
