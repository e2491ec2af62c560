"""One cell along x: the runs' mean of u with a pointwise band, and the bias in each bin."""

import warnings

import numpy as np
import xarray as xr

from sweep._analysis import long_names
from sweep._analysis.checks import are_alike
from sweep._analysis.errors import error_table
from sweep._analysis.intervals import GroupedMean, quantile
from sweep._analysis.reduce import Index, reduce_cells
from sweep._analysis.reference_margins import ReferenceMargins
from sweep._analysis.results import Results, cell_dims, is_signed, measured_times, results, scales
from sweep._analysis.summary import Z95, Summary, Tables, levels
from sweep._arrays import Array, FloatArray
from sweep._cautions import old_faults
from sweep._direct.selector import Selector, narrowed, position
from sweep._exceptions import InputError, SweepWarning
from sweep._process_state import warnings_kept
from sweep._remarks import warn
from sweep._spec.sections.grid import Cell
from sweep._store.description import Description
from sweep._store.long_names import for_user

_RARE_RUN = 3  # A rare run is taken to differ from the others by this many standard deviations.
_SAME_POINT = 1e-11  # Points that are closer than this lie on one jump of the solution.
_NO_WIDTH = 1e-6  # A bin below this share of the median width is too narrow to divide by.
_VISIBLE = 0.01  # A smaller share of the range of u would not show in a plot.
_ONE_JUMP = (
    "The exact solution is a single jump, so the store measured the runs only there. "
    "sweep.simulate with staircase=True gives whole runs."
)


def one_cell(source: Results, /, **keywords: float | str | None) -> tuple[xr.Dataset, Cell]:
    """The dataset of the cell that the keywords name, and that cell.

    An axis may be left out if only one of its values has runs.
    """
    ds = results(source)
    dims = cell_dims(ds)
    names = [*dims[:-1], _likely_name_of_noise(ds)]
    chosen = {name: value for name, value in keywords.items() if value is not None}
    ds = narrowed(ds, dims, chosen)

    done = ds.done.astype(bool).compute()
    if not done.any():
        selector = Selector.of_dataset(ds, dims)
        description = "; ".join(f"{name} = {selector.describe(name)}" for name in names)
        raise InputError(f"There is no finished batch with {description}.")

    for dim in dims:
        has_runs = done.any(set(done.dims) - {dim})
        ds = ds.isel({dim: has_runs.values})
    labels = Selector.of_dataset(ds, dims).single(names)
    return ds, Cell(labels["N"], labels["h"], labels["sigma"])


def _likely_name_of_noise(ds: xr.Dataset) -> str:
    """The variable in which the sweep was most likely given: nu, or whichever is rounder."""
    if Description.of(ds).viscosity == "nu":
        return "nu"
    noise = Selector.of_dataset(ds, ["sigma"])
    if len(noise.describe("sigma")) < len(noise.describe("sigma2")):
        return "sigma"
    return "sigma2"


def _summary_at(ds: xr.Dataset, time_index: int) -> tuple[Summary, Tables]:
    """The summary and the reference's tables of a dataset's only cell, at one of its times."""

    def at_time(_: Index, summaries: list[Summary], tables: list[Tables]) -> tuple[Summary, Tables]:
        return summaries[time_index], tables[time_index]

    [result] = reduce_cells(ds, at_time).values()
    return result


def profiles(ds: xr.Dataset) -> xr.Dataset:
    """One cell's CDFs along `k`, and its bias along `bin`, at T. `ds` comes from `one_cell`."""
    summary, tables = _summary_at(ds, -1)
    N = ds.N.item()
    batch_size = Description.of(ds).batch_size
    runs = summary.moments["psi"].count
    ds = ds.squeeze(cell_dims(ds))

    first_batch = int(ds.done.values.argmax())
    counts_of_batch = ds.cdf_count.isel(batch=first_batch).values
    cdfs = {
        "x": ds.weak_x.values,
        "exact": levels(tables),
        "pooled": summary.sums["cdf_count"] / (N * runs),
        "one_batch": counts_of_batch / (N * batch_size),
    }
    biases = _bias_by_bin(summary, ds.bin_end.values[:-1])

    variables = {name: ("k", values) for name, values in cdfs.items()}
    variables |= {name: ("bin", values) for name, values in biases.items()}
    return xr.Dataset(variables, attrs={"runs": runs, "batch_size": batch_size})


def _bias_by_bin(summary: Summary, ends: FloatArray) -> dict[str, FloatArray]:
    """The mean of E Fᴺ − F over each bin between these ends, which leave out the two tails."""
    width = np.diff(ends)
    inner = slice(1, -1)
    if "control" in summary.sums:
        areas = summary.control("area")
        # Every run adds the same `limit_area`.
        due_to_h = summary.control("limit_area")[:, inner].sum(axis=0) / summary.runs
    else:
        areas = summary.areas
        due_to_h = np.nan * width
    bias = GroupedMean.of(areas[:, inner], summary.runs_by_group)

    centre = ends[:-1] + width / 2
    has_width = width > _NO_WIDTH * np.median(width)
    integrals = {"bias": bias.mean, "due_to_h": due_to_h, "margin": bias.margin()}
    means = {"centre": centre[has_width]}
    for name, integral in integrals.items():
        means[name] = integral[has_width] / width[has_width]
    return means


