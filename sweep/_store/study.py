"""A study: an ordinary store for each combination of the listed settings, under one root.

A catalogue at the root names the dimensions and each variant's folder. A plain store is the
special case with no catalogue, no dimension, and one variant in the root, whose folder is "".

Along each dimension a variant has a *canonical value*, which is the same however the setting was
written. Its *label* is the name that a user first gave to that value, or else the value itself.

A variant's folder is named by a digest of its settings, and one lease in the root covers them all.
If both copies of the catalogue are lost, the variants are found by their folders, and the settings
in which they differ become the dimensions. Running the sweep from its file then brings back the
labels, and any list of one value.
"""

import hashlib
import json
import shlex
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, StringConstraints, ValidationInfo, field_validator

from sweep._exceptions import DamagedStoreError, InputError, SweepWarning
from sweep._spec.lists import DATA_LISTS, MODEL_LISTS, Label, in_order, path_of, replaced, setting
from sweep._spec.sections.functions import BUILT_IN
from sweep._spec.sections.scheme import Scheme
from sweep._store.files.folder import PRIVATE, ExportFile, Files, StoreLike, inside, locate_to_read
from sweep._store.functions import check_one_function, sampled_apart
from sweep._store.manifest import MALFORMED_JSON, VARIANTS, Manifest, parse_as, serialise
from sweep._store.metadata import ROOT
from sweep._store.misfit import Misfit
from sweep._store.spec import check_compatible
from sweep._store.store import Store, read_manifest, readable, variant_folders
from sweep._store.submission.jobs import submission_of

KEY = f"{PRIVATE}/study.json"
SPARE = f"{VARIANTS}/{ROOT}"  # This Zarr group holds a spare copy of the catalogue.

# Along these dimensions, a user may give a value a name.
_NAMED = (*MODEL_LISTS, "step")

Labels = dict[str, Label]  # by dimension
Asked = dict[tuple[Any, ...], int]  # numbers of batches, by each cell's labels, N, h and sigma
_Folder = Annotated[str, StringConstraints(pattern=rf"^({VARIANTS}/[0-9a-f]{{16}})?$")]


class Catalogue(BaseModel, frozen=True):
    """A study's dimensions, and where along them each variant's folder lies."""

    format_version: int = 1
    dimensions: list[str] = []
    variants: dict[_Folder, dict[str, str | int | float]] = {}  # the canonical values of each
    names: dict[str, str] = {}  # each function or file as first named, by its canonical value
    initials: dict[str, Any] = {}  # each listed model.initial, by its canonical value

    @field_validator("names")
    @classmethod
    def _unambiguous(cls, names: dict[str, str], info: ValidationInfo) -> dict[str, str]:
        """Drop the built-in step's name if a user's step has it too, as a release once allowed."""
        variants = info.data.get("variants", {})
        steps = {values.get("step") for values in variants.values()}
        names = dict(names)
        if BUILT_IN in names and names[BUILT_IN] in steps:
            del names[BUILT_IN]
        return names

    def labels(self, folder: str) -> Labels:
        labels: Labels = dict(self.variants[folder])
        for dim, value in labels.items():
            if dim in _NAMED:
                labels[dim] = self.names.get(str(value), value)
        return labels

    def as_setting(self, dimension: str, value: Label) -> object:
        """The setting that a canonical value along this dimension stands for."""
        if dimension == "states":
            return json.loads(str(value))
        if dimension == "initial":
            return self.initials.get(str(value))
        return value

    def files(self) -> dict[str, bytes]:
        """The catalogue, and the Zarr groups that lead to the variants, by key."""
        is_plain_store = not self.dimensions and not any(self.variants)
        if is_plain_store:
            return {}
        text = serialise(self)
        files = {KEY: text.encode(), SPARE: _zarr_group({"study": text})}
        if "" not in self.variants:  # A variant in the root writes that group itself.
            files[ROOT] = _zarr_group({})
        return files


def _zarr_group(attributes: dict[str, str]) -> bytes:
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes}).encode()


