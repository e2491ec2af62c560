"""An interval for the weak error that holds when noise dominates too.

The runs' mean m estimates the bias μ, integrated over each bin, and the weak error is θ = Σ|μ|.
With ε = m − μ, the estimate's own error is Σ sign(μ) ε over the bins where the bias stands clear
of the noise, and at most Σ|ε| over the others. That bound's 97.5% point is simulated, with ε drawn
from the covariance between groups of batches and with Student's allowance for their number.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from sweep._analysis.summary import Z95, Summary
from sweep._arrays import Array, FloatArray
from sweep._kernel.estimators import phi
from sweep._spec.reported import ERRORS

_DRAWS = 1000
_SIGN_CONFIDENCE = 0.9995  # one-sided confidence at which a bin's sign is taken as known
RESOLVED = 3  # a weak error counts as resolved when it is this many times the noise
_ADVISED = 5  # the ratio to the noise that the advice on runs aims for


@dataclass(frozen=True)
class GroupedMean:
    """A mean over runs, and deviations whose outer products sum to its covariance."""

    mean: FloatArray
    deviations: FloatArray

    @staticmethod
    def of(sums: FloatArray, runs: Array) -> "GroupedMean":
        """From each group's sum over its runs."""
        sums, runs = sums[runs > 0], runs[runs > 0]
        mean, G = sums.sum(axis=0) / runs.sum(), len(runs)
        unbiased = np.sqrt(G / (G - 1)) if G > 1 else np.nan
        return GroupedMean(mean, (sums - runs[:, None] * mean) * (unbiased / runs.sum()))

    @property
    def standard_error(self) -> FloatArray:
        return np.sqrt((self.deviations**2).sum(axis=0))

    def margin(self, confidence: float = 0.975) -> FloatArray:
        return special.stdtrit(len(self.deviations) - 1, confidence) * self.standard_error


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


def weak_interval(bias: GroupedMean, known_error: float) -> Interval:
    """For Σ|μ|. `known_error` bounds what the reference and the grids add."""
    estimate, G = float(np.abs(bias.mean).sum()), len(bias.deviations)
    if G < 2:
        return Interval(np.nan, np.nan, np.nan, estimate)
    noise = np.einsum("dg,gb->db", _multipliers(G), bias.deviations)
    clear = np.abs(bias.mean) > bias.margin(_SIGN_CONFIDENCE)
    bound = np.where(clear, np.sign(bias.mean) * noise, np.abs(noise)).sum(axis=1)
    half = float(np.quantile(bound, 0.975)) + known_error
    # E|ε| = sd √(2/π), and a sample's sd is low by the factor c4.
    c4 = np.sqrt(2 / (G - 1)) * special.poch((G - 1) / 2, 0.5)
    mean_noise = float(bias.standard_error.sum() * np.sqrt(2 / np.pi) / c4)
    return Interval(max(0.0, estimate - half), estimate + half, mean_noise, estimate)


def runs_needed(runs: int, estimate: float, low: float, noise: float) -> float:
    """The runs that would resolve the weak error: the present number if they already do.

    Where no bias shows at all, it is taken to be half the noise, so more may well be needed.
    """
    if noise == 0 or (low > 0 and estimate > RESOLVED * noise):
        return runs
    bias = np.sqrt(max(estimate**2 - noise**2, noise**2 / 4))
    return float(f"{runs * np.maximum((_ADVISED * noise / bias) ** 2, 2):.2g}")


def _variables(name: str, found: Interval, ceiling: float, runs: int) -> dict[str, float]:
    """An interval's variables by name, once it is cut at a `ceiling` that is known another way."""
    ceiling = max(found.binned, ceiling)
    found = found._replace(high=ceiling) if found.high > ceiling else found
    needed = runs_needed(runs, found.binned, found.low, found.noise)
    return dict(zip(ERRORS[name].interval, (*found, needed), strict=True))


def weak_estimates(summary: Summary, tables: dict[str, Array], at_start: bool) -> dict[str, float]:
    """Every variable of the weak errors, for one cell at one time."""
    w1 = summary.moments["w1"]
    runs = summary.sums["runs"]
    reference = float(tables["reference_error"])
    bias = GroupedMean.of(summary.sums["cdf_profile"][:, 0], runs)
    paper = float(phi(summary.sums["cdf_count"] / summary.sums["particles"], tables["weak_weight"]))
    precision = float(summary.moments["phi"].precision)
    if at_start:  # φ assumes a continuous F, which an initial law need not have
        paper, precision = float(np.abs(bias.mean).sum()), float(bias.margin().sum())
    # The weak error is at most E W1, which is known from every run however few the batches are.
    sure = special.stdtrit(w1.count - 1, _SIGN_CONFIDENCE) / Z95
    ceiling, split = float(w1.mean + sure * w1.precision) + reference, {}
    if "control" in summary.sums:
        area, limit, distance, error, uncontrolled = summary.sums["control"].swapaxes(0, 1)
        due_to_h, grids = float(distance.sum() / w1.count), float(error.sum() / w1.count)
        # So few particles lie outside the grid that their scatter says little. All that they
        # add to the estimate may be noise.
        known = grids + float(np.abs(uncontrolled.sum(axis=0)).sum() / w1.count)
        found = weak_interval(GroupedMean.of(area, runs), reference + known)
        due_to_N = weak_interval(GroupedMean.of(area - limit, runs), known)
        split = _variables("weak_N", due_to_N, ceiling + due_to_h, w1.count) | {
            "weak_N_error": due_to_N.binned,
            "weak_N_precision": due_to_N.high - due_to_N.binned,
            "weak_h_error": due_to_h,
            "weak_h_precision": grids + reference,
        }
    else:  # the interval also spans the paper's estimate, whose grid has an error of its own
        found = weak_interval(bias, reference)
        found = found._replace(low=min(found.low, paper), high=max(found.high, paper))
    if at_start and w1.sum_of_squares <= 1e-24 * w1.count * w1.mean**2:  # all runs start alike
        paper, precision = float(w1.mean), 0.0
        found = Interval(paper, paper, 0.0, paper)
    estimates = {"weak_error": paper, "weak_precision": precision}
    return estimates | _variables("weak", found, ceiling, w1.count) | split
