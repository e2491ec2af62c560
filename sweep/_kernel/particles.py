"""The particle system of one cell, and its Euler scheme.

Particles are exchangeable, so each run is kept sorted: the drift is then one fixed vector, and the
noise is dealt out by rank.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._kernel import stream
from sweep._kernel.engines import Engine
from sweep._model.flux import DRIFTS, Flux, make_flux
from sweep._model.profile import Profile
from sweep._spec.schema import Cell, Spec

BLOCK = 65536  # particles stepped together, so that they stay in cache
_STRETCH = 2**24  # particle-steps between two calls of `tick`

Tick = Callable[[int], None]  # told how many particle-steps were just taken; may raise to stop


@dataclass(frozen=True, eq=False)
class System:
    spec: Spec
    cell: Cell
    start: Profile

    @cached_property
    def flux(self) -> Flux:
        return make_flux(self.spec.model.flux)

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

    def _by_rank(self, function: Callable[[FloatArray], FloatArray], dtype: Any) -> Array:
        """function(i) for i = 1..N, in pieces so that temporaries do not grow with N."""
        result = np.empty(self.cell.N, dtype)
        for first in range(0, self.cell.N, BLOCK):
            piece = result[first : first + BLOCK]
            piece[:] = function(np.arange(first + 1.0, first + len(piece) + 1))
        return result

    def displacement(self, drift: str, dtype: Any) -> Array:
        """h·b(i) for each rank i."""
        N, offset = self.cell.N, self.spec.scheme.rank_base - 1
        return self._by_rank(lambda i: self.cell.h * DRIFTS[drift](self.flux, N, i + offset), dtype)

    @cached_property
    def drift(self) -> Array:
        return self.displacement(self.spec.scheme.drift, self.dtype)

    def _quantiles(self, dtype: Any) -> Array:
        return self._by_rank(lambda i: self.start.quantile((2 * i - 1) / (2 * self.cell.N)), dtype)

    @cached_property
    def _optimal_start(self) -> Array:
        return self._quantiles(self.dtype)

    def blocks(self, runs: Sequence[int]) -> Iterator[Array]:
        """The runs' keys, in groups that are stepped together."""
        size = max(1, BLOCK // self.cell.N)
        for first in range(0, len(runs), size):
            yield stream.run_keys(self.spec.seed, *self.cell, runs[first : first + size])

    def initial_positions(self, keys: Array, dtype: Any) -> Array:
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
        return np.array([drift[row.searchsorted(row, "right") - 1] for row in x])

    def evolve(
        self, keys: Array, stops: Sequence[int], engine: Engine, tick: Tick
    ) -> Iterator[Array]:
        """The sorted (runs, N) positions after each number of steps in `stops`, in one buffer."""
        if stops[0] == 0:  # the initial error can be as small as float32's rounding
            yield self.initial_positions(keys, np.float64)
        x, step = self.initial_positions(keys, self.dtype), 0
        for stop in filter(None, stops):
            if step == 0 and self.spec.scheme.ties == "max":
                x += self.first_displacement(x, self.drift)
                engine.advance(x, np.zeros_like(self.drift), self.noise_scale, keys, range(1))
                step = 1
            while step < stop:
                stretch = range(step, min(stop, step + max(1, _STRETCH // x.size)))
                engine.advance(x, self.drift, self.noise_scale, keys, stretch)
                tick(len(stretch) * x.size)
                step = stretch.stop
            yield x
