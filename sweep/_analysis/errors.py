"""Errors and their intervals for every cell."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from sweep._analysis import intervals, long_names
from sweep._analysis.checks import concerning, error_remarks
from sweep._analysis.intervals import GroupedMean
from sweep._analysis.reduce import Index, compute, reduce_cells
from sweep._analysis.reference_margins import ReferenceMargins
from sweep._analysis.results import (
    SCALES,
    Results,
    cell_dims,
    has_default,
    measured_times,
    results,
    scales,
)
from sweep._analysis.summary import Z95, Place, Summary, Tables, turns_back
from sweep._analysis.weak import weak_estimates
from sweep._arrays import Array
from sweep._cautions import old_faults
from sweep._process_state import warnings_kept
from sweep._remarks import serious, warn
from sweep._spec.reported import ERRORS, ReportedError
from sweep._store.dataset import with_viscosities
from sweep._store.description import Description
from sweep._store.long_names import for_user
from sweep._time_axis import stack_times, supremum, timed

_BEYOND_CHANCE = 20  # Fewer runs than this, from a random start, can draw the same atoms by chance.
_ROUNDING = 1e-12  # A distance below this share of the solution's extent is only rounding.
_NO_WIDTH = 1e-9  # A bin that is narrower than this lies on a shock.

Estimates = dict[str, ArrayLike]  # some variables of the table of errors, for one cell


def errors(ds: Results) -> xr.Dataset:
    """The strong and weak errors of every cell, with their 95% intervals.

    Only finished batches count. The reduction runs on the current Dask client if there is one,
    and in threads otherwise.

    Parameters
    ----------
    ds : path or xarray.Dataset
        A store, its dataset, or a `sel` of that dataset's cells, runs or batches.

    Returns
    -------
    xarray.Dataset
        Over (N, h, sigma): `strong_error`, `weak_error` and the others of the manual, each with a
        95% interval such as `strong_low` to `strong_high`, and with the paper's precision. `runs`
        counts each cell's runs, and a cell with none is NaN.

    Examples
    --------
    >>> spec = {"runs": 20, "grid": {"N": [100, 10000], "h": "1/2", "sigma2": 0.2}}
    >>> errors = sweep.errors(sweep.run(spec, "study.zarr", progress=False))
    >>> round(errors.weak_error.sel(N=10000).item(), 2)
    0.08
    """
    with warnings_kept:
        table = error_table(results(ds))
        warn_of_errors(table, None, stacklevel=2)
        return for_user(table, long_names.of_errors())


def warn_of_errors(table: xr.Dataset, error: ReportedError | None, stacklevel: int) -> None:
    """Warn of what should change a conclusion about this error, or with None about any error."""
    remarks = serious(old_faults(table) + error_remarks(table))
    if error is not None:
        remarks = concerning(remarks, [error.name])
    warn(remarks, stacklevel + 1)


def error_table(ds: xr.Dataset) -> xr.Dataset:
    """The table that `errors` gives for a dataset from `results`, without the warnings."""
    table = _blank_table(ds)
    by_cell = table.runs.sizes
    cells = _Cells.of(ds, by_cell)

    # The scales reach each cell's task with the reference's tables, so they need the same shape.
    [to_u] = compute(scales(ds))
    scale_tables = {}
    for name, scale in to_u.items():
        scale_tables[name] = scale.variable.set_dims(ds.reference_error.sizes)

    estimates_by_cell = reduce_cells(ds.assign(scale_tables), cells.estimates)
    for index, estimates in estimates_by_cell.items():
        for name in estimates.keys() & table.variables.keys():
            table.variables[name].values[index] = estimates[name]

    for name in SCALES:
        if name in ds:
            table[name] = scale_tables[name].set_dims(by_cell).copy()
    table.encoding = dict(ds.encoding)  # Its source leads to the data that remarks may need.
    return with_viscosities(table)


def _blank_table(ds: xr.Dataset) -> xr.Dataset:
    """The variables that `errors` gives for this dataset, before any cell is filled in."""

    def shape_of(dims: tuple[str, ...]) -> list[int]:
        return [ds.sizes[dim] for dim in dims]

    cell = tuple(cell_dims(ds))
    variables = {"runs": (cell, np.zeros(shape_of(cell), np.int64))}
    used_dims = set(cell)
    for name, further_dims in _further_dims_by_variable(ds).items():
        dims = cell + further_dims
        variables[name] = (dims, np.full(shape_of(dims), np.nan))
        used_dims.update(further_dims)

    coords = {}
    for name in [*cell, *map(str, ds.coords)]:
        if name not in ("sigma2", "nu") and used_dims.issuperset(ds[name].dims):
            coords[name] = ds[name].variable.compute()
    return xr.Dataset(variables, coords, ds.attrs)


def _further_dims_by_variable(ds: xr.Dataset) -> dict[str, tuple[str, ...]]:
    """Each variable of the table, in order, with its dimensions besides those of a cell."""
    always = [error for error in ERRORS.values() if not error.option]
    requested = [error for error in ERRORS.values() if error.option and error.source in ds]
    of_control = [error for error in requested if error.option == "control"]
    at_each_time = [error for error in requested if not error.over_paths]

    distances = _dims_by_variable(always + of_control)
    dims = distances | {"weak_widened": (), "reference_error": ()}
    dims |= _dims_by_variable(at_each_time)
    if "t" in ds.dims:
        dims |= {timed(name): ("t", *further) for name, further in dims.items()}
        dims |= dict.fromkeys(map(supremum, distances), ())
    # The table has the variables of chaos even if that was not measured.
    return dims | _dims_by_variable([ERRORS["chaos"], *requested])


def _dims_by_variable(reported: list[ReportedError]) -> dict[str, tuple[str, ...]]:
    dims: dict[str, tuple[str, ...]] = {}
    for error in reported:
        dims |= dict.fromkeys(_variable_names(error), error.dims)
    return dims


def _variable_names(error: ReportedError) -> list[str]:
    """The variables that describe one error."""
    if error.has_interval:
        return [error.variable, error.precision, *error.interval, error.unseen]
    return [error.variable, error.precision, error.low, error.high]


@dataclass(frozen=True)
class _Cells:
    """What the task that finishes a cell must know besides the cell's own runs."""

    N: list[int]
    sigma: list[float]
    times: list[float]
    has_unit_diffusion: Array  # These two have an entry for each cell.
    runs_to_agree: Array
    test_functions: tuple[str, ...]

    @staticmethod
    def of(ds: xr.Dataset, sizes: Mapping[Hashable, int]) -> "_Cells":
        """The cells of a dataset, whose dimensions have these sizes."""

        def for_each_cell(by_variant: xr.DataArray) -> Array:
            return by_variant.variable.set_dims(sizes).values

        has_unit_diffusion = for_each_cell(has_default(ds, "model", "diffusion", "1"))
        enough_runs = for_each_cell(runs_to_agree(ds))
        times = measured_times(ds).tolist()
        N = ds.N.values.tolist()
        sigma = ds.sigma.values.tolist()
        return _Cells(N, sigma, times, has_unit_diffusion, enough_runs, _test_functions(ds))

    def estimates(self, index: Index, summaries: list[Summary], tables: list[Tables]) -> Estimates:
        """Every variable of one cell, from its summary and its tables at each time."""
        by_time = []
        for t, summary, tables_at_t in zip(self.times, summaries, tables, strict=True):
            place = self._place(index, t, tables_at_T=tables[-1])
            by_time.append(cell_estimates(summary, tables_at_t, place))

        estimates: Estimates = {**by_time[-1], **stack_times(by_time, 0)}
        for error in ERRORS.values():
            if timed(error.variable) in estimates and not error.dims:
                estimates |= _supremum(error, by_time)
        estimates["runs"] = summaries[0].moments["psi"].count
        return estimates

    def _place(self, index: Index, t: float, tables_at_T: Tables) -> Place:
        *_, N_index, _, sigma_index = index
        amplitude = abs(float(tables_at_T["u_scale"]))
        variation = abs(float(tables_at_T["u_variation"]))
        return Place(
            N=self.N[N_index],
            sigma=self.sigma[sigma_index],
            t=t,
            amplitude=amplitude,
            variation=variation,
            has_unit_diffusion=self.has_unit_diffusion[index],
            runs_to_agree=self.runs_to_agree[index],
            test_functions=self.test_functions,
        )


