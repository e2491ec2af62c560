"""Applying each `--set KEY=VALUE` to the table of a sweep file, before the table is checked.

Setting a form of initial data, as in `initial.u_table=b.csv`, replaces the file's data. Keys such
as `columns` or `scale` are kept if the file has the same form, and are dropped otherwise.

A data file is looked for in the current folder, and then beside the sweep file. The order is the
reverse if the setting is spelled as in the file: `initial={sample=a.csv}` or
`model.initial.sample=a.csv`.
"""

import os
import tomllib
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from sweep._exceptions import InputError, SweepWarning
from sweep._spec import values
from sweep._spec.formulas.parameters import map_formulas
from sweep._spec.lists import SweepDict, entries, entry, initial_label, initial_name, spelling_in
from sweep._spec.sampling.u_data import U_FORMS
from sweep._spec.sections.grid import NOISE_KEYS
from sweep._spec.sections.initial import FILE_FORMS, read_initial
from sweep._spec.sections.section import Section, as_json, fold, suggestion, with_folded_keys

_FORMS = ("atoms", "law", "cdf", "u", *FILE_FORMS)
_INITIAL = ("model", "initial")
_KEYS_WITH_FORMULAS = (("model", "flux"), ("model", "diffusion"), _INITIAL)

_Folders = tuple[Path, Path]  # where to look for a data file, in order


@dataclass(frozen=True)
class _Override:
    """One `--set KEY=TEXT`."""

    key: str  # as it was typed
    path: tuple[str, ...]  # the key's tables, and then the key
    text: str

    @property
    def place(self) -> tuple[str, ...]:
        """The path in lower case."""
        return tuple(map(fold, self.path))

    @property
    def is_inside_initial(self) -> bool:
        """Whether it sets one key of the initial data, and not the whole of it."""
        return self.place[:-1] == _INITIAL

    def adjusts_initial(self) -> bool:
        """Whether it sets a key that goes beside a form of initial data, such as `scale`."""
        return self.is_inside_initial and self.place[-1] not in _FORMS


def apply_overrides(table: SweepDict, texts: Sequence[str], folder: Path) -> list[str]:
    """Change the table of a sweep file that is in this folder.

    Returns the file's parameters if a formula was replaced, since they may now be in none. They
    stay in the table, because every variant of a study has the same parameters.
    """
    parameters = list(entries(entry(table, "model", "parameters")))
    overrides = [_read_override(text, parameters) for text in texts]

    # A new form of initial data drops the keys beside the old one, so those are set afterwards.
    for override in sorted(overrides, key=_Override.adjusts_initial):
        _apply(table, override, folder)

    places = {override.place[:2] for override in overrides}
    sets_only_the_data = _INITIAL in places and ("model", "states") not in places
    has_walls = entry(table, "model", "interval") is not None
    if sets_only_the_data and not has_walls and _gives_only_u(entry(table, *_INITIAL)):
        _remove(entry(table, "model"), ["states"])  # The states now come from the data.

    if places.isdisjoint(_KEYS_WITH_FORMULAS):
        return []
    return parameters


def typed_path(text: str) -> Path:
    """A data file's path, which may have either kind of slash."""
    with_slashes = text.replace("\\", "/")
    return Path(os.path.expanduser(with_slashes))


def _read_override(override: str, parameters: Sequence[str]) -> _Override:
    """Read `grid.N=[100,200]`. The table's name may be left out: `N=100,200`."""
    key, equals, text = map(str.strip, override.partition("="))
    if not equals:
        raise InputError(f"--set {override}: write it as key=value, like --set runs=200.")
    if key == "K" and key in parameters:
        raise InputError(f"--set {override}: write parameters.K or measure.K, as both exist.")

    first, *inner = key.split(".")
    home = Section._table_of.get(fold(first))
    names_a_parameter = not inner and fold(first) in map(fold, parameters)
    # A name that is both a parameter and a key means the parameter only if its case is the same.
    if names_a_parameter and (first in parameters or not home):
        return _Override(key, ("model", "parameters", first), text)
    if home:
        return _Override(key, (home, first, *inner), text)
    return _Override(key, (first, *inner), text)