def _half_width(
    summary: Summary, x: FloatArray, exact: FloatArray, step: float, variation: float
) -> FloatArray:
    """The half-width of the band for E Fᴺ. `step` is one particle's, and `variation` is that of u.

    Student's interval fails where the runs seldom differ, since a sample may hold no run that does.
    The score interval for a count of rare events allows for that, given the size of one event. In
    the tails that is one particle. Beside a front, it is what moving the front would change.
    """
    shares = summary.moments["shares"]
    runs = summary.runs
    rare_deviation = _RARE_RUN * np.sqrt(runs)  # in standard errors

    areas = GroupedMean.of(summary.areas, summary.runs_by_group)
    front_shift = rare_deviation * areas.standard_error.sum() / variation
    changes = []
    for F in exact, shares.mean:
        for shift in -front_shift, front_shift:
            shifted = np.interp(x + shift, x, F)
            changes.append(abs(shifted - F))

    beyond_scatter = np.max(changes, axis=0) - rare_deviation * shares.standard_error
    event_size = np.maximum(step, beyond_scatter)
    for_rare_events = Z95**2 / 2 * event_size / runs
    students = quantile(shares.count) * shares.standard_error
    return for_rare_events + np.hypot(students, for_rare_events)


def _runs_are_alike(ds: xr.Dataset, summary: Summary) -> bool:
    """Whether the cell's runs are all the same. The table of errors is made only if they may be."""
    may_be_alike = summary.moments["w1"].is_constant and ds.sigma == 0
    return bool(may_be_alike and are_alike(error_table(ds)).all())


def _warn_of_rough_reference(
    margins: ReferenceMargins, half_width: FloatArray, is_shown: Array
) -> None:
    """Warn if `exact` may be off by more than the band's half-width, which is in units of F."""
    margin = margins.of_solution
    least_to_matter = margins.amplitude * np.fmax(half_width, _VISIBLE)
    is_doubtful = is_shown & (margin > least_to_matter)
    if not is_doubtful.any():
        return
    worst = np.where(is_doubtful, margin, 0).argmax()
    warnings.warn(
        f"The reference solution may be displaced by {margins.displacement:.1g} along x, so "
        f"`exact` may be off by {margin[worst]:.2g} near x = {margins.x[worst]:.4g}. The band does "
        "not allow for that, so a gap between the two there need not be a bias.",
        SweepWarning,
        stacklevel=4,
    )


def mean_solution(ds: xr.Dataset, t: float | str | None) -> xr.Dataset:
    """The result of `profile`, for a dataset from `one_cell`."""
    warn(old_faults(ds), stacklevel=3)
    times = measured_times(ds)
    time_index = -1 if t is None else position("t", times, t)
    summary, tables = _summary_at(ds, time_index)
    x = tables["weak_x"]
    exact = levels(tables)
    mean = summary.moments["shares"].mean

    # The summary is of F, and u = offset + scale·F.
    to_u = scales(ds).compute()
    offset = to_u.u_offset.item()
    scale = to_u.u_scale.item()
    variation = to_u.u_variation.item()

    step = variation / abs(scale) / ds.N.item()
    half_width = _half_width(summary, x, exact, step, variation)
    if _runs_are_alike(ds, summary):
        half_width = np.zeros_like(half_width)
    band = np.array([mean - half_width, mean + half_width])
    if not is_signed(ds).any():
        band = band.clip(0, 1)
    low, high = np.sort(offset + scale * band, axis=0)

    # The points coincide at a jump, where the exact solution has no one value. The last is kept.
    is_distinct = np.append(np.diff(x) > _SAME_POINT, True)
    repeats_previous = np.append(False, ~is_distinct[:-1])
    exact_u = offset + scale * exact
    exact_u[repeats_previous] = np.nan
    if is_distinct.sum() == 1:
        warnings.warn(_ONE_JUMP, SweepWarning, stacklevel=3)
    margins = ReferenceMargins(tables, abs(scale))
    _warn_of_rough_reference(margins, half_width, is_distinct & ~repeats_previous)

    curves = {"mean": offset + scale * mean, "low": low, "high": high, "exact": exact_u}
    variables = {name: ("x", curve[is_distinct]) for name, curve in curves.items()}
    attrs = {dim: ds[dim].item() for dim in cell_dims(ds)}
    attrs["t"] = float(times[time_index])
    attrs["runs"] = summary.moments["w1"].count
    return xr.Dataset(variables, {"x": x[is_distinct]}, attrs)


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
    with warnings_kept:
        selected, _ = one_cell(ds, N=N, h=h, sigma=sigma, sigma2=sigma2, nu=nu, **settings)
        return for_user(mean_solution(selected, t), long_names.OF_PROFILE)