def _test_functions(ds: xr.Dataset) -> tuple[str, ...]:
    """The formulas of the dataset's test functions, or none if its settings have been dropped."""
    formulas = Description.of(ds).shared.measure.get("test_functions")
    if not formulas or "function" not in ds.coords:
        return ()
    names = np.atleast_1d(ds["function"].values)
    return tuple(formulas[name] for name in names)


def _supremum(error: ReportedError, by_time: list[dict[str, Array]]) -> Estimates:
    """An error at the time at which it is largest, with an interval for that largest value."""

    def over_time(name: str) -> Array:
        return np.array([estimates[name] for estimates in by_time])

    values = over_time(error.estimate)
    lows = over_time(error.low)
    # The largest of several lower limits is too high, unless they all hold at once.
    stretch = special.ndtri(1 - 0.025 / len(by_time)) / Z95
    low_shares = np.divide(lows, values, out=np.zeros_like(lows), where=values > 0)
    lows = values * low_shares**stretch

    worst = max(by_time, key=lambda estimates: float(estimates[error.variable]))
    largest = {name: worst[name] for name in _variable_names(error)}
    largest[error.estimate] = values.max()
    largest[error.low] = lows.max()
    largest[error.high] = over_time(error.high).max()
    return {supremum(name): value for name, value in largest.items()}


