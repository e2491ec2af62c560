"""Bounds on the bias that the bins cannot see, because it changes sign inside one of them.

The noise smooths E Fᴺ − F over a length of about σ√t, so a narrower bin hides next to nothing. For
the wider ones there are two other witnesses: the pointwise counts behind the paper's φ, and E W1.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweep._analysis.intervals import GroupedMean
from sweep._analysis.summary import Place, Summary, levels
from sweep._arrays import Array, FloatArray

_SAFETY = 2  # the witnesses are samples, so what they show is doubled
_LEAST_GAP = 0.02  # a gap |Fᴺ − F| below this is taken for a thin tail, which has no fine structure


@dataclass(frozen=True)
class Bins:
    """The bins of one cell at one time."""

    summary: Summary
    tables: dict[str, Array]
    place: Place

    @cached_property
    def widths(self) -> FloatArray:
        return np.diff(np.r_[-np.inf, self.tables["bin_end"]])

    @cached_property
    def is_wide(self) -> Array:
        """A diffusion other than 1 may be small anywhere, so with it no bin counts as narrow."""
        sigma = self.place.sigma if self.place.has_unit_diffusion else 0
        return self.widths > sigma * np.sqrt(self.place.t) / 2

    @cached_property
    def bias(self) -> GroupedMean:
        """∫(E Fᴺ − F) over each bin, without the control."""
        return GroupedMean.of(self.summary.sums["cdf_profile"][:, 0], self.summary.sums["runs"])

    @cached_property
    def _gaps(self) -> FloatArray:
        """E|Fᴺ − F| at the left and right ends of each bin."""
        sums = self.summary.sums
        at_right = sums["cdf_profile"][:, 1].sum(axis=0) / sums["runs"].sum()
        return np.array([np.roll(at_right, 1), at_right])

    def cancelled(self) -> float:
        """By how much |E Fᴺ − F| at φ's points exceeds its bins' means, over the wide bins."""
        weights, sums = self.tables["weak_weight"], self.summary.sums
        pointwise = np.abs(sums["cdf_count"] / sums["particles"] - levels(self.tables))
        home = self.tables["bin_end"].searchsorted(self.tables["weak_x"])
        wide, home = self.is_wide[home], home[self.is_wide[home]]
        means = np.abs(self.bias.mean[home]) / self.widths[home] / self.place.amplitude
        return max(0.0, float(np.sum(weights[wide] * (pointwise[wide] - means))))

    def unexplained(self) -> float:
        """The part of E W1 in the wide bins that is neither bias nor scatter that they show.

        This finds a staircase that all runs share, even if φ's points fall on its crossings.
        """
        inner = self.is_wide & np.isfinite(self.widths)
        runs = self.summary.sums["runs"].sum()
        distance = np.sum(self._gaps.min(axis=0)[inner] * self.widths[inner])
        shown = np.abs(self.bias.mean) + 2 * np.sqrt(runs) * self.bias.standard_error
        return max(0.0, float(distance - np.nansum(shown[inner])))

    def unseen(self, known: float = 0.0) -> float:
        """A bound on what cancels inside the bins, beyond the amount that is `known` already."""
        return _SAFETY * max(0.0, max(self.cancelled(), self.unexplained()) - known)

    def unseen_in_overshoot(self, due_to_h: FloatArray) -> float:
        """A bound on the bias due to N where a coarse step throws mass into wide bins.

        A bin in which the step leaves the error D holds that mass over a length of about
        2D / gap, and along it the particles' staircase is off by up to one step.
        """
        gap = np.maximum(self._gaps.max(axis=0) / self.place.amplitude, _LEAST_GAP)
        share = np.minimum(self.place.variation / self.place.amplitude / (self.place.N * gap), 1)
        return float(np.sum((2 * due_to_h * share)[self.is_wide]))
