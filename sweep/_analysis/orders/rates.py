"""Orders of convergence, with intervals that floors and noise cannot bend silently."""

import warnings
from collections.abc import Iterable

import numpy as np
import xarray as xr

from sweep._analysis import long_names
from sweep._analysis.checks import meets_hypotheses, psi_share
from sweep._analysis.orders.causes import causes, without_impossible_floors
from sweep._analysis.orders.line import PSI_OFF, Axis, Line, Points, Rate
from sweep._analysis.origin import Origin, with_origin
from sweep._analysis.results import Results, allows_control, horizon
from sweep._analysis.selection import (
    as_errors,
    checked_axis,
    checked_error,
    is_covered,
    is_tied,
    measured,
    on_path,
)
from sweep._arrays import Array
from sweep._exceptions import SweepWarning
from sweep._process_state import warnings_kept
from sweep._remarks import serious
from sweep._spec.reported import ERRORS, ReportedError
from sweep._store.long_names import for_user

_RATE_DTYPES = [float, float, float, bool, int, float, object, object]  # of the fields of `Rate`
_GRID_INDEXES = ["N", "h", "sigma", "sigma2", "nu"]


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
        were left out and whether a floor was modelled. It is raised as a warning only if the
        order is missing, not settled, below the proved one or bent by the paper's estimator.

    Examples
    --------
    >>> spec = {"runs": 40, "grid": {"N": [100, 400, 1600, 6400], "h": "1/128", "sigma2": 0.2}}
    >>> fit = sweep.rates(sweep.run(spec, "study.zarr", progress=False), "w1", along="N")
    >>> fit.order_low.item() < 0.5 < fit.order_high.item()
    True
    """
    with warnings_kept:
        table = as_errors(ds, error)
        result = rate_table(table, error, along, t)
        if result.along != "path" and is_tied(table) and (result.points < 2).all():
            message = 'No line of the grid has two points, because h follows N. Use along="path".'
            warnings.warn(message, SweepWarning, stacklevel=2)
        else:
            _warn_of_doubtful_lines(result)
        names = long_names.of_rates(result.attrs["error"], result.attrs["along"])
        result = for_user(result.drop_vars("remarks"), names)
        # Programs read σ² and ν as columns of `to_dataframe()`, which leaves out every index.
        # xarray selects by these coordinates even without one.
        return result.drop_indexes(["sigma2", "nu"], errors="ignore")


def _warn_of_doubtful_lines(result: xr.Dataset) -> None:
    """Warn of each line that has a serious remark. Its routine remarks often give the cause."""
    notes = []
    for note, remarks in zip(result.note.values.flat, result.remarks.values.flat, strict=True):
        if serious(remarks.items):
            notes.append(note)
    warn_of_notes(notes, stacklevel=3)


def warn_of_notes(notes: Iterable[str], stacklevel: int) -> None:
    """Raise each distinct note as a warning. `stacklevel` counts from the caller."""
    for note in dict.fromkeys(notes):
        if note:
            warnings.warn(note, SweepWarning, stacklevel=stacklevel + 1)


def rate_table(
    table: xr.Dataset, error: str, along: str | None, t: float | str | None
) -> xr.Dataset:
    """The result of `rates` for a table of errors, with `remarks` in place of the warnings."""
    reported = checked_error(error)
    along = checked_axis(table, along)
    proved = proved_order(table, reported, along)
    whole_table = table
    if along == "path":
        table = on_path(table)
    axis = _axis(table, reported, along, proved)

    # The variables share their grid. Aligning them by its indexes would take longer than a fit.
    grid_indexes = [name for name in _GRID_INDEXES if name in table.xindexes]
    facts = _facts_of_points(table.drop_indexes(grid_indexes), reported, along, t)

    def rate_of_line(*columns: Array) -> Rate:
        return Line(axis, Points(*columns)).rate()

    # Only the first column needs coordinates, since the result takes them from it.
    values = facts["value"]
    others = [facts[name].variable.set_dims(values.sizes) for name in Points._fields[1:]]
    columns = [values, *others]
    outputs = xr.apply_ufunc(
        rate_of_line,
        *columns,
        input_core_dims=[[axis.parameter]] * len(columns),
        output_core_dims=[[]] * len(Rate._fields),
        output_dtypes=_RATE_DTYPES,
        vectorize=True,
    )
    variables = dict(zip(Rate._fields, outputs, strict=True))
    result = xr.Dataset(variables, attrs={"error": reported.name, "along": along, "proved": proved})
    for name in grid_indexes:
        if name in result.coords:
            result = result.set_xindex(name)

    remarks = [list(of_line.items) for of_line in result.remarks.values.flat]
    remarks_by_note = dict(zip(result.note.values.flat, remarks, strict=True))
    result = with_origin(result, Origin(whole_table, t, remarks_by_note))

    covered = facts["covered"]
    if covered.all():
        return result
    proved_by_line = xr.full_like(result.order, proved).where(covered)
    return result.assign(proved=proved_by_line).assign_attrs(proved=np.nan)


def _axis(table: xr.Dataset, error: ReportedError, along: str, proved: float) -> Axis:
    labels = table.h.values if along == "h" else table.N.values
    steps = np.zeros(len(labels)) if along == "N" else table.h.values
    power = 1 if error.floor == "linear" else 2
    advises_control = "weak_N_error" not in table and allows_control(table)
    return Axis(error.name, along, labels, steps, horizon(table), power, proved, advises_control)


def _facts_of_points(
    table: xr.Dataset, error: ReportedError, along: str, t: float | str | None
) -> dict[str, xr.DataArray]:
    """Each field of `Points`, over those dimensions of the table on which it depends."""
    sizes = measured(table, error, t).assign(psi_share=0.0)
    if error.name == "strong" and "w1_error" in table:
        exact = measured(table, ERRORS["w1"], t)
        sizes["psi_share"] = sizes.value / exact.value - 1
    if along == "N":
        sizes = without_impossible_floors(sizes, table)

    noiseless = (table.sigma == 0) & (table.get("weak_noise", 1) == 0)
    known_causes = causes(table, error, t)
    facts = {str(name): values for name, values in sizes.data_vars.items()}
    facts["covered"] = is_covered(table) & meets_hypotheses(table, error.name)
    facts["noiseless"] = noiseless.reset_coords(drop=True)
    facts["staircase"] = known_causes.staircase.reset_coords(drop=True)
    facts["max_order"] = known_causes.max_order.reset_coords(drop=True)
    return facts


def proved_order(table: xr.Dataset, error: ReportedError, along: str) -> float:
    """The lower bound on the order that the paper proves."""
    in_N, in_h = error.orders
    if along == "h":
        return float(in_h)
    if along == "N":
        return float(in_N)
    path = on_path(table)
    if path.sizes["N"] < 2:
        return float(in_N)

    # Along a path where h falls like N^-a, the slower of the two terms gives the order.
    a = -np.polyfit(np.log(path.N.values), np.log(path.h.values), 1)[0]
    orders = [order for order in (in_N, in_h * a) if order]
    return round(float(min(orders, default=0)), 2)


def default_axes(table: xr.Dataset) -> list[str]:
    """The path of a tied grid, or else each axis along which some line has two points."""
    if is_tied(table):
        return ["path"]
    has_runs = table.runs > 0
    return [dim for dim in ("N", "h") if (has_runs.sum(dim) > 1).any()]


def default_errors(table: xr.Dataset, along: str) -> list[str]:
    """The errors to fit: strong and weak, W1 if Ψ is off, and the control's part if any."""
    names = ["strong"]
    if (abs(psi_share(table)) > PSI_OFF).any():
        names.append("w1")
    part = "weak_h" if along == "h" else "weak_N"
    if f"{part}_error" in table:
        names.append(part)
    return [*names, "weak"]


def default_rates(
    table: xr.Dataset, error: str | None = None, along: str | None = None, t: str | None = None
) -> list[xr.Dataset]:
    """The orders asked for, or else those of `default_errors` along `default_axes`."""
    axes = [along] if along else default_axes(table)
    fits = []
    for axis in axes:
        names = [error] if error else default_errors(table, axis)
        for name in names:
            fits.append(rate_table(table, name, axis, t))
    return fits
