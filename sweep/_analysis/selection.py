"""One error, by name, from a table of errors: its value, its interval, and whether it is noise."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from sweep._analysis.checks import is_vague
from sweep._analysis.errors import errors
from sweep._analysis.results import SCALES, Results, has_default, is_signed, with_grid
from sweep._analysis.summary import Z95
from sweep._arrays import Array
from sweep._exceptions import InputError
from sweep._spec.reported import ERRORS, ReportedError
from sweep._spec.sections.scheme import Scheme, departures
from sweep._spec.sections.section import choice
from sweep._spec.values import number
from sweep._store.dataset import settings_of
from sweep._time_axis import supremum, timed

AXES = ("N", "h", "path")  # along which an order can be measured


def as_errors(source: Results) -> xr.Dataset:
    """A store, its dataset or its errors, as errors with all three grid dimensions."""
    if not (isinstance(source, xr.Dataset) and "runs" in source):
        return errors(source)
    return with_grid(source, [])


def _departs(scheme: dict[str, Any]) -> bool:
    """Whether these settings of the scheme, as a store keeps them, depart from the paper's."""
    return bool(departures(Scheme.model_construct(**scheme)))


def is_covered(table: xr.Dataset) -> xr.DataArray:
    """Whether the paper's theorems apply, along the dimensions on which that depends."""
    scheme = settings_of(table).get("scheme", {})
    covered = xr.DataArray(not _departs({k: v for k, v in scheme.items() if k not in table.coords}))
    for key in (key for key in Scheme.model_fields if key in table.coords):
        # Only the settings tell which label is the built-in step's: they have None in its place.
        labels = scheme[key] if key == "step" else table[key].values.ravel().tolist()
        if departing := [label for label in labels if _departs({key: label})]:
            covered = covered & ~table[key].isin(departing)
    covered = covered & has_default(table, "model", "diffusion", "1") & ~is_signed(table)
    inviscid = table.get("sigma", xr.DataArray(1)) == 0
    return covered & ~inviscid if inviscid.any() else covered


def _steps_by_N(table: xr.Dataset) -> Array:
    """A mask over N and h, which is true where any cell has runs."""
    has_runs = table.runs > 0
    return has_runs.any(set(has_runs.dims) - {"N", "h"}).transpose("N", "h").values


def is_tied(table: xr.Dataset) -> bool:
    """Whether h follows N: no N has two steps, and not all have the same."""
    filled = _steps_by_N(table)
    return bool(filled.sum(axis=1).max() == 1 and filled.any(axis=0).sum() > 1)


def checked_axis(table: xr.Dataset, along: str | None) -> str:
    """The axis that was asked for. By default it is N, or the path of a tied grid."""
    if along is None:
        return "path" if is_tied(table) else "N"
    return checked_choice("along", along, AXES)


def on_path(table: xr.Dataset) -> xr.Dataset:
    """The cells of a grid where h follows N, with h as a coordinate along N."""
    filled = _steps_by_N(table)
    if (several := filled.sum(axis=1) > 1).any():
        raise InputError(
            f'along = "path" needs one h for each N, but N = {table.N.values[several][0]} has '
            'several. Tie them, as in h = "1/sqrt(N)", or select the cells of one path.'
        )
    N, h = (xr.DataArray(index, dims="N") for index in np.nonzero(filled))
    return table.isel(N=N.values).isel(h=h)


def checked_error(name: str) -> ReportedError:
    return ERRORS[checked_choice("error", name, ERRORS)]


def checked_choice(name: str, value: object, options: Iterable[str]) -> str:
    try:
        return choice(str(value).removesuffix("_error"), tuple(options))
    except ValueError as error:
        raise InputError(f"{name} = {value!r} {error}") from None


def at_time(table: xr.Dataset, t: float | str | None) -> xr.Dataset:
    """The errors at one time, or their supremum over the times, under their plain names."""
    if "t" in table.coords and "t" not in table.dims:  # the user has selected a time already
        t = table.t.item() if t is None else t
        twins = [timed(str(name)) for name in table if timed(str(name)) in table]
        table = table.drop_vars("t").assign(table[twins].expand_dims("t").data_vars)
    if t is None:
        return table
    times = table.t.values if "t" in table.coords else np.array([])
    with suppress(ValueError):
        t = number(t)
    if t == "sup" and len(times):
        twin = supremum
    elif not isinstance(t, str) and np.isclose(times, t, rtol=1e-9, atol=0).any():
        twin, table = timed, table.sel(t=t, method="nearest", drop=True)
    else:
        raise InputError(f"t = {t!r} needs measure.times. This store has {times.tolist()}.")
    names = {twin(str(name)): name for name in table if twin(str(name)) in table}
    return table[[*names, "runs"]].rename(names)


def measured(table: xr.Dataset, error: ReportedError, t: float | str | None = None) -> xr.Dataset:
    """The size of one error as `value`, between `low` and `high`.

    It is `noisy` where its interval is too wide for the value to mean much, and `vague` too if the
    bins are the cause of that. Its limit as N grows is at most `max_floor`, and is `known_floor`
    unless that is NaN. The table's scales are kept.
    """
    kept = {name: table[name] for name in SCALES if name in table}
    table = at_time(table, t)
    name = error.variable
    if name not in table or (table[name].isnull().all() and table.runs.any()):
        raise InputError(
            f"This store has no {name} there. Ask for {error.option or 'it'} under [measure]."
        )
    value = table[name]
    if error.low in table:
        low, high = table[error.low], table[error.high]
    else:  # the table is from an earlier release, or is the user's own
        half = table[error.precision] * special.stdtrit(np.maximum(table.runs - 1, 1), 0.975) / Z95
        low, high = value - half, value + half
    low, high = low.where(value >= 0, -high), high.where(value >= 0, -low)
    value, vague = abs(value), xr.zeros_like(value, bool)
    noisy = low <= value / 3 if error.dims else value <= 0
    if error.has_interval:
        *_, value, needed = (table[name] for name in error.interval)
        if f"{error.name}_unseen" in table:
            vague = is_vague(table, error.name)
        noisy = (needed > table.runs) | (value <= 0) | vague
        noisy |= needed.isnull() & (low <= 0)  # one batch gives no estimate of the noise
    if error.is_w1 and not error.option and "reference_error" in table:
        noisy |= value < 10 * table.reference_error
    # As N grows, a W1 distance can only settle on the bias that is due to h.
    floor, known = xr.full_like(value, np.inf), xr.full_like(value, np.nan)
    if error.option == "control":
        floor = xr.zeros_like(value)
    elif error.is_w1 and "weak_h_error" in table:
        floor, known = table.weak_h_error + table.weak_h_precision, table.weak_h_error
    elif error.is_w1 and error.per_run and "weak_high" in table:
        floor = table.weak_high
    found = {"value": value, "low": low, "high": high, "noisy": noisy, "vague": vague}
    return xr.Dataset(found | {"max_floor": floor, "known_floor": known} | kept)
