"""Whether one variant of a study is better than another, from runs that are paired by number."""

import numpy as np
import xarray as xr

from sweep._analysis.errors import errors
from sweep._analysis.intervals import quantile
from sweep._analysis.results import Results, cell_dims, results, scales
from sweep._analysis.selection import at_time, checked_choice, measured
from sweep._direct.selector import position
from sweep._exceptions import InputError
from sweep._spec.reported import ERRORS, ReportedError
from sweep._spec.sections.scheme import Scheme
from sweep._time_axis import timed

_ROUNDING = 1e-9  # two ways to write one step may differ by this share of an error


def _unpaired(own: xr.Dataset, base: xr.Dataset) -> xr.Dataset:
    """The difference, with limits that hold however the two estimates are correlated."""
    limits = {"low": own.low - base.high, "high": own.high - base.low}
    return xr.Dataset({"difference": own.value - base.value, **limits})


def _paired(
    own: xr.DataArray, base: xr.DataArray, kind: ReportedError, unpaired: xr.Dataset, slack: object
) -> xr.Dataset:
    """The mean difference over the runs that both variants have, with Student's interval.

    Differences that do not scatter say nothing of their variance, so the unpaired margins then
    apply. The exception is a distance that is equal in every run, which shows the same scheme.
    """
    each = own - base
    runs = each.count("run")
    mean, level = (v.where(each.notnull()).sum("run") / runs.where(runs > 0) for v in (each, base))
    several = runs.where(runs > 1)
    spread = np.sqrt(((each - mean) ** 2).sum("run") / (several - 1) / several)
    skewness = kind.skewness
    rounding = _ROUNDING * abs(level)
    half = xr.apply_ufunc(np.vectorize(quantile), runs.clip(2), skewness) * spread
    half = half + slack + rounding
    holds = (spread > rounding) | ((spread + abs(mean) <= rounding) & (not kind.dims))
    shift = mean - unpaired.difference
    return xr.Dataset(
        {
            "difference": mean,
            "low": (mean - half).where(holds, unpaired.low + shift - rounding),
            "high": (mean + half).where(holds, unpaired.high + shift + rounding),
            "ratio": 1 + mean / level.where(level != 0),
            "runs": runs,
        }
    )


def _verdict(
    found: xr.Dataset, own: xr.Dataset, base: xr.Dataset, kind: ReportedError
) -> xr.DataArray:
    """What the interval shows. A lower bias is only better if the two biases add to over 0."""
    side = 1 * (found.low > 0) - 1 * (found.high < 0)
    sign = 1 * (own.low + base.low > 0) - 1 * (own.high + base.high < 0) if kind.dims else 1
    worse = side * (0 if kind.name == "observed" else sign)
    verdict = xr.where(side > 0, "higher", xr.where(side < 0, "lower", "cannot tell"))
    return xr.where(worse > 0, "worse", xr.where(worse < 0, "better", verdict))


def comparison(
    ds: xr.Dataset,
    table: xr.Dataset,
    dimension: str,
    error: str,
    baseline: float | str | None,
    t: float | str | None,
) -> xr.Dataset:
    """The result of `compare`, for a dataset from `results` and its table of errors."""
    kind = ERRORS[checked_choice("error", error, ERRORS)]
    if not (lists := [dim for dim in cell_dims(ds)[:-3] if ds.sizes[dim] > 1]):
        raise InputError(
            "These results have one variant, so there is nothing to compare. Give a setting as a "
            'list, such as noise = ["iid", "lattice"], and run the sweep again.'
        )
    if dimension not in lists:
        raise InputError(f"{dimension} is not a list of this study. Compare {' or '.join(lists)}.")
    first = 0 if baseline is None else position(dimension, ds[dimension].values, baseline)

    def at_baseline(data: xr.Dataset) -> xr.Dataset:
        return data.isel({dimension: first}, drop=True, missing_dims="ignore")

    own, now = measured(table, kind, t), at_time(table, t)
    if kind.dims:  # these keep their sign
        own = own.assign(value=now[kind.variable], low=now[kind.low], high=now[kind.high])
    base = at_baseline(own)
    found = _unpaired(own, base)
    if paired := bool(kind.per_run and t != "sup"):
        values = ds[kind.source] if t is None else ds[timed(kind.source)]
        if t is not None:
            values = values.isel(t=position("t", ds.t.values, t), drop=True)
        # Variants of one problem share their reference, whose error then nearly cancels.
        factor = 2 * scales(table).u_variation if kind.name == "l2" else float(kind.is_w1)
        slack = now.reference_error * (0 if dimension in Scheme.model_fields else factor)
        each = xr.Dataset({"value": values.compute(), "slack": slack})
        other = at_baseline(each)
        found = _paired(each.value, other.value, kind, found, each.slack + other.slack)
        found["ratio"] = found.ratio.where(~base.noisy)
    else:
        found["ratio"] = own.value.where(~own.noisy) / base.value.where(~base.noisy)
        found["runs"] = np.minimum(table.runs, at_baseline(table).runs)
    is_other = table[dimension] != (label := table[dimension].values.tolist()[first])
    kept = is_other | found.difference.isnull()
    result = {
        "difference": found.difference,
        "difference_low": found.low.where(kept, 0),
        "difference_high": found.high.where(kept, 0),
        "ratio": found.ratio.where(kept, 1),
        "runs": found.runs,
        "verdict": _verdict(found, own, base, kind).where(is_other, "baseline"),
    }
    attrs = {"error": kind.name, "dimension": dimension, "baseline": label, "paired": int(paired)}
    return xr.Dataset(result, attrs=attrs).transpose(*own.value.dims)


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
    ds = results(ds)
    return comparison(ds, errors(ds), dimension, error, baseline, t)
