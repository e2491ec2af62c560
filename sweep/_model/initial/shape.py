"""What is wrong with the shape of a `cdf` formula, judged before it is clipped to [0, 1]."""

import numpy as np

from sweep._arrays import FloatArray
from sweep._model.profile import Cdf

MUST_RISE = 'A CDF must rise from 0 to 1. For any other data, write initial = { u = "…" }.'
_LEAST_FALL = 1e-7  # a smaller one may be rounding
_FARTHEST_SPIKE = 1e7  # further out, a formula's terms may cancel to less than that accuracy


def _scan(centre: float, width: float) -> FloatArray:
    """Points that are dense within 16 widths of the centre, and thin out up to 10⁶ widths."""
    offsets = np.r_[np.linspace(0, 16, 2**14), np.geomspace(1e-6, 1e6, 2**14)]
    return np.unique(centre + width * np.r_[-offsets, offsets])


def fall(function: Cdf, centre: float = 0.0, width: float = 1.0) -> float | None:
    """A point near the centre at which the function falls markedly, if it falls anywhere."""
    x = _scan(centre, width)
    F = function(x)
    x, F = x[~np.isnan(F)], np.arctan(F[~np.isnan(F)])  # so that huge values do not dominate
    if not (np.maximum.accumulate(F) - F > _LEAST_FALL).any():
        return None
    steepness = -np.diff(F) / (np.diff(x) + 1e-4 * width)
    marked = x[1:][steepness > 0.9 * steepness.max()]
    return float(marked[np.abs(marked - centre).argmin()])


def lost_by_clipping(formula: Cdf, low: float, high: float) -> str | None:
    """A warning if keeping only the rise between low and high loses more than a ramp's ends."""
    centre, width = (low + high) / 2, (high - low) or 1.0
    kept = f"Only its rise from 0 to 1, between x = {low:.4g} and {high:.4g}, is used."
    if (at := fall(formula, centre, width)) is not None:
        return (
            f"model.initial: the formula falls near x = {at:.4g}, and clipping it erases that "
            f"feature. {kept} {MUST_RISE}"
        )
    far, farther = formula(centre + width * np.array([1e3, 1e6]))
    if 1.001 < far < np.inf and farther < 1.001 * far:
        return f"model.initial: the formula levels off at {far:.4g}, and is clipped at 1. {kept}"
    return None


def lost_spike(formula: Cdf, x: FloatArray) -> str | None:
    """A warning if the formula falls among the points x, which show even its narrow features."""
    F = formula(x)
    x, F = x[np.isfinite(F)], np.arctan(F[np.isfinite(F)])
    falls = np.flatnonzero(np.maximum.accumulate(F) - F > _LEAST_FALL)
    if not len(falls) or abs(x[falls[0]]) > _FARTHEST_SPIKE:
        return None
    return (
        f"model.initial: the formula has a narrow feature near x = {x[falls[0]]:.4g}, where it "
        f"falls. That feature is left out. {MUST_RISE}"
    )
