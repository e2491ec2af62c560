"""95% intervals for means over runs, which hold from a few runs up.

A run's error is positive and skewed to the right. A small sample that lacks the rare large values
has both a low mean and a low variance, so m ± 1.96 s misses on the upper side. The interval is
therefore Student's for log m, with a further allowance for skewness that fades as runs^(−1/2).
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from sweep._analysis.summary import Moments
from sweep._arrays import Array, FloatArray
from sweep._spec.reported import ReportedError

_SKEW = 1.5  # times runs^(−1/2), in standard errors: Cornish and Fisher's term for a skewness of 1
_SIMULTANEOUS = 1.7  # widens a pointwise limit so that it holds at all the bins' ends at once


def quantile(count: int, skewness: float = 0.0) -> float:
    """How many standard errors lie between a mean and its 95% limit on the skewed side."""
    return float(special.stdtrit(count - 1, 0.975) + _SKEW * skewness / np.sqrt(count))


def _on_log_scale(mean: FloatArray, shift: FloatArray) -> FloatArray:
    """A value that equals mean + shift to first order, but is always positive."""
    return mean * np.exp(np.divide(shift, mean, out=np.array(0.0 * shift), where=mean > 0))


def of_mean(
    moments: Moments, error: ReportedError, signed: bool = False
) -> tuple[FloatArray, FloatArray]:
    """The interval for an error that is a mean over the runs. It is NaN for a single run.

    With `signed` data, a few particles of opposite signs can nearly cancel in a rare run, which
    skews the error to the left. The lower limit then has an allowance too.
    """
    mean, spread, count = moments.mean, moments.standard_error, moments.count
    if error.dims:  # it has either sign, and may be skewed either way
        # An indicator of a rare event can be 0 in every run, which says nothing of its variance.
        half = np.where(moments.is_constant, np.nan, quantile(count, 1) * spread)
        return mean - half, mean + half
    below = quantile(count, 1 if signed else 0)
    above = quantile(count, error.skewness)
    return _on_log_scale(mean, -below * spread), _on_log_scale(mean, above * spread)


@dataclass(frozen=True)
class GroupedMean:
    """A mean over runs, and deviations whose outer products sum to its covariance."""

    mean: FloatArray
    deviations: FloatArray

    @staticmethod
    def of(sums: FloatArray, runs: Array) -> "GroupedMean":
        """The mean and its deviations, from each group's sum over its runs."""
        sums, runs = sums[runs > 0], runs[runs > 0]
        mean, G = sums.sum(axis=0) / runs.sum(), len(runs)
        unbiased = np.sqrt(G / (G - 1)) if G > 1 else np.nan
        return GroupedMean(mean, (sums - runs[:, None] * mean) * (unbiased / runs.sum()))

    @property
    def standard_error(self) -> FloatArray:
        return np.sqrt((self.deviations**2).sum(axis=0))

    def margin(self, confidence: float = 0.975) -> FloatArray:
        return special.stdtrit(len(self.deviations) - 1, confidence) * self.standard_error


def of_largest(means: GroupedMean, grain: float = 0.0) -> tuple[FloatArray, FloatArray]:
    """The interval for the largest of many positive means.

    The largest estimate is too high on average, since it picks the point with the luckiest noise.
    The largest standard error stands for all, since a few runs can agree at one point by chance.
    They can even agree everywhere, as Fᴺ moves in steps. `grain` is what one step in one run adds
    to a mean, and by the rule of three a sample can lack three such steps.
    """
    largest, half = means.mean.max(), np.hypot(means.margin().max(), 3 * grain)
    return _on_log_scale(largest, -_SIMULTANEOUS * half), _on_log_scale(largest, half)
