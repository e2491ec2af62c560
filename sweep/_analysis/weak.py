"""An interval for the weak error that holds when noise dominates too.

The runs' mean m estimates the bias μ, integrated over each bin, and the weak error is θ = Σ|μ|.
With ε = m − μ, the estimate's own error is Σ sign(μ) ε over the bins where the bias stands clear
of the noise, and at most Σ|ε| over the others. That bound's 97.5% point is simulated, with ε drawn
from the covariance between groups of batches and with Student's allowance for their number.

The upper limit then grows by what the bins cannot see, and the limits are checked against E W1 and,
with the control, against the triangle inequalities.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from sweep._analysis import intervals
from sweep._analysis.bins import Bins
from sweep._analysis.intervals import GroupedMean
from sweep._analysis.summary import Place, Summary, levels
from sweep._arrays import Array, FloatArray
from sweep._kernel.estimators import phi
from sweep._spec.reported import ERRORS

_DRAWS = 1000
_SIGN_CONFIDENCE = 0.9995  # one-sided confidence at which a bin's sign is taken as known
_CONTROL_SKEWNESS = 2.8  # what the control leaves is quadratic in the noise, like χ² with 1 degree
RESOLVED = 3  # a weak error counts as resolved when it is this many times the noise
_ADVISED = 5  # the ratio to the noise that the advice on runs aims for


@cache
def _multipliers(groups: int) -> FloatArray:
    """Draws of Student's t for each group. They are fixed, so intervals depend on data alone."""
    rng = np.random.RandomState(0)  # unlike Generator's, its streams are frozen
    chi = np.sqrt(rng.chisquare(groups - 1, (_DRAWS, 1)) / (groups - 1))
    return rng.standard_normal((_DRAWS, groups)) / chi


class Interval(NamedTuple):
    """The parts of `ReportedError.interval`, in their order, but for the runs needed."""

    low: float
    high: float
    noise: float  # what noise alone would give on average
    binned: float  # the estimate


def weak_interval(bias: GroupedMean, known_error: float, stretch: float = 1.0) -> Interval:
    """The interval for Σ|μ|.

    `known_error` bounds what the reference and the grids add, and `stretch` moves the upper limit
    out, to allow for skewness.
    """
    estimate, G = float(np.abs(bias.mean).sum()), len(bias.deviations)
    if G < 2:
        return Interval(0.0, np.inf, np.nan, estimate)
    noise = np.einsum("dg,gb->db", _multipliers(G), bias.deviations)
    clear = np.abs(bias.mean) > bias.margin(_SIGN_CONFIDENCE)
    bound = np.where(clear, np.sign(bias.mean) * noise, np.abs(noise)).sum(axis=1)
    half = float(np.quantile(bound, 0.975))
    # E|ε| = sd √(2/π), and a sample's sd is low by the factor c4.
    c4 = np.sqrt(2 / (G - 1)) * special.poch((G - 1) / 2, 0.5)
    mean_noise = float(bias.standard_error.sum() * np.sqrt(2 / np.pi) / c4)
    low, high = estimate - half - known_error, estimate + stretch * half + known_error
    return Interval(max(0.0, low), high, mean_noise, estimate)


def runs_needed(runs: int, estimate: float, low: float, noise: float) -> float:
    """The runs that would resolve the weak error: the present number if they already do.

    Where no bias shows at all, it is taken to be half the noise, so more may well be needed.
    """
    if noise == 0 or (low > 0 and estimate > RESOLVED * noise):
        return runs
    bias = np.sqrt(max(estimate**2 - noise**2, noise**2 / 4))
    return float(f"{runs * np.maximum((_ADVISED * noise / bias) ** 2, 2):.2g}")


def _variables(name: str, found: Interval, unseen: float, runs: int) -> dict[str, float]:
    needed = runs_needed(runs, found.binned, found.low, found.noise)
    return dict(zip(ERRORS[name].interval, (*found, needed), strict=True)) | {
        f"{name}_unseen": min(unseen, found.high - found.binned)
    }


def _with_unseen(found: Interval, unseen: float, ceiling: float) -> Interval:
    """Raise the upper limit by `unseen`, but not past a ceiling that is known another way."""
    return found._replace(high=float(np.minimum(found.high + unseen, max(ceiling, found.binned))))


def _reaching(found: Interval, low: float, high: float) -> Interval:
    """Widen an interval over another that should hold the same error, if the two do not meet."""
    if high < found.low or found.high < low:
        return found._replace(low=max(0.0, min(found.low, low)), high=max(found.high, high))
    return found