def cell_estimates(summary: Summary, tables: Tables, place: Place) -> dict[str, Array]:
    """Every error of one cell at one time, with its precision and its interval."""
    estimates: Estimates = {"reference_error": tables["reference_error"]}
    margins = ReferenceMargins(tables, place.amplitude)
    estimates |= _means_over_runs(summary, margins, place)
    estimates |= _largest_mean_gap(summary, tables, margins, place)
    estimates |= weak_estimates(summary, tables, place)
    if not place.is_noisy and summary.moments["w1"].is_constant:
        estimates |= _for_equal_runs(summary, tables, margins, place, estimates)
    return {name: np.asarray(value) for name, value in estimates.items()}


def _means_over_runs(summary: Summary, margins: ReferenceMargins, place: Place) -> Estimates:
    """The errors for which each run has a value."""
    is_signed = turns_back(place.variation, place.amplitude)
    estimates: Estimates = {}
    for error in ERRORS.values():
        moments = summary.moments.get(error.source)
        if moments is None:
            continue
        low, high = intervals.of_mean(moments, error, is_signed)
        if error.dims or moments.mean > 0:  # With one particle, Ψ is 0 whatever F is.
            low = low - _reference_margin(error, low, margins, place)
            high = high + _reference_margin(error, high, margins, place)
        if not error.dims:
            low = np.maximum(low, 0)
        estimates[error.variable] = moments.mean
        estimates[error.precision] = moments.precision
        estimates[error.low] = low
        estimates[error.high] = high
    return estimates


def _reference_margin(
    error: ReportedError, value: Array, margins: ReferenceMargins, place: Place
) -> Array | float:
    """How far the reference's own error can move this value of a mean over the runs, or of a W1."""
    if error.is_w1:
        return margins.error
    if error.is_l2:
        return margins.of_squared_l2(value, place.variation)
    if error.name == "test" and place.test_functions:
        return margins.of_means(place.test_functions).reshape(np.shape(value))
    return 0.0


def _reference_margins_of_gap(
    summary: Summary, tables: Tables, margins: ReferenceMargins
) -> tuple[float, float]:
    """How far the reference's own error can lower the error `cdf`, and how far it can raise it.

    A displaced reference has the same values at other points, where it meets other values of Fᴺ.
    """
    gaps = summary.gaps.sum(axis=0) / summary.runs
    changes = margins.change_in(summary.moments["shares"].mean, tables["bin_end"])
    below = gaps.max() - (gaps - changes).max()
    above = (gaps + changes).max() - gaps.max()
    return below, above


