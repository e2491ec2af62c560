"""A particle's drift and volatility, from the levels on its two sides.

With one sign the levels follow from the rank, so each is one vector for all runs and steps.
With two signs it is read at each step from a table over the level on the particle's left.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from sweep._arrays import Array, FloatArray
from sweep._model.flux.diffusion import Diffusion
from sweep._model.flux.flux import DRIFTS, Flux
from sweep._model.problem import Problem
from sweep._spec.sections.grid import Cell
from sweep._spec.sections.scheme import Scheme

PIECES = 4096  # of a table. Its error is about 1e-8 times the second derivative of λ.
_RANKS = 65536  # A vector is filled this many ranks at a time, so that temporaries stay small.


class LevelTable(NamedTuple):
    """Functions of the level, which are linear between even nodes and constant beyond them."""

    low: float
    scale: float  # pieces for each unit of the level
    # Each function has a row for each node: the value there, and the change up to the next.
    pieces: tuple[FloatArray, ...]

    @staticmethod
    def of(functions: Sequence[Callable[[FloatArray], FloatArray]], height: float) -> "LevelTable":
        """The table for particles of this height, over every level at which one meets [0, 1]."""
        low, high = min(0, -height), max(1, 1 - height)
        values = (function(np.linspace(low, high, PIECES + 1)) for function in functions)
        pieces = tuple(np.c_[v, np.diff(v, append=v[-1])] for v in values)
        return LevelTable(float(low), PIECES / (high - low), pieces)

    def __call__(self, level: FloatArray) -> Iterator[FloatArray]:
        at = ((level - self.low) * self.scale).clip(0, PIECES)
        piece = at.astype(np.intp)
        at -= piece
        return (rows[:, 1].take(piece) * at + rows[:, 0].take(piece) for rows in self.pieces)


def drift(name: str, flux: Flux, u: FloatArray, w: float) -> FloatArray:
    """(Λ(u + w) − Λ(u))/w or λ(u + w), for a particle of height w with the level u on its left.

    Particles of opposite signs cross, so a level can leave [0, 1]. Λ goes on as a straight line.
    """

    def continued(u: FloatArray) -> FloatArray:
        return flux(inside := u.clip(0, 1)) + flux.derivative(u) * (u - inside)

    return flux.derivative(u + w) if name == "pointwise" else (continued(u + w) - continued(u)) / w


def volatility(name: str, d: Diffusion, u: FloatArray, w: float) -> FloatArray:
    """√((D(u + w) − D(u))/w) or √d(u + w), which multiplies the same particle's σ."""
    return np.sqrt(d(u + w) if name == "pointwise" else d.mean(u, w))


@dataclass(frozen=True, eq=False)
class Coefficients:
    """One cell's vectors by rank and its tables by level, each made when it is first used."""

    problem: Problem
    scheme: Scheme
    cell: Cell
    dtype: DTypeLike  # of the positions
    heights: Sequence[float]  # of each sign's particles

    def _by_rank(self, function: Callable[[FloatArray], FloatArray], dtype: DTypeLike) -> Array:
        """The vector of function(i) for i = 1..N."""
        result = np.empty(self.cell.N, dtype)
        for first in range(0, self.cell.N, _RANKS):
            piece = result[first : first + _RANKS]
            piece[:] = function(np.arange(first + 1.0, first + len(piece) + 1))
        return result

    def displacement_of(self, name: str, h: float, dtype: DTypeLike) -> Array:
        """h·b(i) for each rank i, with the drift of this name."""
        b, shift = partial(DRIFTS[name], self.problem.flux, self.cell.N), self.scheme.rank_base - 1
        return self._by_rank(lambda i: h * b(i + shift), dtype)

    @cached_property
    def displacement(self) -> Array:
        return self.displacement_of(self.scheme.drift, self.cell.h, self.dtype)

    @cached_property
    def drift(self) -> FloatArray:
        return self.displacement_of(self.scheme.drift, 1.0, np.float64)

    @cached_property
    def volatility(self) -> Array | None:
        """The factor on σ for each rank i, or None if the diffusion is 1."""
        if not (d := self.problem.diffusion):
            return None
        N, name, below = self.cell.N, self.scheme.drift, 2 - self.scheme.rank_base
        return self._by_rank(lambda i: volatility(name, d, (i - below) / N, 1 / N), self.dtype)

    @cached_property
    def tables(self) -> list[LevelTable]:
        """For each sign, the drift and then any volatility, by the level on a particle's left."""
        name, d = self.scheme.drift, self.problem.diffusion
        functions = [partial(drift, name, self.problem.flux)]
        if d:
            functions.append(partial(volatility, name, d))
        return [LevelTable.of([partial(f, w=w) for f in functions], w) for w in self.heights]
