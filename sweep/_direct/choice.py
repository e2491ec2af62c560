"""One variant at one cell, chosen by keywords from a spec or from a store."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from sweep._direct.selector import Keywords, Selector, place_of_variant
from sweep._exceptions import InputError
from sweep._model.equation import misleading_flux
from sweep._model.numerics import CURRENT, Numerics
from sweep._remarks import warn
from sweep._spec import values
from sweep._spec.expansion import ExpansionOf
from sweep._spec.lists import Label, entry, setting
from sweep._spec.load import SpecLike, load, load_at, load_without_runs
from sweep._spec.schema import Spec
from sweep._spec.sections.grid import NOISE_KEYS, Cell, grid_cells, viscosity_name
from sweep._spec.variant import SettingsOnGrid, identity

if TYPE_CHECKING:
    import xarray as xr

ProblemLike: TypeAlias = "SpecLike | xr.Dataset"

_STORE_SUFFIXES = (".zarr", ".zip", ".nc")
_STORE_SIGNATURES = (b"PK\x03\x04", b"\x89HDF")  # the first four bytes of a zip and of an export


class Choice(NamedTuple):
    """One variant at one cell."""

    variant: SettingsOnGrid  # whose grid is that cell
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
    ) -> tuple[SettingsOnGrid, dict[str, Label], Numerics]:
        """The variant that the settings choose, on a grid of this cell, its labels and numerics."""


def choose(
    problem: ProblemLike, cell: Keywords, settings: Keywords, ignoring: Collection[str] = ()
) -> Choice:
    """The problem at one cell. Its own grid supplies each axis that is None in `cell`.

    An axis that is not in `cell` does not matter, and nor does a setting that is to be ignored.
    """
    axes = {name: value for name, value in cell.items() if value is not None}
    noise_key = _checked_noise_key(axes)
    source = _source(problem)

    missing: list[str] = [name for name in ("N", "h") if name in cell and name not in axes]
    if noise_key is None:
        missing.append("sigma")
    if missing:
        grid = _grid_that_supplies(source, missing, axes.get("N"))
        noise_key = noise_key or source.viscosity()
        only_cell = grid.single(_with_noise_called(noise_key, missing))
        for name in missing:
            axes[name] = only_cell[name]

    variant, labels, numerics = source.variant(axes, settings, ignoring)
    # The cell may have been given as the source's own σ, but messages use the user's variable.
    renamed_grid = variant.grid.model_copy(update={"noise_key": noise_key})
    variant = variant.model_copy(update={"grid": renamed_grid})
    warn(misleading_flux(variant.model), stacklevel=3)
    viscosity = noise_key if noise_key in ("sigma2", "nu") else viscosity_name(variant)
    return Choice(variant, labels, viscosity, numerics)


def _checked_noise_key(axes: Keywords) -> str | None:
    """The name under which the noise is given, if it is. Lists and a second name are refused."""
    noise_keys = [name for name in NOISE_KEYS if name in axes]
    if len(noise_keys) > 1:
        raise InputError(f"Give one of sigma, sigma2 and nu, not {' and '.join(noise_keys)}.")
    for name, value in axes.items():
        if np.ndim(value):
            raise InputError(f"{name} must be a single value here, not a list.")
    return noise_keys[0] if noise_keys else None


def _grid_that_supplies(source: Source, missing: list[str], N: object) -> Selector:
    """The source's cells, from which the axes that the user left out are to be taken."""
    cells = source.cells()
    if not cells:
        names = _with_noise_called("one of sigma, sigma2 and nu", missing)
        raise InputError(f"Give {', and '.join(names)}.")
    # The step may follow N. An N that is not on the grid is allowed too.
    with_this_N = [cell for cell in cells if cell.N == N]
    return Selector.of_cells(with_this_N or cells)


def _with_noise_called(word: str, axes: list[str]) -> list[str]:
    """The names of some axes for a message, with this word in place of "sigma"."""
    return [word if name == "sigma" else name for name in axes]


def shown_as(name: str, value: float) -> str:
    """A value of N, h or σ in short. A σ is shown as the sigma2 or the nu that is named."""
    if name == "nu":
        return f"{values.sigma_squared(value) / 2:g}"
    if name in NOISE_KEYS:
        return f"{values.sigma_squared(value):g}"
    if name == "h":
        return values.show_step(value)
    return str(value)


def _source(problem: Any) -> Source:
    if _is_store(problem):
        from sweep._direct.stored import Stored  # xarray is slow to import.

        return Stored(problem)
    if isinstance(problem, Mapping):
        return _Written(problem)
    return _Written(load(problem))


def _is_store(problem: object) -> bool:
    """Whether this is a dataset, or the place of a store, a zip or an export."""
    if not isinstance(problem, str | os.PathLike):
        return hasattr(problem, "data_vars")
    path = Path(os.path.expanduser(problem))
    if "://" in str(problem) or path.suffix.lower() in _STORE_SUFFIXES:
        return True
    try:
        if not path.is_file():
            return path.is_dir()
        with path.open("rb") as file:
            return file.read(4) in _STORE_SIGNATURES
    except (OSError, ValueError):
        return False  # Reading it as a sweep file then gives the reason.


@dataclass(frozen=True)
class _Written:
    """The `Source` of a checked spec, or of a dict, which may leave out its runs and its grid."""

    spec: Spec | Mapping[str, object]

    def cells(self) -> list[Cell]:
        if not entry(self.spec, "grid"):
            return []
        first = self._expansion().variants[0]
        return grid_cells(first.grid)

    def viscosity(self) -> str:
        names = map(viscosity_name, self._expansion().variants)
        return "nu" if "nu" in names else "sigma2"

    def variant(
        self, cell: Keywords, settings: Keywords, ignoring: Collection[str]
    ) -> tuple[SettingsOnGrid, dict[str, Label], Numerics]:
        if not settings:
            return load_at(self.spec, ignoring, **cell), {}, CURRENT
        expansion = self._expansion(**cell)
        labels = [_labels(variant, expansion) for variant in expansion.variants]
        place = place_of_variant(labels, settings, ignoring)
        table = dict(expansion.variants[place])
        return load_at(table, **cell), labels[place], CURRENT

    def _expansion(self, **cell: object) -> ExpansionOf[Any]:
        """The spec's variants. A dict that has no grid is checked at this cell."""
        if isinstance(self.spec, Mapping):
            return load_without_runs(self.spec, **cell)
        return self.spec._expansion


def _labels(variant: SettingsOnGrid, expansion: ExpansionOf[Any]) -> dict[str, Label]:
    """A variant's label along each dimension, under the user's own name for it if there is one."""
    stored_form = identity(variant)
    labels = {}
    for dimension in expansion.dimensions:
        canonical = setting(stored_form, dimension)
        labels[dimension] = expansion.names.get(str(canonical), canonical)
    return labels
