"""One error, by name, from a table of errors: its value, its interval, and whether it is noise."""

import json
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from sweep._analysis.errors import errors
from sweep._analysis.results import Results, with_grid
from sweep._analysis.summary import Z95
from sweep._exceptions import InputError
from sweep._spec.section import choice
from sweep._spec.values import number

# The orders in N that the paper proves, as lower bounds. In h it proves 1.
PROVED = {
    "strong": 0.5,
    "w1": 0.5,
    "weak": 1.0,
    "l2": 1.0,
    "cdf": 0.5,
    "test": 1.0,
    "chaos": 0.5,
    "chaos_squared": 1.0,
    "drift_gap": 0.5,
    "drift_gap_squared": 1.0,
}


def as_errors(source: Results) -> xr.Dataset:
    """A store, its dataset or its errors, as errors with all three grid dimensions."""
    if not (isinstance(source, xr.Dataset) and "runs" in source):
        return errors(source)
    return with_grid(source, []).set_xindex("sigma2")


def horizon(ds: xr.Dataset) -> float:
    return json.loads(ds.attrs["spec"])["model"]["T"] if "spec" in ds.attrs else 1.0


def checked_choice(name: str, value: Any, options: tuple[str, ...]) -> str:
    try:
        return choice(str(value).removesuffix("_error"), options)
    except ValueError as error:
        raise InputError(f"{name} = {value!r} {error}") from None


def _at(table: xr.Dataset, t: float | str | None) -> xr.Dataset:
    """The errors at one time, or their supremum over the times, under their plain names."""
    if "t" in table.coords and "t" not in table.dims:  # the user has selected a time already
        t = table.t.item() if t is None else t
        timed = [name for name in table if str(name).endswith("_t")]
        table = table.drop_vars("t").assign(table[timed].expand_dims("t").data_vars)
    if t is None:
        return table
    times = table.t.values if "t" in table.coords else np.array([])
    with suppress(ValueError):
        t = number(t)
    if t == "sup" and len(times):
        suffix = "_sup"
    elif not isinstance(t, str) and np.isclose(times, t, rtol=1e-9, atol=0).any():
        suffix, table = "_t", table.sel(t=t, method="nearest", drop=True)
    else:
        raise InputError(f"t = {t!r} needs measure.times. This store has {times.tolist()}.")
    names = {name: str(name).removesuffix(suffix) for name in table if str(name).endswith(suffix)}
    return table[[*names, "runs"]].rename(names)


def measured(table: xr.Dataset, error: str, t: float | str | None = None) -> xr.Dataset:
    """One error as `value`, `low`, `high`, and whether it is `noisy`: lost in its own noise."""
    table = _at(table, t)
    name = "test_bias" if error == "test" else f"{error}_error"
    if name not in table or (table[name].isnull().all() and table.runs.any()):
        raise InputError(f"This store has no {name} there. Ask for it under [measure].")
    value, half = abs(table[name]), table[f"{error}_precision"]
    # Student's t in place of the precision's 1.96, which matters with few runs.
    half = half * (special.stdtrit(np.maximum(table.runs - 1, 1), 0.975) / Z95)
    low, high, noisy = value - half, value + half, value <= (1.5 * half if error == "test" else 0)
    if error == "weak":
        value, low, high = table.weak_binned, table.weak_low, table.weak_high
        noisy = (table.weak_runs_needed > table.runs) | (value <= 0)
    if error in ("strong", "w1", "weak") and "reference_error" in table:
        noisy |= value < 10 * table.reference_error
    result = xr.Dataset({"value": value, "low": low, "high": high, "noisy": noisy})
    # The bias is the only floor that a strong error can have as N grows.
    bounded = error in ("strong", "w1") and "weak_high" in table
    return result.assign(bias=table.weak_high if bounded else xr.full_like(value, np.inf))
