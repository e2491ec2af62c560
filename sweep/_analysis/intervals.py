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

UPPER_LEVEL = 0.975  # A two-sided 95% interval ends at this quantile.
_SKEW = 1.5  # times runs^(−1/2), in standard errors: Cornish and Fisher's term for a skewness of 1
_SIMULTANEOUS = 1.7  # This widens a pointwise limit to hold at all the bins' ends at once.
_RULE_OF_THREE = 3  # At 95%, a sample can lack an event of which this many are expected.


def quantile(count: int, skewness: float = 0.0) -> float:
    """How many standard errors lie between a mean and its 95% limit on the skewed side."""
    students = special.stdtrit(count - 1, UPPER_LEVEL)
    for_skewness = _SKEW * skewness / np.sqrt(count)
    return float(students + for_skewness)


def _shifted_on_log_scale(mean: FloatArray, shift: FloatArray) -> FloatArray:
    """A value that equals mean + shift to first order, but is always positive."""
    relative_shift = np.array(0.0 * shift)  # This keeps a shift that is NaN.
    np.divide(shift, mean, out=relative_shift, where=mean > 0)
    with np.errstate(over="ignore"):  # A mean that is only rounding has no finite upper limit.
        return mean * np.exp(relative_shift)


def of_mean(
    moments: Moments, error: ReportedError, signed: bool = False
) -> tuple[FloatArray, FloatArray]:
    """The interval for an error that is a mean over the runs. It is NaN for a single run.

    With `signed` data, a few particles of opposite signs can nearly cancel in a rare run, which
    skews the error to the left. The lower limit then has an allowance too.
    """
    if error.dims:
        return _of_mean_of_either_sign(moments)
    skewness_below = 1 if signed else 0
    below = quantile(moments.count, skewness_below) * moments.standard_error
    above = quantile(moments.count, error.skewness) * moments.standard_error
    low = _shifted_on_log_scale(moments.mean, -below)
    high = _shifted_on_log_scale(moments.mean, above)
    return low, high


def _of_mean_of_either_sign(moments: Moments) -> tuple[FloatArray, FloatArray]:
    """The interval for a test function or an observable, which may be skewed either way."""
    half_width = quantile(moments.count, skewness=1) * moments.standard_error
    # An indicator of a rare event can be 0 in every run, which says nothing of its variance.
    half_width = np.where(moments.is_constant, np.nan, half_width)
    return moments.mean - half_width, moments.mean + half_width


@dataclass(frozen=True)
class GroupedMean:
    """The mean of a vector over runs, with its covariance as independent groups of runs show it."""

    mean: FloatArray
    deviations: FloatArray  # a row for each group; their outer products sum to the covariance

    @staticmethod
    def of(sums: FloatArray, runs: Array) -> "GroupedMean":
        """The mean and its deviations, from each group's sum and its number of runs."""
        has_runs = runs > 0
        sums = sums[has_runs]
        runs = runs[has_runs]
        mean = sums.sum(axis=0) / runs.sum()

        groups = len(runs)
        bessel_factor = np.nan
        if groups > 1:
            bessel_factor = np.sqrt(groups / (groups - 1))
        excess = sums - runs[:, None] * mean
        return GroupedMean(mean, excess * (bessel_factor / runs.sum()))

    @property
    def groups(self) -> int:
        return len(self.deviations)

    @property
    def standard_error(self) -> FloatArray:
        return np.sqrt((self.deviations**2).sum(axis=0))

    def margin(self, confidence: float = UPPER_LEVEL) -> FloatArray:
        """The distance from each entry of the mean to Student's one-sided limit."""
        return special.stdtrit(self.groups - 1, confidence) * self.standard_error


def of_largest(means: GroupedMean, grain: float = 0.0) -> tuple[FloatArray, FloatArray]:
    """The interval for the largest of many positive means.

    The largest estimate is too high on average, since it picks the point with the luckiest noise.
    The largest standard error stands for all, since a few runs can agree at one point by chance.
    They can even agree everywhere, as Fᴺ moves in steps. `grain` is what one step in one run adds
    to a mean, and by the rule of three a sample can lack three such steps.
    """
    largest = means.mean.max()
    margin = np.hypot(means.margin().max(), _RULE_OF_THREE * grain)
    low = _shifted_on_log_scale(largest, -_SIMULTANEOUS * margin)
    high = _shifted_on_log_scale(largest, margin)
    return low, high
