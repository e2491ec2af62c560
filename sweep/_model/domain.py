"""Where the equation is posed: on the whole line, on one period of it, or between two walls.

A domain confines positions, gives the level from which a run's staircase starts, and pads a
solver's cells. Positions are in the problem's frame, which centres a bounded domain on 0.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._model.profile import Profile

# Positions on a period are added as whole multiples of length / 2**SUM_BITS, so that the order of
# the sum does not matter and every engine gets the same bits.
SUM_BITS = 30


class ParticleGroup(Protocol):
    """The particles in some columns of a run, which are all steps of the same height."""

    @property
    def columns(self) -> slice: ...

    @property
    def height(self) -> float: ...


class Domain(ABC):
    """What the particles and the solvers need to know of the space in which they move."""

    @property
    @abstractmethod
    def ends(self) -> tuple[float, float]:
        """The least and the greatest position, which may be infinite."""

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(self.ends[1])

    @property
    def walls(self) -> tuple[float, ...]:
        """The positions at which F is fixed."""
        return ()

    @abstractmethod
    def confine_particles(self, x: Array) -> None:
        """Bring particles that have just moved into the domain, in place and in their own type."""

    def thinnest_layer(self, sigma: float, speed: float) -> float:
        """The width into which a drift of this speed can press the particles against an end.

        It is infinite where no end holds them back.
        """
        return math.inf

    @abstractmethod
    def conserved_level(self, start: Profile) -> float:
        """The level that the equation conserves, for this data."""

    @abstractmethod
    def padded(self, values: FloatArray, cells: int) -> FloatArray:
        """The levels in a solver's cells, with this many more cells beyond each end."""

    def padded_widths(self, widths: FloatArray, cells: int) -> FloatArray:
        """The widths of a solver's cells, with this many more cells beyond each end."""
        return self.padded(widths, cells)

    # A period overrides the rest. They are written for a domain on which nothing repeats.

    def confined(self, x: FloatArray) -> FloatArray:
        """The points at which to read a table of F, for its values at the points x.

        Every table keeps its end values beyond its ends, and so a wall's value beyond that wall.
        """
        return x

    def leftmost_level(self, level: float, x: Array, groups: Sequence[ParticleGroup]) -> FloatArray:
        """Fᴺ left of all the particles, as a column with a row for each run of x.

        `level` is the data's `conserved_level`.
        """
        return np.full((len(x), 1), level)

    def padded_edges(self, edges: FloatArray, cells: int) -> FloatArray:
        """Each row of cells' edges, with this many more cells beyond each end."""
        return np.pad(edges, ((0, 0), (cells, cells)), "reflect", reflect_type="odd")

    def first_from(self, left: float, x: FloatArray) -> FloatArray:
        """The first copy of each point that is not left of `left`, if points have copies."""
        return x

    def with_neighbours(self, x: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """A table over the domain, between any copies of it that lie to its left and its right."""
        return x, values

    def integral_up_to(self, table: Profile, x: FloatArray) -> FloatArray:
        """∫F from a fixed point to x, which may lie outside the domain."""
        _, integral = table.cdf_and_integral(x)
        return integral

    def fix_ends(self, F: FloatArray, start: Profile) -> None:
        """Give a solution's table the end values that it must have for this data, in place."""
        F[[0, -1]] = start.F[[0, -1]]


@dataclass(frozen=True)
class Line(Domain):
    """The whole line, on which F is constant far to the left and far to the right."""

    @property
    def ends(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def confine_particles(self, x: Array) -> None:
        """Every position is on the line already."""

    def conserved_level(self, start: Profile) -> float:
        """F at −∞."""
        return float(start.F[0])

    def padded(self, values: FloatArray, cells: int) -> FloatArray:
        return np.pad(values, cells, "edge")


@dataclass(frozen=True)
class Period(Domain):
    """One period [−length/2, length/2] of periodic data. Its two ends are the same point."""

    length: float

    @property
    def ends(self) -> tuple[float, float]:
        return -self.length / 2, self.length / 2

    def confined(self, x: FloatArray) -> FloatArray:
        return x - self.length * np.floor(x / self.length + 0.5)

    def confine_particles(self, x: Array) -> None:
        length = x.dtype.type(self.length)
        x -= length * np.rint(x * (1 / length))
        # Rounding can leave a particle just outside.
        x.clip(-length / 2, length / 2, out=x)

    def conserved_level(self, start: Profile) -> float:
        """The mean of F over the period."""
        return float(np.trapezoid(start.F, start.x) / self.length)

    def leftmost_level(self, level: float, x: Array, groups: Sequence[ParticleGroup]) -> FloatArray:
        """The level that gives Fᴺ the mean of the data: level + Σ height·x / length."""
        leftmost = np.full((len(x), 1), level)
        units_per_length = x.dtype.type(2**SUM_BITS / self.length)
        for group in groups:
            units = (x[:, group.columns] * units_per_length).astype(np.int32)
            total = units.sum(axis=1, dtype=np.int64, keepdims=True)
            leftmost += total * (group.height / 2**SUM_BITS)
        return leftmost

    def padded(self, values: FloatArray, cells: int) -> FloatArray:
        return np.pad(values, cells, "wrap")

    def padded_edges(self, edges: FloatArray, cells: int) -> FloatArray:
        before = edges[:, -cells - 1 : -1] - self.length
        after = edges[:, 1 : cells + 1] + self.length
        return np.c_[before, edges, after]

    def first_from(self, left: float, x: FloatArray) -> FloatArray:
        return left + (x - left) % self.length

    def with_neighbours(self, x: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        return np.r_[x - self.length, x, x + self.length], np.tile(values, 3)

    def integral_up_to(self, table: Profile, x: FloatArray) -> FloatArray:
        inside = self.confined(x)
        over_whole_periods = self.conserved_level(table) * (x - inside)
        return super().integral_up_to(table, inside) + over_whole_periods

    def fix_ends(self, F: FloatArray, start: Profile) -> None:
        F[-1] = F[0]


@dataclass(frozen=True)
class Interval(Domain):
    """The interval [−length/2, length/2], with a wall at each end at which F is fixed.

    Particles are mirrored at the walls. None leaves, so Fᴺ keeps its two end values.
    """

    length: float
    wall_levels: tuple[float, float]  # F at the left wall and at the right one

    @property
    def ends(self) -> tuple[float, float]:
        return -self.length / 2, self.length / 2

    @property
    def walls(self) -> tuple[float, ...]:
        return self.ends

    def confine_particles(self, x: Array) -> None:
        length = self.length_for(x)
        walls_passed = np.rint(x * (1 / length))
        x -= length * walls_passed
        # An odd number of reflections reverses the direction. This test is faster than `% 2`.
        pairs = walls_passed / 2
        np.negative(x, out=x, where=pairs != np.rint(pairs))
        # Rounding can leave a particle just outside.
        x.clip(-length / 2, length / 2, out=x)

    def length_for(self, x: Array) -> np.floating:
        """The length in the type of x. It is rounded down, so that no particle is past a wall."""
        length: np.floating = x.dtype.type(self.length)
        if float(length) > self.length:
            length = np.nextafter(length, x.dtype.type(0))
        return length

    def thinnest_layer(self, sigma: float, speed: float) -> float:
        """At rest, the density falls like exp(−2·speed·distance/σ²) away from the wall."""
        if speed == 0:
            return self.length
        return min(sigma**2 / (2 * speed), self.length)

    def conserved_level(self, start: Profile) -> float:
        """F at the left wall."""
        return self.wall_levels[0]

    def padded(self, values: FloatArray, cells: int) -> FloatArray:
        """The mirror image of F, turned over so that it passes through each wall's level."""
        left, right = self.wall_levels
        before = 2 * left - values[:cells][::-1]
        after = 2 * right - values[::-1][:cells]
        return np.r_[before, values, after]

    def padded_widths(self, widths: FloatArray, cells: int) -> FloatArray:
        return np.pad(widths, cells, "symmetric")
