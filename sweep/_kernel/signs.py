"""The particles as a staircase Fᴺ, in which each is a step up or a step down.

The paper's particles all step up, by 1/N. Data that is not monotone is F₀ = F_L + V₊·F₊ − V₋·F₋,
where F₊ and F₋ are the distribution functions of its rises and of its falls (Bossy; Jourdain,
2000). Each sign then has its own particles, which fill their own columns of a run, in order.

A particle's drift depends on the level of Fᴺ on its left. `Staircase.read` finds those levels, and
looks them up in a `LevelTable` for each sign.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from sweep._arrays import Array, FloatArray
from sweep._model.domain import Domain
from sweep._model.flux.limits import Function
from sweep._model.flux.resolution import NEGLIGIBLE_ERROR, interpolation_errors, meets_pieces
from sweep._model.problem import Problem
from sweep._model.profile import Profile

# A table has this many pieces. Its error is then about 1e-8 times the second derivative of λ.
PIECES = 4096


class Sign(NamedTuple):
    """The particles that step in one direction."""

    columns: slice  # their columns in each run
    law: Profile  # the law from which they start
    variation: float  # V₊, or −V₋

    @property
    def size(self) -> int:
        return int(self.columns.stop - self.columns.start)

    @property
    def height(self) -> float:
        """Each particle's step w. The signs' heights differ a little, so that Fᴺ(+∞) is exact."""
        return self.variation / self.size


@dataclass(frozen=True)
class Staircase:
    """How the (runs, N) positions x of one cell make up each run's Fᴺ."""

    signs: tuple[Sign, ...]  # the rises, and then any falls
    domain: Domain
    level: float  # what the equation conserves: F at the far left, or its mean over a period

    @staticmethod
    def of(problem: Problem, N: int) -> "Staircase":
        """Share N particles between the signs in proportion to their variation, one at least."""
        start = problem.data.profile
        level = problem.domain.conserved_level(start)
        if start.is_law:
            rises = Sign(slice(0, N), start, 1.0)
            return Staircase((rises,), problem.domain, level)

        law_of_rises, total_rise = start.part(1)
        law_of_falls, total_fall = start.part(-1)
        rise_count = round(N * total_rise / (total_rise + total_fall))
        rise_count = min(max(rise_count, 1), N - 1)
        rises = Sign(slice(0, rise_count), law_of_rises, total_rise)
        falls = Sign(slice(rise_count, N), law_of_falls, -total_fall)
        return Staircase((rises, falls), problem.domain, level)

    @property
    def size(self) -> int:
        """The number of particles N."""
        return int(self.signs[-1].columns.stop)

    def arranged(self, x: Array, sort: Callable[[Array], None] = np.ndarray.sort) -> Array:
        """These positions, changed in place to lie in the domain and in order within each sign."""
        self.domain.confine_particles(x)
        for sign in self.signs:
            sort(x[:, sign.columns])
        return x

    def merged(self, x: Array) -> tuple[Array, FloatArray]:
        """The columns of each run from left to right, and the N + 1 levels around them."""
        runs, N = x.shape
        rise = self.signs[0]
        fall = self.signs[-1]
        order = x.argsort(axis=1, kind="stable")

        rises_passed = np.zeros((runs, N + 1))
        np.cumsum(order < rise.size, axis=1, out=rises_passed[:, 1:])
        falls_passed = np.arange(N + 1) - rises_passed
        leftmost = self.domain.leftmost_level(self.level, x, self.signs)
        return order, leftmost + (rises_passed * rise.height + falls_passed * fall.height)

    def from_left_to_right(self, x: Array) -> tuple[FloatArray, FloatArray]:
        """The sorted positions of each run, and the N + 1 levels around them."""
        order, levels = self.merged(x)
        y = np.take_along_axis(x, order, axis=1).astype(np.float64)
        # Rounding can leave a particle just outside the domain.
        return y.clip(*self.domain.ends), levels

    def read(
        self, x: Array, tables: Sequence["LevelTable"], h: float, dtype: DTypeLike
    ) -> tuple[Array, ...]:
        """Each particle's h·b and any volatility, from its sign's table at its left level."""
        order, levels = self.merged(x)
        left_level = np.empty(x.shape)
        np.put_along_axis(left_level, order, levels[:, :-1], axis=1)

        results = tuple(np.empty(x.shape, dtype) for _ in tables[0].functions)
        for sign, table in zip(self.signs, tables, strict=True):
            values_by_function = table(left_level[:, sign.columns])
            values_by_function[0] *= h
            for result, values in zip(results, values_by_function, strict=True):
                result[:, sign.columns] = values
        return results


class LevelTable(NamedTuple):
    """Functions of the level, which are linear between even nodes and constant beyond them.

    Where a function is too rough for that, as at a corner of the flux, the table has a gap. It
    holds NaN there, and the function itself is called for the few particles that fall into it.
    """

    low: float  # the level of the first node
    scale: float  # the number of pieces for each unit of the level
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
        """The value of each function at these levels."""
        place = ((level - self.low) * self.scale).clip(0, PIECES)
        piece = place.astype(np.intp)
        place -= piece  # It is now the place within the piece, from 0 to 1.

        results = []
        for rows in self.pieces:
            at_nodes, changes = rows.T
            results.append(changes.take(piece) * place + at_nodes.take(piece))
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
    """Each node's value, beside the change up to the next node. After the last there is none."""
    changes = np.diff(values, append=values[-1])
    return np.c_[values, changes]


def _gaps(function: Function, nodes: FloatArray, height: float, rough_pieces: Array) -> Array:
    """The numbers of the pieces between these nodes on which the function must be called."""
    # A corner is felt when the level on either side of the particle passes it.
    at_left = meets_pieces(rough_pieces, nodes)
    at_right = meets_pieces(rough_pieces, nodes + height)
    bent = interpolation_errors(function, nodes) > NEGLIGIBLE_ERROR * np.ptp(function(nodes))
    return np.flatnonzero(at_left | at_right | bent)
