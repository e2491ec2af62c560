"""One cell's solution as data: the runs' mean of u along x, with a pointwise band."""

import warnings

import numpy as np
import xarray as xr

from sweep._analysis.alike import are_alike
from sweep._analysis.errors import error_table
from sweep._analysis.intervals import GroupedMean, quantile
from sweep._analysis.profiles import one_cell
from sweep._analysis.reduce import reduce_cells
from sweep._analysis.results import Results, cell_dims, horizon, is_signed, scales
from sweep._analysis.summary import Z95, Summary, levels
from sweep._arrays import FloatArray
from sweep._cautions import old_faults
from sweep._direct.labels import position
from sweep._exceptions import SweepWarning
from sweep._remarks import warn

_REACH = 3  # standard deviations by which a rare run differs from the others
_SAME_POINT = 1e-11
_ONE_JUMP = (
    "The exact solution is a single jump, so the store measured the runs only there. "
    "sweep.simulate with staircase=True gives whole runs."
)


def _margin(
    summary: Summary, x: FloatArray, exact: FloatArray, step: float, variation: float
) -> FloatArray:
    """The half-width of the band for E Fᴺ. `step` is one particle's, and `variation` is that of u.

    Student's interval fails where the runs seldom differ, since a sample may hold no run that does.
    The score interval for a count of rare events allows for that, given the size of one event. In
    the tails that is one particle. Beside a front, it is what moving the front would change.
    """
    shares, sums = summary.moments["shares"], summary.sums
    runs, error = sums["runs"].sum(), shares.standard_error
    areas = GroupedMean.of(sums["cdf_profile"][:, 0], sums["runs"])
    reach = _REACH * np.sqrt(runs) * areas.standard_error.sum() / variation
    moved = [abs(np.interp(x + d, x, F) - F) for F in (exact, shares.mean) for d in (-reach, reach)]
    unseen = np.max(moved, axis=0) - _REACH * np.sqrt(runs) * error
    rare = Z95**2 / 2 * np.maximum(step, unseen) / runs
    return rare + np.hypot(quantile(shares.count) * error, rare)


def mean_solution(ds: xr.Dataset, t: float | str | None) -> xr.Dataset:
    """The result of `profile`, for a dataset from `one_cell`."""
    warn(old_faults(ds), stacklevel=3)
    times = ds.t.values if "t" in ds.dims else np.array([horizon(ds)])
    at = -1 if t is None else position("t", times, t)
    [(summary, tables)] = reduce_cells(ds, lambda _, found, by: (found[at], by[at])).values()
    scale = scales(ds).compute()
    offset, unit, variation = (scale[name].item() for name in scale)
    x, mean, exact = tables["weak_x"], summary.moments["shares"].mean, levels(tables)
    half = _margin(summary, x, exact, variation / abs(unit) / ds.N.item(), variation)
    if summary.moments["w1"].is_constant and ds.sigma == 0 and are_alike(error_table(ds)).all():
        half = np.zeros_like(half)
    band = np.array([mean - half, mean + half])
    band = band if is_signed(ds).any() else band.clip(0, 1)
    low, high = np.sort(offset + unit * band, axis=0)
    found = {"mean": offset + unit * mean, "low": low, "high": high, "exact": offset + unit * exact}
    attrs = {dim: ds[dim].item() for dim in cell_dims(ds)}
    attrs |= {"t": float(times[at]), "runs": summary.moments["w1"].count}
    # The points coincide at a jump, where the exact solution has no one value. The last is kept.
    distinct = np.append(np.diff(x) > _SAME_POINT, True)
    found["exact"][1:][~distinct[:-1]] = np.nan
    if distinct.sum() == 1:
        warnings.warn(_ONE_JUMP, SweepWarning, stacklevel=3)
    return xr.Dataset({k: ("x", v[distinct]) for k, v in found.items()}, {"x": x[distinct]}, attrs)


def profile(
    ds: Results,
    N: int | None = None,
    h: float | str | None = None,
    sigma: float | None = None,
    *,
    t: float | str | None = None,
    sigma2: float | None = None,
    nu: float | None = None,
    **settings: float | str,
) -> xr.Dataset:
    """One cell's mean solution along x, with its pointwise 95% band and the exact solution.

    Parameters
    ----------
    ds : path or xarray.Dataset
        A store or its dataset.
    N, h, sigma, sigma2, nu : float, optional
        The cell. An axis that has only one value may be left out.
    t : float, optional
        One of the sweep's times. By default T.
    **settings
        The cell's value along each further dimension, such as ``drift="average"``.

    Returns
    -------
    xarray.Dataset
        Along `x`: the runs' `mean` of u, the band from `low` to `high`, and `exact`. The band is
        for the mean of infinitely many runs, so it leaves out `exact` where the bias shows. It is
        NaN with a single batch, and `exact` is NaN at a jump. Read the mean as ``["mean"]``,
        since ``.mean`` is a method.

    Examples
    --------
    >>> spec = {"runs": 20, "grid": {"N": [100, 1000], "h": "1/64", "sigma2": 0.2}}
    >>> u = sweep.profile(sweep.run(spec, "study.zarr", progress=False), N=1000)
    >>> float(abs(u["mean"] - u.exact).max()) < 0.03
    True
    """
    selected, _ = one_cell(ds, N=N, h=h, sigma=sigma, sigma2=sigma2, nu=nu, **settings)
    return mean_solution(selected, t)
