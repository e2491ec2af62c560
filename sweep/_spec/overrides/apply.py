"""Applying each `--set KEY=VALUE` to the table of a sweep file, before the table is checked."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sweep._exceptions import InputError
from sweep._spec.lists import SweepDict, entries, entry
from sweep._spec.overrides import initial
from sweep._spec.overrides.parse import parse_value
from sweep._spec.sections.grid import NOISE_KEYS
from sweep._spec.sections.section import Section, fold

_INITIAL = ("model", "initial")
_WITH_PARAMETERS = (("model", "flux"), ("model", "diffusion"), _INITIAL)


class _Override(NamedTuple):
    key: str  # as it was typed
    path: tuple[str, ...]  # the key's tables, and then the key
    text: str

    @property
    def place(self) -> tuple[str, ...]:
        """The path in lower case."""
        return tuple(map(fold, self.path))

    @property
    def adjusts_initial(self) -> bool:
        """Whether it sets a key that goes beside a form of initial data, such as `scale`."""
        return self.place[:-1] == _INITIAL and self.place[-1] not in initial.FORMS


def apply_overrides(table: SweepDict, texts: Sequence[str], folder: Path) -> list[str]:
    """Change the table of a sweep file that is in this folder.

    Returns the file's parameters if a formula was replaced, since they may now be in none. They
    stay in the table, because every variant of a study has the same parameters.
    """
    parameters = list(entries(entry(table, "model", "parameters")))
    overrides = [_read(text, parameters) for text in texts]
    # A new form of initial data drops the keys beside the old one, so those are set afterwards.
    for override in sorted(overrides, key=lambda override: override.adjusts_initial):
        _apply(table, override, folder)

    places = {override.place[:2] for override in overrides}
    sets_only_the_data = _INITIAL in places and ("model", "states") not in places
    if sets_only_the_data and initial.gives_only_u(entry(table, *_INITIAL)):
        _remove(entry(table, "model"), ["states"])  # They now come from the data.
    return parameters if places.intersection(_WITH_PARAMETERS) else []


def _read(override: str, parameters: Sequence[str]) -> _Override:
    """Read `grid.N=[100,200]`. The table's name may be left out: `N=100,200`."""
    key, equals, text = (part.strip() for part in override.partition("="))
    if not equals:
        raise InputError(f"--set {override}: write it as key=value, like --set runs=200.")
    if key == "K" and key in parameters:
        raise InputError(f"--set {override}: write parameters.K or measure.K, as both exist.")

    first, *inner = key.split(".")
    home = Section._table_of.get(fold(first))
    names_a_parameter = not inner and fold(first) in map(fold, parameters)
    if names_a_parameter and (first in parameters or not home):
        return _Override(key, ("model", "parameters", first), text)
    if home:
        return _Override(key, (home, first, *inner), text)
    return _Override(key, (first, *inner), text)


def _apply(table: SweepDict, override: _Override, folder: Path) -> None:
    path = override.path
    if override.place == _INITIAL:
        parameters = entries(entry(table, "model", "parameters"))
        parameters |= dict.fromkeys(NOISE_KEYS)  # Formulas may name the noise too.
        value = initial.chosen(entry(table, *_INITIAL), override.text, parameters, folder)
    elif override.place[:-1] == _INITIAL:
        # A path after `model.initial.` is read as it would be in the sweep file.
        is_spelled_in_full = fold(override.key).startswith("model.")
        folders = (folder, Path()) if is_spelled_in_full else (Path(), folder)
        value = initial.with_key(entry(table, *_INITIAL), fold(path[-1]), override.text, folders)
        path = _INITIAL
    elif override.place == ("scheme", "step"):
        value = _chosen_steps(entries(entry(table, *path)), parse_value(override.text))
    else:
        value = parse_value(override.text)
    _put(table, path, value)


def _chosen_steps(named_steps: SweepDict, value: object) -> object:
    """The steps that these labels have in the file. Any other label is a function's own name."""
    labels: list[Any] = value if isinstance(value, list) else [value]
    if not all(isinstance(label, str) for label in labels):
        return value
    steps = {label: named_steps.get(label, label) for label in labels}
    return steps if any(label != step for label, step in steps.items()) else value


def _put(table: SweepDict, path: tuple[str, ...], value: object) -> None:
    *sections, key = path
    for section in sections:
        name = _spelling_in(table, section)
        if not isinstance(table.get(name), dict):
            table[name] = {}
        table = table[name]
    if sections[-1:] == ["parameters"]:  # The dimension keeps the name that the file gives it.
        key = _spelling_in(table, key)
    _remove(table, NOISE_KEYS if fold(key) in NOISE_KEYS else [fold(key)])
    table[key] = value


def _spelling_in(table: SweepDict, key: str) -> str:
    return next((name for name in table if fold(name) == fold(key)), key)


def _remove(table: SweepDict, keys: Sequence[str]) -> None:
    for name in list(table):
        if fold(name) in keys:
            del table[name]