@dataclass(frozen=True)
class Study:
    """A study's catalogue, with the store of each variant that is still there."""

    files: Files
    catalogue: Catalogue
    stores: dict[str, Store]  # by folder
    rebuilt: bool = False  # whether the catalogue was lost, and was inferred from the variants

    def lost(self) -> list[str]:
        """The folders of the variants that the catalogue lists, and that have no manifest."""
        return [folder for folder in self.catalogue.variants if folder not in self.stores]

    def loss(self) -> DamagedStoreError:
        """The error that names the first lost variant, and the remedy."""
        first, *others = self.lost()
        labels = describe(self.catalogue.labels(first))
        more = f", like {len(others)} more" if others else ""
        return DamagedStoreError(
            f"{self.files.url}: the variant with {labels} is "
            f"missing from {first or 'the root'}{more}. Delete any remains of it. `sweep resume` "
            "then computes it from the other variants' settings, unless it needs a Python "
            "function or a data file. Running the sweep from its file or script always does."
        )

    def labelled(self) -> list[tuple[Labels, Store]]:
        """The variants, sorted by their labels."""
        variants = [(self.catalogue.labels(folder), store) for folder, store in self.stores.items()]
        return sorted(variants, key=lambda variant: list(variant[0].values()))

    def manifests(self) -> list[Manifest]:
        return [store.manifest for store in self.stores.values()]

    def asked(self) -> Asked:
        """The number of batches that were asked of each cell of each variant."""
        asked: Asked = {}
        for labels, store in self.labelled():
            for cell, batches in store.manifest.wanted().items():
                asked[(*labels.values(), *cell)] = batches
        return asked

    def stale_files(self) -> dict[str, bytes]:
        """The right contents of the catalogue's files, where they are missing or differ."""
        right = self.catalogue.files()
        keys = list(right)
        stale = {}
        for key, stored in zip(keys, self.files.read(keys), strict=True):
            if stored != right[key]:
                stale[key] = right[key]
        return stale


def describe(labels: Mapping[str, object]) -> str:
    """The labels as text, such as `M = 0.5, drift = average`."""
    clauses = []
    for dim, label in labels.items():
        text = f"{label:.10g}" if isinstance(label, float) else label
        clauses.append(f"{dim} = {text}")
    return ", ".join(clauses)


# Reading a study


def open_study(location: StoreLike, stacklevel: int = 3) -> Study:
    """The study in a folder, a bucket or a zip. It warns of whatever the study has lost."""
    files = locate_to_read(location)
    if isinstance(files, ExportFile):
        raise InputError(
            f"{files.url} is an export. It has the results, but not the reference solution and "
            "the data that a store needs to go on. Give the store that it came from, or its zip."
        )
    study = read_study(files)
    if study.lost():
        if not study.stores:
            raise study.loss()
        warnings.warn(f"{study.loss()} Until then it is left out.", SweepWarning, stacklevel)
    if study.rebuilt:
        warnings.warn(
            f"{study.files.url}: {KEY} and its copy are missing or damaged, so the variants were "
            "found by their folders. `sweep verify --repair` records them. Running the sweep from "
            "its file also brings back the names of fluxes and files, and lists of one value.",
            SweepWarning,
            stacklevel,
        )
    if not study.stores and submission_of(study.files):
        raise InputError(
            f"{study.files.url} has no results yet. A sweep was submitted to it, but no job has "
            f"begun its batches. `sweep status {shlex.quote(study.files.url)}` shows the jobs."
        )
    if not study.stores:
        raise InputError(f"There is no store at {study.files.url}. `sweep run FILE` creates one.")
    return study


def read_study(files: Files) -> Study:
    """The study at this place, which may be empty. A lost variant is not among its stores."""
    with readable(files):
        if catalogue := _read_catalogue(files):
            return Study(files, catalogue, _read_stores(files, catalogue.variants))
        manifest = read_manifest(files)  # This refuses a folder that is not ours.
        if _has_batches_in_variants(files):
            # A writer may have written both the catalogue and a batch just now.
            if catalogue := _read_catalogue(files):
                return Study(files, catalogue, _read_stores(files, catalogue.variants))
            if study := _study_without_catalogue(files):
                return study
    if manifest is None:
        return Study(files, Catalogue(), {})
    return Study(files, Catalogue(variants={"": {}}), {"": Store(files, manifest)})


