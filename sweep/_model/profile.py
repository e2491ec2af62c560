"""The data or a solution F as a fine piecewise-linear table.

Each is reduced to this form once. After that, measuring a run needs only + − × ÷, which is fast
and gives the same bits on every machine.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweep._arrays import FloatArray
from sweep._spec.sampling.refine import refine

Cdf = Callable[[FloatArray], FloatArray]

TAIL = 1e-13  # Tables end where this little mass is left.
TINY = 1e-300  # This stands in for 0 where a number must be positive, such as a divisor.
_TRUSTED_DECIMALS = 11  # A change of F beyond this decimal place may be a solver's rounding.


def midpoints(values: FloatArray) -> FloatArray:
    """The mean of each two neighbours."""
    return (values[1:] + values[:-1]) / 2


def middle_levels(count: int) -> FloatArray:
    """The middles of so many equal parts of [0, 1]."""
    return (np.arange(count) + 0.5) / count


def sums_from(centre: int, terms: FloatArray) -> FloatArray:
    """The running sums of these terms, with 0 just before the term `centre`.

    They are added outwards from there, so that huge terms in a tail do not round the centre away.
    """
    leftwards = terms[:centre][::-1].cumsum()
    rightwards = terms[centre:].cumsum()
    return np.r_[-leftwards[::-1], 0, rightwards]


@dataclass(frozen=True, eq=False)
class Profile:
    """F is linear between the nodes, and constant beyond them. A repeated x is a jump.

    A law's F rises from 0 to 1. A signed F also falls, so it has no quantiles. Ask its `variation`
    for them, which is a law.
    """

    x: FloatArray
    F: FloatArray
    beyond: tuple[float, float] = (0.0, 0.0)  # ∫F left of the table and ∫(1 − F) right of it

    @staticmethod
    def through(x: FloatArray, F: FloatArray, beyond: tuple[float, float] = (0, 0)) -> "Profile":
        """The law through these points, with the mass that is left over put at both ends."""
        rising = np.maximum.accumulate(np.clip(F, 0, 1))
        nodes = np.r_[x[0], x, x[-1]]
        levels = np.r_[0.0, rising, 1.0]
        return Profile(nodes, levels, beyond)

    @cached_property
    def pieces(self) -> FloatArray:
        """Rows x, F, slope and ∫F at the start of each piece.

        Column j is the piece for points that have j nodes at or below them.
        """
        width = np.diff(self.x)
        rise = np.diff(self.F)
        slope = np.divide(rise, width, out=np.zeros_like(rise), where=width > 0)
        areas = width * (self.F[:-1] + rise / 2)

        # Unless F starts from 0, a long tail would round the centre away, so the sums begin there.
        centre = 0
        if self.F[0]:
            centre = int(self.x.searchsorted(0))
        integral = sums_from(centre, areas)

        # The first and the last column are the constant pieces beyond the table.
        x = np.r_[self.x[0], self.x]
        F = np.r_[self.F[0], self.F]
        slope = np.r_[0, slope, 0]
        integral = np.r_[integral[0], integral]
        return np.array([x, F, slope, integral])

    def cdf_and_integral(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        """F(y), and ∫F up to y: from −∞ if that is finite, and otherwise from the centre."""
        piece = self.x.searchsorted(y, "right")
        x, F, slope, integral = (row.take(piece) for row in self.pieces)
        offset = y - x
        rise = slope * offset
        return F + rise, integral + offset * (F + 0.5 * rise)

    def cdf(self, y: FloatArray) -> FloatArray:
        F, _ = self.cdf_and_integral(y)
        return F

    def quantile(self, u: FloatArray) -> FloatArray:
        """The smallest x with F(x) >= u, for u in (0, 1]."""
        above = self.F.searchsorted(u, "left")
        below = above - 1
        x = self.x[below]
        F = self.F[below]
        share = (u - F) / (self.F[above] - F)
        return x + (self.x[above] - x) * share

    @cached_property
    def is_law(self) -> bool:
        """Whether F rises from 0 to 1 and never falls."""
        if self.F[0] != 0 or self.F[-1] != 1:
            return False
        return bool(np.all(np.diff(self.F) >= 0))

    def part(self, sign: int) -> tuple["Profile", float]:
        """The law of F's rises or, with the sign −1, of its falls, and their total."""
        steps = np.maximum(sign * np.diff(self.F), 0)
        running = np.r_[0, steps.cumsum()]
        total = running[-1]
        return Profile(self.x, running / total), float(total)

    @cached_property
    def total_variation(self) -> float:
        """∫|dF|, which is kept positive so that callers can divide by it."""
        steps = np.abs(np.diff(self.F))
        return float(steps.sum()) or TINY

    @cached_property
    def variation(self) -> "Profile":
        """The law |dF| / ∫|dF|, which says where the particles are."""
        if self.is_law:
            return self
        steps = np.abs(np.diff(self.F))
        if not steps.any():  # A wave can decay to a constant. A uniform law then stands in.
            steps = np.diff(self.x)
        running = np.r_[0, steps.cumsum()]
        return Profile(self.x, running / running[-1])

    def level_at(self, share: FloatArray) -> FloatArray:
        """F where it has made this share of its variation, which may be inside a jump."""
        if self.is_law:
            return share
        return np.interp(share, self.variation.F, self.F)

    @cached_property
    def turns(self) -> FloatArray:
        """The table's ends, and the points at which F turns by more than a solver's rounding."""
        steps = np.diff(self.F.round(_TRUSTED_DECIMALS))
        moving = np.flatnonzero(steps)
        directions = np.sign(steps[moving])
        reverses = np.diff(directions) != 0
        turning = moving[1:][reverses]
        ends = self.x[[0, -1]]
        return np.union1d(ends, self.x[turning])

    @cached_property
    def integral_of_square(self) -> float:
        """∫F² over the table."""
        middle = midpoints(self.F)
        rise = np.diff(self.F)
        means = middle * middle + rise * rise / 12
        return float(np.sum(np.diff(self.x) * means))

    @cached_property
    def mean(self) -> float:
        """∫x dF."""
        masses = np.diff(self.F)
        sums_of_ends = self.x[1:] + self.x[:-1]
        return float(np.sum(masses * sums_of_ends) / 2)

    @cached_property
    def gini(self) -> float:
        """∫F(1 − F), half the mean distance between two draws. It is finite if the mean is."""
        middle = midpoints(self.F)
        rise = np.diff(self.F)
        means = middle * (1 - middle) - rise * rise / 12
        return float(np.sum(np.diff(self.x) * means))


