"""Loading a `Spec` from a file or a dict, with the command line's overrides."""

import os
import textwrap
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from sweep._exceptions import InputError
from sweep._spec.expansion import expand
from sweep._spec.function_file import FunctionFile, with_named_functions
from sweep._spec.lists import SweepDict, entries, entry, path_of
from sweep._spec.overrides.apply import apply_overrides
from sweep._spec.overrides.initial import typed_path
from sweep._spec.schema import Spec, variants
from sweep._spec.sections.initial import FILE_FORMS
from sweep._spec.sections.section import fold
from sweep._spec.text import read_toml
from sweep._spec.variant import Variant

SpecLike = Spec | Mapping[str, object] | str | os.PathLike[str]


def load(
    source: SpecLike, overrides: Sequence[str] = (), functions: FunctionFile | None = None
) -> Spec:
    """The checked spec. `overrides` and `functions` are the command line's, for a file only."""
    if isinstance(source, Spec):
        return source
    if isinstance(source, Mapping):
        return Spec(**{str(key): value for key, value in source.items()})
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A sweep is a path, a dict or a sweep.Spec, not {type(source).__name__}.")
    path = Path(source).expanduser()
    table = read_toml(path)
    _resolve_data_paths(table, path.parent)
    spare_parameters = apply_overrides(table, overrides, path.parent)
    try:
        return _checked(with_named_functions(table, functions), spare_parameters)
    except InputError as error:
        raise InputError(textwrap.indent(str(error), f"{path}: ")) from None


def _checked(table: SweepDict, spare_parameters: Collection[str]) -> Spec:
    """The table as a spec, in which the spare parameters need not be in any formula."""
    if not spare_parameters:
        return Spec(**table)
    expansion = expand(table, spare_parameters)
    spec = Spec.model_construct(**expansion.tables())
    spec._expansion = expansion
    return spec


def load_at(source: SpecLike, ignoring: Collection[str] = (), **cell: ArrayLike) -> Variant:
    """The spec's seed, model and scheme on a grid of one cell.

    A dict need not have `runs` or a grid of its own. Unknown keys are still refused by name, and
    so is a list, unless its setting is among those to ignore.
    """
    table = dict(source if isinstance(source, Mapping) else load(source))
    ignored = Spec.model_fields.keys() - {"seed", "model", "scheme"}
    problem = {key: value for key, value in table.items() if fold(key) not in ignored}
    for key, value in cell.items():
        if np.ndim(value):
            raise InputError(f"{key} must be a single value here, not a list.")
    spec = load(
        problem | {"runs": 1, "grid": {"N": 2, "h": entry(table, "model", "T") or 1} | cell}
    )
    for name in spec._expansion.dimensions:
        path = path_of(name, spec)
        if name not in ignoring and len(entry(spec, *path)) > 1:
            raise InputError(f"{'.'.join(path)} must be a single value here, not a list.")
    return variants(spec)[0]


def _resolve_data_paths(table: dict[str, object], folder: Path) -> None:
    """Take the data files' names as relative to the sweep file, with either kind of slash."""
    given = entry(table, "model", "initial")
    for initial in given if isinstance(given, list) else [given]:
        for key, value in entries(initial).items():
            if fold(key) in FILE_FORMS and isinstance(value, str):
                initial[key] = folder / typed_path(value)