def _controlled(bins: Bins, reference: float, ceiling: float) -> tuple[Interval, dict[str, float]]:
    """The weak error's interval, and the variables of its parts that are due to h and to N."""
    sums, runs = bins.summary.sums, int(bins.summary.sums["runs"].sum())
    area, limit = sums["control"].swapaxes(0, 1)[:2]
    _, limit_area, distance, grid_error, uncontrolled = sums["control"].sum(axis=0) / runs
    due_to_h, grids = float(distance.sum()), float(grid_error.sum())
    # So few particles lie outside the grid that their scatter says little. All that they add to
    # the estimate may be noise.
    known = grids + float(np.abs(uncontrolled).sum())
    stretch = intervals.quantile(runs, _CONTROL_SKEWNESS) / intervals.quantile(runs)
    whole = weak_interval(GroupedMean.of(area, sums["runs"]), reference + known, stretch)
    part = weak_interval(GroupedMean.of(area - limit, sums["runs"]), known, stretch)
    # What cancels in the bins for N = ∞ is known. It cancels as much at any N, unless the part due
    # to N is large enough to change the sign.
    cancelled = max(0.0, due_to_h - float(np.abs(limit_area).sum()))
    whole = whole._replace(
        low=max(whole.low, whole.low + cancelled - 2 * part.high),
        high=whole.high + cancelled,
        binned=whole.binned + cancelled,
    )
    unseen = bins.unseen(cancelled) + bins.unseen_in_overshoot(distance) if bins.place.t else 0.0
    whole = whole._replace(low=max(0.0, whole.low - min(unseen, cancelled)))
    whole, part = (
        _with_unseen(whole, unseen, ceiling),
        _with_unseen(part, unseen, ceiling + due_to_h),
    )

    # Both solutions are read from tables, whose interpolation leaves a gap that no halving shows.
    place = bins.place
    slack = grids + reference + 1e-6 * place.amplitude * place.sigma * place.t**0.5
    low_h, high_h = max(0.0, due_to_h - slack), due_to_h + slack
    checked = _reaching(whole, max(low_h - part.high, part.low - high_h), high_h + part.high)
    least = max(whole.low - high_h, low_h - whole.high)
    checked_part = _reaching(part, least, whole.high + high_h)
    return checked, _variables("weak_N", checked_part, unseen, runs) | {
        "weak_N_error": part.binned,
        "weak_N_precision": part.high - part.binned,
        "weak_h_error": due_to_h,
        "weak_h_precision": slack,
        "weak_h_low": low_h,
        "weak_h_high": high_h,
        "weak_unseen": unseen,
        "weak_widened": float(checked != whole or checked_part != part),
    }


def weak_estimates(summary: Summary, tables: dict[str, Array], place: Place) -> dict[str, float]:
    """Every variable of the weak errors, for one cell at one time."""
    w1, bins = summary.moments["w1"], Bins(summary, tables, place)
    reference = float(tables["reference_error"])
    pooled = summary.sums["cdf_count"] / summary.sums["particles"]
    paper = float(phi(pooled, tables["weak_weight"], levels(tables)))
    precision = float(summary.moments["phi"].precision)
    if not place.is_noisy:  # φ assumes a continuous F, which an initial law or a shock is not
        paper, precision = float(np.abs(bins.bias.mean).sum()), float(bins.bias.margin().sum())
    # The weak error is at most E W1, which is known from every run however few the batches are.
    sure = special.stdtrit(w1.count - 1, _SIGN_CONFIDENCE)
    ceiling = float(w1.mean + sure * w1.standard_error) + reference
    if "control" in summary.sums:
        found, parts = _controlled(bins, reference, ceiling)
        unseen, widened = parts.pop("weak_unseen"), parts.pop("weak_widened")
    else:  # the interval also spans the paper's estimate, whose grid has an error of its own
        found, parts, widened = weak_interval(bins.bias, reference), {}, 0.0
        unseen = max(bins.unseen() if place.t else 0.0, paper - found.high)
        found = _with_unseen(found._replace(low=min(found.low, paper)), unseen, ceiling)
    checked = _reaching(found, 0.0, ceiling)
    if w1.count < 2:
        found = checked = found._replace(low=np.nan, high=np.nan)
    estimates = {"weak_error": paper, "weak_precision": precision}
    estimates["weak_widened"] = float(widened or checked is not found)
    return estimates | _variables("weak", checked, unseen, w1.count) | parts
