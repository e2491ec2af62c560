"""Loading a `Spec` from a file or a dict, with the command line's overrides."""

import os
import textwrap
import tomllib
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from sweep._exceptions import InputError
from sweep._spec.function_file import FunctionFile, with_named_functions
from sweep._spec.lists import entries, entry, path_of
from sweep._spec.schema import Spec, variants
from sweep._spec.sections.grid import NOISE_KEYS
from sweep._spec.sections.initial import FILE_FORMS
from sweep._spec.sections.section import Section, fold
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
    for override in overrides:
        _override(table, override)
    _resolve_data_paths(table, path.parent)
    try:
        return Spec(**with_named_functions(table, functions))
    except InputError as error:
        raise InputError(textwrap.indent(str(error), f"{path}: ")) from None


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
                initial[key] = folder / Path(value.replace("\\", "/")).expanduser()


def _override(table: dict[str, object], override: str) -> None:
    """Apply `grid.N=[100,200]`. The table's name may be left out: `N=100,200`."""
    key, equals, text = override.partition("=")
    if not equals:
        raise InputError(f"--set {override}: write it as key=value, like --set runs=200.")
    *sections, last = key.strip().split(".")
    is_parameter = last in entries(entry(table, "model", "parameters"))
    if not sections and is_parameter and last == "K":
        raise InputError(f"--set {override}: write parameters.K or measure.K, as both exist.")
    if not sections and not is_parameter and (home := Section._table_of.get(fold(last))):
        sections = [home]
    if sections == ["parameters"] or (
        not sections and entry(table, "model", "parameters", last) is not None
    ):
        sections = ["model", "parameters"]
    for name in sections:
        name = next((k for k in table if fold(k) == fold(name)), name)
        if not isinstance(inner := table.get(name), dict):
            inner = table[name] = {}
        table = inner
    if sections[-1:] == ["parameters"]:  # the dimension keeps the name that the file gives it
        last = next((name for name in table if fold(name) == fold(last)), last)
    replaced = NOISE_KEYS if fold(last) in NOISE_KEYS else [fold(last)]
    for old in [k for k in table if fold(k) in replaced]:
        del table[old]
    table[last] = _parse_value(text.strip())


def _split(text: str) -> list[str]:
    """The parts between the commas that are outside all brackets."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        if character == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def _parse_value(text: str) -> object:
    """A TOML value, or else what was meant once the shell has taken the quotes away."""
    with suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]
    brackets = text[:1] + text[-1:] if len(_split(text)) == 1 else ""  # "[0,1],[1,0]" has none
    parts = _split(text[1:-1] if brackets in ("[]", "{}") else text)
    if brackets == "{}" and all("=" in part for part in parts):
        pairs = (part.split("=", 1) for part in parts)
        return {key.strip(): _parse_value(value.strip()) for key, value in pairs}
    if (len(parts) > 1 and any(parts)) or brackets == "[]":
        return [_parse_value(part.strip()) for part in parts]
    return text
