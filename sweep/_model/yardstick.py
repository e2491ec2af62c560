"""Everything about F(t, ·) that measuring a run needs, as plain arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweep._arrays import FloatArray
from sweep._model.profile import Profile
from sweep._spec.expression import Expression

BINS = 256


@dataclass(frozen=True, eq=False)
class Yardstick:
    """Positions are in the moving frame; add `shift` for the user's x."""

    shift: float
    profile: Profile
    thresholds: FloatArray  # Q((2k + 1) / 2K)
    edges: FloatArray  # between the bins; the outer bins are unbounded
    functions: list[tuple[Expression, float]]  # test functions, with their exact means

    @cached_property
    def at_edges(self) -> tuple[FloatArray, FloatArray]:
        """F and ∫F."""
        return self.profile.cdf_and_integral(self.edges)


def weak_weights(Q: FloatArray) -> FloatArray:
    """The weights w[k] of the paper's weak estimator, from Q(j / 2K) for 0 < j < 2K."""
    return np.r_[2 * (Q[1] - Q[0]), np.diff(Q[1::2]), 2 * (Q[-1] - Q[-2])]


def bin_edges(profile: Profile) -> FloatArray:
    """Quantiles that thin out in the tails, and evenly spaced points that cover any gaps."""
    from scipy.special import ndtr

    by_mass = profile.quantile(ndtr(np.linspace(-4, 4, 161)))
    low, high = profile.quantile(np.array([0.002, 0.998]))
    by_length = np.linspace(low, high, BINS - 1 - len(by_mass))
    return np.sort(np.r_[by_mass, by_length])
