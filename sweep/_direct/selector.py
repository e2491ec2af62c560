"""The selector, which finds the cell or the variant that a user's keywords name.

Every function and command that takes keywords such as `N=100, drift="average"` uses it, so they
all accept the same spellings and refuse the same mistakes in the same words.
"""

import itertools
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep._arrays import Array
from sweep._exceptions import InputError
from sweep._spec import values
from sweep._spec.sections.grid import NOISE_KEYS, Cell

if TYPE_CHECKING:
    import xarray as xr

Keywords = dict[str, Any]
Candidate = Mapping[str, Any]  # a label for each dimension

# Messages show six digits of a label, so a user who copies those must be understood.
_SIX_DIGITS = 1e-5


@dataclass(frozen=True)
class Selector:
    """The cells or variants that are still to be chosen from.

    If `sigma` is among the dimensions, it can also be named as `sigma2` or as `nu`.
    """

    dims: Sequence[str]
    candidates: Sequence[Candidate]

    @staticmethod
    def of_cells(cells: Iterable[Cell]) -> "Selector":
        """A selector among these cells of a grid."""
        return Selector(Cell._fields, [cell._asdict() for cell in cells])

    @staticmethod
    def of_dataset(ds: "xr.Dataset", dims: Sequence[str]) -> "Selector":
        """A selector among all the combinations of a dataset's labels along these dimensions."""
        axes = [labels_along(ds, dim) for dim in dims]
        candidates = []
        for labels in itertools.product(*axes):
            candidates.append(dict(zip(dims, labels, strict=True)))
        return Selector(dims, candidates)

    @property
    def names(self) -> list[str]:
        """The keywords by which a candidate can be chosen."""
        if "sigma" in self.dims:
            return [*self.dims, "sigma2", "nu"]
        return list(self.dims)

    def labels(self, name: str) -> Array:
        """The distinct values that this keyword has among the candidates."""
        dim = self._dim_of(name)
        labels = np.array(self._distinct(dim))
        if dim == name:
            return labels
        return noise_axes(labels)[name]

    def matching(self, keywords: Keywords) -> "Selector":
        """The selector among those candidates that have the values of these keywords."""
        unknown = sorted(keywords.keys() - self.names)
        if unknown:
            advice = "None of its settings is a list"
            if self.dims:
                advice = f"Choose by {', '.join(self.names)}"
            raise InputError(f"The sweep has no dimension {unknown[0]}. {advice}.")

        selector = self
        for name, value in keywords.items():
            selector = selector._with_value(name, value)
        return selector

    def single(self, names: Iterable[str]) -> Candidate:
        """The first candidate. If they differ in one of these names, the user is asked for it."""
        noun = "cell" if "N" in self.dims else "variant"
        for name in names:
            labels = self.labels(name)
            if len(labels) > 1:
                raise InputError(f"Choose one {noun}: give {name}, from {listed(name, labels)}.")
        return self.candidates[0]

    def describe(self, name: str) -> str:
        """The values that this keyword has among the candidates, as a user would type them."""
        return listed(name, self.labels(name))

    def _dim_of(self, name: str) -> str:
        if name in NOISE_KEYS and "sigma" in self.dims:
            return "sigma"
        return name

    def _distinct(self, dim: str) -> list[Any]:
        """The labels along a dimension: sorted for the grid, and otherwise in the study's order."""
        labels = dict.fromkeys(candidate[dim] for candidate in self.candidates)
        if dim in Cell._fields:
            return sorted(labels)
        return list(labels)

    def _with_value(self, name: str, value: float | str) -> "Selector":
        dim = self._dim_of(name)
        place = position(name, self.labels(name), value)
        label = self._distinct(dim)[place]
        matches = [candidate for candidate in self.candidates if candidate[dim] == label]
        return Selector(self.dims, matches)


def place_of_variant(
    variants: Sequence[Candidate], settings: Keywords, ignoring: Collection[str]
) -> int:
    """The index of the variant whose labels the settings give.

    A dimension that has several labels must be among the settings, or among those to be ignored.
    """
    selector = Selector(list(variants[0]), variants).matching(settings)
    needed = [dim for dim in selector.dims if dim not in ignoring]
    return variants.index(selector.single(needed))


def narrowed(ds: "xr.Dataset", dims: Sequence[str], keywords: Keywords) -> "xr.Dataset":
    """The part of a dataset that the keywords name along `dims`. It keeps all its dimensions.

    A keyword may also repeat a label that the user has already selected with `sel`.
    """
    selected_before = []
    for name in keywords:
        if name in ds.coords and not ds[name].dims:
            selected_before.append(name)
    selector = Selector.of_dataset(ds, [*dims, *selected_before]).matching(keywords)

    for dim in dims:
        is_kept = np.isin(labels_along(ds, dim), selector.labels(dim))
        if not is_kept.all():
            ds = ds.isel({dim: is_kept})
    return ds


def labels_along(ds: "xr.Dataset", name: str) -> list[Any]:
    """The labels of a coordinate, whether it is a dimension or one label has been selected."""
    return ds[name].values.ravel().tolist()


def noise_axes(sigma: Array) -> dict[str, Array]:
    """The labels of the axis of σ, under each name by which the noise can be given."""
    return {"sigma": sigma, "sigma2": sigma**2, "nu": sigma**2 / 2}


def listed(name: str, labels: Array) -> str:
    """The labels as a user would type them."""
    return ", ".join(_typed(name, label) for label in labels.tolist())


def _typed(name: str, label: object) -> str:
    if not isinstance(label, float):
        return str(label)
    if name == "h":
        return values.show_step(label)
    return f"{label:.6g}"


def position(name: str, labels: Array, value: float | str) -> int:
    """Where a value is along an axis. Spaces and case do not matter, and six digits are enough."""
    if labels.dtype.kind in "iuf":
        place = _position_of_number(name, labels, value)
    else:
        place = _position_of_text(labels, value)
    if place is None:
        choices = listed(name, labels)
        raise InputError(f"{name} = {value} is not among {choices}. Give one of those.")
    return place


def _position_of_number(name: str, labels: Array, value: float | str) -> int | None:
    try:
        number = values.number(value)
    except ValueError as error:
        raise InputError(f"{name} = {value!r} {error}") from None
    gaps = np.abs(labels - number)
    tolerance = 0.0
    if labels.dtype.kind == "f":
        tolerance = _SIX_DIGITS * abs(number)
    if gaps.min() <= tolerance:
        return int(gaps.argmin())
    return None


def _position_of_text(labels: Array, value: float | str) -> int | None:
    """The place of the label that is spelt exactly so, or else of the only one that is nearly."""
    for spelling in str, _loosely:
        spelt = [spelling(label) for label in labels]
        wanted = spelling(value)
        if spelt.count(wanted) == 1:
            return spelt.index(wanted)
    return None


def _loosely(label: object) -> str:
    """A label in lower case, with no spaces or quotes, and with ^ for a power."""
    bare = re.sub(r"[\s\"']", "", str(label))
    return bare.replace("**", "^").casefold()
