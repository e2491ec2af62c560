"""One variant at one cell, chosen by keywords from a spec or from a store."""

import os
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from sweep._direct.selector import Keywords, Selector, place_of_variant
from sweep._exceptions import InputError
from sweep._model.equation import misleading_flux
from sweep._model.numerics import CURRENT, Numerics
from sweep._remarks import warn
from sweep._spec import values
from sweep._spec.lists import Label, entry, setting
from sweep._spec.load import SpecLike, load, load_at
from sweep._spec.schema import Spec, variants
from sweep._spec.sections.grid import NOISE_KEYS, Cell, grid_cells, viscosity_name
from sweep._spec.variant import Variant, identity

if TYPE_CHECKING:
    import xarray as xr

ProblemLike: TypeAlias = "SpecLike | xr.Dataset"


class Choice(NamedTuple):
    variant: Variant  # its grid is one cell
    labels: dict[str, Label]  # its place in a study
    viscosity: str  # the variable to speak in, which is "sigma2" or "nu"
    numerics: Numerics  # the faults of earlier releases that its store keeps


class Source(Protocol):
    """What a spec and a store can both tell about their problem."""

    def cells(self) -> list[Cell]:
        """The cells of its grid, or none if it has no grid."""

    def viscosity(self) -> str:
        """The name that its grid gives the noise."""

    def variant(
        self, cell: Keywords, settings: Keywords, ignoring: Collection[str]
    ) -> tuple[Variant, dict[str, Label], Numerics]:
        """The variant that the settings choose, on a grid of this cell, its labels and numerics."""


def choose(
    problem: ProblemLike, cell: Keywords, settings: Keywords, ignoring: Collection[str] = ()
) -> Choice:
    """The problem at one cell. Its own grid supplies each axis that is None in `cell`.

    An axis that is not in `cell` does not matter, and nor does a setting that is to be ignored.
    """
    given = {name: value for name, value in cell.items() if value is not None}
    if len(noise := [name for name in NOISE_KEYS if name in given]) > 1:
        raise InputError(f"Give one of sigma, sigma2 and nu, not {' and '.join(noise)}.")
    for name in (name for name, value in given.items() if np.ndim(value)):
        raise InputError(f"{name} must be a single value here, not a list.")
    source = _source(problem)
    missing: list[str] = [name for name in ("N", "h") if name in cell and name not in given]
    missing += [] if noise else ["sigma"]
    if missing and not (cells := source.cells()):
        names = ["one of sigma, sigma2 and nu" if name == "sigma" else name for name in missing]
        raise InputError(f"Give {', and '.join(names)}.")
    viscosity = noise[0] if noise else source.viscosity()
    if missing:
        fitting = [c for c in cells if given.get("N") == c.N] or cells  # h may follow N
        words = [viscosity if name == "sigma" else name for name in missing]
        only_cell = Selector.of_cells(fitting).single(words)
        given |= {name: only_cell[name] for name in missing}
    variant, labels, numerics = source.variant(given, settings, ignoring)
    # The cell may have been given as the source's own σ, but messages use the user's variable.
    grid = variant.grid.model_copy(update={"noise_key": viscosity})
    variant = variant.model_copy(update={"grid": grid})
    warn(misleading_flux(variant.model), stacklevel=3)
    viscosity = viscosity_name(variant) if viscosity == "sigma" else viscosity
    return Choice(variant, labels, viscosity, numerics)


def shown_as(name: str, value: float) -> str:
    """A value of N, h or σ in short. A σ is shown as the sigma2 or the nu that is named."""
    if name in NOISE_KEYS:
        return f"{values.sigma_squared(value) / (2 if name == 'nu' else 1):g}"
    return values.show_step(value) if name == "h" else str(value)


def _source(problem: Any) -> Source:
    if not _is_store(problem):
        return _Written(problem if isinstance(problem, Mapping) else load(problem))
    from sweep._direct.stored import Stored  # xarray is slow to import

    return Stored(problem)


def _is_store(problem: object) -> bool:
    """Whether this is a dataset, or the place of a store, a zip or an export."""
    if not isinstance(problem, str | os.PathLike):
        return hasattr(problem, "data_vars")
    path = Path(os.path.expanduser(problem))
    if "://" in str(problem) or path.suffix.lower() in (".zarr", ".zip", ".nc"):
        return True
    with suppress(OSError, ValueError):  # reading it as a sweep file then gives the reason
        if not path.is_file():
            return path.is_dir()
        with path.open("rb") as file:
            return file.read(4) in (b"PK\x03\x04", b"\x89HDF")
    return False


class _Written(NamedTuple):
    """The `Source` of a checked spec, or of a dict, which may leave out its runs and its grid."""

    spec: Spec | Mapping[str, object]

    def _whole(self, **grid: object) -> Spec:
        if not isinstance(self.spec, Mapping):
            return self.spec
        defaults = {"runs": 1, "grid": {"N": 2, "h": entry(self.spec, "model", "T") or 1} | grid}
        return load({**self.spec, **{k: v for k, v in defaults.items() if not entry(self.spec, k)}})

    def cells(self) -> list[Cell]:
        return grid_cells(self._whole().grid) if entry(self.spec, "grid") else []

    def viscosity(self) -> str:
        return viscosity_name(self._whole())

    def variant(
        self, cell: Keywords, settings: Keywords, ignoring: Collection[str]
    ) -> tuple[Variant, dict[str, Label], Numerics]:
        if not settings:
            return load_at(self.spec, ignoring, **cell), {}, CURRENT
        whole = self._whole(**cell)
        dims, names = whole._expansion.dimensions, whole._expansion.names
        labels = [{dim: setting(identity(one), dim) for dim in dims} for one in variants(whole)]
        labels = [{dim: names.get(str(v), v) for dim, v in own.items()} for own in labels]
        place = place_of_variant(labels, settings, ignoring)
        return load_at(dict(variants(whole)[place]), **cell), labels[place], CURRENT