@dataclass(frozen=True, eq=False)
class QuantilePath:
    """A solution's quantiles x[n, j] of the levels u[j] at the times t[n]."""

    t: FloatArray
    u: FloatArray
    x: FloatArray

    def cdf(self, t: float, y: FloatArray) -> FloatArray:
        """F(t, y), from the two quantile functions around t."""
        n = self.t.searchsorted(t, "right") - 1
        t_before, t_after = self.t[n : n + 2]
        x_before, x_after = self.x[n : n + 2]
        share = (t - t_before) / (t_after - t_before)
        quantiles = x_before + share * (x_after - x_before)
        return np.interp(y, quantiles, self.u)


def distance(first: Profile, second: Profile) -> float:
    """The L¹ distance between two profiles, by Gauss's two-point rule between all their nodes."""
    x = np.union1d(first.x, second.x)
    widths = np.diff(x)
    points = midpoints(x) + np.outer([-1, 1], widths) / np.sqrt(12)
    gaps = np.abs(first.cdf(points) - second.cdf(points))
    return float(gaps.mean(axis=0) @ widths)


def bisect(cdf: Cdf, u: FloatArray, low: FloatArray, high: FloatArray, halvings: int) -> FloatArray:
    """The smallest x between low and high with cdf(x) >= u."""
    for _ in range(halvings):
        middle = (low + high) / 2
        is_too_low = cdf(middle) < u
        low = np.where(is_too_low, middle, low)
        high = np.where(is_too_low, high, middle)
    return high


def tabulate(cdf: Cdf, first: FloatArray, nodes: int) -> tuple[Profile, float]:
    """A distribution function as a table of about so many nodes, and that table's L¹ error.

    The table is refined from the nodes `first`.
    """
    x, F, error = refine(cdf, first, nodes)
    return Profile.through(x, F), error
