"""Loading a `Spec` from a file or a dict, with the command line's overrides."""

import os
import textwrap
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from sweep._exceptions import InputError
from sweep._spec.expansion import ExpansionOf, expand, expand_without_runs
from sweep._spec.function_file import FunctionFile, with_named_functions
from sweep._spec.lists import SweepDict, entries, entry, path_of
from sweep._spec.overrides import apply_overrides, typed_path
from sweep._spec.schema import Spec
from sweep._spec.sections.initial import FILE_FORMS
from sweep._spec.sections.section import fold
from sweep._spec.text import read_toml
from sweep._spec.variant import SettingsOnGrid

SpecLike = Spec | Mapping[str, object] | str | os.PathLike[str]

_KEYS_ABOUT_RUNS = ("runs", "batch_size", "target")


def load(
    source: SpecLike, overrides: Sequence[str] = (), functions: FunctionFile | None = None
) -> Spec:
    """The checked spec. `overrides` and `functions` are the command line's, for a file only."""
    if isinstance(source, Spec):
        return source
    if isinstance(source, Mapping):
        table = _without(source, keys=())
        return Spec(**table)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A sweep is a path, a dict or a sweep.Spec, not {type(source).__name__}.")

    path = Path(source).expanduser()
    table = read_toml(path)
    _resolve_data_paths(table, path.parent)
    spare_parameters = apply_overrides(table, overrides, path.parent)
    try:
        table = with_named_functions(table, functions)
        return _checked(table, spare_parameters)
    except InputError as error:
        message = textwrap.indent(str(error), f"{path}: ")
        raise InputError(message) from None


def load_without_runs(table: Mapping[str, object], **cell: object) -> ExpansionOf[SettingsOnGrid]:
    """The variants of a dict whose runs, batch size and target do not matter, and may be absent.

    If the dict has no grid, the variants are checked at this cell. The cell must give the noise.
    By default it has two particles, which any data allows, and a single step.
    """
    problem = _without(table, _KEYS_ABOUT_RUNS)
    if not entry(problem, "grid"):
        horizon = entry(problem, "model", "T") or 1
        problem["grid"] = {"N": 2, "h": horizon} | cell
    return expand_without_runs(problem)


def load_at(source: SpecLike, ignoring: Collection[str] = (), **cell: ArrayLike) -> SettingsOnGrid:
    """The spec's seed, model and scheme on a grid of one cell.

    A dict need not have `runs` or a grid of its own. Unknown keys are still refused by name, and
    so is a list, unless its setting is among those to ignore.
    """
    table = source if isinstance(source, Mapping) else dict(load(source))
    for key, value in cell.items():
        if np.ndim(value):
            raise InputError(f"{key} must be a single value here, not a list.")

    problem = _without(table, ("grid", "measure"))
    expansion = load_without_runs(problem, **cell)
    first = expansion.variants[0]
    for dimension in expansion.dimensions:
        if dimension in ignoring:
            continue
        if len(expansion.values_along(dimension)) > 1:
            key = ".".join(path_of(dimension, first))
            raise InputError(f"{key} must be a single value here, not a list.")
    return first


def _without(table: Mapping[str, object], keys: Collection[str]) -> SweepDict:
    """A copy of a user's dict, with its keys as text, and without these keys in any case."""
    return {str(key): value for key, value in table.items() if fold(key) not in keys}


def _checked(table: SweepDict, spare_parameters: Collection[str]) -> Spec:
    """The table as a spec, in which the spare parameters need not be in any formula."""
    if not spare_parameters:
        return Spec(**table)
    expansion = expand(table, spare_parameters)
    spec = Spec.model_construct(**expansion.tables())
    spec._expansion = expansion
    return spec


def _resolve_data_paths(table: SweepDict, folder: Path) -> None:
    """Take the data files' names as relative to the sweep file, with either kind of slash."""
    initials = entry(table, "model", "initial")
    if not isinstance(initials, list):
        initials = [initials]
    for initial in initials:
        for key, value in entries(initial).items():
            if fold(key) in FILE_FORMS and isinstance(value, str):
                initial[key] = folder / typed_path(value)
