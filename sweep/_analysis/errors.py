"""Strong errors, weak errors and their precisions for every cell."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from sweep._analysis.reduce import Results, reduce_cells, results
from sweep._analysis.summary import Summary, phi
from sweep._arrays import Array
from sweep._store.manifest import GRID, Index

_AT_A_TIME = [
    "strong_error",
    "strong_precision",
    "w1_error",
    "w1_precision",
    "weak_error",
    "weak_precision",
    "l2_error",
    "l2_precision",
]


def _estimates(
    Ns: list[int], index: Index, summary: Summary, weights: dict[str, Array]
) -> dict[str, Any]:
    moments, runs = summary.moments, summary.moments["psi"].count
    result: dict[str, Any] = {"runs": runs}
    for name, source in ("strong", "psi"), ("w1", "w1"), ("l2", "l2_squared"):
        result[f"{name}_error"] = moments[source].mean
        result[f"{name}_precision"] = moments[source].precision
    result["weak_error"] = phi(summary.sums["cdf_count"] / (Ns[index[0]] * runs), weights[""])
    result["weak_precision"] = moments["phi"].precision
    return result


def errors(ds: Results) -> xr.Dataset:
    """Errors and 95% precisions over (N, h, sigma), from a store or a selection of its dataset.

    Only finished batches count: `runs` says how many runs each cell has, and a cell with none is
    NaN. The reduction runs on the current Dask client if there is one, and in threads otherwise.
    """
    ds = results(ds)
    shape = tuple(ds.sizes[dim] for dim in GRID)
    table = xr.Dataset(
        {"runs": (GRID, np.zeros(shape, np.int64))}
        | {name: (GRID, np.full(shape, np.nan)) for name in _AT_A_TIME},
        {name: ds[name].variable.compute() for name in (*GRID, "sigma2")},
        ds.attrs,
    )
    for index, estimates in reduce_cells(ds, partial(_estimates, ds.N.values.tolist())).items():
        for name, value in estimates.items():
            table.variables[name].values[index] = value
    return table.set_xindex("sigma2")
