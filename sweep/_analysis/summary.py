"""Sufficient statistics of some of a cell's batches, at one time. Any two merge into one."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._kernel.estimators import phi
from sweep._spec.reported import CONTROL_TERMS, ERRORS

GROUPS = 64  # Batches are pooled into this many independent groups, for the noise's covariance.
Z95 = 1.96  # A normal variable lies within this many standard deviations 95% of the time.
PER_RUN = {error.source for error in ERRORS.values() if error.per_run}

_ROUNDING = 1e-12  # Numbers whose relative difference is below this are taken to be equal.
_ROUNDING_SQUARED = 1e-24

# What the store keeps of the reference solution at one time, such as `weak_x` and `bin_end`.
Tables = dict[str, Array]


class Place(NamedTuple):
    """The cell and the time that a summary describes."""

    N: int
    sigma: float
    t: float
    amplitude: float  # the factor between distances for F and for u
    variation: float  # of u₀, so that each step of the staircase uᴺ is about variation / N
    has_unit_diffusion: bool = True
    runs_to_agree: int = 1  # how many equal runs without noise show that all runs are alike
    test_functions: tuple[str, ...] = ()  # their formulas, in the order of their biases

    @property
    def is_noisy(self) -> bool:
        """Whether the particles have met any noise since they started."""
        return self.sigma * self.t > 0


def turns_back(variation: Any, amplitude: Any) -> Any:
    """Whether data both rises and falls. Monotone data's variation is its amplitude."""
    return abs(variation / amplitude - 1) > _ROUNDING


@dataclass(frozen=True)
class Moments:
    """The count, mean and scatter of a sample. Adding two gives those of the joint sample."""

    count: int
    mean: FloatArray
    sum_of_squares: FloatArray  # of the deviations from the mean

    @staticmethod
    def of(values: FloatArray) -> "Moments":
        mean = values.mean(axis=0)
        squares = (values - mean) ** 2
        return Moments(len(values), mean, squares.sum(axis=0))

    def __add__(self, other: "Moments") -> "Moments":
        count = self.count + other.count
        difference = other.mean - self.mean
        mean = self.mean + difference * (other.count / count)
        within = self.sum_of_squares + other.sum_of_squares
        between = difference * difference * (self.count * other.count / count)
        return Moments(count, mean, within + between)

    @property
    def standard_error(self) -> FloatArray:
        if self.count < 2:
            return np.full_like(self.mean, np.nan)
        variance = self.sum_of_squares / (self.count - 1)
        return np.sqrt(variance / self.count)

    @property
    def precision(self) -> FloatArray:
        """Half the width of the paper's 95% interval for the mean."""
        return Z95 * self.standard_error

    @property
    def is_constant(self) -> Array:
        """Whether all the values are equal, but for rounding."""
        return self.sum_of_squares <= _ROUNDING_SQUARED * self.count * self.mean**2


@dataclass(frozen=True)
class Summary:
    """All that the errors need to know of some batches."""

    # The moments of each per-run value, and of each batch's φ ("phi") and mean Fᴺ ("shares").
    moments: dict[str, Moments]
    # The sums over each group of batches. "cdf_count" and "particles" are sums over all the groups.
    sums: dict[str, Array]

    def __add__(self, other: "Summary") -> "Summary":
        moments = {name: value + other.moments[name] for name, value in self.moments.items()}
        sums = {name: value + other.sums[name] for name, value in self.sums.items()}
        return Summary(moments, sums)

    @property
    def runs_by_group(self) -> Array:
        return self.sums["runs"]

    @property
    def runs(self) -> int:
        return int(self.runs_by_group.sum())

    @property
    def pooled_cdf(self) -> FloatArray:
        """The mean of Fᴺ over all the runs, at φ's points."""
        return self.sums["cdf_count"] / self.sums["particles"]

    @property
    def areas(self) -> FloatArray:
        """Each group's sum over its runs of ∫(Fᴺ − F) over each bin."""
        return self.sums["cdf_profile"][:, 0]

    @property
    def gaps(self) -> FloatArray:
        """Each group's sum over its runs of |Fᴺ − F| at the right end of each bin."""
        return self.sums["cdf_profile"][:, 1]

    def control(self, term: str) -> FloatArray:
        """Each group's sum over its runs of one of the control variate's terms, in each bin."""
        return self.sums["control"][:, CONTROL_TERMS.index(term)]


def levels(tables: Tables) -> FloatArray:
    """The exact F at φ's points.

    If F is a law on the line, the K points are its quantiles at the levels (k + 1/2) / K.
    Only a store of other data therefore keeps the levels.
    """
    if "weak_level" in tables:
        return tables["weak_level"]
    K = len(tables["weak_weight"])
    return (np.arange(K) + 0.5) / K


def summarise(
    arrays: dict[str, Array], done: Array, groups: Array, N: int, tables: Tables
) -> Summary:
    """The summary of consecutive batches of one cell.

    The first axis of each array is that of the runs or of the batches. For each batch, `done` says
    whether it is finished, and `groups` gives the group in which it is pooled.
    """
    batch_size = len(arrays["psi"]) // len(done)
    is_run_done = np.repeat(done, batch_size)
    finished_groups = groups[done]

    counts = arrays["cdf_count"][done]
    shares = counts / (N * batch_size)
    phi_by_batch = phi(shares, tables["weak_weight"], levels(tables))
    moments = {"phi": Moments.of(phi_by_batch), "shares": Moments.of(shares)}

    runs = batch_size * np.bincount(finished_groups, minlength=GROUPS)
    sums = {"runs": runs, "cdf_count": counts.sum(axis=0), "particles": N * runs.sum()}

    for name, values in arrays.items():
        if name in PER_RUN:
            moments[name] = Moments.of(values[is_run_done])
        elif name not in sums:
            sums[name] = np.zeros((GROUPS, *values.shape[1:]))
            np.add.at(sums[name], finished_groups, values[done])
    return Summary(moments, sums)
