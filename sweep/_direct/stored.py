"""A store, its zip, its export or its dataset, standing for the problem that it was run on."""

import itertools
import json
from collections.abc import Collection
from contextlib import suppress

import xarray as xr

from sweep._corrections import faults_held, numerics_for, with_cell_marks
from sweep._direct.selector import Keywords, noise_axes, place_of_variant, position
from sweep._exceptions import InputError
from sweep._model.numerics import Numerics
from sweep._remarks import warn
from sweep._spec.marks import Marks
from sweep._spec.sections.grid import NOISE_KEYS, Cell, grid_cells
from sweep._spec.sections.measure import Measure
from sweep._spec.sections.model import FUNCTIONS_OF_U
from sweep._spec.variant import Variant
from sweep._store.dataset import variant_settings
from sweep._store.files.folder import StoreLike
from sweep._store.manifest import GRID, JsonObject
from sweep._store.metadata import viscosity_name
from sweep._store.reading import open_contents
from sweep._store.spec import data_digests, with_data
from sweep._store.store import Store
from sweep._store.study import Labels, open_study


def every_cell(ds: xr.Dataset) -> list[Cell]:
    """Every combination of the dataset's N, h and σ, whether or not it has runs."""
    axes = (ds[name].values.ravel().tolist() for name in GRID)
    return list(itertools.starmap(Cell, itertools.product(*axes)))


def cells_with_runs(ds: xr.Dataset, labels: Labels) -> list[Cell]:
    """The cells in which the variant with these labels has runs, or all if that is not recorded."""
    counts = ds.get("done", ds.get("runs"))
    if counts is None:
        return every_cell(ds)
    counts = counts.sel({dim: label for dim, label in labels.items() if dim in counts.dims})
    has_runs = (counts > 0).any([dim for dim in counts.dims if dim not in GRID])
    has_runs = has_runs.compute(scheduler="synchronous")
    has_runs, *grid = xr.broadcast(has_runs, *(ds[name] for name in GRID))
    return list(map(Cell, *(axis.values[has_runs.values].tolist() for axis in grid)))


def refers_to_data(model: JsonObject, key: str) -> bool:
    """Whether this key of a stored [model] holds a digest in place of a table of data."""
    return bool(data_digests({"model": {"initial": "", key: model.get(key)}}))


def recorded_marks(ds: xr.Dataset, labels: Labels) -> Marks:
    """The corrections that the dataset's variant with these labels was computed with."""
    for own_labels, marks in json.loads(ds.attrs.get("corrections", "[]")):
        if own_labels == labels:
            return {name: [Cell(*cell) for cell in marked] for name, marked in marks.items()}
    return {}


