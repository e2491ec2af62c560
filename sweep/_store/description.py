"""What a dataset says about the sweep that made it.

A dataset carries its settings and its marks as JSON in its attributes, and so do the tables that
are reduced from it. `Description.of` is the one reader of those. It works alike for a store, its
zip, its export, and any selection from their datasets.

In the attribute `spec`, a listed `initial` or `states` holds its labels, and the key `labels` holds
the settings that each of them stands for.
"""

import itertools
import json
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from sweep._exceptions import DamagedStoreError, InputError
from sweep._spec.lists import DATA_LISTS, Label, entry, listable, path_of, replaced
from sweep._spec.marks import Marks
from sweep._spec.sections.grid import Cell
from sweep._spec.sections.model import FUNCTIONS_OF_U
from sweep._spec.variant import Settings
from sweep._store.files.folder import ExportFile, locate_to_read
from sweep._store.manifest import LABELLED, MALFORMED_JSON, UNIT_STATES, JsonObject, StoredSettings
from sweep._store.spec import with_data
from sweep._store.store import Store, readable
from sweep._store.study import Labels, open_study, read_study

if TYPE_CHECKING:
    import xarray as xr

# `Settings` needs a value for every key. A key that is unknown holds the plainest one there is.
_PLAINEST = {
    "flux": "linear",
    "diffusion": "2",
    "initial": "dirac",
    "period": None,
    "interval": None,
    "states": UNIT_STATES,
}

# This attribute marks a coordinate `nu` that is there only to select by, in a sweep that is
# reported in σ². As an attribute of the coordinate, it stays through selections and saving.
DERIVED = "derived_from"

_ALTERED = "The dataset's settings have been altered. Give one from sweep.open."


@dataclass(frozen=True)
class KnownSettings:
    """A variant's checked settings, as far as they can be had.

    An export keeps neither tables of data nor the samples of Python functions. `unknown` names the
    keys of [model] that are lost for that reason, and those that make no sense without them. In
    `settings` these have the plainest value, which breaks no hypothesis and has no old fault.
    Nothing else may be concluded from it.
    """

    settings: Settings
    unknown: frozenset[str] = frozenset()


@dataclass(frozen=True)
class DescribedVariant:
    """One combination of a dataset's listed settings. It can be the key of a cache."""

    labels: Labels  # by dimension; empty if no setting is listed
    stored: StoredSettings
    marks: Marks  # the corrections that the variant was computed with
    source: str  # the store, zip or export that the dataset came from, or "" if that is not known

    def __hash__(self) -> int:
        return hash((self.stored, self.source))

    def own_store(self) -> Store | None:
        """The variant's store, if the dataset came from a store or a zip that is still there."""
        try:
            study = open_study(self.source)
        except InputError:
            return None
        for labels, store in study.labelled():
            if labels == self.labels:
                return store
        return None

    def known_settings(self) -> KnownSettings:
        """The checked settings, with whatever data the dataset's source still has.

        Raises InputError if they are not those of any sweep, because a user has altered them.
        """
        model = dict(self.stored.model)
        unknown: set[str] = set()
        for key in self.stored.data_keys:
            model[key] = _with_data_from(self.source, model[key])
            if model[key] is None:
                unknown.add(key)

        # A flux is taken over the range of u, and a period or walls need data for u.
        if "initial" in unknown and self.stored.gives_u:
            unknown |= {key for key in ("flux", "period") if model.get(key) != _PLAINEST[key]}
            if "interval" in model:
                unknown |= {"interval", "states"}

        # In an older export of a study, a listed Python function has only its name, which is no
        # formula. It is found by leaving out as little as will let the rest be read.
        for unreadable in (), ("flux",), ("diffusion",):
            with suppress(InputError):
                return self._checked(model, unknown.union(unreadable))
        return self._checked(model, unknown.union(FUNCTIONS_OF_U))

    def _checked(self, model: JsonObject, unknown: set[str]) -> KnownSettings:
        plainest = {key: _PLAINEST[key] for key in unknown}
        table = self.stored.table | {"model": model | plainest}
        return KnownSettings(Settings.of_stored(table), frozenset(unknown))


def _with_data_from(source: str, value: object) -> object | None:
    """A setting with data in place of its digests, or None if the source does not have the data."""
    with suppress(InputError, DamagedStoreError):  # The source may have been moved or damaged.
        files = locate_to_read(source)
        if isinstance(files, ExportFile):
            return None
        for store in read_study(files).stores.values():
            # Each variant keeps only its own data.
            with suppress(DamagedStoreError), readable(store.files):
                return with_data(store, value)
    return None


