"""The particle system of one cell: its start, its drift, and its path from 0 to T."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import DTypeLike

from sweep._arrays import Array, FloatArray
from sweep._exceptions import RunError
from sweep._kernel import precision, stream
from sweep._kernel.engine import Engine
from sweep._kernel.lattice import lattice_normals
from sweep._kernel.scheme import euler_step, with_highest_rank
from sweep._model.flux.flux import DRIFTS
from sweep._model.problem import Problem
from sweep._model.profile import Profile
from sweep._spec.sections.functions import FunctionFailed, UserFunction
from sweep._spec.sections.grid import Cell
from sweep._spec.sections.scheme import Scheme
from sweep._splittings import SPLITTINGS, WHOLE, Move

BLOCK = 65536  # particles stepped together, so that they stay in cache
_BETWEEN_TICKS = 2**24  # particle-steps

Tick = Callable[[int], None]  # is told how many particle-steps were just taken; may raise to stop
Watcher = Callable[[int, Move, Array, Array], None]  # is told n, the move, Xₙ and its displacement


@dataclass(frozen=True, eq=False)
class ParticleSystem:
    problem: Problem
    scheme: Scheme
    cell: Cell
    seed: int

    @property
    def start(self) -> Profile:
        return self.problem.data.profile

    @property
    def steps(self) -> int:
        return round(self.problem.T / self.cell.h)

    @property
    def noise_scale(self) -> np.float32:
        return np.float32(self.cell.sigma * math.sqrt(self.cell.h))

    @cached_property
    def dtype(self) -> type[np.float32 | np.float64]:
        return precision.position_type(self.problem, self.scheme, self.cell)

    def _by_rank(self, function: Callable[[FloatArray], FloatArray], dtype: DTypeLike) -> Array:
        """function(i) for i = 1..N, in pieces so that temporaries do not grow with N."""
        result = np.empty(self.cell.N, dtype)
        for first in range(0, self.cell.N, BLOCK):
            piece = result[first : first + BLOCK]
            piece[:] = function(np.arange(first + 1.0, first + len(piece) + 1))
        return result

    def _drift(self, name: str, ranks: FloatArray) -> FloatArray:
        return DRIFTS[name](self.problem.flux, self.cell.N, ranks + (self.scheme.rank_base - 1))

    def displacement_of(self, drift: str, dtype: DTypeLike) -> Array:
        """h·b(i) for each rank i."""
        return self._by_rank(lambda i: self.cell.h * self._drift(drift, i), dtype)

    @cached_property
    def displacement(self) -> Array:
        return self.displacement_of(self.scheme.drift, self.dtype)

    @cached_property
    def drift(self) -> FloatArray:
        """b(i) for each rank i."""
        return self._by_rank(partial(self._drift, self.scheme.drift), np.float64)

    def _quantiles(self, dtype: DTypeLike) -> Array:
        return self._by_rank(lambda i: self.start.quantile((2 * i - 1) / (2 * self.cell.N)), dtype)

    @cached_property
    def _optimal_start(self) -> Array:
        return self._quantiles(self.dtype)

    def blocks(self, runs: Sequence[int]) -> Iterator[Array]:
        """The runs' keys, in groups that are stepped together."""
        size = max(1, BLOCK // self.cell.N)
        for first in range(0, len(runs), size):
            yield stream.run_keys(self.seed, *self.cell, runs[first : first + size])

    def initial_positions(self, keys: Array, dtype: DTypeLike) -> Array:
        if self.scheme.start == "optimal":
            start = self._optimal_start if dtype == self.dtype else self._quantiles(dtype)
            return np.tile(start, (len(keys), 1))
        x = np.empty((len(keys), self.cell.N), dtype)
        for first in range(0, self.cell.N, BLOCK):
            piece = x[:, first : first + BLOCK]
            particles = range(first, first + piece.shape[1])
            piece[:] = self.start.quantile(stream.start_uniforms(keys, particles))
        x.sort(axis=1)
        return x

    def first_displacement(self, x: Array, drift: Array) -> Array:
        """Each particle's h·b at time 0, the only time at which there can be ties."""
        if self.scheme.ties == "ordinal":
            return np.broadcast_to(drift, x.shape)
        return with_highest_rank(x, drift)

    def evolve(
        self,
        keys: Array,
        stops: Sequence[int],
        engine: Engine,
        tick: Tick,
        watcher: Watcher | None = None,
    ) -> Iterator[Array]:
        """The sorted (runs, N) positions after each number of steps in `stops`."""
        if stops[0] == 0:  # the initial error can be as small as float32's rounding
            yield self.initial_positions(keys, np.float64)
        splitting, x = SPLITTINGS[self.scheme.splitting], self.initial_positions(keys, self.dtype)
        take = partial(self._take, keys=keys, engine=engine, watcher=watcher)
        at_once, n = 1 if watcher else max(1, _BETWEEN_TICKS // x.size), 0
        for stop in filter(None, stops):
            while n < stop:
                numbers = range(n, min(stop, n + at_once) if n else 1)
                take(splitting.move(n), numbers, x)
                tick(len(numbers) * x.size)
                n = numbers.stop
            measured = x.copy() if splitting.closing and stop < self.steps else x
            if splitting.closing:
                take(splitting.closing, range(stop, stop + 1), measured)
            yield measured

    def _take(
        self,
        move: Move,
        numbers: range,
        x: Array,
        keys: Array,
        engine: Engine,
        watcher: Watcher | None,
    ) -> None:
        """Take this move in place, once with the noise of each of the numbers."""
        (N, h, sigma), scheme, share = self.cell, self.scheme, move.drift
        sigma *= math.sqrt(move.variance)
        displacement = self.displacement if move == WHOLE else share * self.displacement
        tied = numbers.start == 0 and scheme.ties == "max"
        by_run = with_highest_rank(x, displacement) if tied else displacement[None]
        if watcher:
            watcher(numbers.start, move, x, by_run)
        if tied:  # the runs then differ in their drifts, so those are added before the noise
            x += by_run
            share, displacement = 0, np.zeros_like(displacement)
        if engine.advance and scheme.noise == "iid" and not scheme.step:
            return engine.advance(x, displacement, np.float32(sigma * math.sqrt(h)), keys, numbers)
        noise = lattice_normals if scheme.noise == "lattice" else engine.normals
        for n in numbers:
            if scheme.step:
                x[:] = self._users_step(scheme.step, x, n, keys, noise)
            else:
                x[:] = euler_step(x, share * self.drift, h, sigma, partial(noise, keys, N, n))

    def _users_step(
        self, function: UserFunction, x: Array, step: int, keys: Array, noise: Callable[..., Array]
    ) -> FloatArray:
        """The user sees the problem's own x and b, and not those of the moving frame."""
        (N, h, sigma), speed, calls = self.cell, self.problem.flux.speed, itertools.count()
        new_lattices = noise is lattice_normals and not self.problem.keeps("lattice_draws")

        def normals(scale: float = 1.0) -> FloatArray:
            draw = next(calls)
            source = partial(noise, draw=draw) if new_lattices else noise
            return scale * source(stream.substream(keys, draw), N, step, 1.0).astype(float)

        before, after = (self.problem.data.origin + speed * h * n for n in (step, step + 1))
        try:
            moved = function(x.shape, x + before, self.drift + speed, h, sigma, normals)
        except FunctionFailed as error:
            raise RunError(f"scheme.step {function.name!r} {error}, in step {step + 1}.") from error
        return np.sort(moved - after, axis=1)