class Stored:
    """The `Source` of a store's problem. A selection from its dataset narrows the choice."""

    def __init__(self, source: xr.Dataset | StoreLike) -> None:
        self._ds = source if isinstance(source, xr.Dataset) else open_contents(source).dataset
        if "spec" not in self._ds.attrs or set(GRID) - set(self._ds.coords):
            raise InputError(
                "The dataset has lost its settings or its grid. Give one from sweep.open, and "
                "select from it without drop=True."
            )

    def cells(self) -> list[Cell]:
        cells, counts = every_cell(self._ds), self._ds.get("done", self._ds.get("runs"))
        if counts is None or min(counts.sizes.get(dim, 1) for dim in ("N", "h")) == 1:
            return cells
        # Where h follows N, the dataset has every pair, but only one h has runs at each N.
        filled = (counts > 0).any(set(counts.dims) - {"N", "h"}).compute(scheduler="synchronous")
        if (filled.sum("h") == 1).all() and filled.any("N").all():
            return [cell for cell in cells if filled.sel(N=cell.N, h=cell.h)]
        return cells

    def viscosity(self) -> str:
        return viscosity_name(self._ds)

    def variant(
        self, cell: Keywords, settings: Keywords, ignoring: Collection[str]
    ) -> tuple[Variant, Labels, Numerics]:
        found = list(variant_settings(self._ds))
        labels, table = found[place_of_variant([labels for labels, _ in found], settings, ignoring)]
        model = self._model(table["model"], labels)
        scheme = {} if "step" in ignoring else table["scheme"]
        if step := scheme.get("step"):
            raise InputError(
                f"scheme.step {step['name']!r} is a function of yours, and a store keeps only its "
                "name. Give a spec that has the function."
            )
        grid = {"N": 2, "h": model["T"]} | self._with_own_noise(cell)
        problem = {"seed": table["seed"], "model": model, "scheme": scheme}
        is_corrected = "narrow_features" in recorded_marks(self._ds, labels)
        checked = Variant.of if is_corrected else Variant.of_stored
        variant = checked(problem | {"runs": 1, "grid": grid})
        return variant, labels, self._numerics(variant, table["measure"], labels)

    def _numerics(self, variant: Variant, measure: JsonObject, labels: Labels) -> Numerics:
        """The faults of earlier releases that the store keeps. The user is warned of them."""
        # Whether a correction affects a store depends on what the store measures, too.
        measured = variant.model_copy(update={"measure": Measure.model_validate(measure)})
        [cell] = grid_cells(variant.grid)

        # A cell that the store lacks would get the corrections that go by cell.
        marks = recorded_marks(self._ds, labels)
        if with_cell_marks(marks, measured, [cell]) != marks:  # Only then are the cells read.
            own_cells = self._own_cells(labels)
            if cell not in own_cells:
                marks = with_cell_marks(marks, measured, [cell], own_cells)

        warn(faults_held(measured, marks, [cell]), stacklevel=5)
        return numerics_for(measured, marks, cell)

    def _own_cells(self, labels: Labels) -> list[Cell]:
        """The variant's cells. Its store also knows those that a selection has left out."""
        if store := self._store(labels):
            return list(store.manifest.wanted())
        return cells_with_runs(self._ds, labels)

    def _with_own_noise(self, cell: Keywords) -> Keywords:
        """The cell, with the store's own σ if six digits agree, since only that gives its runs."""
        sigma = self._ds.sigma.values.ravel()
        for name, axis in noise_axes(sigma).items():
            with suppress(KeyError, InputError):
                own = sigma[position(name, axis, cell[name])].item()
                return {key: value for key, value in cell.items() if key != name} | {"sigma": own}
        return cell

    def _model(self, model: JsonObject, labels: Labels) -> JsonObject:
        """The variant's [model], with the tables of data that only a store or a zip has."""
        with_tables = [key for key in model if refers_to_data(model, key)]
        # An older export names a listed Python function without its digest, so ask the store too.
        listed = [
            key for key in FUNCTIONS_OF_U if key in labels.keys() - model.get("parameters", ())
        ]
        if (with_tables or listed) and (store := self._store(labels)):
            own = store.manifest.identity["model"]
            model = model | {key: own[key] for key in listed if key in own}
            return {key: with_data(store, value) for key, value in model.items()}
        for key in with_tables or [key for key in listed if not _is_readable(key, model)]:
            raise InputError(
                f"model.{key} came from a data file or a Python function. Its values are kept in "
                "the store and in its zip, but not in an export or a dataset. Give the store, its "
                "zip, or the spec."
            )
        return model

    def _store(self, labels: Labels) -> Store | None:
        """The variant's own store, if the dataset came from one that is still there."""
        with suppress(InputError):
            found = open_study(self._ds.encoding.get("source", "")).labelled()
            return next((store for own, store in found if own == labels), None)
        return None


def _is_readable(key: str, model: JsonObject) -> bool:
    """Whether the label that stands under this key is a formula, or the name of one of ours."""
    alone = {name: v for name, v in model.items() if name == key or name not in FUNCTIONS_OF_U}
    with suppress(InputError):
        parameters = model.get("parameters", {})
        held = [(name, parameters[name]) for name in NOISE_KEYS if name in parameters]
        noise_key, noise = held[0] if held else ("sigma", 1)  # Formulas may fix the noise.
        grid = {"N": 2, "h": model["T"], noise_key: noise}
        return bool(Variant.of({"runs": 1, "grid": grid, "model": {"flux": "linear"} | alone}))
    return False