class Description:
    """The settings, the variants and the marks of a dataset, or of a table reduced from one."""

    def __init__(self, ds: "xr.Dataset | xr.DataArray") -> None:
        self._ds = ds

    @staticmethod
    def of(ds: "xr.Dataset | xr.DataArray") -> "Description":
        """Describe a dataset. A part that a user has spoilt raises InputError when it is read."""
        return Description(ds)

    @property
    def has_settings(self) -> bool:
        """Whether the dataset still has its settings, which many operations of xarray drop."""
        return "spec" in self._ds.attrs

    @cached_property
    def shared(self) -> StoredSettings:
        """The settings that all the runs share. Those that are dimensions hold lists of labels."""
        return StoredSettings(self._attribute("spec", dict))

    @property
    def batch_size(self) -> int:
        return int(self._ds.attrs["batch_size"])

    @property
    def source(self) -> str:
        """The store, zip or export that the dataset came from, or "" if that is not known."""
        return self._ds.encoding.get("source", "")

    @property
    def viscosity(self) -> str:
        """The variable for the noise: "nu" for a sweep in ν or a problem for u, else "sigma2"."""
        if self._ds.attrs.get("viscosity") == "nu" or self.shared.is_of_u:
            return "nu"
        if self.has_settings:
            return "sigma2"
        # Orders and comparisons carry no settings, so only their coordinate can tell.
        has_own_nu = "nu" in self._ds.coords and DERIVED not in self._ds["nu"].attrs
        return "nu" if has_own_nu else "sigma2"

    @cached_property
    def variants(self) -> list[DescribedVariant]:
        """Each variant that the dataset has. A selection from it may have left only some."""
        lists = self._listed_settings()
        axes = [self._selected_labels(name, labels) for name, labels in lists.items()]
        variants = []
        for combination in itertools.product(*axes):
            labels = dict(zip(lists, combination, strict=True))
            stored = self._settings_at(labels)
            variants.append(DescribedVariant(labels, stored, self._marks_at(labels), self.source))
        return variants

    def _attribute(self, name: str, kind: type) -> Any:
        """The dict or the list that an attribute holds as JSON. It is empty if there is none."""
        if name not in self._ds.attrs:
            return kind()
        with suppress(*MALFORMED_JSON):
            value = json.loads(self._ds.attrs[name])
            if isinstance(value, kind):
                return value
        raise InputError(_ALTERED)

    def _listed_settings(self) -> dict[str, list[Label]]:
        """The labels of each setting that is a dimension of the whole study."""
        table = self.shared.table
        lists = {}
        for name in listable(table):
            if name in DATA_LISTS and not self.shared.labelled(name):
                continue  # One pair of states is a list too, but it is no dimension.
            value = entry(table, *path_of(name, table))
            if isinstance(value, list):
                lists[name] = value
        return lists

    def _selected_labels(self, name: str, every_label: list[Label]) -> list[Label]:
        if name not in self._ds.coords:
            return every_label
        return self._ds[name].values.ravel().tolist()

    def _settings_at(self, labels: Labels) -> StoredSettings:
        """The shared settings, with one variant's own value in place of each list."""
        table = dict(self.shared.table)
        table.pop(LABELLED, None)
        for name, label in labels.items():
            value = self._step_called(label) if name == "step" else label
            table = replaced(table, path_of(name, table), value)
            if model_keys := self.shared.labelled(name).get(str(label)):
                table["model"] = table["model"] | model_keys
        return StoredSettings(table)

    def _step_called(self, label: Label) -> JsonObject | None:
        """The stored form of a step. The list of steps has None in place of the built-in one."""
        if label and label in self.shared.scheme["step"]:
            return {"name": label, "probe": []}
        return None

    @cached_property
    def _recorded_marks(self) -> list[Any]:
        """A pair of labels and marks for each variant that has any marks."""
        return self._attribute("corrections", list)

    def _marks_at(self, labels: Labels) -> Marks:
        for marked_labels, marks in self._recorded_marks:
            if marked_labels == labels:
                return {name: list(map(Cell._make, cells)) for name, cells in marks.items()}
        return {}


def in_own_viscosity(ds: "xr.Dataset") -> "xr.Dataset":
    """The dataset without the `nu` that `with_every_viscosity` added only to select by."""
    if "nu" in ds.coords and Description.of(ds).viscosity != "nu":
        return ds.drop_vars("nu")
    return ds