def _apply(table: SweepDict, override: _Override, folder: Path) -> None:
    path = override.path
    initial = entry(table, *_INITIAL)
    if override.place == _INITIAL:
        parameters = entries(entry(table, "model", "parameters"))
        parameters |= dict.fromkeys(NOISE_KEYS)  # Formulas may name the noise too.
        value = _chosen_initial(initial, override.text, parameters, folder)
    elif override.is_inside_initial:
        folders = (Path(), folder)
        # A path after `model.initial.` is read as it would be in the sweep file.
        if fold(override.key).startswith("model."):
            folders = (folder, Path())
        value = _initial_with_key(initial, override.place[-1], override.text, folders)
        path = _INITIAL
    elif override.place == ("scheme", "step"):
        named_steps = entries(entry(table, *path))
        value = _chosen_steps(named_steps, parse_value(override.text))
    else:
        value = parse_value(override.text)
    _put(table, path, value)


def _chosen_steps(named_steps: SweepDict, value: object) -> object:
    """The steps that these labels have in the file. Any other label is a function's own name."""
    labels = _as_list(value)
    if not all(isinstance(label, str) for label in labels):
        return value
    steps = {label: named_steps.get(label, label) for label in labels}
    if all(label == step for label, step in steps.items()):
        return value
    return steps


def _put(table: SweepDict, path: tuple[str, ...], value: object) -> None:
    """Set the value at this path, in place of the same key in any case."""
    *sections, key = path
    for section in sections:
        name = spelling_in(table, section)
        if not isinstance(table.get(name), dict):
            table[name] = {}
        table = table[name]

    if sections[-1:] == ["parameters"]:  # The dimension keeps the name that the file gives it.
        key = spelling_in(table, key)
    if fold(key) in NOISE_KEYS:  # The three keys of the noise replace one another.
        _remove(table, NOISE_KEYS)
    else:
        _remove(table, [fold(key)])
    table[key] = value


def _remove(table: SweepDict, keys: Sequence[str]) -> None:
    for name in list(table):
        if fold(name) in keys:
            del table[name]


def _as_list(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]


# The value, which has lost its quotes to the shell


def parse_value(text: str) -> object:
    """A TOML value, or else what was meant once the shell has taken the quotes away."""
    with suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]

    # A text such as "[0,1],[1,0]" begins and ends with brackets, but they do not enclose it.
    parts = _split_at_commas(text)
    brackets = ""
    if len(parts) == 1:
        brackets = text[:1] + text[-1:]
    if brackets in ("[]", "{}"):
        parts = _split_at_commas(text[1:-1])

    if brackets == "{}" and all("=" in part for part in parts):
        table = {}
        for part in parts:
            key, _, value = part.partition("=")
            table[key.strip()] = parse_value(value.strip())
        return table

    has_several_parts = len(parts) > 1 and any(parts)
    if has_several_parts or brackets == "[]":
        return [parse_value(part.strip()) for part in parts]
    return text


def _split_at_commas(text: str) -> list[str]:
    """The parts between the commas that are outside all brackets."""
    parts = [""]
    depth = 0
    for character in text:
        if character in "([{":
            depth += 1
        elif character in ")]}":
            depth -= 1

        if character == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return parts


# `--set initial=LABEL`, which chooses from the file's list


def _keys(initial: object) -> SweepDict:
    """The keys of one initial datum in lower case, with their values. "dirac" has none."""
    return with_folded_keys(entries(initial))


def _gives_only_u(initial: object) -> bool:
    """Whether this data, or each entry of this list, is given as u."""
    return all(_keys(item).keys() & U_FORMS for item in _as_list(initial))


def _chosen_initial(in_file: object, text: str, parameters: SweepDict, folder: Path) -> object:
    """The value of `initial=TEXT`, in which each label stands for its entry in the file."""
    listed = _as_list(in_file or "dirac")
    labels = _labels(listed, parameters)

    def meaning(item: object) -> object:
        if not isinstance(item, str):
            return _with_files_found(item, (folder, Path()))
        matches = _matches(item, listed, labels, folder)
        if len(matches) == 1:
            return listed[matches[0]]
        if matches:
            candidates = "; ".join(labels[index] for index in matches)
            raise InputError(f"--set initial: {item} could be any of {candidates}. Give one.")

        is_file = os.path.isfile(item) or os.path.isfile(folder / item)
        is_meant_as_label = isinstance(in_file, list) or is_file
        if is_meant_as_label and fold(item) != "dirac":
            raise InputError(
                f"--set initial: the sweep file has no initial data labelled {item}."
                f"{suggestion(item, labels)} Its labels are {'; '.join(labels)}. For other data, "
                "name its form, as in initial.u_table=FILE, initial.sample=FILE or "
                "initial.u=FORMULA."
            )
        return item

    # A label may itself hold a comma, so the whole text is tried before it is split.
    if _matches(text, listed, labels, folder):
        return meaning(text)
    value = parse_value(text)
    if isinstance(value, list):
        return list(map(meaning, value))
    return meaning(value)


