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
from typing import NamedTuple

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._kernel import stream
from sweep._kernel.engine import Engine
from sweep._kernel.measuring.grid import Cells, integrate_to
from sweep._kernel.particles import ParticleSystem
from sweep._model.control_tables import ControlTables
from sweep._model.domain import Domain, Line, Period
from sweep._model.profile import Profile
from sweep._model.tables import ReferenceTable
from sweep._splittings import Move

# R is integrated by interpolating through this many nodes, which is half as many on each side.
_ORDER = 8
_REACH = _ORDER // 2
# The difference from a second integral, through fewer nodes, estimates that interpolation's error.
_ROUGHER_ORDER = 6
# A period is continued by this many cells at each end, which covers the reach and the grid's shift.
_WRAPPED_CELLS = 6


class _Trusted(NamedTuple):
    """The part of R that can be trusted, and the span over which it may be integrated."""

    nodes: FloatArray
    means: FloatArray  # between the nodes
    low: float
    high: float


class Control:
    """The control variate of one block of runs on the line, which it follows move by move."""

    def __init__(
        self, tables: ControlTables, system: ParticleSystem, keys: Array, engine: Engine
    ) -> None:
        self.tables = tables
        self.engine = engine
        self.staircase = system.staircase
        self.start = system.problem.data.profile
        self.starts_iid = system.scheme.start == "iid"

        grid = tables.grid
        self.dx = grid.dx
        self.nodes = grid.nodes
        self.x = grid.low + grid.dx * (np.arange(grid.nodes + 1) + stream.grid_offset(keys[0]))

        signs = self.staircase.signs
        ends_of_signs = [sign.columns.stop for sign in signs]
        variations = [sign.variation for sign in signs]
        is_periodic = isinstance(self.staircase.domain, Period)
        self.cells = Cells(
            low=float(self.x[0]),
            dx=float(grid.dx),
            size=grid.nodes,
            periodic=is_periodic,
            level=float(self.staircase.level),
            cuts=np.array([0, *ends_of_signs]),
            variations=np.array(variations),
        )

        # Only here can K ∗ Ĝ be trusted. Mass elsewhere is left uncontrolled, so E C stays 0.
        untrusted = max(grid.margin - _REACH, 0)
        self.inner = slice(untrusted, grid.nodes - untrusted)

        # R belongs to the runs as they go on. The latest R differs from it after a closing move.
        self.R: FloatArray | None = None
        self.latest: FloatArray | None = None

    def before_move(self, n: int, move: Move, x: Array, displacement: Array) -> None:
        """Take R from Rₙ to Rₙ₊₁, given Xₙ and the displacement that the move's drift causes."""
        of_X, of_Y = self._cell_means(x, displacement)
        if self.R is None:
            # C₀ is an iid start's own noise, and is otherwise 0.
            self.R = np.diff(self._integral(self.start)) / self.dx if self.starts_iid else of_X

        C = of_X[self.inner] - self.R[self.inner]
        transported = self._transported(C, move.drift * self.tables.moves[n, self.inner])
        heat_kernel = self.tables.heat**move.variance
        self.latest = np.fft.irfft(np.fft.rfft(of_Y - transported) * heat_kernel, self.nodes)
        if not move.on_copy:
            self.R = self.latest

    def terms(self, x: Array, area: FloatArray, time: int, table: ReferenceTable) -> FloatArray:
        """The stored `control`: sums over the runs, for each of CONTROL_TERMS and each bin.

        `area` is the plain sum of ∫(Fᴺ − F). Within the grid, R takes the place of Fᴺ in it.
        `time` counts the times that are measured.
        """
        runs = len(x)
        limit_area, limit_distance, grid_error = runs * self.tables.limit[time]
        if self.latest is None:
            # At time 0, an iid start has no bias and an optimal one has no noise.
            zeros = np.zeros_like(area)
            controlled = zeros if self.starts_iid else area
            return np.array([controlled, limit_area, limit_distance, grid_error, zeros])

        R = self._trusted(self.latest)
        points = np.r_[-math.inf, table.edges, math.inf].clip(R.low, R.high)
        of_R = runs * np.diff(integrate_to(points, R.nodes, R.means, _ORDER))
        rougher = runs * np.diff(integrate_to(points, R.nodes, R.means, _ROUGHER_ORDER))
        grid_error += np.abs(of_R - rougher)

        _, G = table.profile.cdf_and_integral(points)
        exact = runs * np.diff(G)
        outside = self._outside(x, points, area, exact)
        controlled = of_R - exact + outside
        return np.array([controlled, limit_area, limit_distance, grid_error, outside])

    def _cell_means(self, x: Array, displacement: Array) -> FloatArray:
        """Ĝ before the displacement and after it, as two rows."""
        return self.engine.cell_means(self.cells, x, displacement)

    def _integral(self, start: Profile) -> FloatArray:
        """∫F₀ up to each node."""
        _, G = start.cdf_and_integral(self.x)
        return G

    def _transported(self, C: FloatArray, moves: Array) -> FloatArray:
        """P C on the whole grid, from C and the moves on its inner part."""
        return self.engine.transport(C, moves, self.inner.start, self.nodes)

    def _trusted(self, R: FloatArray) -> _Trusted:
        nodes = self.x[self.inner.start : self.inner.stop + 1]
        return _Trusted(nodes, R[self.inner], low=nodes[_REACH], high=nodes[-_REACH - 1])

    def _outside(
        self, x: Array, points: FloatArray, area: FloatArray, exact: FloatArray
    ) -> FloatArray:
        """The part of each bin's `area` beyond the points, between which ∫F is `exact`."""
        # This becomes ∫Fᴺ up to each point, summed over the runs.
        integral = len(x) * self.staircase.level * points
        for sign in self.staircase.signs:
            y = x[:, sign.columns].astype(np.float64).clip(points[0], points[-1])
            count_below = self.engine.count_up_to(y, points)
            running_sum = y.cumsum(axis=1, out=y)
            last_below = np.maximum(count_below - 1, 0)
            sum_below = np.take_along_axis(running_sum, last_below, axis=1) * (count_below > 0)
            total_distance = (count_below * points - sum_below).sum(axis=0)
            integral += sign.variation * (total_distance / sign.size)
        return area - (np.diff(integral) - exact)


