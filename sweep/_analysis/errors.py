"""Errors and their precisions for every cell."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from sweep._analysis.reduce import reduce_cells
from sweep._analysis.results import Results, results
from sweep._analysis.summary import Summary, phi
from sweep._analysis.weak import Pooled, runs_needed, weak_interval
from sweep._arrays import Array
from sweep._exceptions import SweepWarning
from sweep._store.manifest import GRID, Index

# The error whose estimate is the mean of each per-run variable.
_MEANS = {"psi": "strong", "w1": "w1", "l2_squared": "l2"}
_COUPLED = ["chaos", "chaos_squared", "drift_gap", "drift_gap_squared"]
_KINDS = [*_MEANS.values(), "weak", "cdf"]
_WEAK = ["weak_low", "weak_high", "weak_noise", "weak_binned", "weak_runs_needed"]


def _pairs(kinds: list[str]) -> list[str]:
    return [f"{kind}_{part}" for kind in kinds for part in ("error", "precision")]


def _at_one_time(
    summary: Summary, tables: Mapping[str, Array], N: int, size: int, at_start: bool
) -> dict[str, Any]:
    moments, runs = summary.moments, summary.moments["psi"].count
    result: dict[str, Any] = {"reference_error": tables["reference_error"]}
    for source, kind in (_MEANS | {name: name for name in _COUPLED}).items():
        if source in moments:
            result[f"{kind}_error"] = moments[source].mean
            result[f"{kind}_precision"] = moments[source].precision
    if "test_bias" in moments:
        result["test_bias"] = moments["test_bias"].mean
        result["test_precision"] = moments["test_bias"].precision

    by_group = summary.sums["cdf_profile"].swapaxes(0, 1)
    bias, gap = (Pooled.of(sums, summary.sums["batches"] * size) for sums in by_group)
    worst = gap.mean.argmax()
    result |= {"cdf_error": gap.mean[worst], "cdf_precision": gap.margin()[worst]}

    weak = float(phi(summary.sums["cdf_count"] / (N * runs), tables["weak_weight"]))
    precision: Any = moments["phi"].precision
    if at_start:  # φ assumes a continuous F, which an initial law need not have
        weak, precision = float(np.abs(bias.mean).sum()), bias.margin().sum()
    interval = weak_interval(bias, weak, float(tables["reference_error"]))
    if at_start and moments["w1"].spread <= 1e-24 * runs * moments["w1"].mean ** 2:
        weak, precision = float(moments["w1"].mean), 0.0  # all runs start alike
        interval = dict.fromkeys(interval, weak) | {"weak_noise": 0.0}
    needed = runs_needed(runs, *(interval[f"weak_{n}"] for n in ("binned", "low", "noise")))
    return (
        result
        | interval
        | {"weak_error": weak, "weak_precision": precision, "weak_runs_needed": needed}
    )


def _estimates(
    Ns: list[int], size: int, times: list[float], index: Index, summary: Summary, tables: Any
) -> dict[str, Any]:
    N = Ns[index[0]]
    result = _at_one_time(summary, tables, N, size, False)
    result["runs"] = summary.moments["psi"].count
    if not times:
        return result
    by_time = []
    for n, t in enumerate(times):
        now = {name[:-2]: table[n] for name, table in tables.items() if name.endswith("_t")}
        by_time.append(_at_one_time(summary.at_time(n), now, N, size, t == 0))
    for name in by_time[0]:
        result[f"{name}_t"] = np.array([at[name] for at in by_time])
    for kind in _KINDS:
        worst = result[f"{kind}_error_t"].argmax()
        result |= {f"{name}_sup": result[f"{name}_t"][worst] for name in _pairs([kind])}
    for name in _WEAK:
        at_worst = result[f"{name}_t"][result["weak_error_t"].argmax()]
        result[f"{name}_sup"] = result[f"{name}_t"].max() if name in _WEAK[:2] else at_worst
    return result


def _blank(ds: xr.Dataset) -> xr.Dataset:
    plain = [*_pairs(_KINDS), *_WEAK]
    dims: dict[str, tuple[str, ...]] = dict.fromkeys([*plain, "reference_error"], ())
    if "test_bias" in ds:
        dims |= dict.fromkeys(["test_bias", "test_precision"], ("function",))
    if "psi_t" in ds:
        dims |= {f"{name}_t": ("t", *rest) for name, rest in dims.items()}
        dims |= {f"{name}_sup": () for name in plain}
    dims |= dict.fromkeys(_pairs(_COUPLED if "chaos" in ds else ["chaos"]), ())
    variables = {"runs": (GRID, np.zeros([ds.sizes[dim] for dim in GRID], np.int64))} | {
        name: (GRID + rest, np.full([ds.sizes[dim] for dim in GRID + rest], np.nan))
        for name, rest in dims.items()
    }
    names = [name for name in (*GRID, "sigma2", "t", "function") if name in ds.coords]
    return xr.Dataset(variables, {name: ds[name].variable.compute() for name in names}, ds.attrs)


def error_table(ds: xr.Dataset) -> xr.Dataset:
    """`errors` of a dataset from `results`, without the warnings."""
    table, times = _blank(ds), ds.t.values.tolist() if "psi_t" in ds else []
    finish = partial(_estimates, ds.N.values.tolist(), int(ds.attrs["batch_size"]), times)
    for index, estimates in reduce_cells(ds, finish).items():
        for name, value in estimates.items():
            table.variables[name].values[index] = value
    return table.set_xindex("sigma2")


def _warn_of_coarse_reference(table: xr.Dataset) -> None:
    suffix = "_t" if "w1_error_t" in table else ""
    smallest = np.fmin(table[f"w1_error{suffix}"].values, table[f"weak_error{suffix}"].values)
    theirs = table[f"reference_error{suffix}"].values
    if len(doubtful := np.argwhere(theirs > smallest / 10)):
        at = tuple(doubtful[0])
        warnings.warn(
            f"The reference solution's own error, {theirs[at]:.1e}, is over a tenth of a reported "
            f"error, {smallest[at]:.1e}, at N = {table.N.values[at[0]]} and sigma2 = "
            f"{table.sigma2.values[at[2]]:g}. Compare each error with `reference_error`.",
            SweepWarning,
            stacklevel=3,
        )


def _warn_of_gaps(table: xr.Dataset) -> None:
    """The paper's estimators sample F at points, which fails across a stretch with no mass."""
    if (table.strong_error > 1.1 * table.w1_error + table.w1_precision).any():
        message = (
            "The paper's strong estimator is over 10% above the exact W1, as happens when the law "
            "has a gap or N is tiny. Use w1_error, and `w1` for rates and plots."
        )
        warnings.warn(message, SweepWarning, stacklevel=3)
    apart = abs(table.weak_error - table.weak_binned)
    if (apart > table.weak_binned / 4 + 2 * table.weak_noise).any():
        message = (
            "The paper's weak estimator is over 25% from weak_binned, as happens when the law has "
            "a gap or K is small. Use weak_binned, as rates and plots do."
        )
        warnings.warn(message, SweepWarning, stacklevel=3)


def errors(ds: Results) -> xr.Dataset:
    """Errors and 95% precisions over (N, h, sigma), from a store or a selection of its dataset.

    Only finished batches count: `runs` says how many runs each cell has, and a cell with none is
    NaN. The reduction runs on the current Dask client if there is one, and in threads otherwise.
    """
    table = error_table(results(ds))
    _warn_of_coarse_reference(table)
    _warn_of_gaps(table)
    return table
