"""How far the reference's own error can move the errors that are not L¹ distances.

A reference knows only its error ε in L¹, which moves a W1 by at most ε. Its value at one point can
be off by far more, since a solver's usual fault is to smear a front or to misplace it. So we take
the reference to be displaced along x, by as much as would cause the whole of ε in a single front.
Where the solution is smooth, the margins are then a few times ε. Beside a jump they are its height.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from sweep._analysis.summary import Tables, levels
from sweep._arrays import FloatArray
from sweep._spec.formulas.expression import Expression

_WEAKEST_FRONT = 0.1  # A front with this share of the solution's variation may hold all of ε.


class ReferenceMargins:
    """The margins at one time. The `amplitude` turns differences of F into those of u."""

    def __init__(self, tables: Tables, amplitude: float) -> None:
        self.x = tables["weak_x"]
        self.F = levels(tables)
        self.error = float(tables["reference_error"])
        self.amplitude = amplitude

    @cached_property
    def displacement(self) -> float:
        """How far along x the reference may lie from the true solution."""
        variation = self.amplitude * float(np.abs(np.diff(self.F)).sum())
        if not variation:
            return 0.0
        return self.error / (_WEAKEST_FRONT * variation)

    @cached_property
    def of_solution(self) -> FloatArray:
        """The margin of the exact u at each of φ's points."""
        return self.change_in(self.F, self.x)

    def change_in(self, F: FloatArray, points: FloatArray) -> FloatArray:
        """How much u changes within the displacement of these points. F is given at φ's points."""
        shifts = np.array([[-self.displacement], [0], [self.displacement]])
        left, here, right = np.interp(points + shifts, self.x, F)
        return self.amplitude * np.maximum(abs(left - here), abs(right - here))

    def of_squared_l2(self, squared_distance: FloatArray, variation: float) -> FloatArray:
        """The margin of a squared L² distance, from the better of two bounds.

        One is the triangle inequality in L². The other holds because uᴺ and u differ by at most
        their `variation`.
        """
        squared_error = self.error * self.of_solution.max()
        if not squared_error:  # The distance may be an infinite limit, and ∞ · 0 would be NaN.
            return np.zeros_like(squared_distance)
        by_triangle = 2 * np.sqrt(squared_distance * squared_error) + squared_error
        return np.minimum(by_triangle, 2 * variation * self.error)

    def of_means(self, test_functions: Sequence[str]) -> FloatArray:
        """The margin of each test function's exact mean."""
        return np.array([self._of_mean(_parsed(text)) for text in test_functions])

    def _of_mean(self, function: Expression) -> float:
        """Integration by parts turns the error of ∫g dF into the error of F, integrated against dg.

        That is at most ε times the steepest slope of g, which is the better bound if g is smooth.
        """
        x = np.r_[self.x[0] - self.displacement, self.x, self.x[-1] + self.displacement]
        widths = np.diff(x)
        with np.errstate(invalid="ignore"):  # The function may be infinite beyond the particles.
            rises = np.abs(np.diff(function(x)))
        is_counted = (widths > 0) & np.isfinite(rises)
        rises = rises[is_counted]

        at_points = np.pad(self.of_solution, 1, "edge")
        on_pieces = np.maximum(at_points[:-1], at_points[1:])
        by_parts = rises @ on_pieces[is_counted]
        steepest = np.max(rises / widths[is_counted], initial=0)
        return float(min(by_parts, steepest * self.error)) / self.amplitude


@lru_cache(maxsize=64)  # Every cell has the same test functions.
def _parsed(text: str) -> Expression:
    return Expression.parse(text, "x")
