"""Whether one variant of a study is better than another, from runs that are paired by number.

Variants draw the same random numbers, so pairing helps if they use them alike. This was measured on
6,000 runs of W1 for Burgers' equation, with N = 64, h = 1/8 and σ² = 0.2:

- Euler and Strang have a correlation of 0.88, and pairing narrows the interval 2.9 times. The
  interval holds 97% of the time with 3, 5 or 20 runs.
- Iid and lattice noise have a correlation of 0.00, and pairing gains nothing. The interval holds
  95%, 96% and 97% of the time with 3, 5 and 20 runs.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from sweep._analysis import long_names
from sweep._analysis.errors import error_table, warn_of_errors
from sweep._analysis.intervals import quantile
from sweep._analysis.origin import Origin, with_origin
from sweep._analysis.results import Results, cell_dims, results
from sweep._analysis.selection import at_time, checked_error, measured
from sweep._direct.selector import position
from sweep._exceptions import InputError
from sweep._process_state import warnings_kept
from sweep._spec.reported import ReportedError
from sweep._spec.sections.scheme import Scheme
from sweep._store.long_names import for_user
from sweep._time_axis import timed

_ROUNDING = 1e-9  # Two ways to write one step may differ by this share of an error.


def compare(
    ds: Results,
    dimension: str,
    error: str = "w1",
    *,
    baseline: float | str | None = None,
    t: float | str | None = None,
) -> xr.Dataset:
    """How an error differs between the values of a study's dimension, in every cell.

    An error that is a mean over the runs is compared run by run, which narrows the interval as far
    as the variants are correlated. The weak errors and `cdf` cannot be paired, so their two
    intervals are combined, which is conservative.

    Parameters
    ----------
    ds : path or xarray.Dataset
        A study's store or its dataset.
    dimension : str
        A setting that is a list, such as ``"splitting"``.
    error : str
        The error, such as ``"w1"``, ``"strong"`` or ``"weak"``.
    baseline : str or float, optional
        The value that the others are compared with. By default the first in the dataset.
    t : float or "sup", optional
        One of the sweep's times, or the largest error over them. By default T.

    Returns
    -------
    xarray.Dataset
        `difference` is each value's error less the baseline's, in its 95% interval from
        `difference_low` to `difference_high`, and `ratio` is their quotient. `verdict` says what
        the interval shows, and `runs` how many runs both have. The attribute `paired` is 1 or 0.

    Examples
    --------
    >>> grid = {"N": 100, "h": "1/64", "sigma2": 0.2}
    >>> spec = {"runs": 20, "grid": grid, "scheme": {"noise": ["iid", "lattice"]}}
    >>> found = sweep.compare(sweep.run(spec, "pair.zarr", progress=False), "noise")
    >>> found.verdict.sel(noise="lattice").item()
    'better'
    """
    with warnings_kept:
        ds = results(ds)
        table = error_table(ds)
        warn_of_errors(table, checked_error(error), stacklevel=2)
        result = comparison(ds, table, dimension, error, baseline, t)
        return for_user(result, long_names.of_comparison(result.attrs["error"]))


@dataclass(frozen=True)
class _Baseline:
    """The place along one of a study's dimensions with which the others are compared."""

    dimension: str
    index: int

    def of(self, data: xr.Dataset) -> xr.Dataset:
        return data.isel({self.dimension: self.index}, drop=True, missing_dims="ignore")


def comparison(
    ds: xr.Dataset,
    table: xr.Dataset,
    dimension: str,
    error: str,
    baseline: float | str | None,
    t: float | str | None,
) -> xr.Dataset:
    """The result of `compare`, for a dataset from `results` and its table of errors."""
    reported = checked_error(error)
    base = _checked_baseline(ds, dimension, baseline)
    sizes = measured(table, reported, t)
    at_t = at_time(table, t)
    if reported.dims:  # Test functions and observables keep their sign.
        sizes["value"] = at_t[reported.variable]
        sizes["low"] = at_t[reported.low]
        sizes["high"] = at_t[reported.high]
    base_sizes = base.of(sizes)

    change = _unpaired(sizes, base_sizes)
    is_paired = bool(reported.per_run) and t != "sup"
    if is_paired:
        slack = _reference_margin(ds, at_t, reported, dimension, t)
        runs = xr.Dataset({"value": _value_by_run(ds, reported, t), "slack": slack})
        base_runs = base.of(runs)
        both_slacks = runs.slack + base_runs.slack
        change = _paired(runs.value, base_runs.value, reported, change, both_slacks)
        change["ratio"] = change.ratio.where(~base_sizes.noisy)
    else:
        clear = sizes.value.where(~sizes.noisy)
        change["ratio"] = clear / base_sizes.value.where(~base_sizes.noisy)
        change["runs"] = np.minimum(table.runs, base.of(table).runs)

    # The baseline differs from itself by exactly 0, wherever it has runs.
    label = table[dimension].values.tolist()[base.index]
    is_other = table[dimension] != label
    is_kept = is_other | change.difference.isnull()
    verdict = _verdict(change, sizes, base_sizes, reported)
    variables = {
        "difference": change.difference,
        "difference_low": change.low.where(is_kept, 0),
        "difference_high": change.high.where(is_kept, 0),
        "ratio": change.ratio.where(is_kept, 1),
        "runs": change.runs,
        "verdict": verdict.where(is_other, "baseline"),
    }
    attrs = {
        "error": reported.name,
        "dimension": dimension,
        "baseline": label,
        "paired": int(is_paired),
    }
    result = xr.Dataset(variables, attrs=attrs).transpose(*sizes.value.dims)
    return with_origin(result, Origin(table, t))


