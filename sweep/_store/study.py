"""A study: an ordinary store for each combination of the listed settings, under one root.

A catalogue at the root names the dimensions and each variant's folder. A plain store is the
special case with no catalogue, no dimension, and one variant in the root itself.
"""

import hashlib
import json
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Annotated, Any

from pydantic import BaseModel, StringConstraints, ValidationInfo, field_validator

from sweep._exceptions import DamagedStoreError, InputError, SweepWarning
from sweep._spec.lists import DATA_LISTS, MODEL_LISTS, Label, in_order, path_of, replaced, setting
from sweep._spec.sections.functions import BUILT_IN
from sweep._spec.sections.scheme import Scheme
from sweep._store.files.folder import PRIVATE, ExportFile, Files, StoreLike, inside, locate_to_read
from sweep._store.manifest import VARIANTS, Manifest, parse_as, serialise
from sweep._store.metadata import ROOT
from sweep._store.misfit import Misfit
from sweep._store.sampled import check_one_function, sampled_apart
from sweep._store.spec import check_compatible
from sweep._store.store import Store, read_manifest, readable, variant_folders

KEY = f"{PRIVATE}/study.json"
SPARE = f"{VARIANTS}/{ROOT}"

_NAMED = (*MODEL_LISTS, "step")  # the dimensions whose labels are the user's own

Labels = dict[str, Label]  # by dimension
Asked = dict[tuple[Any, ...], int]  # numbers of batches, by each cell's labels, N, h and sigma
_Folder = Annotated[str, StringConstraints(pattern=rf"^({VARIANTS}/[0-9a-f]{{16}})?$")]


class Catalogue(BaseModel, frozen=True):
    format_version: int = 1
    dimensions: list[str] = []
    variants: dict[_Folder, dict[str, str | int | float]] = {}  # the canonical values of each
    names: dict[str, str] = {}  # each function or file as first named, by its canonical value
    initials: dict[str, Any] = {}  # each listed model.initial, by its canonical value

    @field_validator("names")
    @classmethod
    def _unambiguous(cls, names: dict[str, str], info: ValidationInfo) -> dict[str, str]:
        """An earlier release let a user's step take the name that the built-in step had."""
        steps = {kept.get("step") for kept in info.data.get("variants", {}).values()}
        return {k: name for k, name in names.items() if k != BUILT_IN or name not in steps}

    def labels(self, folder: str) -> Labels:
        values = self.variants[folder].items()
        return {dim: self.names.get(str(v), v) if dim in _NAMED else v for dim, v in values}

    def as_setting(self, dimension: str, value: Label) -> object:
        """The setting that a canonical value along this dimension stands for."""
        if dimension == "states":
            return json.loads(str(value))
        return self.initials.get(str(value)) if dimension == "initial" else value

    def files(self) -> dict[str, bytes]:
        """The catalogue, and the Zarr groups that lead to the variants, with a spare copy."""
        if not self.dimensions and not any(self.variants):
            return {}
        text, group = serialise(self), {"zarr_format": 3, "node_type": "group"}
        spare = json.dumps(group | {"attributes": {"study": text}})
        root = {} if "" in self.variants else {ROOT: json.dumps(group | {"attributes": {}})}
        return {key: data.encode() for key, data in ({KEY: text, SPARE: spare} | root).items()}