def _labels(listed: list[object], parameters: SweepDict) -> list[str]:
    """The labels that a study gives these entries. Only files that share a name are read."""
    names = list(map(initial_name, listed))
    labels = []
    for initial, name in zip(listed, names, strict=True):
        if name is None:
            labels.append(_canonical_label(initial, parameters))
        elif names.count(name) > 1:
            labels.append(f"{name} ({_canonical_label(initial, parameters)})")
        else:
            labels.append(name)
    return labels


def _canonical_label(initial: object, parameters: SweepDict) -> str:
    """The label of data that is not yet checked. Bad data is refused later, if it is chosen."""
    with suppress(ValueError):
        as_stored = as_json(read_initial(initial))
        return initial_label(cast(SweepDict, as_stored))
    with suppress(ValueError, KeyError):  # Formulas that name a parameter are kept as they are.
        with_names = map_formulas(_keys(initial), parameters, str)
        return initial_label(with_names)
    return str(initial)


def _matches(text: str, listed: list[object], labels: list[str], folder: Path) -> list[int]:
    """The positions of the entries with this label, or else with this file, formula or law."""
    for index, label in enumerate(labels):
        if _same_text(label, text):
            return [index]  # Entries with one label are the same data, so the first will do.
    return [index for index, initial in enumerate(listed) if _is_written_as(initial, text, folder)]


def _same_text(first: str, second: str) -> bool:
    """Whether two texts differ only in their spaces."""
    return "".join(first.split()) == "".join(second.split())


def _is_written_as(initial: object, text: str, folder: Path) -> bool:
    """Whether the text is this entry's file, by its name or its path, or its formula or law."""
    keys = _keys(initial)
    for form in _FORMS:
        value = keys.get(form)
        if isinstance(value, Path):
            path = typed_path(text)
            meant = [os.path.abspath(path), os.path.abspath(folder / path)]
            return text == value.name or os.path.abspath(value) in meant
        if isinstance(value, str):
            return _same_text(value, text)
    return False


# `--set initial.KEY=VALUE`


def _initial_with_key(in_file: object, key: str, text: str, folders: _Folders) -> object:
    """The initial data after `initial.KEY=TEXT`. A form replaces any other that the file had."""
    value = parse_value(text)
    if key not in _FORMS:
        return _adjusted(in_file, {key: value})

    # The keys beside the file's form, such as `column`, are kept only if the form stays the same.
    kept = _keys(in_file)
    if key not in kept:
        kept = {}
    if key in FILE_FORMS and _names_a_file(text, folders):
        value = text  # A file's name may hold a comma, or look like a number.
    if isinstance(value, list) and not _is_one_set_of_numbers(key, value):
        return [_with_files_found(kept | {key: item}, folders) for item in value]
    return _with_files_found(kept | {key: value}, folders)


def _adjusted(in_file: object, setting: SweepDict) -> object:
    """The initial data with this setting beside its form, or beside each form of a list."""
    if not isinstance(in_file, list):
        return _keys(in_file) | setting
    adjusted = []
    for item in in_file:
        keys = _keys(item)
        adjusted.append(keys | setting if keys else item)
    return adjusted


def _is_one_set_of_numbers(form: str, items: list[object]) -> bool:
    """Whether these items are the positions of one law, and not a list of several data."""
    if form == "sample":
        return not items or values.is_number(items[0])
    return form == "atoms"


def _names_a_file(text: str, folders: _Folders) -> bool:
    path = typed_path(text)
    return any(os.path.isfile(folder / path) for folder in folders)


def _with_files_found(initial: object, folders: _Folders) -> object:
    """The initial data, with a path in place of each file's name."""
    if not isinstance(initial, Mapping):
        return initial
    with_paths = dict(initial)
    for key, value in initial.items():
        if fold(key) in FILE_FORMS and isinstance(value, str):
            with_paths[key] = _find_file(value, folders)
    return with_paths


def _find_file(name: str, folders: _Folders) -> Path:
    """The file of this name in the first folder that has one."""
    path = typed_path(name)
    first, second = (folder / path for folder in folders)
    if not os.path.exists(second):
        return first
    if not os.path.exists(first):
        return second
    if not first.samefile(second):
        warnings.warn(
            f"--set: {name} is both in this folder and beside the sweep file. "
            f"{first.absolute()} is used. For the other, write {second.absolute()}.",
            SweepWarning,
            stacklevel=2,
        )
    return first
