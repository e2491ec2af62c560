"""A store, its zip, its export or its dataset, standing for the problem that it was run on."""

import itertools
from collections.abc import Collection

import xarray as xr

from sweep._corrections import faults_held, numerics_for, with_cell_marks
from sweep._direct.selector import Keywords, labels_along, noise_axes, place_of_variant, position
from sweep._exceptions import InputError
from sweep._model.numerics import Numerics
from sweep._remarks import warn
from sweep._spec.sections.grid import Cell, grid_cells
from sweep._spec.sections.measure import Measure
from sweep._spec.sections.model import FUNCTIONS_OF_U
from sweep._spec.variant import SettingsOnGrid
from sweep._store.description import DescribedVariant, Description
from sweep._store.files.folder import StoreLike
from sweep._store.manifest import GRID, JsonObject
from sweep._store.reading import open_contents
from sweep._store.spec import with_data
from sweep._store.study import Labels


def has_grid(ds: xr.Dataset) -> bool:
    """Whether the dataset still has N, h and σ, which a selection with `drop=True` loses."""
    return set(GRID).issubset(ds.coords)


def every_cell(ds: xr.Dataset) -> list[Cell]:
    """Every combination of the dataset's N, h and σ, whether or not it has runs."""
    axes = [labels_along(ds, name) for name in GRID]
    return list(map(Cell._make, itertools.product(*axes)))


def cells_with_runs(ds: xr.Dataset, labels: Labels) -> list[Cell]:
    """The cells in which the variant with these labels has runs, or all if that is not recorded."""
    counts = _run_counts(ds)
    if counts is None:
        return every_cell(ds)
    selection = {dim: label for dim, label in labels.items() if dim in counts.dims}
    has_runs = _has_runs_over(counts.sel(selection), GRID)
    has_runs, *axes = xr.broadcast(has_runs, ds.N, ds.h, ds.sigma)
    columns = [axis.values[has_runs.values].tolist() for axis in axes]
    return list(map(Cell, *columns))


def _run_counts(ds: xr.Dataset) -> xr.DataArray | None:
    """What shows where there are runs: a store's `done`, or the `runs` of a table of errors."""
    return ds.get("done", ds.get("runs"))


def _has_runs_over(counts: xr.DataArray, kept: Collection[str]) -> xr.DataArray:
    """Whether there is any run, at each place along the dimensions that are kept."""
    others = [dim for dim in counts.dims if dim not in kept]
    return (counts > 0).any(others).compute(scheduler="synchronous")


class Stored:
    """The `Source` of a store's problem. A selection from its dataset narrows the choice."""

    def __init__(self, source: xr.Dataset | StoreLike) -> None:
        self._ds = source if isinstance(source, xr.Dataset) else open_contents(source).dataset
        self._description = Description.of(self._ds)
        if not self._description.has_settings or not has_grid(self._ds):
            raise InputError(
                "The dataset has lost its settings or its grid. Give one from sweep.open, and "
                "select from it without drop=True."
            )

    def cells(self) -> list[Cell]:
        cells = every_cell(self._ds)
        counts = _run_counts(self._ds)
        if counts is None:
            return cells
        for dim in "N", "h":
            if counts.sizes.get(dim, 1) == 1:
                return cells

        # Where h follows N, the dataset has every pair, but only one h has runs at each N.
        has_runs = _has_runs_over(counts, ["N", "h"])
        has_one_step_for_each_N = (has_runs.sum("h") == 1).all()
        uses_every_step = has_runs.any("N").all()
        if has_one_step_for_each_N and uses_every_step:
            return [cell for cell in cells if has_runs.sel(N=cell.N, h=cell.h)]
        return cells

    def viscosity(self) -> str:
        return self._description.viscosity

    def variant(
        self, cell: Keywords, settings: Keywords, ignoring: Collection[str]
    ) -> tuple[SettingsOnGrid, Labels, Numerics]:
        variants = self._description.variants
        labels = [variant.labels for variant in variants]
        described = variants[place_of_variant(labels, settings, ignoring)]
        stored = described.stored

        model = _model_with_data(described)
        scheme = stored.scheme
        if "step" in ignoring:
            scheme = {}
        elif stored.step_name:
            raise InputError(
                f"scheme.step {stored.step_name!r} is a function of yours, and a store keeps only "
                "its name. Give a spec that has the function."
            )

        # An axis that does not matter to the caller gets a value that any problem allows.
        grid = {"N": 2, "h": stored.T} | self._with_stored_noise(cell)
        table = {"seed": stored.seed, "model": model, "scheme": scheme, "grid": grid}
        if "narrow_features" in described.marks:
            variant = SettingsOnGrid.of(table)
        else:  # An earlier release may have missed a feature of u₀, and accepted what we do not.
            variant = SettingsOnGrid.of_stored(table)
        return variant, described.labels, self._numerics(variant, described)

    def _numerics(self, variant: SettingsOnGrid, described: DescribedVariant) -> Numerics:
        """The faults of earlier releases that the store keeps. The user is warned of them."""
        # Whether a correction affects a store depends on what the store measures, too.
        measure = Measure.model_validate(described.stored.measure)
        settings = variant.model_copy(update={"measure": measure})
        [cell] = grid_cells(variant.grid)

        # A cell that the store lacks would get the corrections that go by cell.
        marks = described.marks
        if with_cell_marks(marks, settings, [cell]) != marks:  # Only then are the cells read.
            stored_cells = self._stored_cells(described)
            if cell not in stored_cells:
                marks = with_cell_marks(marks, settings, [cell], stored_cells)

        warn(faults_held(settings, marks, [cell]), stacklevel=5)
        return numerics_for(settings, marks, cell)

    def _stored_cells(self, described: DescribedVariant) -> list[Cell]:
        """The variant's cells. Its store also knows those that a selection has left out."""
        store = described.own_store()
        if store is None:
            return cells_with_runs(self._ds, described.labels)
        return list(store.manifest.wanted())

    def _with_stored_noise(self, cell: Keywords) -> Keywords:
        """The cell, with the store's own σ if six digits agree, since only that gives its runs."""
        sigmas = self._ds.sigma.values.ravel()
        for name, labels in noise_axes(sigmas).items():
            if name not in cell:
                continue
            try:
                place = position(name, labels, cell[name])
            except InputError:  # A noise that the store lacks is used as it was given.
                return cell
            other_axes = {key: value for key, value in cell.items() if key != name}
            return other_axes | {"sigma": sigmas[place].item()}
        return cell


def _model_with_data(variant: DescribedVariant) -> JsonObject:
    """The variant's [model], with the tables of data that only a store or a zip has."""
    model = variant.stored.model
    data_keys = [key for key in model if key in variant.stored.data_keys]
    # An older export names a listed Python function without its digest, so ask the store too.
    listed_settings = variant.labels.keys() - model.get("parameters", ())
    listed_functions = [key for key in FUNCTIONS_OF_U if key in listed_settings]
    if not data_keys and not listed_functions:
        return model

    store = variant.own_store()
    if store is not None:
        in_store = store.manifest.settings.model
        model = model | {key: in_store[key] for key in listed_functions if key in in_store}
        return {key: with_data(store, value) for key, value in model.items()}

    lost = data_keys
    if not lost:
        unknown = variant.known_settings().unknown
        lost = [key for key in listed_functions if key in unknown]
    if lost:
        raise InputError(
            f"model.{lost[0]} came from a data file or a Python function. Its values are kept in "
            "the store and in its zip, but not in an export or a dataset. Give the store, its "
            "zip, or the spec."
        )
    return model
