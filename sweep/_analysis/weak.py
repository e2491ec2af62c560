"""An interval for the weak error that holds when noise dominates too.

The runs' mean m estimates the bias μ, integrated over each bin, and the weak error is θ = Σ|μ|.
With ε = m − μ, the estimate's own error is Σ sign(μ) ε over the bins where the bias stands clear
of the noise, and at most Σ|ε| over the others. That bound's 97.5% point is simulated, with ε drawn
from the covariance between groups of batches and with Student's allowance for their number.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from sweep._analysis.summary import Summary
from sweep._arrays import Array, FloatArray
from sweep._kernel.estimators import phi

WEAK_VARIABLES = ["weak_low", "weak_high", "weak_noise", "weak_binned", "weak_runs_needed"]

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


def weak_interval(bias: GroupedMean, paper: float, reference_error: float) -> dict[str, float]:
    """The interval also spans the paper's estimate, whose grid has an error of its own."""
    estimate, G = float(np.abs(bias.mean).sum()), len(bias.deviations)
    if G < 2:
        return dict.fromkeys(WEAK_VARIABLES, np.nan) | {"weak_binned": estimate}
    noise = np.einsum("dg,gb->db", _multipliers(G), bias.deviations)
    clear = np.abs(bias.mean) > bias.margin(_SIGN_CONFIDENCE)
    bound = np.where(clear, np.sign(bias.mean) * noise, np.abs(noise)).sum(axis=1)
    half = float(np.quantile(bound, 0.975)) + reference_error
    # E|ε| = sd √(2/π), and a sample's sd is low by the factor c4.
    c4 = np.sqrt(2 / (G - 1)) * special.poch((G - 1) / 2, 0.5)
    return {
        "weak_binned": estimate,
        "weak_low": max(0.0, min(estimate - half, paper)),
        "weak_high": max(estimate + half, paper),
        "weak_noise": float(bias.standard_error.sum() * np.sqrt(2 / np.pi) / c4),
    }


def runs_needed(runs: int, estimate: float, low: float, noise: float) -> float:
    """The runs that would resolve the weak error: the present number if they already do.

    Where no bias shows at all, it is taken to be half the noise, so more may well be needed.
    """
    if noise == 0 or (low > 0 and estimate > RESOLVED * noise):
        return runs
    bias = np.sqrt(max(estimate**2 - noise**2, noise**2 / 4))
    return float(f"{runs * np.maximum((_ADVISED * noise / bias) ** 2, 2):.2g}")


def weak_estimates(summary: Summary, tables: dict[str, Array], at_start: bool) -> dict[str, float]:
    """The paper's estimate and precision, and the `WEAK_VARIABLES`, of one cell at one time."""
    w1 = summary.moments["w1"]
    bias = GroupedMean.of(summary.sums["cdf_profile"][:, 0], summary.sums["runs"])
    weak = float(phi(summary.sums["cdf_count"] / summary.sums["particles"], tables["weak_weight"]))
    precision = float(summary.moments["phi"].precision)
    if at_start:  # φ assumes a continuous F, which an initial law need not have
        weak, precision = float(np.abs(bias.mean).sum()), float(bias.margin().sum())
    found = weak_interval(bias, weak, float(tables["reference_error"]))
    if at_start and w1.sum_of_squares <= 1e-24 * w1.count * w1.mean**2:  # all runs start alike
        weak, precision = float(w1.mean), 0.0
        found = dict.fromkeys(found, weak) | {"weak_noise": 0.0}
    needed = runs_needed(w1.count, found["weak_binned"], found["weak_low"], found["weak_noise"])
    return found | {"weak_error": weak, "weak_precision": precision, "weak_runs_needed": needed}
