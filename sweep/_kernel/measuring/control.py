"""A control variate for the weak error. The manual's page on it has the derivation.

Write Ĝ(X) for the distribution function of a block's particles, averaged over each cell of a
uniform grid, Yₙ = Xₙ + h·b for the positions after the drift, K for one step's heat kernel, and Pₙ
for the transport of a density by x ↦ x + h·λ(Fₙ(x)), where Fₙ is the scheme with N = ∞. Then

    Cₙ₊₁ = K ∗ Pₙ Cₙ + [Ĝ(Xₙ₊₁) − K ∗ Ĝ(Yₙ)]

follows the noise in Ĝ(Xₙ) to first order. The bracket has mean zero given the past, and the rest is
linear and deterministic. So E Cₙ = 0, and Rₙ = Ĝ(Xₙ) − Cₙ has the mean of Ĝ(Xₙ) with little of its
noise. In terms of R, the recursion is

    Rₙ₊₁ = K ∗ (Ĝ(Yₙ) − Pₙ (Ĝ(Xₙ) − Rₙ)).

Each block shifts the grid by a random fraction of a cell. The error of seeing Yₙ through the grid
then has mean zero, and shows in the scatter between batches, which the intervals measure.
"""

import math

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._kernel import stream
from sweep._kernel.engine import Engine
from sweep._kernel.measuring.grid import UNIT, integrate_to
from sweep._kernel.particles import ParticleSystem
from sweep._model.control_tables import ControlTables
from sweep._model.profile import Profile
from sweep._model.tables import ReferenceTable
from sweep._splittings import Move


class Control:
    """The control variate of one block of runs, which it follows move by move."""

    def __init__(
        self, tables: ControlTables, system: ParticleSystem, keys: Array, engine: Engine
    ) -> None:
        self.tables, self.engine, self.staircase = tables, engine, system.staircase
        self.iid_start = system.start if system.scheme.start == "iid" else None
        low, self.dx, self.nodes, margin, _ = tables.grid
        self.x = low + self.dx * (np.arange(self.nodes + 1) + stream.grid_offset(keys[0]))
        # Only here can K ∗ Ĝ be trusted. Mass elsewhere is left uncontrolled, so E C stays 0.
        self.inner = slice(max(margin - 4, 0), min(self.nodes - margin + 4, self.nodes))
        self.R: FloatArray | None = None  # for the runs as they go on
        self.latest: FloatArray | None = None  # differs from R after a closing move

    def before_move(self, n: int, move: Move, x: Array, displacement: Array) -> None:
        """Take R from Rₙ to Rₙ₊₁, given Xₙ and the displacement that the move's drift causes."""
        of_X, of_Y = self._cell_means(x, displacement)
        if self.R is None:  # C₀ is an iid start's own noise, and otherwise 0
            self.R = np.diff(self._integral(self.iid_start)) / self.dx if self.iid_start else of_X
        C = of_X[self.inner] - self.R[self.inner]
        pushed = self._transported(C, move.drift * self.tables.moves[n, self.inner])
        heat = self.tables.heat**move.variance
        self.latest = np.fft.irfft(np.fft.rfft(of_Y - pushed) * heat, self.nodes)
        if not move.on_copy:
            self.R = self.latest

    def terms(self, x: Array, area: FloatArray, time: int, table: ReferenceTable) -> FloatArray:
        """The stored `control`: sums over the runs, for each of CONTROL_TERMS and each bin.

        `area` is the plain sum of ∫(Fᴺ − F). Within the grid, R takes the place of Fᴺ in it.
        """
        limit_area, limit_distance, error = len(x) * self.tables.limit[time]
        if self.latest is None:
            # At time 0, an iid start has no bias and an optimal one has no noise.
            known = np.zeros_like(area) if self.iid_start else area
            return np.array([known, limit_area, limit_distance, error, np.zeros_like(area)])
        nodes, means, span = self._trusted(self.latest)
        points = np.r_[-math.inf, table.edges, math.inf].clip(*span)
        smooth, rougher = (
            len(x) * np.diff(integrate_to(points, nodes, means, order)) for order in (8, 6)
        )
        exact = len(x) * np.diff(table.profile.cdf_and_integral(points)[1])
        outside = self._outside(x, points, area, exact)
        error += np.abs(smooth - rougher)
        return np.array([smooth - exact + outside, limit_area, limit_distance, error, outside])

    def _cell_means(self, x: Array, displacement: Array) -> FloatArray:
        """Ĝ before and after the displacement."""
        means = np.full((2, self.nodes), self.staircase.level)
        for columns, _, variation in self.staircase.signs:
            own, moves = (np.ascontiguousarray(a[:, columns]) for a in (x, displacement))
            sums = self.engine.deposit(own, moves, self.x[0], self.dx, self.nodes)
            means += variation * (sums / (UNIT * own.size))
        return means

    def _integral(self, start: Profile) -> FloatArray:
        """∫F₀ up to each node."""
        return start.cdf_and_integral(self.x)[1]

    def _transported(self, C: FloatArray, moves: Array) -> FloatArray:
        return self.engine.transport(C, moves, self.inner.start, self.nodes)

    def _trusted(self, R: FloatArray) -> tuple[FloatArray, FloatArray, tuple[float, float]]:
        """Nodes, R's means between them, and the span over which R may be integrated from those."""
        nodes = self.x[self.inner.start : self.inner.stop + 1]
        return nodes, R[self.inner], (nodes[4], nodes[-5])

    def _outside(
        self, x: Array, points: FloatArray, area: FloatArray, exact: FloatArray
    ) -> FloatArray:
        """The part of each bin's `area` beyond the points, between which ∫F is `exact`."""
        inside = len(x) * self.staircase.level * points  # ∫Fᴺ up to each, summed over the runs
        for columns, _, variation in self.staircase.signs:
            y = x[:, columns].astype(np.float64).clip(points[0], points[-1])
            under = self.engine.count_up_to(y, points)
            below = np.take_along_axis(y.cumsum(axis=1, out=y), np.maximum(under - 1, 0), axis=1)
            inside += variation * ((under * points - below * (under > 0)).sum(axis=0) / y.shape[1])
        return area - (np.diff(inside) - exact)


class PeriodicControl(Control):
    """The control on a grid that is one period, so that whatever leaves it comes in again."""

    def _cell_means(self, x: Array, displacement: Array) -> FloatArray:
        length, offset = self.staircase.period, x - self.x[0]
        before, after = (y - length * np.floor(y / length) for y in (offset, offset + displacement))
        means = super()._cell_means(before + self.x[0], after - before)
        return means + (self.staircase.level - means.mean(axis=1, keepdims=True))

    def _integral(self, start: Profile) -> FloatArray:
        periods = np.floor(self.x / self.staircase.period + 0.5) * self.staircase.period
        return start.cdf_and_integral(self.x - periods)[1] + periods * self.staircase.level

    def _transported(self, C: FloatArray, moves: Array) -> Array:
        room = math.ceil(np.abs(moves).max()) + 2
        unrolled = self.engine.transport(C, moves, room, self.nodes + 2 * room)
        return np.bincount(np.arange(-room, self.nodes + room) % self.nodes, unrolled)

    def _trusted(self, R: FloatArray) -> tuple[FloatArray, FloatArray, tuple[float, float]]:
        nodes, half = self.x[0] + self.dx * np.arange(-6, self.nodes + 7), self.staircase.period / 2
        return nodes, np.pad(R, 6, "wrap"), (-half, half)

    def _outside(
        self, x: Array, points: FloatArray, area: FloatArray, exact: FloatArray
    ) -> FloatArray:
        return np.zeros_like(area)
