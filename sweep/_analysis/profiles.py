"""One cell's distribution function and its bias, along x."""

import numpy as np
import xarray as xr

from sweep._analysis.intervals import GroupedMean
from sweep._analysis.reduce import reduce_cells
from sweep._analysis.results import Results, cell_dims, results
from sweep._analysis.summary import levels
from sweep._exceptions import InputError
from sweep._spec import values
from sweep._spec.sections.grid import Cell
from sweep._store.manifest import GRID


def _select(ds: xr.Dataset, name: str, value: float | str) -> xr.Dataset:
    """The part of the dataset at one value of a coordinate, with its dimension kept."""
    if name not in ds.coords:
        choices = ", ".join(cell_dims(ds))
        raise InputError(f"The results have no {name}. Choose a cell by {choices}.")
    if ds[name].dtype.kind in "UOT":
        here = ds[name].values == value
    else:
        try:
            here = np.isclose(ds[name], values.number(value), rtol=1e-9, atol=0)
        except ValueError as error:
            raise InputError(f"{name} = {value!r} {error}") from None
    if not np.any(here):
        raise InputError(f"{name} = {value} is not among {ds[name].values.tolist()}.")
    return ds.isel(dict.fromkeys(ds[name].dims, np.flatnonzero(here)))


def one_cell(source: Results, /, **given: float | str | None) -> tuple[xr.Dataset, Cell]:
    """The cell with these values. An axis may be left out if it has only one."""
    ds = results(source)
    for name, value in given.items():
        if value is not None:
            ds = _select(ds, name, value)
    for name in cell_dims(ds):
        if ds.sizes[name] > 1:
            raise InputError(f"Choose one cell: give {name}, from {ds[name].values.tolist()}.")
    cell = Cell(*(ds[name].item() for name in GRID))
    if not ds.done.any():
        raise InputError(f"The cell {cell} has no finished batch.")
    return ds, cell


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
