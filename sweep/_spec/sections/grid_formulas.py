"""The names that the formulas for h, the runs and the times share with the model: T and n."""

import re
import warnings
from contextlib import suppress

from sweep._exceptions import SweepWarning
from sweep._spec import values
from sweep._spec.lists import SweepDict, entries, entry, replaced
from sweep._spec.sections.grid import formula_in_N
from sweep._spec.sections.section import Section

_T, _N = (re.compile(rf"(?<![^\W\d]){name}\b") for name in ("[Tt]", "n"))


def horizon_filled_in(table: SweepDict) -> SweepDict:
    """The sweep's table, with the horizon's value in place of each T in these formulas."""
    T = 1.0
    with suppress(ValueError):  # the model's own check gives the message
        T = values.number(entry(table, "model", "T"))

    def filled(item: object) -> object:
        return _T.sub(f"({T})", item) if isinstance(item, str) else item

    for path in ("runs",), ("grid", "h"), ("measure", "times"):
        if isinstance(entry(table, path[0]), Section):  # it is checked already
            continue
        match entry(table, *path):
            case dict() as span:
                table = replaced(table, path, {key: filled(item) for key, item in span.items()})
            case list() | tuple() as items:
                table = replaced(table, path, list(map(filled, items)))
            case str() as text:
                table = replaced(table, path, filled(text))
    return table


def warn_of_parameter_n(table: SweepDict) -> None:
    """Warn that a small n in a formula in N means N, and not the model's parameter n."""
    if "n" not in entries(entry(table, "model", "parameters")):
        return
    for path in ("runs",), ("grid", "h"):
        given = entry(table, *path)
        for text in given if isinstance(given, list | tuple) else [given]:
            # Canonical text, which a store keeps, always has the small n.
            if isinstance(text, str) and _N.search(text) and text != formula_in_N(text):
                message = (
                    f"In {'.'.join(path)} = {text!r}, n is the number of particles and not the "
                    "parameter n. Write N to confirm this."
                )
                warnings.warn(message, SweepWarning, stacklevel=1)