def _largest_mean_gap(
    summary: Summary, tables: Tables, margins: ReferenceMargins, place: Place
) -> Estimates:
    """The error `cdf`, which is the largest E|Fᴺ − F| at the ends of the bins."""
    # Fᴺ moves by one particle at least. With σ = 0, a shock's particles can pass a point together,
    # and their share is that of the bins which have no width.
    share_moving_together = 1 / place.N
    if place.t and not place.sigma:
        widths = np.diff(tables["bin_end"])
        share_in_shocks = float(np.mean(widths < _NO_WIDTH))
        share_moving_together = max(share_moving_together, share_in_shocks)
    grain = place.variation * share_moving_together / summary.runs

    gap = GroupedMean.of(summary.gaps, summary.runs_by_group)
    worst = gap.mean.argmax()
    low, high = intervals.of_largest(gap, grain)
    below, above = _reference_margins_of_gap(summary, tables, margins)
    return {
        "cdf_error": gap.mean[worst],
        "cdf_precision": gap.margin()[worst],
        "cdf_low": np.maximum(low - below, 0),
        "cdf_high": high + above,
    }


def runs_to_agree(ds: xr.Dataset) -> xr.DataArray:
    """For each variant, how many equal runs without noise show that all its runs are alike."""
    is_optimal = has_default(ds, "scheme", "start", "optimal")
    has_fixed_start = is_optimal | has_default(ds, "model", "initial", "dirac")
    # A user's step may have a noise of its own, which one run cannot show.
    has_built_in_step = has_default(ds, "scheme", "step", None)
    from_fixed_start = xr.where(has_built_in_step, 1, 2)
    return xr.where(has_fixed_start, from_fixed_start, _BEYOND_CHANCE)


def _for_equal_runs(
    summary: Summary, tables: Tables, margins: ReferenceMargins, place: Place, usual: Estimates
) -> Estimates:
    """What replaces the `usual` estimates if the runs met no noise, and all have the same W1.

    If the runs are all alike, as they are from a fixed start, then E Fᴺ is Fᴺ. So the weak error is
    W1, and only the reference's error is left in an interval.
    """
    w1 = summary.moments["w1"]
    reported = [error for error in ERRORS.values() if error.low in usual]
    enough_runs = place.runs_to_agree
    if not place.t:
        reported = [error for error in reported if not error.option]
        enough_runs = min(enough_runs, 2)

    replaced: Estimates = {}
    if w1.count < enough_runs:  # They may agree by chance, so there is no interval.
        for error in reported:
            for limit in error.low, error.high:
                replaced[limit] = np.full_like(usual[limit], np.nan)
        return replaced

    extent = np.abs(tables["weak_x"]).max() + place.t
    rounding = _ROUNDING * place.amplitude * extent
    areas = GroupedMean.of(summary.areas, summary.runs_by_group)
    if areas.standard_error.sum() > rounding:  # The runs differ, though their distances agree.
        return {}

    is_exact = place.t and w1.mean < rounding
    for error in reported:
        value = np.asarray(w1.mean if error.has_interval else usual[error.variable])
        if is_exact and not error.dims:
            value = 0 * value
        below = above = _reference_margin(error, value, margins, place)
        if error.name == "cdf":
            below, above = _reference_margins_of_gap(summary, tables, margins)
        low = value - below
        if not error.dims:
            low = np.maximum(low, 0)
        replaced[error.variable] = value
        replaced[error.precision] = np.zeros_like(value)
        replaced[error.low] = low
        replaced[error.high] = value + above
    return replaced | {
        "weak_binned": replaced["weak_error"],
        "weak_noise": 0,
        "weak_unseen": 0,
        "weak_widened": 0,
        "weak_runs_needed": w1.count,
    }
