"""The data or a solution F as a fine piecewise-linear table.

Each is reduced to this form once. After that, measuring a run needs only
+ - * /, which is fast and gives the same bits on every machine.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweep._arrays import FloatArray
from sweep._spec.sampling.refine import refine

Cdf = Callable[[FloatArray], FloatArray]

TAIL = 1e-13  # tables end where this little mass is left


@dataclass(frozen=True, eq=False)
class Profile:
    """F is linear between the nodes, and constant beyond them. A repeated x is a jump.

    A law's F rises from 0 to 1. A signed F falls too, and leaves quantiles and the like to its
    `variation`, which is a law.
    """

    x: FloatArray
    F: FloatArray
    beyond: tuple[float, float] = (0.0, 0.0)  # ∫F left of the table and ∫(1 − F) right of it

    @staticmethod
    def through(x: FloatArray, F: FloatArray, beyond: tuple[float, float] = (0, 0)) -> "Profile":
        """The table through these points, with the mass left over put at both ends."""
        rising = np.maximum.accumulate(np.clip(F, 0, 1))
        return Profile(np.r_[x[0], x, x[-1]], np.r_[0.0, rising, 1.0], beyond)

    @cached_property
    def pieces(self) -> FloatArray:
        """Rows x, F, slope and ∫F at the start of each piece.

        Column j is the piece for points that have j nodes at or below them.
        """
        width, rise = np.diff(self.x), np.diff(self.F)
        slope = np.divide(rise, width, out=np.zeros_like(rise), where=width > 0)
        parts = width * (self.F[:-1] + rise / 2)
        # Unless F starts from 0, a long tail would round the centre away, so the sums begin there.
        centre = self.x.searchsorted(0) if self.F[0] else 0
        area = np.r_[-parts[:centre][::-1].cumsum()[::-1], 0, parts[centre:].cumsum()]
        x, F, area = (np.r_[row[0], row] for row in (self.x, self.F, area))
        return np.array([x, F, np.r_[0, slope, 0], area])

    def cdf_and_integral(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        """F(y), and ∫F up to y: from −∞ if that is finite, and otherwise from the centre."""
        piece = self.x.searchsorted(y, "right")
        x, F, slope, area = (row.take(piece) for row in self.pieces)
        offset = y - x
        rise = slope * offset
        return F + rise, area + offset * (F + 0.5 * rise)

    def cdf(self, y: FloatArray) -> FloatArray:
        return self.cdf_and_integral(y)[0]

    def quantile(self, u: FloatArray) -> FloatArray:
        """The smallest x with F(x) >= u, for u in (0, 1]."""
        j = self.F.searchsorted(u, "left")
        x, F = self.x[j - 1], self.F[j - 1]
        return x + (self.x[j] - x) * ((u - F) / (self.F[j] - F))

    @cached_property
    def is_law(self) -> bool:
        return bool(self.F[0] == 0 and self.F[-1] == 1 and (np.diff(self.F) >= 0).all())

    def part(self, sign: int) -> tuple["Profile", float]:
        """The law of F's rises or, with the sign −1, of its falls, and their total."""
        running = np.r_[0, np.maximum(sign * np.diff(self.F), 0).cumsum()]
        return Profile(self.x, running / running[-1]), float(running[-1])

    @cached_property
    def total_variation(self) -> float:
        return float(np.abs(np.diff(self.F)).sum()) or 1e-300

    @cached_property
    def variation(self) -> "Profile":
        """The law |dF| / ∫|dF|, which says where the particles are."""
        steps = np.abs(np.diff(self.F))
        running = np.r_[0, (steps if steps.any() else np.diff(self.x)).cumsum()]  # a wave can die
        return self if self.is_law else Profile(self.x, running / running[-1])

    def level_at(self, share: FloatArray) -> FloatArray:
        """F where it has made this share of its variation, which may be inside a jump."""
        return share if self.is_law else np.interp(share, self.variation.F, self.F)

    @cached_property
    def turns(self) -> FloatArray:
        """The table's ends, and the points at which F turns by more than a solver's rounding."""
        moving = np.flatnonzero(steps := np.diff(self.F.round(11)))
        turning = moving[1:][np.diff(np.sign(steps[moving])) != 0]
        return np.unique(np.r_[self.x[0], self.x[turning], self.x[-1]])

    @cached_property
    def integral_of_square(self) -> float:
        """∫F² over the table."""
        middle, rise = (self.F[1:] + self.F[:-1]) / 2, np.diff(self.F)
        return float(np.sum(np.diff(self.x) * (middle * middle + rise * rise / 12)))

    @cached_property
    def mean(self) -> float:
        return float(np.sum(np.diff(self.F) * (self.x[1:] + self.x[:-1])) / 2)

    @cached_property
    def gini(self) -> float:
        """∫F(1 − F), half the mean distance between two draws. It is finite if the mean is."""
        middle, rise = (self.F[1:] + self.F[:-1]) / 2, np.diff(self.F)
        return float(np.sum(np.diff(self.x) * (middle * (1 - middle) - rise * rise / 12)))


@dataclass(frozen=True, eq=False)
class QuantilePath:
    """A solution's quantiles x[n, j] of the levels u[j] at the times t[n]."""

    t: FloatArray
    u: FloatArray
    x: FloatArray

    def cdf(self, t: float, y: FloatArray) -> FloatArray:
        """F(t, y), from the two quantile functions around t."""
        n = self.t.searchsorted(t, "right") - 1
        share = (t - self.t[n]) / (self.t[n + 1] - self.t[n])
        return np.interp(y, self.x[n] + share * (self.x[n + 1] - self.x[n]), self.u)


def bisect(cdf: Cdf, u: FloatArray, low: FloatArray, high: FloatArray, halvings: int) -> FloatArray:
    """The smallest x between low and high with cdf(x) >= u."""
    for _ in range(halvings):
        middle = (low + high) / 2
        under = cdf(middle) < u
        low, high = np.where(under, middle, low), np.where(under, high, middle)
    return high


def tabulate(cdf: Cdf, first: FloatArray, nodes: int) -> tuple[Profile, float]:
    """A distribution function as a table of about so many nodes, and that table's L¹ error."""
    x, F, error = refine(cdf, first, nodes)
    return Profile.through(x, F), error
