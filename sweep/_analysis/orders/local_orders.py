"""The order between each point of the grid and the next coarser one, which assumes no model."""

import warnings

import numpy as np
import xarray as xr

from sweep._analysis.orders.causes import causes
from sweep._analysis.results import Results
from sweep._analysis.selection import as_errors, checked_axis, checked_choice, measured, on_path
from sweep._arrays import Array, FloatArray
from sweep._exceptions import SweepWarning
from sweep._spec.reported import ERRORS

_ON_STAIRCASE = (
    "Where the particles are further apart than the noise moves them, as at N = {}, the error is "
    "the staircase's own 1/N, and a local order is not the asymptotic one. Add larger N."
)


def _successive(
    x: FloatArray, value: FloatArray, low: FloatArray, high: FloatArray, noisy: Array, power: int
) -> tuple[FloatArray, ...]:
    """The order of each point of a line from the coarser point before it, with its limits.

    The points' margins are combined on the log scale (Zou and Donner's method), in quadrature if
    `power` is 2. Bounds that are not random simply add, with a `power` of 1.
    """
    found = np.full((3, len(x)), np.nan)
    points = np.flatnonzero(np.isfinite(value))
    points = points[np.argsort(-x[points])]
    coarse, fine = points[:-1], points[1:]
    with np.errstate(divide="ignore", invalid="ignore"):
        down, up = np.log(value / np.maximum(low, 0)) ** power, np.log(high / value) ** power
        fall, span = np.log(value[coarse] / value[fine]), np.log(x[coarse] / x[fine])
        found[0, fine] = np.where(noisy[coarse] | noisy[fine], np.nan, fall / span)
        found[1, fine] = (fall - (down[coarse] + up[fine]) ** (1 / power)) / span
        found[2, fine] = (fall + (up[coarse] + down[fine]) ** (1 / power)) / span
    return tuple(found)


def _notes(staircase: xr.DataArray) -> xr.DataArray:
    """A note for each point whose error is the staircase's own, and "" for the others."""
    notes = xr.full_like(staircase, "", object)
    if not staircase.any():
        return notes
    largest_N = int(staircase.N.where(staircase).max())
    return notes.where(~staircase, _ON_STAIRCASE.format(largest_N))


def local_table(
    table: xr.Dataset, error: str, along: str | None, t: float | str | None
) -> xr.Dataset:
    """The result of `local_orders` for a table of errors."""
    kind = ERRORS[checked_choice("error", error, ERRORS)]
    along = checked_axis(table, along)
    table, dim = (on_path(table), "N") if along == "path" else (table, along)
    data = measured(table, kind, t)
    order, low, high = xr.apply_ufunc(
        _successive,
        data.h if along == "h" else 1 / data.N,
        *(data[name] for name in ("value", "low", "high", "noisy")),
        1 if kind.name == "weak_h" else 2,
        input_core_dims=[[dim]] * 5 + [[]],
        output_core_dims=[[dim]] * 3,
        vectorize=True,
    )
    orders = {"order": order, "order_low": low, "order_high": high}
    errors = {"error": data.value, "error_low": data.low, "error_high": data.high}
    found = {name: v.transpose(*data.value.dims) for name, v in (orders | errors).items()}
    staircase = xr.zeros_like(data.value, bool)
    if along != "h":
        staircase = staircase | causes(table, kind, t).staircase.reset_coords(drop=True)
    found["note"] = _notes(staircase)
    return xr.Dataset(found, attrs={"error": kind.name, "along": along})


def local_orders(
    ds: Results, error: str = "strong", along: str | None = None, *, t: float | str | None = None
) -> xr.Dataset:
    """The order of convergence between each point of the grid and the next coarser one.

    It is log(e₁/e₂) / log(x₁/x₂) for two errors e, with x = h or 1/N. Unlike `rates`, it assumes
    no model, and says nothing of finer grids.

    Parameters
    ----------
    ds : path or xarray.Dataset
        A store, its dataset, or its errors.
    error : str
        The error, such as ``"strong"``, ``"w1"`` or ``"weak"``.
    along : {"N", "h", "path"}, optional
        The parameter that varies. On a grid where h follows N, "path" gives orders in N, and is
        the default. Otherwise the default is N.
    t : float or "sup", optional
        One of the sweep's times, or the largest error over them. By default T.

    Returns
    -------
    xarray.Dataset
        Over the grid: `order`, in its 95% interval from `order_low` to `order_high`. It is NaN at
        the coarsest point, and where either error is lost in noise. The errors themselves are
        `error`, `error_low` and `error_high`. `note` marks the points with too few particles for
        the noise to show, whose order is only the staircase's. It is raised as a warning too.

    Examples
    --------
    >>> spec = {"runs": 40, "grid": {"N": [100, 1600], "h": "1/128", "sigma2": 0.2}}
    >>> local = sweep.local_orders(sweep.run(spec, "study.zarr", progress=False), "w1")
    >>> local.order.squeeze().values.round(1).tolist()
    [nan, 0.5]
    """
    result = local_table(as_errors(ds), error, along, t)
    for note in dict.fromkeys(filter(None, result.note.values.ravel())):
        warnings.warn(note, SweepWarning, stacklevel=2)
    return result