def _read_catalogue(files: Files) -> Catalogue | None:
    """The catalogue or its spare copy, or None if both are missing or damaged."""
    text, group = files.read([KEY, SPARE])
    if catalogue := parse_as(Catalogue, text, files.url):
        return catalogue
    try:
        spare = json.loads(group or "")["attributes"]["study"]
    except MALFORMED_JSON:
        return None
    return parse_as(Catalogue, spare, files.url)


def _read_stores(root: Files, folders: Iterable[str]) -> dict[str, Store]:
    """The stores in those of these folders that still have a manifest."""
    stores = {}
    for folder in folders:
        files = inside(root, folder)
        with suppress(DamagedStoreError):
            if manifest := read_manifest(files):
                stores[folder] = Store(files, manifest)
    return stores


def _has_batches_in_variants(files: Files) -> bool:
    """Whether a variant's folder holds a batch, which shows that the study once had a catalogue.

    No batch is written before the catalogue. Without one, the study is still being created, or
    its creation was cut short.
    """
    for folder in variant_folders(files):
        if any(name.startswith("c.") for name in inside(files, folder).names("done")):
            return True
    return False


def _study_without_catalogue(files: Files) -> Study | None:
    """The study that the folders make, if its catalogue is lost."""
    begun = [folder for folder in variant_folders(files) if inside(files, folder).names("done")]
    stores = _read_stores(files, begun)
    if not stores:
        return None
    stores = _read_stores(files, [""]) | stores

    manifests = [store.manifest for store in stores.values()]
    dims = _varying_settings(manifests)
    variants = {folder: _values_along(dims, store.manifest) for folder, store in stores.items()}
    study = Study(files, Catalogue(dimensions=dims, variants=variants), stores, rebuilt=True)

    # Placing the variants once more checks that they all belong to one study.
    remedy = f"{KEY} is lost, so move the folders of other sweeps out of {VARIANTS}."
    placement = with_variants(study, manifests, [], {}, "A variant", remedy)
    return replace(study, catalogue=placement.catalogue)


def _varying_settings(manifests: Sequence[Manifest]) -> list[str]:
    """The settings that can be listed, and in which these variants differ."""
    candidates = {*MODEL_LISTS, *Scheme.model_fields}
    for manifest in manifests:
        candidates.update(manifest.settings.model.get("parameters", ()))
    # One function has different samples over different ranges of u, which makes no list.
    candidates.difference_update(sampled_apart(*manifests))

    varying = []
    for name in in_order(candidates):
        values = {setting(manifest.identity, name) for manifest in manifests}
        if len(values) > 1:
            varying.append(name)
    return varying


def _values_along(dims: Sequence[str], manifest: Manifest) -> Labels:
    """A variant's canonical value along each of these dimensions."""
    return {dim: setting(manifest.identity, dim) for dim in dims}


# Adding variants to a study


class Placement(NamedTuple):
    """Where some variants go in a study."""

    catalogue: Catalogue  # the study's catalogue once it holds them
    folders: list[str]  # the folder of each, which may be new or one that the study has


def with_variants(
    study: Study,
    manifests: Sequence[Manifest],
    dimensions: Iterable[str],
    labels: Mapping[str, str],
    whose: str,
    remedy: str,
) -> Placement:
    """Find a place in the study for the variants with these manifests. Nothing is written.

    The study gains any of `dimensions` that it lacks. `labels` has the user's names for canonical
    values. A variant that differs from the study in any other setting raises Misfit, whose message
    begins with `whose` and ends with `remedy`.
    """
    dims = in_order([*study.catalogue.dimensions, *dimensions])
    held = study.manifests()
    every_manifest = [*held, *manifests]
    first = every_manifest[0]
    opening = f"{whose} does not fit the store {study.files.url}"

    if "states" in dims:
        _refuse_data_of_u(every_manifest, opening)
    if set(DATA_LISTS).issubset(dims):
        _refuse_functions_over_both_lists(every_manifest, opening)
    for manifest in manifests:
        stored = Store(study.files, _blind_to(dims, first, manifest))
        check_compatible(stored, _blind_to(dims, manifest, first), whose, remedy)
    if any(dim in DATA_LISTS for dim in dims):
        check_one_function([held, manifests], dims, opening)

    # Along a new dimension, the study's own variants all have the value of the first.
    variants = {}
    for folder, values in study.catalogue.variants.items():
        variants[folder] = _values_along(dims, first) | values
    folders = _assign_folders(variants, manifests, dims)

    _refuse_two_steps_of_one_name(variants, [study.catalogue.names, labels], opening)
    names = _with_new_names(study.catalogue.names, labels, variants)
    initials = dict(study.catalogue.initials)
    if "initial" in dims:
        for manifest in every_manifest:
            value = setting(manifest.identity, "initial")
            initials.setdefault(str(value), manifest.settings.model["initial"])

    catalogue = Catalogue(dimensions=dims, variants=variants, names=names, initials=initials)
    return Placement(catalogue, folders)


