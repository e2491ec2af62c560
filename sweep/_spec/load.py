"""From a file, a dict or a Spec, with overrides, to a Spec."""

import os
import textwrap
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sweep._exceptions import InputError
from sweep._spec.problem import FILE_FORMS
from sweep._spec.schema import Spec
from sweep._spec.section import Section, fold
from sweep._spec.text import read_toml

SpecLike = Spec | Mapping[str, Any] | str | os.PathLike[str]


def load(source: SpecLike, overrides: Sequence[str] = ()) -> Spec:
    if isinstance(source, Spec):
        return source
    if isinstance(source, Mapping):
        return Spec(**{str(key): value for key, value in source.items()})
    path = _path(source)
    table = read_toml(path)
    for override in overrides:
        _override(table, override)
    _anchor_paths(table, path.parent)
    try:
        return Spec(**table)
    except InputError as error:
        raise InputError(textwrap.indent(str(error), f"{path}: ")) from None


def load_at(source: SpecLike, **cell: Any) -> Spec:
    """The spec on a grid of one cell. A dict need not have `runs` or a grid of its own."""
    table = dict(source if isinstance(source, Mapping) else load(source))
    problem = {k: v for k, v in table.items() if fold(k) in ("seed", "model", "scheme")}
    T = _entry(_entry(table, "model"), "t") or 1
    for key in table.keys() - problem.keys():
        if fold(key) not in map(fold, Spec.model_fields):
            problem[key] = table[key]  # to be refused by name
    for key, value in cell.items():
        if np.ndim(value):
            raise InputError(f"{key} must be a single value here, not a list.")
    return load(problem | {"runs": 1, "grid": {"N": 1, "h": T} | cell})


def _entry(table: Any, key: str) -> Any:
    items = dict(table).items() if isinstance(table, Mapping | Section) else ()
    return next((value for name, value in items if fold(name) == key), None)


def _anchor_paths(table: dict[str, Any], folder: Path) -> None:
    """Data files are named relative to the sweep file, with either kind of slash."""
    initial = _entry(_entry(table, "model"), "initial")
    for key, value in initial.items() if isinstance(initial, dict) else ():
        if fold(key) in FILE_FORMS and isinstance(value, str):
            initial[key] = folder / Path(value.replace("\\", "/")).expanduser()


def _path(source: Any) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A sweep is a path, a dict or a sweep.Spec, not {type(source).__name__}.")
    return Path(source).expanduser()


def _override(table: dict[str, Any], override: str) -> None:
    """Apply `grid.N=[100,200]`. The table's name may be left out: `N=100,200`."""
    key, equals, text = override.partition("=")
    if not equals:
        raise InputError(f"--set {override}: write it as key=value, like --set runs=200.")
    *sections, last = key.strip().split(".")
    home = Section._homes.get(fold(last), "")
    if not sections and home.startswith("under"):
        sections = [home.removeprefix("under [").removesuffix("]")]
    for name in sections:
        name = next((k for k in table if fold(k) == fold(name)), name)
        if not isinstance(table.get(name), dict):
            table[name] = {}
        table = table[name]
    rivals = {"sigma", "sigma2"} if fold(last) in ("sigma", "sigma2") else {fold(last)}
    for old in [k for k in table if fold(k) in rivals]:
        del table[old]
    table[last] = _value(text.strip())


def _value(text: str) -> Any:
    """A TOML value, or else what was meant once the shell has taken the quotes away."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if "(" not in text and ("," in text or text.startswith("[")):
            return [_value(part.strip()) for part in text.strip("[]").split(",")]
        return text
