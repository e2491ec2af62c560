"""The order between each point of the grid and the next coarser one, which assumes no model."""

import numpy as np
import xarray as xr

from sweep._analysis import long_names
from sweep._analysis.orders.causes import causes
from sweep._analysis.orders.rates import warn_of_notes
from sweep._analysis.origin import Origin, with_origin
from sweep._analysis.results import Results
from sweep._analysis.selection import as_errors, checked_axis, checked_error, measured, on_path
from sweep._arrays import Array, FloatArray
from sweep._process_state import warnings_kept
from sweep._store.long_names import for_user

_ON_STAIRCASE = (
    "Where the particles are further apart than the noise moves them, as at N = {}, the error is "
    "the staircase's own 1/N, and a local order is not the asymptotic one. Add larger N."
)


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
    with warnings_kept:
        result = local_table(as_errors(ds, error), error, along, t)
        warn_of_notes(result.note.values.flat, stacklevel=2)
        names = long_names.of_local_orders(result.attrs["error"], result.attrs["along"])
        return for_user(result, names)


def local_table(
    table: xr.Dataset, error: str, along: str | None, t: float | str | None
) -> xr.Dataset:
    """The result of `local_orders` for a table of errors, without the warnings."""
    reported = checked_error(error)
    along = checked_axis(table, along)
    origin = Origin(table, t)
    if along == "path":
        table = on_path(table)
    sizes = measured(table, reported, t)

    dim = "h" if along == "h" else "N"
    x = sizes.h if along == "h" else 1 / sizes.N
    columns = [x, sizes.value, sizes.low, sizes.high, sizes.noisy]
    # The limits of the error due to h are bounds, and not random.
    power = 1 if reported.name == "weak_h" else 2
    order, order_low, order_high = xr.apply_ufunc(
        _successive_orders,
        *columns,
        kwargs={"power": power},
        input_core_dims=[[dim]] * len(columns),
        output_core_dims=[[dim]] * 3,
        vectorize=True,
    )

    staircase = xr.zeros_like(sizes.value, bool)
    if along != "h":
        staircase = staircase | causes(table, reported, t).staircase.reset_coords(drop=True)

    dims = sizes.value.dims
    variables = {
        "order": order,
        "order_low": order_low,
        "order_high": order_high,
        "error": sizes.value,
        "error_low": sizes.low,
        "error_high": sizes.high,
    }
    variables = {name: values.transpose(*dims) for name, values in variables.items()}
    variables["note"] = _notes(staircase)
    result = xr.Dataset(variables, attrs={"error": reported.name, "along": along})
    return with_origin(result, origin)


def _successive_orders(
    x: FloatArray, value: FloatArray, low: FloatArray, high: FloatArray, noisy: Array, power: int
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The order of each point of a line from the coarser point before it, and its two limits.

    The points' margins are combined on the log scale (Zou and Donner's method), in quadrature if
    `power` is 2. Bounds that are not random simply add, with a `power` of 1.
    """
    points = np.flatnonzero(np.isfinite(value))
    points = points[np.argsort(-x[points])]
    coarse = points[:-1]
    fine = points[1:]

    order, order_low, order_high = np.full((3, len(x)), np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        fall = np.log(value[coarse] / value[fine])
        span = np.log(x[coarse] / x[fine])
        is_noisy = noisy[coarse] | noisy[fine]
        order[fine] = np.where(is_noisy, np.nan, fall / span)

        below = np.log(value / np.maximum(low, 0)) ** power
        above = np.log(high / value) ** power
        less_fall = (below[coarse] + above[fine]) ** (1 / power)
        more_fall = (above[coarse] + below[fine]) ** (1 / power)
        order_low[fine] = (fall - less_fall) / span
        order_high[fine] = (fall + more_fall) / span
    return order, order_low, order_high


def _notes(staircase: xr.DataArray) -> xr.DataArray:
    """A note for each point whose error is the staircase's own, and "" for the others."""
    notes = xr.full_like(staircase, "", object)
    if not staircase.any():
        return notes
    largest_N = int(staircase.N.where(staircase).max())
    return notes.where(~staircase, _ON_STAIRCASE.format(largest_N))
