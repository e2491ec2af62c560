"""Errors and their precisions for every cell."""

import warnings
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sweep._analysis.reduce import Tables, reduce_cells
from sweep._analysis.results import Results, cell_dims, results
from sweep._analysis.summary import Summary
from sweep._analysis.weak import GroupedMean, weak_estimates
from sweep._exceptions import SweepWarning
from sweep._spec.reported import ERRORS, ReportedError
from sweep._store.dataset import with_viscosities
from sweep._time_axis import stack_times, supremum, timed

_ALWAYS = [error for error in ERRORS.values() if not error.option]


def _at_one_time(summary: Summary, tables: Tables, t: float) -> Tables:
    result: dict[str, ArrayLike] = {"reference_error": tables["reference_error"]}
    for error in ERRORS.values():
        if moments := summary.moments.get(error.source):
            result |= {error.variable: moments.mean, error.precision: moments.precision}
    gap = GroupedMean.of(summary.sums["cdf_profile"][:, 1], summary.sums["runs"])
    worst = gap.mean.argmax()
    result |= {"cdf_error": gap.mean[worst], "cdf_precision": gap.margin()[worst]}
    result |= weak_estimates(summary, tables, at_start=t == 0)
    return {name: np.asarray(value) for name, value in result.items()}


def _estimates(times: list[float], summaries: list[Summary], tables: list[Tables]) -> Tables:
    by_time = list(map(_at_one_time, summaries, tables, times or [np.nan]))
    result = by_time[-1] | stack_times(by_time, 0)
    for error in ERRORS.values():
        if timed(error.variable) in result and not error.dims:
            worst = by_time[result[timed(error.variable)].argmax()]
            names = [error.variable, error.precision, *error.interval]
            result |= {supremum(name): worst[name] for name in names}
            # A supremum's interval runs between the suprema of the limits.
            result |= {supremum(name): result[timed(name)].max() for name in error.interval[:2]}
    return result | {"runs": np.array(summaries[0].moments["psi"].count)}


def _blank(ds: xr.Dataset) -> xr.Dataset:
    """The variables that `errors` gives for this dataset, before any cell is filled in."""

    def pairs(errors: list[ReportedError]) -> dict[str, tuple[str, ...]]:
        found = {name: e.dims for e in errors for name in (e.variable, e.precision)}
        return found | {name: () for error in errors for name in error.interval}

    asked = [error for error in ERRORS.values() if error.option and error.source in ds]
    distances = pairs(_ALWAYS) | pairs([error for error in asked if error.option == "control"])
    dims = distances | {"reference_error": ()} | pairs([e for e in asked if e.option != "chaos"])
    if "t" in ds.dims:
        dims |= {timed(name): ("t", *rest) for name, rest in dims.items()}
        dims |= dict.fromkeys(map(supremum, distances), ())
    dims |= pairs([ERRORS["chaos"], *asked])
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
    """`errors` of a dataset from `results`, without the warnings."""
    table, times = _blank(ds), ds.t.values.tolist() if "t" in ds.dims else []
    for index, estimates in reduce_cells(ds, partial(_estimates, times)).items():
        for name in estimates.keys() & table.variables.keys():
            table.variables[name].values[index] = estimates[name]
    return with_viscosities(table)


def _warn_of_coarse_reference(table: xr.Dataset) -> None:
    names = "w1_error", "weak_error", "reference_error"
    w1, weak, theirs = (table.get(timed(name), table[name]).values for name in names)
    smallest = np.fmin(w1, weak)
    if len(doubtful := np.argwhere(theirs > smallest / 10)):
        at = tuple(doubtful[0])
        place = dict(zip(cell_dims(table), at, strict=False))
        warnings.warn(
            f"The reference solution's own error, {theirs[at]:.1e}, is over a tenth of a reported "
            f"error, {smallest[at]:.1e}, at N = {table.N.values[place['N']]} and sigma2 = "
            f"{table.sigma2.values[place['sigma']]:g}. Compare each error with `reference_error`.",
            SweepWarning,
            stacklevel=3,
        )


def _warn_of_gaps(table: xr.Dataset) -> None:
    """The paper's estimators sample F at points, which fails across a stretch with no mass."""
    if (table.strong_error > 1.1 * table.w1_error + table.w1_precision).any():
        message = (
            "The paper's strong estimator is over 10% above the exact W1, as happens when the law "
            "has a gap. Use w1_error, and `w1` for rates and plots."
        )
        warnings.warn(message, SweepWarning, stacklevel=3)
    if (table.strong_error < 0.9 * table.w1_error).any():
        message = (
            "The paper's strong estimator is over 10% below W1, because it leaves out the tails "
            "beyond the outer particles. That matters at small N and for heavy tails. Use "
            "w1_error, and `w1` for rates and plots."
        )
        warnings.warn(message, SweepWarning, stacklevel=3)
    # With the control, weak_noise is far below the noise in the paper's estimate.
    apart = abs(table.weak_error - table.weak_binned)
    if "weak_N_error" not in table and (apart > table.weak_binned / 4 + 2 * table.weak_noise).any():
        message = (
            "The paper's weak estimator is over 25% from weak_binned, as happens when the law has "
            "a gap or K is small. Use weak_binned, as rates and plots do."
        )
        warnings.warn(message, SweepWarning, stacklevel=3)


def errors(ds: Results) -> xr.Dataset:
    """The strong and weak errors of every cell, with their 95% precisions.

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
        precision that is half its 95% interval. `runs` counts each cell's runs, and a cell with
        none is NaN.

    Examples
    --------
    >>> spec = {"runs": 20, "grid": {"N": [100, 10000], "h": "1/2", "sigma2": 0.2}}
    >>> errors = sweep.errors(sweep.run(spec, "study.zarr", progress=False))
    >>> round(errors.weak_error.sel(N=10000).item(), 2)
    0.08
    """
    table = error_table(results(ds))
    _warn_of_coarse_reference(table)
    _warn_of_gaps(table)
    return table
