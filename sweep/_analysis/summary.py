"""Sufficient statistics of some of a cell's batches. Any two merge, so memory stays bounded."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from sweep._arrays import Array, FloatArray

GROUPS = 64  # batches are pooled into this many independent groups for the noise's covariance
Z95 = 1.96


@dataclass(frozen=True)
class Moments:
    count: int
    mean: FloatArray
    spread: FloatArray  # the sum of squared deviations

    @staticmethod
    def of(values: FloatArray) -> "Moments":
        mean = values.mean(axis=0)
        return Moments(len(values), mean, ((values - mean) ** 2).sum(axis=0))

    def __add__(self, other: "Moments") -> "Moments":
        count, step = self.count + other.count, other.mean - self.mean
        between = step * step * (self.count * other.count / count)
        mean = self.mean + step * (other.count / count)
        return Moments(count, mean, self.spread + other.spread + between)

    @property
    def precision(self) -> FloatArray:
        """Half the width of the paper's 95% interval for the mean."""
        if self.count < 2:
            return np.full_like(self.mean, np.nan)
        return Z95 * np.sqrt(self.spread / (self.count - 1) / self.count)


def phi(shares: FloatArray, weights: FloatArray) -> FloatArray:
    """The paper's weak estimator, from the shares of particles at or below each quantile."""
    K = shares.shape[-1]
    return (weights * np.abs(shares - (2 * np.arange(K) + 1) / (2 * K))).sum(axis=-1)


@dataclass(frozen=True)
class Summary:
    moments: dict[str, Moments]  # of per-run values, and of each batch's φ
    sums: dict[str, Array]

    def __add__(self, other: "Summary") -> "Summary":
        return Summary(
            {name: value + other.moments[name] for name, value in self.moments.items()},
            {name: value + other.sums[name] for name, value in self.sums.items()},
        )

    def at_time(self, n: int) -> "Summary":
        """The statistics of the variables `name_t` at time number n, under their plain names."""
        moments = {
            name[:-2]: Moments(m.count, m.mean[n], m.spread[n])
            for name, m in self.moments.items()
            if name.endswith("_t")
        }
        sums = {
            "cdf_count": self.sums["cdf_count_t"][n],
            "cdf_profile": self.sums["cdf_profile_t"][:, n],
        }
        return Summary(moments, self.sums | sums)


def merge(*summaries: Summary) -> Summary:
    return reduce(Summary.__add__, summaries)


def summarise(
    arrays: dict[str, Array], done: Array, groups: Array, N: int, tables: dict[str, FloatArray]
) -> Summary:
    """`arrays` hold a stretch of one cell's batches, with runs or batches on the first axis."""
    size = len(arrays["psi"]) // len(done)
    moments = {}
    sums: dict[str, Array] = {"batches": np.bincount(groups[done], minlength=GROUPS)}
    for name, values in arrays.items():
        if name.startswith("cdf_count"):
            counts, suffix = values[done], name.removeprefix("cdf_count")
            sums[name] = counts.sum(axis=0)
            weights = tables[f"weak_weight{suffix}"]
            moments[f"phi{suffix}"] = Moments.of(phi(counts / (N * size), weights))
        elif name.startswith("cdf_profile"):
            sums[name] = np.zeros((GROUPS, *values.shape[1:]))
            np.add.at(sums[name], groups[done], values[done])
        else:
            moments[name] = Moments.of(values[np.repeat(done, size)])
    return Summary(moments, sums)
