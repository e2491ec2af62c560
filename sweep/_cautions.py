"""Remarks on a problem and on its store, found from the settings that a dataset carries.

A remark must never stand between users and their results. So a variant whose settings are refused,
as they may be if the dataset was altered, gets no remarks. Any other exception is a fault of ours,
and is not hidden.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache

import xarray as xr

from sweep._corrections import faults_held, numerics_for
from sweep._direct.stored import cells_with_runs, every_cell, has_grid
from sweep._exceptions import DamagedStoreError, InputError
from sweep._model.control_tables import control_cautions
from sweep._model.equation import failed_hypotheses, misleading_flux
from sweep._model.flux.flux import flux_of
from sweep._model.numerics import CURRENT, Numerics
from sweep._model.problem import Problem
from sweep._model.tables import doubtful_means
from sweep._process_state import ignoring_warnings
from sweep._progress import solving
from sweep._remarks import Remark
from sweep._spec.formulas.expression import Expression
from sweep._spec.sections.grid import Cell
from sweep._spec.sections.model import FUNCTIONS_OF_U
from sweep._spec.variant import Settings, SettingsOnGrid
from sweep._store.description import DescribedVariant, Description

# Speeds that differ by less than these shares differ only by rounding. A Python function is joined
# by a spline, which magnifies it.
_SAME_SPEED = 1e-9
_SAME_SPLINE_SPEED = 1e-6

# Tables and plots ask about the same variants again and again, so the answers are kept.
_CACHED_VARIANTS = 1024


def problem_remarks(variant: SettingsOnGrid, numerics: Numerics) -> list[Remark]:
    """A misleading flux, failed hypotheses and the control's limits.

    A variant that cannot run is refused.
    """
    problem = Problem.of(variant.model, numerics)
    return _remarks_on(problem, variant, min(variant.grid.h), min(variant.grid.sigma))


def _remarks_on(
    problem: Problem, settings: Settings, least_h: float, least_sigma: float
) -> list[Remark]:
    """The remarks of `problem_remarks`. The control's grid is largest at the least h and σ."""
    on_control = []
    if settings.measure.control:
        on_control = control_cautions(problem, settings.scheme, least_h, least_sigma)
    on_flux = misleading_flux(settings.model)
    return on_flux + failed_hypotheses(problem, settings.scheme) + on_control


def store_remarks(ds: xr.Dataset) -> list[Remark]:
    """Failed hypotheses, limitations and old faults, for a store's dataset or its table of errors.

    What the dataset's settings do not show is left out.
    """
    remarks: list[Remark] = []
    for variant in _variants_with_cells(ds):
        with _unless_refused():
            remarks += _stored_problem_remarks(variant, tuple(every_cell(ds)))
    return list(dict.fromkeys(remarks)) + old_faults(ds)


@lru_cache(maxsize=_CACHED_VARIANTS)
def _stored_problem_remarks(
    variant: DescribedVariant, cells: tuple[Cell, ...]
) -> tuple[Remark, ...]:
    settings = variant.known_settings().settings
    problem = Problem.of(settings.model, numerics_for(settings, variant.marks))
    _, steps, sigmas = zip(*cells, strict=True)
    remarks = _remarks_on(problem, settings, min(steps), min(sigmas))
    # A refused test function does not cancel the other remarks.
    with suppress(InputError), solving("the reference that checks the test functions"):
        remarks += doubtful_means(problem, settings.measure, max(sigmas))
    return tuple(remarks)


def old_faults(ds: xr.Dataset) -> list[Remark]:
    """The faults of earlier releases that a store's dataset, or its table of errors, holds."""
    remarks: list[Remark] = []
    for variant in _variants_with_cells(ds):
        with _unless_refused():
            # Finding the cells with runs reads the store, so it waits until a fault is possible.
            if _faults(variant, tuple(every_cell(ds))):
                remarks += _faults(variant, tuple(cells_with_runs(ds, variant.labels)))
    return list(dict.fromkeys(remarks))


@lru_cache(maxsize=_CACHED_VARIANTS)
def _faults(variant: DescribedVariant, cells: tuple[Cell, ...]) -> tuple[Remark, ...]:
    if not cells:
        return ()
    settings = variant.known_settings().settings
    return tuple(faults_held(settings, variant.marks, cells))


def has_exact_steps(ds: xr.Dataset) -> xr.DataArray:
    """For each variant, whether h is known to cause no error.

    That is so if all the particles have the same drift and the same noise, whatever their ranks.
    Between walls that drift must be 0, since mirroring a step would reverse its drift too.
    """
    return for_each_variant(ds, _has_exact_steps, default=False)


@lru_cache(maxsize=_CACHED_VARIANTS)
def _has_exact_steps(variant: DescribedVariant) -> bool:
    if variant.stored.scheme.get("step"):
        return False
    known = variant.known_settings()
    if known.unknown.intersection(FUNCTIONS_OF_U):
        return False

    model = known.settings.model
    if not isinstance(model.diffusion, str):
        return False
    diffusion = Expression.parse(model.diffusion, "u", model.parameters)
    if "u" in diffusion.names:
        return False

    # `speed` is that of the moving frame, and `max_speed` is the largest within that frame.
    flux = flux_of(model, CURRENT)
    if variant.stored.model.get("interval"):  # `model` lacks the walls if its data is unknown.
        flux = flux.at_rest()
    rounding = _SAME_SPEED if isinstance(model.flux, str) else _SAME_SPLINE_SPEED
    return flux.max_speed <= rounding * abs(flux.speed)


@lru_cache(maxsize=_CACHED_VARIANTS)
def failed_hypotheses_of(variant: DescribedVariant) -> tuple[Remark, ...]:
    """A remark for each hypothesis of the paper's theorems that a stored variant fails."""
    settings = variant.known_settings().settings
    problem = Problem.of(settings.model, numerics_for(settings, variant.marks))
    return tuple(failed_hypotheses(problem, settings.scheme))


def for_each_variant(
    ds: xr.Dataset, holds: Callable[[DescribedVariant], bool], default: bool
) -> xr.DataArray:
    """Whether something holds, along a study's dimensions. Unknown settings get the default."""
    variants = _variants(ds)
    if not variants:
        return xr.DataArray(default)
    axes = {dim: ds[dim].values for dim in variants[0].labels if dim in ds.dims}
    answers = xr.DataArray(default).expand_dims(axes).copy()
    for variant in variants:
        place = {dim: variant.labels[dim] for dim in axes}
        with _unless_refused():
            answers.loc[place] = holds(variant)
    return answers


def _variants(ds: xr.Dataset) -> list[DescribedVariant]:
    """The dataset's variants, or none if its settings have been dropped or spoilt."""
    description = Description.of(ds)
    with suppress(InputError):
        if description.shared.model:
            return description.variants
    return []


def _variants_with_cells(ds: xr.Dataset) -> list[DescribedVariant]:
    if has_grid(ds) and every_cell(ds):
        return _variants(ds)
    return []


@contextmanager
def _unless_refused() -> Iterator[None]:
    """Skip the rest of the block if the settings are refused, or the store cannot be read.

    Checking the settings again would repeat the warnings that the run gave, so those are ignored.
    """
    with suppress(InputError, DamagedStoreError), ignoring_warnings():
        yield