class PeriodicControl(Control):
    """The control on a grid that is one period, so that whatever leaves it comes in again."""

    @property
    def length(self) -> float:
        low, high = self.staircase.domain.ends
        return high - low

    def _cell_means(self, x: Array, displacement: Array) -> FloatArray:
        means = super()._cell_means(x, displacement)
        # The leftmost level is whichever gives Ĝ the mean that the equation conserves.
        over_period = means.sum(axis=1, keepdims=True) / self.nodes
        means += self.staircase.level - over_period
        return means

    def _integral(self, start: Profile) -> FloatArray:
        whole_periods = np.floor(self.x / self.length + 0.5) * self.length
        _, G = start.cdf_and_integral(self.x - whole_periods)
        return G + whole_periods * self.staircase.level

    def _transported(self, C: FloatArray, moves: Array) -> Array:
        return self.engine.transport_on_period(C, moves)

    def _trusted(self, R: FloatArray) -> _Trusted:
        numbers = np.arange(-_WRAPPED_CELLS, self.nodes + _WRAPPED_CELLS + 1)
        nodes = self.x[0] + self.dx * numbers
        low, high = self.staircase.domain.ends
        return _Trusted(nodes, np.pad(R, _WRAPPED_CELLS, "wrap"), low, high)

    def _outside(
        self, x: Array, points: FloatArray, area: FloatArray, exact: FloatArray
    ) -> FloatArray:
        return np.zeros_like(area)


# The control is derived for each domain anew. A domain that is not here must refuse it.
CONTROLS: dict[type[Domain], type[Control]] = {Line: Control, Period: PeriodicControl}
