"""The particle system of one cell: its start, its drift, and its path from 0 to T."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import DTypeLike

from sweep._arrays import Array, FloatArray
from sweep._kernel import stream
from sweep._kernel.engine import Engine
from sweep._kernel.scheme import euler_step, with_highest_rank
from sweep._model.flux import DRIFTS, Flux, make_flux
from sweep._model.profile import Profile
from sweep._spec.schema import Cell, Spec

BLOCK = 65536  # particles stepped together, so that they stay in cache
_BETWEEN_TICKS = 2**24  # particle-steps

Tick = Callable[[int], None]  # told how many particle-steps were just taken; may raise to stop
BeforeStep = Callable[[int, Array, Array], None]  # told the step, the positions and their h·b


@dataclass(frozen=True, eq=False)
class ParticleSystem:
    spec: Spec
    cell: Cell
    start: Profile

    @cached_property
    def flux(self) -> Flux:
        model = self.spec.model
        return make_flux(model.flux, tuple(model.parameters.items()), model.states)

    @property
    def steps(self) -> int:
        return round(self.spec.model.T / self.cell.h)

    @property
    def noise_scale(self) -> np.float32:
        return np.float32(self.cell.sigma * math.sqrt(self.cell.h))

    @cached_property
    def dtype(self) -> type[np.float32 | np.float64]:
        """float32 if its rounding is far below one step's noise and drift, wherever mass goes.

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
        return np.float32 if harmless else np.float64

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
        """The sorted (runs, N) positions after each number of steps in `stops`, in one buffer."""
        if stops[0] == 0:  # the initial error can be as small as float32's rounding
            yield self.initial_positions(keys, np.float64)
        x, step = self.initial_positions(keys, self.dtype), 0
        for stop in filter(None, stops):
            if step == 0 and self.spec.scheme.ties == "max":
                displacement = self.first_displacement(x, self.displacement)
                if before_step:
                    before_step(0, x, displacement)
                x += displacement
                self._advance(x, keys, range(1), engine, drifting=False)
                step = 1
            while step < stop:
                steps = range(step, min(stop, step + max(1, _BETWEEN_TICKS // x.size)))
                if before_step:
                    before_step(step, x, self.displacement[None])
                    steps = steps[:1]
                self._advance(x, keys, steps, engine)
                tick(len(steps) * x.size)
                step = steps.stop
            yield x

    def _advance(
        self, x: Array, keys: Array, steps: range, engine: Engine, drifting: bool = True
    ) -> None:
        """Take these steps in place, with the engine's own code if it has any."""
        N, h, sigma = self.cell
        if engine.advance:
            displacement = self.displacement if drifting else np.zeros(N, x.dtype)
            return engine.advance(x, displacement, self.noise_scale, keys, steps)
        for step in steps:
            normals = partial(engine.normals, keys, N, step)
            x[:] = euler_step(x, self.drift if drifting else np.zeros(N), h, sigma, normals)
