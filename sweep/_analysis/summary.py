"""Sufficient statistics of some of a cell's batches, at one time. Any two merge into one."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._kernel.estimators import phi
from sweep._spec.reported import ERRORS

GROUPS = 64  # batches are pooled into this many independent groups for the noise's covariance
Z95 = 1.96
PER_RUN = {error.source for error in ERRORS.values() if error.per_run}


class Place(NamedTuple):
    """The cell and the time that a summary describes."""

    N: int
    sigma: float
    t: float
    amplitude: float  # the factor between distances for F and for u
    variation: float  # of u₀, so that each step of the staircase uᴺ is about variation / N
    has_unit_diffusion: bool = True
    runs_to_agree: int = 1  # equal runs without noise that show that all runs are alike

    @property
    def is_noisy(self) -> bool:
        """Whether the particles have met any noise since they started."""
        return self.sigma * self.t > 0


def turns_back(variation: Any, amplitude: Any) -> Any:
    """Whether data both rises and falls. Monotone data's variation is its amplitude."""
    return abs(variation / amplitude - 1) > 1e-12


@dataclass(frozen=True)
class Moments:
    count: int
    mean: FloatArray
    sum_of_squares: FloatArray  # of the deviations from the mean

    @staticmethod
    def of(values: FloatArray) -> "Moments":
        mean = values.mean(axis=0)
        return Moments(len(values), mean, ((values - mean) ** 2).sum(axis=0))

    def __add__(self, other: "Moments") -> "Moments":
        count, step = self.count + other.count, other.mean - self.mean
        between = step * step * (self.count * other.count / count)
        mean = self.mean + step * (other.count / count)
        return Moments(count, mean, self.sum_of_squares + other.sum_of_squares + between)

    @property
    def standard_error(self) -> FloatArray:
        if self.count < 2:
            return np.full_like(self.mean, np.nan)
        return np.sqrt(self.sum_of_squares / (self.count - 1) / self.count)

    @property
    def precision(self) -> FloatArray:
        """Half the width of the paper's 95% interval for the mean."""
        return Z95 * self.standard_error

    @property
    def is_constant(self) -> Array:
        """Whether all the values are equal, but for rounding."""
        return self.sum_of_squares <= 1e-24 * self.count * self.mean**2


@dataclass(frozen=True)
class Summary:
    moments: dict[str, Moments]  # of per-run values, and of each batch's φ and mean Fᴺ
    sums: dict[str, Array]  # over each group of batches; particles are counted over all of them

    def __add__(self, other: "Summary") -> "Summary":
        return Summary(
            {name: value + other.moments[name] for name, value in self.moments.items()},
            {name: value + other.sums[name] for name, value in self.sums.items()},
        )


def levels(tables: dict[str, Array]) -> FloatArray:
    """The exact F at φ's points. A law's are its quantiles, so its store need not keep them."""
    K = len(tables["weak_weight"])
    return tables.get("weak_level", (np.arange(K) + 0.5) / K)


def summarise(
    arrays: dict[str, Array], done: Array, groups: Array, N: int, tables: dict[str, Array]
) -> Summary:
    """The summary of consecutive batches of one cell. `arrays` have runs or batches first."""
    size, counts = len(arrays["psi"]) // len(done), arrays["cdf_count"][done]
    shares = counts / (N * size)
    moments = {"phi": Moments.of(phi(shares, tables["weak_weight"], levels(tables)))}
    moments["shares"] = Moments.of(shares)
    runs = size * np.bincount(groups[done], minlength=GROUPS)
    sums = {"runs": runs, "cdf_count": counts.sum(axis=0), "particles": N * runs.sum()}
    for name, values in arrays.items():
        if name in PER_RUN:
            moments[name] = Moments.of(values[np.repeat(done, size)])
        elif name not in sums:
            sums[name] = np.zeros((GROUPS, *values.shape[1:]))
            np.add.at(sums[name], groups[done], values[done])
    return Summary(moments, sums)
