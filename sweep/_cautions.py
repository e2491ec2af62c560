"""Remarks on a problem and on its store, found from the settings that a dataset carries."""

import json
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

import xarray as xr

from sweep._corrections import faults_held, numerics_for
from sweep._direct.stored import cells_with_runs, every_cell, refers_to_data
from sweep._exceptions import DamagedStoreError, InputError
from sweep._model.control_tables import control_cautions
from sweep._model.equation import failed_hypotheses, misleading_flux
from sweep._model.flux.flux import flux_of
from sweep._model.numerics import CURRENT, Numerics
from sweep._model.problem import Problem
from sweep._model.tables import doubtful_means
from sweep._remarks import Remark
from sweep._spec.formulas.expression import Expression
from sweep._spec.marks import Marks
from sweep._spec.sections.grid import Cell
from sweep._spec.sections.model import FUNCTIONS_OF_U
from sweep._spec.variant import Variant
from sweep._store.dataset import variant_settings
from sweep._store.metadata import gives_u
from sweep._store.spec import with_data
from sweep._store.study import open_study

_HARMLESS = {"flux": "linear", "diffusion": "2", "initial": "dirac"}

# Speeds that differ by less than these shares differ only by rounding. A Python function is joined
# by a spline, which magnifies it.
_SAME_SPEED = 1e-9
_SAME_SPLINE_SPEED = 1e-6

_Cells = tuple[Cell, ...]
_Finder = Callable[[str, str, str, _Cells], tuple[Remark, ...]]


def problem_remarks(variant: Variant, numerics: Numerics) -> list[Remark]:
    """A misleading flux, failed hypotheses and the control's limits.

    A variant that cannot run is refused.
    """
    problem, scheme = Problem.of(variant.model, numerics), variant.scheme
    h, sigma = variant.grid.h[0], variant.grid.sigma[0]  # the smallest need the largest grids
    of_control = control_cautions(problem, scheme, h, sigma) if variant.measure.control else []
    return misleading_flux(variant.model) + failed_hypotheses(problem, scheme) + of_control


def store_remarks(ds: xr.Dataset) -> list[Remark]:
    """Failed hypotheses, limitations and old faults, for a store's dataset or its table of errors.

    It never raises. What the dataset's settings do not show is left out.
    """
    return _collect(ds, _of_problem) + old_faults(ds)


def old_faults(ds: xr.Dataset) -> list[Remark]:
    """The faults of earlier releases that a store's dataset, or its table of errors, holds."""
    # Finding which cells have runs reads the store, so it is done only if a fault is possible.
    return _collect(ds, _of_faults) and _collect(ds, _of_faults, with_runs=True)


def has_exact_steps(ds: xr.Dataset) -> xr.DataArray:
    """For each variant, whether h is known to cause no error.

    That is so if all the particles have the same drift and the same noise, whatever their ranks.
    """
    variants = list(variant_settings(ds))
    dims = [dim for dim in variants[0][0] if dim in ds.dims]
    exact = xr.DataArray(False).expand_dims({dim: ds[dim].values for dim in dims}).copy()
    for labels, settings in variants:
        with suppress(Exception), warnings.catch_warnings():  # a user may have altered the dataset
            warnings.simplefilter("ignore")
            is_exact = _has_exact_steps(json.dumps(settings), ds.encoding.get("source", ""))
            exact.loc[{dim: labels[dim] for dim in dims}] = is_exact
    return exact


@lru_cache(maxsize=1024)
def _has_exact_steps(text: str, source: str) -> bool:
    settings = json.loads(text)
    if settings.get("scheme", {}).get("step"):
        return False
    stored = settings["model"]
    any_cell = Cell(100, stored.get("T", 1.0), 1.0)
    model = _variant(json.dumps(settings | {"measure": {}}), source, any_cell).model

    # What could not be read has been replaced, and then nothing is known of it.
    if any(getattr(model, key) == _HARMLESS[key] != stored.get(key) for key in FUNCTIONS_OF_U):
        return False
    if not isinstance(model.diffusion, str):
        return False
    if "u" in Expression.parse(model.diffusion, "u", model.parameters).names:
        return False
    flux = flux_of(model, CURRENT)
    rounding = _SAME_SPEED if isinstance(model.flux, str) else _SAME_SPLINE_SPEED
    return flux.max_speed <= rounding * abs(flux.speed)


def _collect(ds: xr.Dataset, find: _Finder, with_runs: bool = False) -> list[Remark]:
    found: list[Remark] = []
    with suppress(Exception), warnings.catch_warnings():  # a user may have altered the dataset
        warnings.simplefilter("ignore")
        recorded = json.loads(ds.attrs.get("corrections", "[]"))
        for labels, settings in variant_settings(ds):
            marks: object = next((marks for own, marks in recorded if own == labels), {})
            with suppress(Exception):
                cells = tuple(cells_with_runs(ds, labels) if with_runs else every_cell(ds))
                if cells:
                    source = ds.encoding.get("source", "")
                    found += find(json.dumps(settings), source, json.dumps(marks), cells)
    return list(dict.fromkeys(found))


def _variant(text: str, source: str, cell: Cell) -> Variant:
    """The variant at one cell. Data that cannot be read is replaced by what raises no remark."""
    settings = json.loads(text)
    model, of_u = settings["model"], gives_u(settings)
    for key, harmless in _HARMLESS.items():
        if refers_to_data(model, key):
            given, model[key] = model[key], harmless
            with suppress(Exception):
                for store in open_study(source).stores.values() if source else ():
                    with suppress(DamagedStoreError):  # each variant keeps only its own data
                        model[key] = with_data(store, given)
                        break
    if of_u and model["initial"] == "dirac":  # the flux cannot be judged without the range of u
        model |= {"flux": "linear", "period": None}
    table = settings | {"runs": 1, "grid": cell._asdict()}
    # In an older export of a study, a listed Python function has only its name.
    for keys in (), ("flux",), ("diffusion",):
        with suppress(InputError):
            replaced = {key: _HARMLESS[key] for key in keys}
            return Variant.of_stored(table | {"model": model | replaced})
    return Variant.of(table | {"model": model | {key: _HARMLESS[key] for key in FUNCTIONS_OF_U}})


@lru_cache(maxsize=1024)
def _of_problem(settings: str, source: str, marks: str, cells: _Cells) -> tuple[Remark, ...]:
    N, h, sigma = zip(*cells, strict=True)
    variant, found = _variant(settings, source, Cell(min(N), min(h), min(sigma))), []
    with suppress(InputError):
        numerics = numerics_for(variant, _decoded(marks))
        found += problem_remarks(variant, numerics)
        found += doubtful_means(Problem.of(variant.model, numerics), variant.measure, max(sigma))
    return tuple(found)


@lru_cache(maxsize=1024)
def _of_faults(settings: str, source: str, marks: str, cells: _Cells) -> tuple[Remark, ...]:
    return tuple(faults_held(_variant(settings, source, cells[0]), _decoded(marks), cells))


def _decoded(marks: str) -> Marks:
    return {name: [Cell(*cell) for cell in own] for name, own in json.loads(marks).items()}