def _refuse_data_of_u(manifests: Sequence[Manifest], opening: str) -> None:
    settings = [manifest.settings for manifest in manifests]
    if any(stored.gives_u and "interval" not in stored.model for stored in settings):
        raise Misfit(
            f"{opening}: a list of model.states cannot go with initial.u, as the states then come "
            "from the data. Give another store."
        )


def _refuse_functions_over_both_lists(manifests: Sequence[Manifest], opening: str) -> None:
    """Between walls, the data and the states fix the range of u together.

    A dataset records a Python function's samples under the labels of only one of them.
    """
    keys = sampled_apart(*manifests)
    if keys and "interval" in manifests[0].settings.model:
        raise Misfit(
            f"{opening}: with model.interval, a Python function for model.{keys[0]} cannot go with "
            "lists of both model.initial and model.states. Write it as a formula, or list only one."
        )


def _blind_to(dims: list[str], manifest: Manifest, other: Manifest) -> Manifest:
    """The manifest with a placeholder for each setting in which it may differ from the other.

    These are the dimensions that both have, and a function's samples over two ranges of u.
    """
    identity = manifest.identity
    for name in dims + sampled_apart(manifest, other):
        values = [setting(identity, name), setting(other.identity, name)]
        if None not in values:
            identity = replaced(identity, path_of(name, identity), "any")
    return manifest.model_copy(update={"identity": identity})


def _assign_folders(
    variants: dict[str, Labels], manifests: Sequence[Manifest], dims: list[str]
) -> list[str]:
    """The folder of each manifest. A new one is added to `variants`, with its values."""
    folder_at = {tuple(values.values()): folder for folder, values in variants.items()}
    folders = []
    for manifest in manifests:
        values = _values_along(dims, manifest)
        point = tuple(values.values())
        if point not in folder_at:
            folder_at[point] = _new_folder(manifest) if dims else ""
        folder = folder_at[point]
        variants[folder] = values
        folders.append(folder)
    return folders


def _new_folder(manifest: Manifest) -> str:
    """A variant's folder. A digest names it, so that users' labels never become paths."""
    text = json.dumps([manifest.identity, manifest.batch_size], sort_keys=True)
    digest = hashlib.sha256(text.encode()).hexdigest()
    return f"{VARIANTS}/{digest[:16]}"


def _refuse_two_steps_of_one_name(
    variants: Mapping[str, Labels], namings: Sequence[Mapping[str, str]], opening: str
) -> None:
    """Raise Misfit if any of the namings calls the built-in step by the name of a user's step."""
    steps = {values.get("step") for values in variants.values()}
    users_steps = steps - {BUILT_IN, None}
    for names in namings:
        name = names.get(BUILT_IN)
        if name in users_steps:
            raise Misfit(
                f"{opening}: scheme.step {name!r} would name both the built-in step and a function "
                "of yours. Give the new step another name."
            )


def _with_new_names(
    names: Mapping[str, str], new_names: Mapping[str, str], variants: Mapping[str, Labels]
) -> dict[str, str]:
    """The names of canonical values. A value keeps its first name, and no two values share one."""
    values_in_use: set[Label] = set()
    for values in variants.values():
        values_in_use.update(values.values())

    names = dict(names)
    for value, name in new_names.items():
        is_free = name not in names.values() and name not in values_in_use
        if value in values_in_use and is_free:
            names.setdefault(value, name)
    return names