@dataclass(frozen=True)
class Study:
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
        more = f", like {len(others)} more" if others else ""
        return DamagedStoreError(
            f"{self.files.url}: the variant with {describe(self.catalogue.labels(first))} is "
            f"missing from {first or 'the root'}{more}. Delete any remains of it. `sweep resume` "
            "then computes it from the other variants' settings, unless it needs a Python "
            "function or a data file. Running the sweep from its file or script always does."
        )

    def labelled(self) -> list[tuple[Labels, Store]]:
        """The variants, sorted by their labels."""
        found = [(self.catalogue.labels(folder), store) for folder, store in self.stores.items()]
        return sorted(found, key=lambda variant: list(variant[0].values()))

    def manifests(self) -> list[Manifest]:
        return [store.manifest for store in self.stores.values()]

    def asked(self) -> Asked:
        return {
            (*labels.values(), *cell): batches
            for labels, store in self.labelled()
            for cell, batches in store.manifest.wanted().items()
        }

    def stale_files(self) -> dict[str, bytes]:
        """The right contents of the catalogue's files, where they are missing or differ."""
        right = self.catalogue.files()
        found = zip(right.items(), self.files.read(list(right)), strict=True)
        return {key: data for (key, data), stored in found if data != stored}


def describe(labels: Mapping[str, object]) -> str:
    """The labels as text, such as `M = 0.5, drift = average`."""
    return ", ".join(
        f"{k} = {f'{v:.10g}' if isinstance(v, float) else v}" for k, v in labels.items()
    )


def _read_catalogue(files: Files) -> Catalogue | None:
    text, spare = files.read([KEY, SPARE])
    if found := parse_as(Catalogue, text, files.url):
        return found
    try:
        return parse_as(Catalogue, json.loads(spare or "")["attributes"]["study"], files.url)
    except (ValueError, KeyError, TypeError, RecursionError):
        return None


def _inferred(files: Files) -> Study | None:
    """The study that the folders make, if its catalogue is lost.

    No batch is written before the catalogue lists its variant, so a variant without one is only a
    creation that was cut short.
    """
    places = {f: inside(files, f) for f in variant_folders(files)}
    stores = _stores({f: at for f, at in places.items() if at.names("done")})
    if not stores:
        return None
    stores = _stores({"": files}) | stores
    identities = {folder: store.manifest.identity for folder, store in stores.items()}
    parameters = [p for one in identities.values() for p in one["model"].get("parameters", ())]
    manifests = [store.manifest for store in stores.values()]
    listable = {*MODEL_LISTS, *parameters, *Scheme.model_fields}
    names = in_order(listable.difference(sampled_apart(*manifests)))
    dims = [name for name in names if len({setting(one, name) for one in identities.values()}) > 1]
    variants = {f: {name: setting(one, name) for name in dims} for f, one in identities.items()}
    study = Study(files, Catalogue(dimensions=dims, variants=variants), stores, rebuilt=True)
    remedy = f"{KEY} is lost, so move the folders of other sweeps out of {VARIANTS}."
    return replace(study, catalogue=with_variants(study, manifests, [], {}, "A variant", remedy)[0])


def _stores(places: Mapping[str, Files]) -> dict[str, Store]:
    """The variants that still have a manifest, by folder."""
    stores = {}
    for folder, files in places.items():
        with suppress(DamagedStoreError):
            if manifest := read_manifest(files):
                stores[folder] = Store(files, manifest)
    return stores


def read_study(files: Files) -> Study:
    """The study at this place, which may be empty. A lost variant is not among its stores."""
    with readable(files):
        if catalogue := _read_catalogue(files):
            places = {folder: inside(files, folder) for folder in catalogue.variants}
            return Study(files, catalogue, _stores(places))
        manifest = read_manifest(files)  # which refuses a foreign folder
        stores = {"": Store(files, manifest)} if manifest else {}
        plain = Study(files, Catalogue(variants={folder: {} for folder in stores}), stores)
        return _inferred(files) or plain


def open_study(location: StoreLike, stacklevel: int = 3) -> Study:
    """The study in a folder, a bucket or a zip. It warns of whatever the study has lost."""
    if isinstance(files := locate_to_read(location), ExportFile):
        raise InputError(
            f"{files.url} is an export. It has the results, but not the reference solution and "
            "the data that a store needs to go on. Give the store that it came from, or its zip."
        )
    study = read_study(files)
    if (lost := study.lost()) and not study.stores:
        raise study.loss()
    if lost:
        warnings.warn(f"{study.loss()} Until then it is left out.", SweepWarning, stacklevel)
    if study.rebuilt:
        warnings.warn(
            f"{study.files.url}: {KEY} and its copy are missing or damaged, so the variants were "
            "found by their folders. `sweep verify --repair` records them. Running the sweep from "
            "its file also brings back the names of fluxes and files, and lists of one value.",
            SweepWarning,
            stacklevel,
        )
    if not study.stores:
        raise InputError(f"There is no store at {study.files.url}. `sweep run FILE` creates one.")
    return study


