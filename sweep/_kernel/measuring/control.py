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
from sweep._model.control_tables import ControlTables
from sweep._model.profile import Profile
from sweep._model.tables import ReferenceTable
from sweep._splittings import Move


class Control:
    """Follows one block of runs. `iid_start` is the law that they are drawn from, if any."""

    def __init__(
        self, tables: ControlTables, keys: Array, iid_start: Profile | None, engine: Engine
    ) -> None:
        self.tables, self.engine, self.iid_start = tables, engine, iid_start
        low, self.dx, nodes, margin, _ = tables.grid
        self.x = low + self.dx * (np.arange(nodes + 1) + stream.grid_offset(keys[0]))
        # Only here can K ∗ Ĝ be trusted. Mass elsewhere is left uncontrolled, so E C stays 0.
        self.inner = slice(margin - 4, nodes - margin + 4)
        self.R: FloatArray | None = None  # for the runs as they go on
        self.latest: FloatArray | None = None  # differs from R after a closing move

    def before_move(self, n: int, move: Move, x: Array, displacement: Array) -> None:
        """Take R from Rₙ to Rₙ₊₁, given Xₙ and the displacement that the move's drift causes."""
        nodes, inner = len(self.x) - 1, self.inner
        sums = self.engine.deposit(x, displacement, self.x[0], self.dx, nodes)
        of_X, of_Y = sums / (UNIT * x.size)
        if self.R is None:  # C₀ is an iid start's own noise, and otherwise 0
            law = self.iid_start
            self.R = np.diff(law.cdf_and_integral(self.x)[1]) / self.dx if law else of_X
        C = of_X[inner] - self.R[inner]
        pushed = self.engine.transport(
            C, move.drift * self.tables.moves[n, inner], inner.start, nodes
        )
        heat = self.tables.heat**move.variance
        self.latest = np.fft.irfft(np.fft.rfft(of_Y - pushed) * heat, nodes)
        if not move.on_copy:
            self.R = self.latest

    def terms(self, x: Array, area: FloatArray, time: int, table: ReferenceTable) -> FloatArray:
        """The stored `control`: sums over the runs, for each of CONTROL_TERMS and each bin.

        `area` is the plain sum of ∫(Fᴺ − F). Within the grid, R takes the place of Fᴺ in it.
        """
        limit_area, limit_distance, error = len(x) * self.tables.limit[time]
        if self.latest is None:
            # At time 0, an iid start has no bias and an optimal one has no noise.
            known = area * (self.iid_start is None)
            return np.array([known, limit_area, limit_distance, error, np.zeros_like(area)])
        nodes = self.x[self.inner.start : self.inner.stop + 1]
        points = np.r_[-math.inf, table.edges, math.inf].clip(nodes[4], nodes[-5])
        smooth, rougher = (
            len(x) * np.diff(integrate_to(points, nodes, self.latest[self.inner], order))
            for order in (8, 6)
        )
        exact = len(x) * np.diff(table.profile.cdf_and_integral(points)[1])
        outside = area - (np.diff(self._integrate_runs(x, points)) - exact)
        error += np.abs(smooth - rougher)
        return np.array([smooth - exact + outside, limit_area, limit_distance, error, outside])

    def _integrate_runs(self, x: Array, points: FloatArray) -> FloatArray:
        """∫Fᴺ from the first point to each of the others, summed over the runs."""
        y = x.astype(np.float64).clip(points[0], points[-1])
        under = self.engine.count_up_to(y, points)
        below = np.take_along_axis(y.cumsum(axis=1, out=y), np.maximum(under - 1, 0), axis=1)
        return (under * points - below * (under > 0)).sum(axis=0) / x.shape[1]
