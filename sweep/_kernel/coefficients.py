"""A particle's drift b and its volatility, which depend on the levels of Fᴺ on its two sides.

With one sign the levels follow from the rank, so `ByRank` has one vector for all runs and steps.
With two signs they change at each step, and `ByLevel` reads a table at each particle's left level.
The volatility multiplies σ, and is None if the diffusion is 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import DTypeLike

from sweep._arrays import Array, FloatArray
from sweep._kernel.engine import Engine
from sweep._kernel.signs import LevelTable, Staircase
from sweep._model.flux.diffusion import Diffusion, diffusion_of
from sweep._model.flux.flux import DRIFTS, Flux, flux_of
from sweep._model.numerics import Numerics
from sweep._model.problem import Problem
from sweep._spec.sections.grid import Cell
from sweep._spec.sections.model import Model, is_signed
from sweep._spec.sections.scheme import Scheme

_RANKS_AT_ONCE = 65536  # A vector is filled in parts, so that temporaries stay small.


def drift(name: str, flux: Flux, u: FloatArray, w: float) -> FloatArray:
    """(Λ(u + w) − Λ(u))/w or λ(u + w), for a particle of height w with the level u on its left."""
    if name == "pointwise":
        return flux.derivative(u + w)
    return (_continued(flux, u + w) - _continued(flux, u)) / w


def _continued(flux: Flux, u: FloatArray) -> FloatArray:
    """Λ, continued as a straight line. Opposite signs cross, so a level can leave [0, 1]."""
    inside = u.clip(0, 1)
    return flux(inside) + flux.derivative(u) * (u - inside)


def volatility(name: str, d: Diffusion, u: FloatArray, w: float) -> FloatArray:
    """√((D(u + w) − D(u))/w) or √d(u + w), for the same particle as `drift`."""
    if name == "pointwise":
        return np.sqrt(d(u + w))
    return np.sqrt(d.mean(u, w))


@dataclass(frozen=True, eq=False)
class ByRank:
    """The coefficients of one cell's particles of one sign. Each vector is made when first used."""

    problem: Problem
    scheme: Scheme
    cell: Cell
    dtype: DTypeLike  # the type of the positions

    def at(self, x: Array, engine: Engine) -> tuple[FloatArray, Array | None]:
        """The drift and the volatility of the particles x, as vectors that serve every run."""
        return self.drift, self.volatility

    def displacement_at(self, x: Array, share: float, engine: Engine) -> Array:
        """This share of each particle's h·b, as one row that serves every run."""
        if share == 1:
            return self.displacement[None]
        return share * self.displacement[None]

    @cached_property
    def drift(self) -> FloatArray:
        return self.displacement_of(self.scheme.drift, 1.0, np.float64)

    @cached_property
    def displacement(self) -> Array:
        return self.displacement_of(self.scheme.drift, self.cell.h, self.dtype)

    def displacement_of(self, name: str, h: float, dtype: DTypeLike) -> Array:
        """h·b(i) for each rank i, with the drift of this name."""
        b = partial(DRIFTS[name], self.problem.flux, self.cell.N)
        shift = self.scheme.rank_base - 1  # With rank_base = 0, the ranks run from 0 to N − 1.
        return self._vector(lambda i: h * b(i + shift), dtype)

    @cached_property
    def volatility(self) -> Array | None:
        diffusion = self.problem.diffusion
        if not diffusion:
            return None
        N = self.cell.N
        shift = self.scheme.rank_base - 1

        def at_ranks(i: FloatArray) -> FloatArray:
            left_level = (i + shift - 1) / N
            return volatility(self.scheme.drift, diffusion, left_level, 1 / N)

        return self._vector(at_ranks, self.dtype)

    def _vector(self, function: Callable[[FloatArray], FloatArray], dtype: DTypeLike) -> Array:
        """The vector of function(i) for i = 1..N."""
        N = self.cell.N
        vector = np.empty(N, dtype)
        for first in range(0, N, _RANKS_AT_ONCE):
            last = min(first + _RANKS_AT_ONCE, N)
            vector[first:last] = function(np.arange(first + 1.0, last + 1))
        return vector


@dataclass(frozen=True, eq=False)
class ByLevel:
    """The coefficients of one cell's particles of two signs."""

    problem: Problem
    scheme: Scheme
    cell: Cell
    staircase: Staircase

    def at(self, x: Array, engine: Engine) -> tuple[FloatArray, Array | None]:
        """The drift and the volatility of the particles x, with a row for each run."""
        values = engine.read(self.staircase, x, self.tables, 1.0, np.float64)
        if self.problem.diffusion:
            return values[0], values[1]
        return values[0], None

    def displacement_at(self, x: Array, share: float, engine: Engine) -> Array:
        """This share of each particle's h·b, with a row for each run."""
        values = engine.read(self.staircase, x, self.tables, share * self.cell.h, x.dtype)
        return values[0]

    @cached_property
    def tables(self) -> list[LevelTable]:
        """For each sign, the drift and then any volatility, by the level on a particle's left."""
        problem = self.problem
        rough = []
        if not problem.numerics.gapless_tables:
            rough = _rough_pieces(problem.model, problem.numerics)

        name = self.scheme.drift
        tables = []
        for sign in self.staircase.signs:
            functions = [partial(drift, name, problem.flux, w=sign.height)]
            if problem.diffusion:
                functions.append(partial(volatility, name, problem.diffusion, w=sign.height))
            tables.append(LevelTable.of(functions, sign.height, rough))
        return tables


def needs_gaps(model: Model, numerics: Numerics) -> bool:
    """Whether this model's particles read tables that cannot follow its flux or its diffusion."""
    if not is_signed(model, numerics.plain_scan):
        return False
    return any(len(pieces) for pieces in _rough_pieces(model, numerics))


def _rough_pieces(model: Model, numerics: Numerics) -> list[Array]:
    """The pieces of [0, 1] on which λ is too rough for a table, and then those of any d."""
    rough = [flux_of(model, numerics).rough_pieces]
    diffusion = diffusion_of(model, numerics)
    if diffusion:
        rough.append(diffusion.rough_pieces)
    return rough
