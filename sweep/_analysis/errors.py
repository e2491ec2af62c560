"""Errors and their intervals for every cell."""

from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from sweep._analysis import intervals
from sweep._analysis.alike import runs_to_agree, without_scatter
from sweep._analysis.checks import error_remarks
from sweep._analysis.reduce import Index, Tables, reduce_cells
from sweep._analysis.results import (
    SCALES,
    Results,
    cell_dims,
    has_default,
    horizon,
    results,
    scales,
)
from sweep._analysis.summary import Z95, Place, Summary, turns_back
from sweep._analysis.weak import weak_estimates
from sweep._arrays import Array
from sweep._cautions import old_faults
from sweep._remarks import warn
from sweep._spec.reported import ERRORS, ReportedError
from sweep._store.dataset import with_viscosities
from sweep._time_axis import stack_times, supremum, timed

_ALWAYS = [error for error in ERRORS.values() if not error.option]


def cell_estimates(summary: Summary, tables: Tables, place: Place) -> Tables:
    """Every error of one cell at one time, with its precision and its interval."""
    reference, signed = tables["reference_error"], turns_back(place.variation, place.amplitude)
    result: dict[str, ArrayLike] = {"reference_error": reference}
    for error in ERRORS.values():
        if moments := summary.moments.get(error.source):
            low, high = intervals.of_mean(moments, error, signed)
            if error.is_w1 and moments.mean > 0:  # with one particle, Ψ is 0 whatever F is
                low, high = np.maximum(low - reference, 0), high + reference
            result |= {error.variable: moments.mean, error.precision: moments.precision}
            result |= {error.low: low, error.high: high}
    gap = intervals.GroupedMean.of(summary.sums["cdf_profile"][:, 1], summary.sums["runs"])
    # With σ = 0, a shock's particles can pass a point together. Its bins have no width.
    shocks = np.mean(np.diff(tables["bin_end"]) < 1e-9) if place.t and not place.sigma else 0
    grain = place.variation * max(1 / place.N, shocks) / float(summary.sums["runs"].sum())
    worst, (low, high) = gap.mean.argmax(), intervals.of_largest(gap, grain)
    result |= {"cdf_error": gap.mean[worst], "cdf_precision": gap.margin()[worst]}
    result |= {"cdf_low": low, "cdf_high": high} | weak_estimates(summary, tables, place)
    result |= without_scatter(summary, tables, place, result)
    return {name: np.asarray(value) for name, value in result.items()}


def _names(error: ReportedError) -> list[str]:
    """The variables that describe one error."""
    unseen = [f"{error.name}_unseen"] if error.has_interval else []
    limits = error.interval or [error.low, error.high]
    return [error.variable, error.precision, *limits, *unseen]


def _supremum(error: ReportedError, by_time: list[Tables]) -> Tables:
    """An error at the time at which it is largest, with an interval for that largest value."""
    estimate = error.estimate
    values, lows, highs = np.transpose(
        [[at[name] for name in (estimate, error.low, error.high)] for at in by_time]
    )
    # The largest of several lower limits is too high, unless they all hold at once.
    stretch = special.ndtri(1 - 0.025 / len(by_time)) / Z95
    lows = values * np.divide(lows, values, out=np.zeros_like(lows), where=values > 0) ** stretch
    worst = max(by_time, key=lambda at: float(at[error.variable]))
    found = {name: worst[name] for name in _names(error)}
    found |= {estimate: values.max(), error.low: lows.max(), error.high: highs.max()}
    return {supremum(name): value for name, value in found.items()}


def _estimates(
    axes: tuple[list[int], list[float], list[float]],
    settings: list[Array],
    index: Index,
    summaries: list[Summary],
    tables: list[Tables],
) -> Tables:
    N, sigma, times = axes
    amplitude, variation = (abs(float(tables[-1][name])) for name in ("u_scale", "u_variation"))
    own = [by_cell[index] for by_cell in settings]
    places = [Place(N[index[-3]], sigma[index[-1]], t, amplitude, variation, *own) for t in times]
    by_time = list(map(cell_estimates, summaries, tables, places))
    result = by_time[-1] | stack_times(by_time, 0)
    for error in ERRORS.values():
        if timed(error.variable) in result and not error.dims:
            result |= _supremum(error, by_time)
    return result | {"runs": np.array(summaries[0].moments["psi"].count)}


def _blank(ds: xr.Dataset) -> xr.Dataset:
    """The variables that `errors` gives for this dataset, before any cell is filled in."""

    def dims_of(errors: list[ReportedError]) -> dict[str, tuple[str, ...]]:
        return {name: error.dims for error in errors for name in _names(error)}

    asked = [error for error in ERRORS.values() if error.option and error.source in ds]
    distances = dims_of(_ALWAYS + [error for error in asked if error.option == "control"])
    dims = distances | {"weak_widened": (), "reference_error": ()}
    dims |= dims_of([error for error in asked if error.option != "chaos"])
    if "t" in ds.dims:
        dims |= {timed(name): ("t", *rest) for name, rest in dims.items()}
        dims |= dict.fromkeys(map(supremum, distances), ())
    dims |= dims_of([ERRORS["chaos"], *asked])
    cell = tuple(cell_dims(ds))
    variables = {"runs": (cell, np.zeros([ds.sizes[dim] for dim in cell], np.int64))} | {
        name: (cell + rest, np.full([ds.sizes[dim] for dim in cell + rest], np.nan))
        for name, rest in dims.items()
    }
    used = {dim for names, _ in variables.values() for dim in names}
    coords = {name: c.variable.compute() for name, c in ds.coords.items() if set(c.dims) <= used}
    return xr.Dataset(
        variables, {k: coords[k] for k in (*cell, *coords) if k not in ("sigma2", "nu")}, ds.attrs
    )


def error_table(ds: xr.Dataset) -> xr.Dataset:
    """The table that `errors` gives for a dataset from `results`, without the warnings."""
    table, times = _blank(ds), ds.t.values.tolist() if "t" in ds.dims else [horizon(ds)]
    axes = ds.N.values.tolist(), ds.sigma.values.tolist(), times
    by_variant = {
        name: scale.variable.compute().set_dims(ds.reference_error.sizes)
        for name, scale in scales(ds).items()
    }
    settings = has_default(ds, "model", "diffusion", "1"), runs_to_agree(ds)
    finish = partial(
        _estimates, axes, [s.variable.set_dims(table.runs.sizes).values for s in settings]
    )
    for index, estimates in reduce_cells(ds.assign(by_variant), finish).items():
        for name in estimates.keys() & table.variables.keys():
            table.variables[name].values[index] = estimates[name]
    table.update({n: by_variant[n].set_dims(table.runs.sizes).copy() for n in SCALES if n in ds})
    table.encoding = dict(ds.encoding)  # its source leads to the data that remarks may need
    return with_viscosities(table)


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
    table = error_table(results(ds))
    warn(old_faults(table) + error_remarks(table), stacklevel=2)
    return table
