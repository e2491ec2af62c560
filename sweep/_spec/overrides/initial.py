"""`--set initial=LABEL`, which chooses from the file's list, and `--set initial.KEY=VALUE`."""

import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

from sweep._exceptions import InputError, SweepWarning
from sweep._spec import values
from sweep._spec.formulas.parameters import map_formulas
from sweep._spec.labels import initial_label, initial_name
from sweep._spec.lists import SweepDict, entries
from sweep._spec.overrides.parse import parse_value
from sweep._spec.sampling.u_data import U_FORMS
from sweep._spec.sections.initial import FILE_FORMS, read_initial
from sweep._spec.sections.section import as_json, fold, suggestion

FORMS = ("atoms", "law", "cdf", "u", *FILE_FORMS)

Folders = tuple[Path, Path]  # where to look for a data file, in order


def typed_path(text: str) -> Path:
    """A data file's path, which may have either kind of slash."""
    return Path(os.path.expanduser(text.replace("\\", "/")))


def _as_list(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _keys(initial: object) -> SweepDict:
    return {fold(key): value for key, value in entries(initial).items()}


def gives_only_u(initial: object) -> bool:
    """Whether this data, or each entry of this list, is given as u."""
    return all(_keys(item).keys() & U_FORMS for item in _as_list(initial))


def chosen(in_file: object, text: str, parameters: SweepDict, folder: Path) -> object:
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
        if fold(item) != "dirac" and (isinstance(in_file, list) or is_file):
            raise InputError(
                f"--set initial: the sweep file has no initial data labelled {item}."
                f"{suggestion(item, labels)} Its labels are {'; '.join(labels)}. For other data, "
                "name its form, as in initial.u_table=FILE, initial.sample=FILE or "
                "initial.u=FORMULA."
            )
        return item

    # A label may itself hold a comma.
    value = text if _matches(text, listed, labels, folder) else parse_value(text)
    return list(map(meaning, value)) if isinstance(value, list) else meaning(value)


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
        return initial_label(cast(SweepDict, as_json(read_initial(initial))))
    with suppress(ValueError, KeyError):  # Formulas that name a parameter are kept as they are.
        return initial_label(map_formulas(_keys(initial), parameters, str))
    return str(initial)


def _matches(text: str, listed: list[object], labels: list[str], folder: Path) -> list[int]:
    """The positions of the entries with this label, or else with this file, formula or law."""
    exact = [index for index, label in enumerate(labels) if _same_text(label, text)]
    if exact:
        return exact[:1]  # Entries with one label are the same data.
    return [index for index, initial in enumerate(listed) if _is_written_as(initial, text, folder)]


def _same_text(first: str, second: str) -> bool:
    return "".join(first.split()) == "".join(second.split())


def _is_written_as(initial: object, text: str, folder: Path) -> bool:
    keys = _keys(initial)
    for form in FORMS:
        value = keys.get(form)
        if isinstance(value, Path):
            paths = [os.path.abspath(start / typed_path(text)) for start in (Path(), folder)]
            return text == value.name or os.path.abspath(value) in paths
        if isinstance(value, str):
            return _same_text(value, text)
    return False


def with_key(in_file: object, key: str, text: str, folders: Folders) -> object:
    """The initial data after `initial.KEY=TEXT`. A form replaces any other that the file had."""
    if key not in FORMS:
        setting = {key: parse_value(text)}
        if isinstance(in_file, list):
            return [_keys(item) | setting if _keys(item) else item for item in in_file]
        return _keys(in_file) | setting

    kept = _keys(in_file) if key in _keys(in_file) else {}
    value = parse_value(text)
    if key in FILE_FORMS and any(os.path.isfile(start / typed_path(text)) for start in folders):
        value = text  # A file's name may hold a comma, or look like a number.
    if isinstance(value, list) and not _is_one_set_of_numbers(key, value):
        return [_with_files_found(kept | {key: item}, folders) for item in value]
    return _with_files_found(kept | {key: value}, folders)


def _is_one_set_of_numbers(form: str, items: list[object]) -> bool:
    """Whether these items are the positions of one law, and not a list of several data."""
    if form == "sample":
        with suppress(ValueError):
            values.number(items[0] if items else 0)
            return True
    return form == "atoms"


def _with_files_found(initial: object, folders: Folders) -> object:
    if not isinstance(initial, Mapping):
        return initial
    return {
        key: _find(value, folders) if fold(key) in FILE_FORMS and isinstance(value, str) else value
        for key, value in initial.items()
    }


def _find(name: str, folders: Folders) -> Path:
    """The file of this name in the first folder that has one."""
    first, second = (folder / typed_path(name) for folder in folders)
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