def _checked_baseline(ds: xr.Dataset, dimension: str, label: float | str | None) -> _Baseline:
    study_dims = cell_dims(ds)[:-3]
    lists = [dim for dim in study_dims if ds.sizes[dim] > 1]
    if not lists:
        raise InputError(
            "These results have one variant, so there is nothing to compare. Give a setting as a "
            'list, such as noise = ["iid", "lattice"], and run the sweep again.'
        )
    if dimension not in lists:
        raise InputError(f"{dimension} is not a list of this study. Compare {' or '.join(lists)}.")
    if label is None:
        return _Baseline(dimension, 0)
    return _Baseline(dimension, position(dimension, ds[dimension].values, label))


def _value_by_run(ds: xr.Dataset, error: ReportedError, t: float | str | None) -> xr.DataArray:
    if t is None:
        return ds[error.source].compute()
    time_index = position("t", ds.t.values, t)
    return ds[timed(error.source)].isel(t=time_index, drop=True).compute()


def _reference_margin(
    ds: xr.Dataset, at_t: xr.Dataset, error: ReportedError, dimension: str, t: float | str | None
) -> xr.DataArray:
    """How far the error of each variant's reference can move a difference of means over runs.

    Variants of one problem share their reference. Its error cancels between their biases, but not
    between their distances, since the variants may lie on opposite sides of it.
    """
    if error.is_w1:
        return at_t.reference_error
    is_shared = dimension in Scheme.model_fields
    if not (error.is_l2 or (error.name == "test" and not is_shared)):
        return xr.zeros_like(at_t.reference_error)

    # The margin is what the reference's error has added to the variant's own interval.
    names = {"reference_error", timed("reference_error")}.intersection(ds)
    as_if_exact = ds.assign({name: xr.zeros_like(ds[name]) for name in names})
    plain_high = at_time(error_table(as_if_exact), t)[error.high]
    return (at_t[error.high] - plain_high).fillna(0)


def _unpaired(sizes: xr.Dataset, base: xr.Dataset) -> xr.Dataset:
    """The difference, with limits that hold however the two estimates are correlated."""
    difference = sizes.value - base.value
    low = sizes.low - base.high
    high = sizes.high - base.low
    return xr.Dataset({"difference": difference, "low": low, "high": high})


def _paired(
    values: xr.DataArray,
    base_values: xr.DataArray,
    error: ReportedError,
    unpaired: xr.Dataset,
    slack: xr.DataArray | float,
) -> xr.Dataset:
    """The mean difference over the runs that both variants have, with Student's interval.

    Differences that do not scatter say nothing of their variance, so the unpaired margins then
    apply. The exception is a distance that is equal in every run, which shows the same scheme.
    """
    differences = values - base_values
    runs = differences.count("run")

    def mean_over_pairs(by_run: xr.DataArray) -> xr.DataArray:
        total = by_run.where(differences.notnull()).sum("run")
        return total / runs.where(runs > 0)

    mean = mean_over_pairs(differences)
    base_mean = mean_over_pairs(base_values)
    ratio = 1 + mean / base_mean.where(base_mean != 0)

    count = runs.where(runs > 1)
    sum_of_squares = ((differences - mean) ** 2).sum("run")
    standard_error = np.sqrt(sum_of_squares / (count - 1) / count)
    students = xr.apply_ufunc(np.vectorize(quantile), runs.clip(2), error.skewness)
    rounding = _ROUNDING * abs(base_mean)
    half_width = students * standard_error + rounding

    is_pairing_valid = standard_error > rounding
    if not error.dims:
        is_always_equal = standard_error + abs(mean) <= rounding
        is_pairing_valid = is_pairing_valid | is_always_equal
        slack = xr.where(is_always_equal, 0, slack)
    half_width = half_width + slack
    shift = mean - unpaired.difference
    low = (mean - half_width).where(is_pairing_valid, unpaired.low + shift - rounding)
    high = (mean + half_width).where(is_pairing_valid, unpaired.high + shift + rounding)
    return xr.Dataset({"difference": mean, "low": low, "high": high, "ratio": ratio, "runs": runs})


def _sign(low: xr.DataArray, high: xr.DataArray) -> xr.DataArray:
    """1 for an interval that lies above 0, −1 for one below it, and 0 for any other."""
    is_above = low > 0
    is_below = high < 0
    return is_above.astype(int) - is_below.astype(int)


def _verdict(
    change: xr.Dataset, sizes: xr.Dataset, base: xr.Dataset, error: ReportedError
) -> xr.DataArray:
    """What the interval for the difference shows, in a word."""
    direction = _sign(change.low, change.high)
    if not error.is_error:
        worsening = 0 * direction
    elif error.dims:
        # A lower bias is nearer to zero only if the two biases add to over 0.
        worsening = direction * _sign(sizes.low + base.low, sizes.high + base.high)
    else:
        worsening = direction

    verdict = xr.where(direction < 0, "lower", "cannot tell")
    verdict = xr.where(direction > 0, "higher", verdict)
    verdict = xr.where(worsening < 0, "better", verdict)
    return xr.where(worsening > 0, "worse", verdict)
