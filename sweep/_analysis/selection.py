"""One error, by name, from a table of errors: its value, its interval, and whether it is noise."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from sweep._analysis.checks import is_vague
from sweep._analysis.errors import error_table, warn_of_errors
from sweep._analysis.intervals import UPPER_LEVEL
from sweep._analysis.results import (
    SCALES,
    Results,
    has_default,
    has_walls,
    is_signed,
    results,
    with_grid,
)
from sweep._analysis.summary import Z95
from sweep._arrays import Array
from sweep._direct.selector import labels_along
from sweep._exceptions import InputError
from sweep._process_state import warnings_kept
from sweep._spec.reported import ERRORS, ReportedError
from sweep._spec.sections.scheme import Scheme, departures
from sweep._spec.sections.section import choice
from sweep._spec.values import number
from sweep._store.description import Description
from sweep._time_axis import supremum, timed

AXES = ("N", "h", "path")  # An order can be measured along each of these.

_SAME_TIME = 1e-9  # Times whose relative difference is below this are the same.
_FINER_REFERENCE = 10  # A W1 that is not this many times the reference's error counts as noise.
_CLEAR_OF_ZERO = 3  # A bias counts as noise if its interval reaches down to its value over this.


def as_errors(source: Results, error: str | None = None) -> xr.Dataset:
    """A store, its dataset or its errors, as errors with all three grid dimensions.

    Computing them gives the warnings of `errors`, or only those that concern the named error.
    """
    if isinstance(source, xr.Dataset) and "runs" in source:
        return with_grid(source, per_sigma=[])
    reported = None if error is None else checked_error(error)
    with warnings_kept:
        table = error_table(results(source))
        warn_of_errors(table, reported, stacklevel=3)
        return table


def checked_choice(name: str, value: object, options: Iterable[str]) -> str:
    """The option that an argument names. An error may be named with "_error" at its end."""
    text = str(value).removesuffix("_error")
    try:
        return choice(text, tuple(options))
    except ValueError as error:
        raise InputError(f"{name} = {value!r} {error}") from None


def checked_error(name: str) -> ReportedError:
    return ERRORS[checked_choice("error", name, ERRORS)]


def checked_axis(table: xr.Dataset, along: str | None) -> str:
    """The axis that was asked for. By default it is N, or the path of a tied grid."""
    if along is not None:
        return checked_choice("along", along, AXES)
    return "path" if is_tied(table) else "N"


def is_covered(table: xr.Dataset) -> xr.DataArray:
    """Whether the paper's theorems apply, along the dimensions on which that depends."""
    if has_walls(table):
        return xr.DataArray(False)
    covered = _has_papers_scheme(table)
    covered = covered & has_default(table, "model", "diffusion", "1")
    covered = covered & ~is_signed(table)
    if "sigma" in table.variables and (table.sigma == 0).any():
        covered = covered & (table.sigma != 0)
    return covered


def _has_papers_scheme(table: xr.Dataset) -> xr.DataArray:
    scheme = Description.of(table).shared.scheme
    unlisted = {key: value for key, value in scheme.items() if key not in table.coords}
    is_papers = xr.DataArray(not _departs(unlisted))
    for key in Scheme.model_fields:
        if key not in table.coords:
            continue
        labels = labels_along(table, key)
        if key == "step":
            # Only the settings tell which label is the built-in step's: they have None for it.
            labels = scheme[key]
        departing = [label for label in labels if _departs({key: label})]
        if departing:
            is_papers = is_papers & ~table[key].isin(departing)
    return is_papers


def _departs(scheme: dict[str, Any]) -> bool:
    """Whether these settings of the scheme, as a store keeps them, depart from the paper's."""
    return bool(departures(Scheme.model_construct(**scheme)))


def _has_runs_by_N_and_h(table: xr.Dataset) -> Array:
    """A mask with a row for each N and a column for each h, true where any cell has runs."""
    has_runs = table.runs > 0
    other_dims = set(has_runs.dims) - {"N", "h"}
    return has_runs.any(other_dims).transpose("N", "h").values


def is_tied(table: xr.Dataset) -> bool:
    """Whether h follows N: no N has two steps, and not all have the same."""
    has_runs = _has_runs_by_N_and_h(table)
    most_steps_of_one_N = has_runs.sum(axis=1).max()
    steps_in_use = has_runs.any(axis=0).sum()
    return bool(most_steps_of_one_N == 1 and steps_in_use > 1)


def on_path(table: xr.Dataset) -> xr.Dataset:
    """The cells of a grid where h follows N, with h as a coordinate along N."""
    has_runs = _has_runs_by_N_and_h(table)
    with_several_steps = table.N.values[has_runs.sum(axis=1) > 1]
    if len(with_several_steps):
        raise InputError(
            f'along = "path" needs one h for each N, but N = {with_several_steps[0]} has '
            'several. Tie them, as in h = "1/sqrt(N)", or select the cells of one path.'
        )
    N_indices, h_indices = np.nonzero(has_runs)
    return table.isel(N=N_indices).isel(h=xr.DataArray(h_indices, dims="N"))


