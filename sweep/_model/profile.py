"""A distribution function as a fine piecewise-linear table.

Every law and every solution is reduced to this form once. After that, measuring a run needs only
+ - * /, which is fast and gives the same bits on every machine.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweep._arrays import FloatArray

Cdf = Callable[[FloatArray], FloatArray]

TAIL = 1e-13  # tables end where this little mass is left


@dataclass(frozen=True, eq=False)
class Profile:
    """F rises from 0 at x[0] to 1 at x[-1]. A repeated x is an atom, and a repeated F a gap."""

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
        area = np.cumsum(width * (self.F[:-1] + rise / 2))
        return np.array(
            [np.r_[self.x[0], self.x], np.r_[0, self.F], np.r_[0, slope, 0], np.r_[0, 0, area]]
        )

    def cdf_and_integral(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        """F(y) and ∫F from −∞ to y."""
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


def tabulate(cdf: Cdf, initial: FloatArray, nodes: int) -> tuple[Profile, float]:
    """A table of about `nodes` points between the outer `initial`, and its distance from cdf in L¹.

    The pieces with the largest error are halved in turn. A front that is symmetric about a
    piece's middle shows no error there, so pieces that hold much of the mass are halved too.
    """
    x = np.unique(initial)
    F = cdf(x)
    middle = cdf((x[1:] + x[:-1]) / 2)
    while True:
        width, centre = np.diff(x), (x[1:] + x[:-1]) / 2
        error = np.abs(middle - (F[1:] + F[:-1]) / 2) * width * (2 / 3)
        steep = np.diff(F) > 16 / nodes
        wanted = steep | (error > error.mean() if len(x) < nodes else False)
        j = np.flatnonzero(wanted & (x[:-1] < centre) & (centre < x[1:]))
        if len(j) == 0 or len(x) > 2 * nodes:
            return Profile.through(x, F), float(error.sum())
        left, right = cdf((x[j] + centre[j]) / 2), cdf((centre[j] + x[j + 1]) / 2)
        x, F = np.insert(x, j + 1, centre[j]), np.insert(F, j + 1, middle[j])
        middle[j] = left
        middle = np.insert(middle, j + 1, right)
