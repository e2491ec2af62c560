"""Orders of convergence, with intervals that floors and noise cannot bend silently."""

import warnings

import numpy as np
import xarray as xr

from sweep._analysis.checks import psi_share
from sweep._analysis.orders.causes import causes, without_impossible_floors
from sweep._analysis.orders.line import PSI_OFF, Line, Rate
from sweep._analysis.results import SCALES, Results, allows_control, horizon
from sweep._analysis.selection import (
    as_errors,
    checked_axis,
    checked_choice,
    is_covered,
    is_tied,
    measured,
    on_path,
)
from sweep._exceptions import SweepWarning
from sweep._spec.reported import ERRORS, ReportedError


def proved_order(table: xr.Dataset, error: ReportedError, along: str) -> float:
    """The lower bound that the paper proves."""
    in_N, in_h = error.orders
    if along != "path" or (path := on_path(table)).sizes["N"] < 2:
        return float(in_h if along == "h" else in_N)
    # Along a path where h falls like N^-a, the slower of the two terms gives the order.
    a = -np.polyfit(np.log(path.N.values), np.log(path.h.values), 1)[0]
    return round(float(min((order for order in (in_N, in_h * a) if order), default=0)), 2)


def rate_table(
    table: xr.Dataset, error: str, along: str | None, t: float | str | None
) -> xr.Dataset:
    """The result of `rates` for a table of errors, without the warnings."""
    kind = ERRORS[checked_choice("error", error, ERRORS)]
    along = checked_axis(table, along)
    proved = proved_order(table, kind, along)
    table, dim = (on_path(table), "N") if along == "path" else (table, along)
    steps = table.h.values if along != "N" else np.zeros(table.sizes["N"])
    advises_control = "weak_N_error" not in table and allows_control(table)
    line = Line(kind, along, table[dim].values, steps, horizon(table), proved, advises_control)
    data = measured(table, kind, t).drop_vars(SCALES, errors="ignore").assign(psi_share=0.0)
    if kind.name == "strong" and "w1_error" in table:
        data["psi_share"] = data.value / measured(table, ERRORS["w1"], t).value - 1
    if along == "N":
        data = without_impossible_floors(data, table)
    covered = is_covered(table)
    noiseless = (table.sigma == 0) & (table.get("weak_noise", 1) == 0)
    facts = [fact.reset_coords(drop=True) for fact in (noiseless, *causes(table, kind, t))]
    arrays = xr.broadcast(*data.data_vars.values(), covered, *facts)
    outputs = xr.apply_ufunc(
        line.rate,
        *arrays,
        input_core_dims=[[dim]] * len(arrays),
        output_core_dims=[[]] * len(Rate._fields),
        output_dtypes=[float, float, float, bool, int, float, object, object],
        vectorize=True,
    )
    attrs = {"error": kind.name, "along": along, "proved": line.proved}
    result = xr.Dataset(dict(zip(Rate._fields, outputs, strict=True)), attrs=attrs)
    if covered.all():
        return result
    by_line = xr.full_like(result.order, proved).where(covered)
    return result.assign(proved=by_line).assign_attrs(proved=np.nan)


def default_axes(table: xr.Dataset) -> list[str]:
    """The path of a tied grid, or else each axis along which some line has two points."""
    if is_tied(table):
        return ["path"]
    return [dim for dim in ("N", "h") if ((table.runs > 0).sum(dim) > 1).any()]


def default_errors(table: xr.Dataset, along: str) -> list[str]:
    """The errors to fit: strong and weak, W1 if Ψ is off, and the control's part if any."""
    exact = ["w1"] if (abs(psi_share(table)) > PSI_OFF).any() else []
    part = "weak_h" if along == "h" else "weak_N"
    return ["strong", *exact, *([part] if f"{part}_error" in table else []), "weak"]


def default_rates(
    table: xr.Dataset, error: str | None = None, along: str | None = None, t: str | None = None
) -> list[xr.Dataset]:
    """The orders asked for, or else those of `default_errors` along `default_axes`."""
    return [
        rate_table(table, kind, axis, t)
        for axis in ([along] if along else default_axes(table))
        for kind in ([error] if error else default_errors(table, axis))
    ]


def rates(
    ds: Results, error: str = "strong", along: str | None = None, *, t: float | str | None = None
) -> xr.Dataset:
    """The order of convergence along each line of the grid, with its 95% interval.

    Parameters
    ----------
    ds : path or xarray.Dataset
        A store, its dataset, or its errors.
    error : str
        The error to fit, such as ``"strong"``, ``"w1"`` or ``"weak"``.
    along : {"N", "h", "path"}, optional
        The parameter that varies along a line. On a grid where h follows N, "path" gives the
        order in N over its cells, and is the default. Otherwise the default is N.
    t : float or "sup", optional
        One of the sweep's times, or the largest error over them. By default T.

    Returns
    -------
    xarray.Dataset
        `order`, which is positive when the error converges and NaN where the data give none,
        between `order_low` and `order_high`. `settled` is False where the grid does not yet show
        the asymptotic order, which may then lie outside the interval. `note` says why, which points
        were left out and whether a floor was modelled. It is raised as a warning too.

    Examples
    --------
    >>> spec = {"runs": 40, "grid": {"N": [100, 400, 1600, 6400], "h": "1/128", "sigma2": 0.2}}
    >>> fit = sweep.rates(sweep.run(spec, "study.zarr", progress=False), "w1", along="N")
    >>> fit.order_low.item() < 0.5 < fit.order_high.item()
    True
    """
    result = rate_table(table := as_errors(ds), error, along, t).drop_vars("remarks")
    if result.along != "path" and is_tied(table) and (result.points < 2).all():
        message = 'No line of the grid has two points, because h follows N. Use along="path".'
        warnings.warn(message, SweepWarning, stacklevel=2)
        return result
    for note in dict.fromkeys(filter(None, result.note.values.ravel())):
        warnings.warn(note, SweepWarning, stacklevel=2)
    return result
