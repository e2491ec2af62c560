"""The particle system of one cell: its start, and its path from 0 to T."""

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
from sweep._kernel.coefficients import Coefficients
from sweep._kernel.engine import Engine
from sweep._kernel.lattice import Lattice, generator, scipy_normals
from sweep._kernel.scheme import euler_step, with_highest_rank
from sweep._kernel.signs import Sign, Staircase
from sweep._model.problem import Problem
from sweep._model.profile import Profile
from sweep._spec.sections.functions import FunctionFailed, UserFunction
from sweep._spec.sections.grid import Cell
from sweep._spec.sections.scheme import Scheme
from sweep._splittings import SPLITTINGS, Move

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

    @cached_property
    def staircase(self) -> Staircase:
        return Staircase.of(self.problem, self.cell.N)

    @property
    def steps(self) -> int:
        return round(self.problem.T / self.cell.h)

    @property
    def noise_scale(self) -> np.float32:
        return np.float32(self.cell.sigma * math.sqrt(self.cell.h))

    @cached_property
    def dtype(self) -> type[np.float32 | np.float64]:
        return precision.position_type(self.problem, self.scheme, self.cell)

    @cached_property
    def coefficients(self) -> Coefficients:
        heights = [sign.height for sign in self.staircase.signs]
        return Coefficients(self.problem, self.scheme, self.cell, self.dtype, heights)

    def _placed(
        self, runs: int, dtype: DTypeLike, uniforms: Callable[[Sign, range], FloatArray]
    ) -> Array:
        """Each sign's quantiles at the `uniforms` of its particles, a piece at a time."""
        x = np.empty((runs, self.cell.N), dtype)
        for sign in self.staircase.signs:
            for first in range(sign.columns.start, sign.columns.stop, BLOCK):
                last = min(first + BLOCK, sign.columns.stop)
                x[:, first:last] = sign.law.quantile(uniforms(sign, range(first, last)))
        return x

    def _quantiles(self, dtype: DTypeLike) -> Array:
        def middles(sign: Sign, columns: range) -> FloatArray:
            i = np.arange(columns.start, columns.stop) - sign.columns.start
            return (2.0 * i + 1) / (2 * sign.size)

        return self._placed(1, dtype, middles)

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
        x = self._placed(len(keys), dtype, lambda _, columns: stream.start_uniforms(keys, columns))
        return self.staircase.arranged(x)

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
        """The (runs, N) positions, in order within each sign, after each number of steps."""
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
        (_, h, sigma), scheme, own = self.cell, self.scheme, self.coefficients
        share, sigma = move.drift, sigma * math.sqrt(move.variance)
        if numbers.start == 0 and scheme.ties == "max":
            displacement = with_highest_rank(x, share * own.displacement)
            factor = None if own.volatility is None else with_highest_rank(x, own.volatility)
            if watcher:
                watcher(0, move, x, displacement)
            x += displacement  # the runs differ in their drifts, which are added before the noise
            normals = partial(self._normals, engine, keys, 0)
            x[:] = euler_step(x, np.zeros(1), h, sigma, normals, factor)
            return x.sort(axis=1)
        if watcher:
            watcher(numbers.start, move, x, self._displacement_at(x, share, engine))
        if not scheme.step and not self.problem.numerics.scipy_lattice:
            noise, lattice = (np.float32(sigma * math.sqrt(h)), keys, numbers), self._lattice()
            if engine.advance_signed and self.problem.is_signed:
                return engine.advance_signed(
                    self.staircase, x, own.tables, share * h, *noise, lattice
                )
            if engine.advance and not self.problem.is_signed:
                displacement = self._displacement_at(x, share, engine)[0]
                return engine.advance(x, displacement, *noise, own.volatility, lattice)
        for n in numbers:
            normals = partial(self._normals, engine, keys, n)
            drift, factor = self._coefficients_at(x, engine)
            if scheme.step:
                x[:] = self._users_step(scheme.step, x, drift, factor, n, normals)
            else:
                x[:] = euler_step(x, share * drift, h, sigma, normals, factor)
            engine.arranged(self.staircase, x)

    def _coefficients_at(self, x: Array, engine: Engine) -> tuple[FloatArray, Array | None]:
        """Each particle's b and its volatility, as arrays that broadcast against x."""
        own = self.coefficients
        if not self.problem.is_signed:
            return own.drift, own.volatility
        drift, *factor = engine.read(self.staircase, x, own.tables, 1.0, np.float64)
        return drift, factor[0] if factor else None

    def _displacement_at(self, x: Array, share: float, engine: Engine) -> Array:
        """This share of each particle's h·b, with one row for each run or one for all."""
        own = self.coefficients
        if self.problem.is_signed:
            return engine.read(self.staircase, x, own.tables, share * self.cell.h, x.dtype)[0]
        return (own.displacement if share == 1 else share * own.displacement)[None]

    def _lattice(self, draw: int = 0) -> Lattice | None:
        """The lattice of this draw in a step, unless the noise is independent."""
        if self.scheme.noise == "iid":
            return None
        draw = 0 if self.problem.numerics.repeated_lattice else draw
        return Lattice(generator(draw), self.staircase.signs[0].size)

    def _normals(self, engine: Engine, keys: Array, n: int, scale: float, draw: int = 0) -> Array:
        """The increments of move n. Only a user's step makes a further `draw`."""
        keys, lattice = stream.substream(keys, draw), self._lattice(draw)
        if lattice is None:
            return engine.normals(keys, self.cell.N, n, scale)
        as_released = self.problem.numerics.scipy_lattice
        normals = scipy_normals if as_released else engine.lattice_normals
        return normals(keys, self.cell.N, n, scale, lattice)

    def _users_step(
        self,
        function: UserFunction,
        x: Array,
        drift: FloatArray,
        factor: FloatArray | None,
        n: int,
        noise: Callable[..., Array],
    ) -> FloatArray:
        """The user sees each run from left to right, in the problem's own x and not the frame's."""
        (_, h, sigma), speed, draws = self.cell, self.problem.flux.speed, itertools.count()
        order = x.argsort(axis=1, kind="stable") if self.problem.is_signed else None

        def in_order(values: Array) -> Array:
            return values if order is None else np.take_along_axis(values, order, axis=1)

        def normals(scale: float = 1.0) -> FloatArray:
            return scale * in_order(noise(1.0, next(draws))).astype(float)

        b, own = in_order(drift) + speed, sigma if factor is None else sigma * in_order(factor)
        before, after = (self.problem.data.origin + speed * h * k for k in (n, n + 1))
        try:
            moved = function(x.shape, in_order(x) + before, b, h, own, normals)
        except FunctionFailed as error:
            raise RunError(f"scheme.step {function.name!r} {error}, in step {n + 1}.") from error
        if order is not None:
            np.put_along_axis(moved, order, moved.copy(), axis=1)
        return moved - after
