"""The particles as a staircase Fᴺ, in which each is a step up or a step down.

The paper's particles all step up, by 1/N. Data that is not monotone is F₀ = F_L + V₊·F₊ − V₋·F₋,
where F₊ and F₋ are the distribution functions of its rises and of its falls (Bossy; Jourdain,
2000). Each sign then has its own particles, which fill their own columns of a run, in order.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from sweep._arrays import Array, FloatArray
from sweep._kernel.coefficients import LevelTable
from sweep._model.problem import Problem
from sweep._model.profile import Profile

SUM_BITS = 30  # positions on a period are added as whole numbers, so their order does not matter


class Sign(NamedTuple):
    columns: slice
    law: Profile  # from which these particles start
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
    signs: tuple[Sign, ...]  # the rises, and then any falls
    period: float  # 0 on the line
    level: float  # F at −∞, or its mean over a period

    @staticmethod
    def of(problem: Problem, N: int) -> "Staircase":
        start = problem.data.profile
        if start.is_law:
            return Staircase((Sign(slice(0, N), start, 1.0),), 0.0, 0.0)
        (rises, up), (falls, down) = start.part(1), start.part(-1)
        cut = min(max(round(N * up / (up + down)), 1), N - 1)
        signs = Sign(slice(0, cut), rises, up), Sign(slice(cut, N), falls, -down)
        return Staircase(signs, problem.period, problem.level)

    def arranged(self, x: Array, sort: Callable[[Array], None] = np.ndarray.sort) -> Array:
        """These positions, changed in place to lie in the period and in order within each sign."""
        if length := x.dtype.type(self.period):
            x -= length * np.rint(x * (1 / length))
            x.clip(-length / 2, length / 2, out=x)  # against rounding
        for sign in self.signs:
            sort(x[:, sign.columns])
        return x

    def leftmost_level(self, x: Array) -> FloatArray:
        """Each run's leftmost level, as a column. On a period it gives Fᴺ the mean of F₀."""
        level = np.full((len(x), 1), self.level)
        for sign in self.signs if self.period else ():
            whole = (x[:, sign.columns] * x.dtype.type(2**SUM_BITS / self.period)).astype(np.int32)
            level += whole.sum(axis=1, dtype=np.int64, keepdims=True) * (sign.height / 2**SUM_BITS)
        return level

    def merged(self, x: Array) -> tuple[Array, FloatArray]:
        """The columns of each run from left to right, and the N + 1 levels around them."""
        order = x.argsort(axis=1, kind="stable")
        rise, fall = self.signs[0], self.signs[-1]
        rises = np.zeros((len(x), x.shape[1] + 1))
        np.cumsum(order < rise.size, axis=1, out=rises[:, 1:])
        falls = np.arange(x.shape[1] + 1) - rises
        return order, self.leftmost_level(x) + (rises * rise.height + falls * fall.height)

    def from_left_to_right(self, x: Array) -> tuple[FloatArray, FloatArray]:
        """The sorted positions of each run, and the N + 1 levels around them."""
        order, levels = self.merged(x)
        y, end = np.take_along_axis(x, order, axis=1).astype(np.float64), self.period / 2 or np.inf
        return y.clip(-end, end), levels  # rounding can leave a particle just outside the period

    def read(
        self, x: Array, tables: Sequence[LevelTable], h: float, dtype: DTypeLike
    ) -> tuple[Array, ...]:
        """Each particle's h·b and any volatility, from its sign's table at its left level."""
        order, levels = self.merged(x)
        np.put_along_axis(on_left := np.empty(x.shape), order, levels[:, :-1], axis=1)
        results = tuple(np.empty(x.shape, dtype) for _ in tables[0].pieces)
        for sign, table in zip(self.signs, tables, strict=True):
            for k, values in enumerate(table(on_left[:, sign.columns])):
                results[k][:, sign.columns] = values if k else h * values
        return results
