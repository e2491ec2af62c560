"""From a file, a dict or a Spec, with overrides, to a Spec."""

import os
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sweep._exceptions import InputError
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
    try:
        return Spec(**table)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def load_at(source: SpecLike, **cell: Any) -> Spec:
    """The spec on a grid of one cell. A dict need not have `runs` or a grid of its own."""
    table = dict(source if isinstance(source, Mapping) else load(source))
    problem = {k: v for k, v in table.items() if fold(k) not in ("grid", "runs", "batch_size")}
    model: Any = next((v for k, v in problem.items() if fold(k) == "model"), {})
    T = next((v for k, v in dict(model).items() if fold(k) == "t"), 1)
    for key, value in cell.items():
        if np.ndim(value):
            raise InputError(f"{key} must be a single value here, not a list.")
    return load(problem | {"runs": 1, "grid": {"N": 1, "h": T} | cell})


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