def at_time(table: xr.Dataset, t: float | str | None) -> xr.Dataset:
    """The errors at one time, or their supremum over the times, under their plain names."""
    if "t" in table.coords and "t" not in table.dims:  # The user has selected a time already.
        if t is None:
            t = table.t.item()
        table = _with_time_dimension(table)
    if t is None:
        return table

    times = table.t.values if "t" in table.coords else np.array([])
    with suppress(ValueError):
        t = number(t)
    if t == "sup" and len(times):
        return _under_plain_names(table, supremum)
    if not isinstance(t, str) and np.isclose(times, t, rtol=_SAME_TIME, atol=0).any():
        return _under_plain_names(table.sel(t=t, method="nearest", drop=True), timed)
    raise InputError(f"t = {t!r} needs measure.times. This store has {times.tolist()}.")


def _with_time_dimension(table: xr.Dataset) -> xr.Dataset:
    """A table from which one time was selected, with `t` as a dimension again."""
    timed_names = list(_plain_names(table, timed))
    expanded = table[timed_names].expand_dims("t")
    return table.drop_vars("t").assign(expanded.data_vars)


def _plain_names(table: xr.Dataset, twin: Callable[[str], str]) -> dict[str, str]:
    """The plain name of each variable of the table that is the `twin` of another."""
    names = map(str, table)
    return {twin(name): name for name in names if twin(name) in table}


def _under_plain_names(table: xr.Dataset, twin: Callable[[str], str]) -> xr.Dataset:
    """The runs and the twins of the table's variables, each renamed as that variable."""
    plain_names = _plain_names(table, twin)
    return table[[*plain_names, "runs"]].rename(plain_names)


def measured(table: xr.Dataset, error: ReportedError, t: float | str | None = None) -> xr.Dataset:
    """The size of one error as `value`, between `low` and `high`.

    It is `noisy` where its interval is too wide for the value to mean much, and `vague` too if the
    bins are the cause of that. Its limit as N grows is at most `max_floor`, and is `known_floor`
    unless that is NaN. The table's scales are kept.
    """
    kept_scales = {name: table[name] for name in SCALES if name in table}
    table = at_time(table, t)
    _require(table, error)

    # The size of a negative bias has the mirror image of its interval.
    signed = table[error.variable]
    signed_low, signed_high = _limits(table, error)
    low = signed_low.where(signed >= 0, -signed_high)
    high = signed_high.where(signed >= 0, -signed_low)
    value = table[error.binned] if error.has_interval else abs(signed)

    vague = xr.zeros_like(signed, bool)
    if error.has_interval:
        if error.unseen in table:
            vague = is_vague(table, error.name)
        runs_needed = table[error.runs_needed]
        noisy = (runs_needed > table.runs) | (value <= 0) | vague
        noisy |= runs_needed.isnull() & (low <= 0)  # One batch gives no estimate of the noise.
    elif error.dims:
        noisy = low <= value / _CLEAR_OF_ZERO
    else:
        noisy = value <= 0
    if error.is_w1 and not error.option and "reference_error" in table:
        noisy |= value < _FINER_REFERENCE * table.reference_error

    sizes = {"value": value, "low": low, "high": high, "noisy": noisy, "vague": vague}
    return xr.Dataset(sizes | _floors(table, error, value) | kept_scales)


def _require(table: xr.Dataset, error: ReportedError) -> None:
    """Refuse an error that the table lacks, or that is NaN throughout although there are runs."""
    name = error.variable
    if name in table:
        has_values = table[name].notnull().any()
        if has_values or not table.runs.any():
            return
    option = error.option or "it"
    raise InputError(f"This store has no {name} there. Ask for {option} under [measure].")


def _limits(table: xr.Dataset, error: ReportedError) -> tuple[xr.DataArray, xr.DataArray]:
    """The ends of an error's 95% interval."""
    if error.low in table:
        return table[error.low], table[error.high]
    # The table is from an earlier release, or is the user's own, and has only the precision.
    freedom = np.maximum(table.runs - 1, 1)
    half_width = table[error.precision] * special.stdtrit(freedom, UPPER_LEVEL) / Z95
    value = table[error.variable]
    return value - half_width, value + half_width


def _floors(
    table: xr.Dataset, error: ReportedError, value: xr.DataArray
) -> dict[str, xr.DataArray]:
    """`max_floor` and `known_floor`. As N grows, a W1 can only settle on the bias due to h."""
    # A user's own table may hold integers, which cannot be infinite or NaN.
    max_floor = xr.full_like(value, np.inf, dtype=float)
    known_floor = xr.full_like(value, np.nan, dtype=float)
    if error.option == "control":  # Each part of the weak error has only one cause.
        max_floor = xr.zeros_like(max_floor)
    elif error.is_w1 and "weak_h_error" in table:
        known_floor = table.weak_h_error
        max_floor = known_floor + table.weak_h_precision
    elif error.is_w1 and error.per_run and "weak_high" in table:
        max_floor = table.weak_high
    return {"max_floor": max_floor, "known_floor": known_floor}
