"""The particle system of one cell: its start, and its path from time 0 to T.

A cell is one choice of the number of particles N, the time step h and the noise σ. A run is one
simulation of those N particles, and a block is a few runs that are stepped together. A block's
positions `x` are an array with a row for each run and a column for each particle. Each run has a
128-bit key, which fixes all its random numbers, so a run is the same in whichever block it lies.

Each particle is a step of the staircase Fᴺ that approximates the solution. For monotone data all
the particles step up, and each row of x is kept sorted. Other data has particles of two signs:
those that step up fill the first columns, those that step down fill the rest, and each sign is
kept sorted by itself.

Positions are in a frame that moves with the solution. `problem.shift(t)` takes them to the user's.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import DTypeLike

from sweep._arrays import Array, FloatArray
from sweep._kernel import stream
from sweep._kernel.coefficients import ByLevel, ByRank
from sweep._kernel.engine import Engine
from sweep._kernel.precision import position_type
from sweep._kernel.signs import Sign, Staircase
from sweep._kernel.steppers import Noise, Stepper, Watcher, choose_stepper
from sweep._model.problem import Problem
from sweep._spec.sections.grid import Cell
from sweep._spec.sections.scheme import Scheme
from sweep._splittings import SPLITTINGS, Move

# About this many particles are handled together, so that they stay in the CPU's cache.
BLOCK = 65536
# Progress is reported after about this many particle-steps, which are steps of a single particle.
_WORK_BETWEEN_TICKS = 2**24
# A watcher takes time however few the particles are, so its moves are counted as well.
_WATCHED_MOVES_BETWEEN_TICKS = 64

# A tick is told how many particle-steps were just taken. It may raise an exception to stop the run.
Tick = Callable[[int], None]


def runs_per_block(N: int) -> int:
    """How many runs of N particles are stepped together."""
    return max(1, BLOCK // N)


@dataclass(frozen=True, eq=False)
class ParticleSystem:
    """The particles of one cell. It caches what the cell's blocks share, and holds no positions."""

    problem: Problem  # the equation, its initial data and the final time T
    scheme: Scheme  # the choices of start, drift, noise and splitting
    cell: Cell  # N, h and σ
    seed: int

    @property
    def steps(self) -> int:
        """The number of time steps from 0 to T."""
        return round(self.problem.T / self.cell.h)

    @cached_property
    def dtype(self) -> type[np.float32 | np.float64]:
        """The type of the positions: the faster float32, wherever its rounding cannot be seen."""
        return position_type(self.problem, self.scheme, self.cell)

    @cached_property
    def staircase(self) -> Staircase:
        """Which columns hold the particles of each sign, and the law from which they start."""
        return Staircase.of(self.problem, self.cell.N)

    @cached_property
    def coefficients(self) -> ByRank | ByLevel:
        """The particles' drifts and volatilities. With one sign, they depend only on the rank."""
        if self.problem.is_signed:
            return ByLevel(self.problem, self.scheme, self.cell, self.staircase)
        return ByRank(self.problem, self.scheme, self.cell, self.dtype)

    def stepper(self, engine: Engine) -> Stepper:
        """What moves this cell's particles: the plain step, the engine's, or the user's."""
        noise = Noise(self.scheme, self.staircase, self.problem.numerics, engine)
        return choose_stepper(self.staircase, self.coefficients, noise, engine)

    def blocks(self, runs: Sequence[int]) -> Iterator[Array]:
        """Divide the runs that have these numbers into blocks, and give each block's keys."""
        N, h, sigma = self.cell
        size = runs_per_block(N)
        for first in range(0, len(runs), size):
            yield stream.run_keys(self.seed, N, h, sigma, runs[first : first + size])

    def evolve(
        self,
        keys: Array,
        stops: Sequence[int],
        engine: Engine,
        tick: Tick,
        watcher: Watcher | None = None,
    ) -> Iterator[Array]:
        """Run the block that has these keys, and yield its positions at each of the stops.

        `stops` are increasing numbers of time steps. The run goes on in the array that was yielded,
        so a caller that keeps it must copy it. Every `engine` gives the same bits.

        A run is a series of moves, one for each time step. A move is a share of a step's drift,
        followed by a share of its noise. In Euler's splitting every move is a whole step. In others
        the first move leaves something out, and a closing move makes up for it at each stop.
        """
        if stops[0] == 0:
            # The initial error can be as small as float32's rounding, so it is measured in float64.
            yield self.initial_positions(keys, np.float64)
            stops = stops[1:]

        splitting = SPLITTINGS[self.scheme.splitting]
        stepper = self.stepper(engine)

        def take(move: Move, numbers: range, positions: Array) -> None:
            """Take this move in place, once with the noise of each of the moves' numbers."""
            if watcher:
                stepper.take_watched(positions, keys, move, numbers, watcher)
            else:
                stepper.take(positions, keys, move, numbers)

        x = self.initial_positions(keys, self.dtype)
        # An engine is fastest with many moves in one call.
        moves_per_call = max(1, _WORK_BETWEEN_TICKS // x.size)
        if watcher:
            moves_per_call = min(moves_per_call, _WATCHED_MOVES_BETWEEN_TICKS)
        moves_taken = 0
        for stop in stops:
            for numbers in _in_groups(moves_taken, stop, moves_per_call):
                take(splitting.move(numbers.start), numbers, x)
                tick(len(numbers) * x.size)
            moves_taken = stop

            if splitting.closing is None:
                yield x
            else:
                # Before T the closing move is taken on a copy, so that stopping changes no run.
                closed = x.copy() if stop < self.steps else x
                take(splitting.closing, range(stop, stop + 1), closed)
                yield closed

    def initial_positions(self, keys: Array, dtype: DTypeLike) -> Array:
        """The positions at time 0, which are quantiles of each sign's initial law.

        The "iid" start takes the quantiles at independent uniform levels. The "optimal" start takes
        them at evenly spaced levels, so it is the same in every run.
        """
        runs = len(keys)
        if self.scheme.start == "iid":
            x = self._quantiles(partial(_random_levels, keys), runs, dtype)
            return self.staircase.arranged(x)  # This sorts the particles of each sign.

        if dtype == self.dtype:
            one_run = self._optimal_start
        else:
            one_run = self._quantiles(_even_levels, 1, dtype)
        return np.tile(one_run, (runs, 1))

    @cached_property
    def _optimal_start(self) -> Array:
        """One run's optimal start, which is kept for the cell's later blocks."""
        return self._quantiles(_even_levels, 1, self.dtype)

    def _quantiles(
        self, levels_of: Callable[[Sign, range], FloatArray], runs: int, dtype: DTypeLike
    ) -> Array:
        """Positions at the levels in (0, 1) that `levels_of` gives for a sign and some columns."""
        x = np.empty((runs, self.cell.N), dtype)
        for sign in self.staircase.signs:
            # Taking BLOCK columns at a time keeps the temporary arrays small at any N.
            for first in range(sign.columns.start, sign.columns.stop, BLOCK):
                last = min(first + BLOCK, sign.columns.stop)
                levels = levels_of(sign, range(first, last))
                x[:, first:last] = sign.law.quantile(levels)
        return x


def _even_levels(sign: Sign, columns: range) -> FloatArray:
    """The level (2i + 1)/2n for particle i of the n that have this sign, counting from 0."""
    i = np.arange(columns.start, columns.stop) - sign.columns.start
    return (2.0 * i + 1) / (2 * sign.size)


def _random_levels(keys: Array, sign: Sign, columns: range) -> FloatArray:
    """An independent uniform level for each run and column, whatever the sign."""
    return stream.start_uniforms(keys, columns)


def _in_groups(first: int, stop: int, size: int) -> Iterator[range]:
    """The numbers from `first` up to `stop`, in groups of at most `size` moves that are alike."""
    if first == 0:  # A splitting's first move may differ from the rest, so it goes alone.
        yield range(1)
        first = 1
    for start in range(first, stop, size):
        yield range(start, min(start + size, stop))
