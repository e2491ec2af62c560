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
from sweep._kernel import stream
from sweep._kernel.engine import Engine
from sweep._kernel.lattice import lattice_normals
from sweep._kernel.scheme import euler_step, with_highest_rank
from sweep._model.flux.flux import DRIFTS, Flux, flux_of
from sweep._model.profile import Profile
from sweep._spec.functions import FunctionFailed, UserFunction
from sweep._spec.schema import Cell, Spec

BLOCK = 65536  # particles stepped together, so that they stay in cache
_BETWEEN_TICKS = 2**24  # particle-steps

Tick = Callable[[int], None]  # told how many particle-steps were just taken; may raise to stop
BeforeStep = Callable[[int, Array, Array, float], None]  # told n, Xₙ, h·b and the variance's share


@dataclass(frozen=True, eq=False)
class ParticleSystem:
    spec: Spec
    cell: Cell
    start: Profile
    origin: float = 0.0  # of the moving frame

    @cached_property
    def flux(self) -> Flux:
        return flux_of(self.spec.model)

    @property
    def steps(self) -> int:
        return round(self.spec.model.T / self.cell.h)

    @property
    def noise_scale(self) -> np.float32:
        return np.float32(self.cell.sigma * math.sqrt(self.cell.h))

    @cached_property
    def dtype(self) -> type[np.float32 | np.float64]:
        """float32 where its rounding can be seen neither in a step nor in the result."""
        unseen = "float32" in self.spec.model._faults or self.error_hides_float32
        return np.float32 if unseen and self.noise_hides_float32 else np.float64

    @property
    def error_hides_float32(self) -> bool:
        """Whether a typical particle's rounding is far below the least W1 that a run can have.

        That W1 comes from the noise, and from the spacing of the particles in the initial law.
        """
        N, diffusion = self.cell.N, self.cell.sigma * math.sqrt(self.spec.model.T)
        x = self.start.quantile((np.arange(1024) + 0.5) / 1024)
        rounding = (np.abs(x).mean() + diffusion) * 2.0**-24
        of_noise = diffusion * (5 / N if self.spec.scheme.noise == "lattice" else N**-0.5)
        return bool(rounding <= (of_noise + 256 * np.median(np.diff(x)) / N) / 4)

    @property
    def noise_hides_float32(self) -> bool:
        """Whether float32's rounding is far below one step's noise and drift, wherever mass goes.

        The noise then dithers the rounding, which adds no bias and 1e-7 of a step's variance.
        """
        N, h, sigma = self.cell
        T, speed = self.spec.model.T, self.flux.max_speed
        tail = 0.5 / N if self.spec.scheme.start == "optimal" else 1e-3 / N
        reach = np.abs(self.start.quantile(np.array([tail, 1 - tail]))).max()
        rounding = (reach + speed * T + 6 * sigma * math.sqrt(T)) * 2.0**-24
        harmless = rounding <= 1e-3 * self.noise_scale and (
            speed < 1e-12 * sigma or rounding <= 1e-2 * h * speed
        )
        return bool(harmless) and not self.spec.scheme.step

    def _by_rank(self, function: Callable[[FloatArray], FloatArray], dtype: DTypeLike) -> Array:
        """function(i) for i = 1..N, in pieces so that temporaries do not grow with N."""
        result = np.empty(self.cell.N, dtype)
        for first in range(0, self.cell.N, BLOCK):
            piece = result[first : first + BLOCK]
            piece[:] = function(np.arange(first + 1.0, first + len(piece) + 1))
        return result

    def _drift(self, name: str, ranks: FloatArray) -> FloatArray:
        return DRIFTS[name](self.flux, self.cell.N, ranks + (self.spec.scheme.rank_base - 1))

    def displacement_of(self, drift: str, dtype: DTypeLike) -> Array:
        """h·b(i) for each rank i."""
        return self._by_rank(lambda i: self.cell.h * self._drift(drift, i), dtype)

    @cached_property
    def displacement(self) -> Array:
        return self.displacement_of(self.spec.scheme.drift, self.dtype)

    @cached_property
    def drift(self) -> FloatArray:
        """b(i) for each rank i."""
        return self._by_rank(partial(self._drift, self.spec.scheme.drift), np.float64)

    def _quantiles(self, dtype: DTypeLike) -> Array:
        return self._by_rank(lambda i: self.start.quantile((2 * i - 1) / (2 * self.cell.N)), dtype)

    @cached_property
    def _optimal_start(self) -> Array:
        return self._quantiles(self.dtype)

    def blocks(self, runs: Sequence[int]) -> Iterator[Array]:
        """The runs' keys, in groups that are stepped together."""
        size = max(1, BLOCK // self.cell.N)
        for first in range(0, len(runs), size):
            yield stream.run_keys(self.spec.seed, *self.cell, runs[first : first + size])

    def initial_positions(self, keys: Array, dtype: DTypeLike) -> Array:
        if self.spec.scheme.start == "optimal":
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
        if self.spec.scheme.ties == "ordinal":
            return np.broadcast_to(drift, x.shape)
        return with_highest_rank(x, drift)

    def evolve(
        self,
        keys: Array,
        stops: Sequence[int],
        engine: Engine,
        tick: Tick,
        before_step: BeforeStep | None = None,
    ) -> Iterator[Array]:
        """The sorted (runs, N) positions after each number of steps in `stops`."""
        if stops[0] == 0:  # the initial error can be as small as float32's rounding
            yield self.initial_positions(keys, np.float64)
        x, step = self.initial_positions(keys, self.dtype), 0
        strang = self.spec.scheme.splitting == "strang"
        advance = partial(self._advance, keys=keys, engine=engine, before_step=before_step)
        for stop in filter(None, stops):
            if step == 0 and strang:
                advance(x, range(1), drifting=False, variance=0.5)
                step = 1
            elif step == 0 and self.spec.scheme.ties == "max":
                displacement = self.first_displacement(x, self.displacement)
                if before_step:
                    before_step(0, x, displacement, 1.0)
                x += displacement
                advance(x, range(1), drifting=False, before_step=None)
                step = 1
            while step < stop:
                stretch = 1 if before_step else max(1, _BETWEEN_TICKS // x.size)
                advance(x, steps := range(step, min(stop, step + stretch)))
                tick(len(steps) * x.size)
                step = steps.stop
            # Strang's closing step is taken on a copy, so that measuring does not change the run.
            now = x.copy() if strang and stop < self.steps else x
            if strang:
                advance(now, range(stop, stop + 1), variance=0.5)
                tick(x.size if stop == self.steps else 0)
            yield now

    def _advance(
        self,
        x: Array,
        steps: range,
        keys: Array,
        engine: Engine,
        before_step: BeforeStep | None,
        drifting: bool = True,
        variance: float = 1.0,
    ) -> None:
        """Take these steps in place, with this share of the noise's variance."""
        (N, h, sigma), scheme = self.cell, self.spec.scheme
        sigma *= math.sqrt(variance)
        displacement = self.displacement if drifting else np.zeros(N, x.dtype)
        if before_step:
            before_step(steps.start, x, displacement[None], variance)
        if engine.advance and scheme.noise == "iid" and not scheme.step:
            return engine.advance(x, displacement, np.float32(sigma * math.sqrt(h)), keys, steps)
        noise = lattice_normals if scheme.noise == "lattice" else engine.normals
        for step in steps:
            if scheme.step:
                x[:] = self._users_step(scheme.step, x, step, keys, noise)
            else:
                drift = self.drift if drifting else np.zeros(N)
                x[:] = euler_step(x, drift, h, sigma, partial(noise, keys, N, step))

    def _users_step(
        self, function: UserFunction, x: Array, step: int, keys: Array, noise: Callable[..., Array]
    ) -> FloatArray:
        """The user sees the problem's own x and b, and not those of the moving frame."""
        (N, h, sigma), speed, calls = self.cell, self.flux.speed, itertools.count()
        new_lattices = noise is lattice_normals and "lattice_draws" not in self.spec.model._faults

        def normals(scale: float = 1.0) -> FloatArray:
            draw = next(calls)
            source = partial(noise, draw=draw) if new_lattices else noise
            return scale * source(stream.substream(keys, draw), N, step, 1.0).astype(float)

        before, after = (self.origin + speed * h * n for n in (step, step + 1))
        try:
            moved = function(x.shape, x + before, self.drift + speed, h, sigma, normals)
        except FunctionFailed as error:
            raise RunError(f"scheme.step {function.name!r} {error}, in step {step + 1}.") from error
        return np.sort(moved - after, axis=1)
