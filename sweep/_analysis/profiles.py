"""Choosing one cell, and its distribution function and its bias along x."""

import numpy as np
import xarray as xr

from sweep._analysis.intervals import GroupedMean
from sweep._analysis.reduce import reduce_cells
from sweep._analysis.results import Results, cell_dims, results
from sweep._analysis.summary import levels
from sweep._arrays import Array
from sweep._direct.labels import listed, noise_axes, position
from sweep._exceptions import InputError
from sweep._spec.sections.grid import Cell
from sweep._store.manifest import GRID


def _axes(ds: xr.Dataset) -> dict[str, tuple[str, Array]]:
    """The dimension and the labels of each name by which a cell can be chosen."""
    axes = {dim: (dim, ds[dim].values) for dim in cell_dims(ds)}
    return axes | {name: ("sigma", labels) for name, labels in noise_axes(ds.sigma.values).items()}


def _name_as_given(ds: xr.Dataset) -> str:
    """The variable in which the sweep was most likely given: nu, or whichever is rounder."""
    if "nu" in ds.coords:
        return "nu"
    return min("sigma2", "sigma", key=lambda name: len(listed(name, _axes(ds)[name][1])))


def one_cell(source: Results, /, **given: float | str | None) -> tuple[xr.Dataset, Cell]:
    """The cell with these values. An axis may be left out if only one of its values has runs."""
    ds = results(source)
    names = [*cell_dims(ds)[:-1], _name_as_given(ds)]
    for name, value in given.items():
        if value is None:
            continue
        if name in _axes(ds):
            dim, labels = _axes(ds)[name]
            ds = ds.isel({dim: [position(name, labels, value)]})
        elif name in ds.coords and not ds[name].dims:  # the user has selected it already
            position(name, ds[name].values.ravel(), value)
        else:
            raise InputError(f"The results have no {name}. Choose a cell by {', '.join(names)}.")
    if not (done := ds.done.astype(bool).compute()).any():
        cell = "; ".join(f"{name} = {listed(name, _axes(ds)[name][1])}" for name in names)
        raise InputError(f"There is no finished batch with {cell}.")
    ds = ds.isel({dim: done.any(set(done.dims) - {dim}).values for dim in cell_dims(ds)})
    for name in names:
        if len(labels := _axes(ds)[name][1]) > 1:
            raise InputError(f"Choose one cell: give {name}, from {listed(name, labels)}.")
    return ds, Cell(*(ds[name].item() for name in GRID))


def profiles(ds: xr.Dataset) -> xr.Dataset:
    """One cell's CDFs along `k`, and its bias along `bin`. `ds` comes from `one_cell`."""
    [(summary, tables)] = reduce_cells(ds, lambda _, found, at: (found[-1], at[-1])).values()
    N, size, ds = ds.N.item(), int(ds.attrs["batch_size"]), ds.squeeze(cell_dims(ds))
    runs, ends = summary.moments["psi"].count, ds.bin_end.values[:-1]
    areas = summary.sums.get("control", summary.sums["cdf_profile"])[:, 0, 1:-1]
    bias = GroupedMean.of(areas, summary.sums["runs"])
    width = np.diff(ends)
    real = width > 1e-6 * np.median(width)
    # Every run adds the same limit_area.
    limit = (
        summary.sums["control"][:, 1, 1:-1].sum(axis=0) / runs
        if "control" in ds
        else np.nan * width
    )
    first = ds.cdf_count.isel(batch=int(ds.done.values.argmax())).values
    return xr.Dataset(
        {
            "x": ("k", ds.weak_x.values),
            "exact": ("k", levels(tables)),
            "pooled": ("k", summary.sums["cdf_count"] / (N * runs)),
            "one_batch": ("k", first / (N * size)),
            "centre": ("bin", (ends[:-1] + width / 2)[real]),
            "bias": ("bin", bias.mean[real] / width[real]),
            "due_to_h": ("bin", limit[real] / width[real]),
            "margin": ("bin", bias.margin()[real] / width[real]),
        },
        attrs={"runs": runs, "batch_size": size},
    )
