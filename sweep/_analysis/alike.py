"""Cells whose runs are all alike, as they are from a fixed start when there is no noise.

Then E Fᴺ is Fᴺ, so the weak error is W1, and only the reference's error is left in an interval.
"""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sweep._analysis.intervals import GroupedMean
from sweep._analysis.results import has_default
from sweep._analysis.summary import Place, Summary
from sweep._arrays import Array
from sweep._spec.reported import ERRORS

_BEYOND_CHANCE = 20  # fewer runs from a random start can draw the same atoms by chance
_ROUNDING = 1e-12


def runs_to_agree(ds: xr.Dataset) -> xr.DataArray:
    """For each variant, how many equal runs without noise show that all its runs are alike.

    A user's step may have a noise of its own, which one run cannot show.
    """
    optimal = has_default(ds, "scheme", "start", "optimal")
    fixed = optimal | has_default(ds, "model", "initial", "dirac")
    built_in = has_default(ds, "scheme", "step", None)
    return xr.where(fixed, xr.where(built_in, 1, 2), _BEYOND_CHANCE)


def without_scatter(
    summary: Summary, tables: dict[str, Array], place: Place, found: dict[str, ArrayLike]
) -> dict[str, ArrayLike]:
    """The estimates that replace those `found`. There are none if the runs met noise or differ."""
    w1, sums = summary.moments["w1"], summary.sums
    scatter = GroupedMean.of(sums["cdf_profile"][:, 0], sums["runs"]).standard_error.sum()
    rounding = _ROUNDING * place.amplitude * (np.abs(tables["weak_x"]).max() + place.t)
    if place.is_noisy or not w1.is_constant:
        return {}
    errors = [e for e in ERRORS.values() if e.low in found and (place.t or not e.option)]
    if w1.count < (place.runs_to_agree if place.t else min(place.runs_to_agree, 2)):
        return {end: np.full_like(found[end], np.nan) for e in errors for end in (e.low, e.high)}
    if scatter > rounding:  # the runs differ, though their distances agree
        return {}
    reference, is_exact = float(tables["reference_error"]), place.t and w1.mean < rounding
    result: dict[str, ArrayLike] = {}
    for error in errors:
        value = np.asarray(w1.mean if error.has_interval else found[error.variable])
        value = 0 * value if is_exact and not error.dims else value
        # A squared distance moves by at most twice the variation times the change in L¹.
        slack = reference * (1 if error.is_w1 else 2 * place.variation if error.name == "l2" else 0)
        low = value - slack if error.dims else np.maximum(value - slack, 0)
        result |= {error.variable: value, error.precision: np.zeros_like(value)}
        result |= {error.low: low, error.high: value + slack}
    weak = {"binned": result["weak_error"], "noise": 0, "unseen": 0, "widened": 0}
    return result | {f"weak_{k}": v for k, v in (weak | {"runs_needed": w1.count}).items()}