def refuse_to_write_a_variant(files: Files) -> None:
    """A variant shares its study's lease, so a writer that came straight to it would miss it."""
    root, found, _ = files.url.replace("\\", "/").rpartition(f"/{VARIANTS}/")
    if found and type(files)(root).exists(KEY):
        raise InputError(f"{files.url} is part of the study {root}. Give that as the store.")


def with_variants(
    study: Study,
    manifests: Sequence[Manifest],
    dimensions: Iterable[str],
    labels: Mapping[str, str],
    whose: str,
    remedy: str,
) -> tuple[Catalogue, list[str]]:
    """The catalogue once it holds these variants, and each one's folder.

    Raises InputError, with `whose` and `remedy`, if one differs from the study off its dimensions.
    """
    dims = in_order([*study.catalogue.dimensions, *dimensions])
    held = [store.manifest for store in study.stores.values()]
    misfit, every = f"{whose} does not fit the store {study.files.url}", [*held, *manifests]
    if "states" in dims and any(manifest.settings.gives_u for manifest in every):
        raise Misfit(
            f"{misfit}: a list of model.states cannot go with initial.u, as the states then come "
            "from the data. Give another store."
        )

    def shared(manifest: Manifest, other: Manifest) -> Manifest:
        """The manifest with one placeholder for the value of each dimension that both have."""
        identity = manifest.identity
        for name in dims + sampled_apart(manifest, other):
            if None not in (setting(identity, name), setting(other.identity, name)):
                identity = replaced(identity, path_of(name, identity), "any")
        return manifest.model_copy(update={"identity": identity})

    def values(manifest: Manifest) -> Labels:
        return {name: setting(manifest.identity, name) for name in dims}

    first = every[0]
    known = {f: values(first) | kept for f, kept in study.catalogue.variants.items()}
    by_values, folders = {tuple(kept.values()): folder for folder, kept in known.items()}, []
    for manifest in manifests:
        stored = Store(study.files, shared(first, manifest))
        check_compatible(stored, shared(manifest, first), whose, remedy)
        # A digest names the folder, so users' labels never become paths.
        text = json.dumps([manifest.identity, manifest.batch_size], sort_keys=True)
        new = f"{VARIANTS}/{hashlib.sha256(text.encode()).hexdigest()[:16]}" if dims else ""
        folders.append(folder := by_values.setdefault(tuple(values(manifest).values()), new))
        known[folder] = values(manifest)
    if set(DATA_LISTS) & set(dims):
        try:
            check_one_function([held, manifests], dims, misfit)
        except InputError as error:
            raise Misfit(str(error)) from None
    names, initials = dict(study.catalogue.names), dict(study.catalogue.initials)
    for identity in (manifest.identity for manifest in every if "initial" in dims):
        initials.setdefault(str(setting(identity, "initial")), identity["model"]["initial"])
    own_steps = {kept.get("step") for kept in known.values()} - {BUILT_IN, None}
    for name in own_steps & {names.get(BUILT_IN), labels.get(BUILT_IN)}:
        raise Misfit(
            f"{misfit}: scheme.step {name!r} would name both the built-in step and a function of "
            "yours. Give the new step another name."
        )
    taken = {value for kept in known.values() for value in kept.values()}
    for value, label in labels.items():
        if value in taken and label not in {*names.values(), *taken}:
            names.setdefault(value, label)
    return Catalogue(dimensions=dims, variants=known, names=names, initials=initials), folders
