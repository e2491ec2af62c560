"""A particle's drift and volatility, from the levels on its two sides.

With one sign the levels follow from the rank, so each is one vector for all runs and steps.
With two signs it is read at each step from a table over the level on the particle's left.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from sweep._arrays import Array, FloatArray
from sweep._model.flux.diffusion import Diffusion, diffusion_of
from sweep._model.flux.flux import DRIFTS, Flux, flux_of
from sweep._model.flux.limits import Function
from sweep._model.flux.resolution import NEGLIGIBLE_ERROR, interpolation_errors, meets_pieces
from sweep._model.numerics import Numerics
from sweep._model.problem import Problem
from sweep._spec.sections.grid import Cell
from sweep._spec.sections.model import Model, is_signed
from sweep._spec.sections.scheme import Scheme

PIECES = 4096  # of a table. Its error is about 1e-8 times the second derivative of λ.
_RANKS = 65536  # A vector is filled this many ranks at a time, so that temporaries stay small.


class LevelTable(NamedTuple):
    """Functions of the level, which are linear between even nodes and constant beyond them.

    Where a function is too rough for that, as at a corner of the flux, the table has a gap. It
    holds NaN there, and the function itself is called for the few particles that fall into it.
    """

    low: float
    scale: float  # pieces for each unit of the level
    # Each function has a row for each node: the value there, and the change up to the next.
    pieces: tuple[FloatArray, ...]
    functions: tuple[Function, ...]
    has_gaps: bool

    @staticmethod
    def of(
        functions: Sequence[Function], height: float, rough: Sequence[Array] = ()
    ) -> "LevelTable":
        """The table for particles of this height, over every level at which one meets [0, 1].

        `rough` has, for each function, the `rough_pieces` of the λ or the d that it is made from.
        """
        low = min(0, -height)
        high = max(1, 1 - height)
        nodes = np.linspace(low, high, PIECES + 1)
        pieces = tuple(_rows(function(nodes)) for function in functions)

        has_gaps = False
        for function, rows, rough_pieces in zip(functions, pieces, rough, strict=False):
            if len(rough_pieces):
                rows[_gaps(function, nodes, height, rough_pieces)] = np.nan
                has_gaps = True
        return LevelTable(float(low), PIECES / (high - low), pieces, tuple(functions), has_gaps)

    def __call__(self, level: FloatArray) -> list[FloatArray]:
        at = ((level - self.low) * self.scale).clip(0, PIECES)
        piece = at.astype(np.intp)
        at -= piece
        results = [rows[:, 1].take(piece) * at + rows[:, 0].take(piece) for rows in self.pieces]
        if self.has_gaps:
            self.fill_gaps(results, level)
        return results

    def fill_gaps(self, results: Sequence[FloatArray], level: FloatArray) -> None:
        """Replace each NaN that was read from the table by its function's value at that level."""
        for function, values in zip(self.functions, results, strict=True):
            in_gap = np.isnan(values)
            if in_gap.any():
                values[in_gap] = function(level[in_gap])


def _rows(values: FloatArray) -> FloatArray:
    return np.c_[values, np.diff(values, append=values[-1])]


def _gaps(function: Function, nodes: FloatArray, height: float, rough_pieces: Array) -> Array:
    """The numbers of the pieces between these nodes on which the function must be called."""
    # A corner is felt when the level on either side of the particle passes it.
    at_left = meets_pieces(rough_pieces, nodes)
    at_right = meets_pieces(rough_pieces, nodes + height)
    bent = interpolation_errors(function, nodes) > NEGLIGIBLE_ERROR * np.ptp(function(nodes))
    return np.flatnonzero(at_left | at_right | bent)


def needs_gaps(model: Model, numerics: Numerics) -> bool:
    """Whether this model's particles read tables that cannot follow its flux or its diffusion."""
    return is_signed(model, numerics.plain_scan) and any(map(len, _rough_pieces(model, numerics)))


def _rough_pieces(model: Model, numerics: Numerics) -> list[Array]:
    """The rough pieces of λ, and then those of any d."""
    rough = [flux_of(model, numerics).rough_pieces]
    if diffusion := diffusion_of(model, numerics):
        rough.append(diffusion.rough_pieces)
    return rough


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
        numerics = self.problem.numerics
        rough = [] if numerics.gapless_tables else _rough_pieces(self.problem.model, numerics)
        return [LevelTable.of([partial(f, w=w) for f in functions], w, rough) for w in self.heights]
