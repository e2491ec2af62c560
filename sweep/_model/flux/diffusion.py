"""The diffusion d in ∂t F + ∂x Λ(F) = ν ∂x(d(F) ∂x F), and its integral D."""

from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import cast

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._exceptions import InputError
from sweep._model.flux.corners import antiderivative, corner_knots
from sweep._model.flux.limits import NEAR_ONE, NEAR_ZERO, Function, continued
from sweep._model.flux.regularity import unbounded_near
from sweep._model.flux.resolution import rough_pieces
from sweep._model.numerics import Numerics
from sweep._spec.formulas.expression import Expression
from sweep._spec.sections.data import Data
from sweep._spec.sections.model import Model, states_of

_LEVELS = np.linspace(0, 1, 2**14 + 1)


@dataclass(frozen=True)
class Diffusion:
    raw: Function  # d as the user gave it, as a function of F

    def __call__(self, F: FloatArray) -> FloatArray:
        """d, which keeps its end values beyond [0, 1]."""
        return np.maximum(self.raw(np.clip(F, NEAR_ZERO, NEAR_ONE)), 0)

    def integral(self, F: FloatArray) -> FloatArray:
        """D, which goes on as a straight line beyond [0, 1]."""
        return self._integral(inside := F.clip(0, 1)) + self(F) * (F - inside)

    def mean(self, F: FloatArray, w: FloatArray | float) -> FloatArray:
        """(D(F + w) − D(F))/w, the mean of d over a particle of height w."""
        quotient = np.maximum((self.integral(F + w) - self.integral(F)) / w, 0)
        return np.where(np.abs(w) > 1e-6, quotient, self(F + w / 2))  # a short difference cancels

    def interpolated(self, F: FloatArray) -> tuple[FloatArray, FloatArray]:
        """D and d from a fine table, which is quicker for a solver than their formulas."""
        D, d = (np.interp(F, self._knots, values) for values in self._at_knots)
        return D, d

    @cached_property
    def _knots(self) -> FloatArray:
        return np.union1d(_LEVELS, corner_knots(self, 1e-5 * self.largest))

    @cached_property
    def _integral(self) -> Function:
        return antiderivative(self, self._knots)

    @cached_property
    def _at_knots(self) -> tuple[FloatArray, FloatArray]:
        return self._integral(self._knots), self(self._knots)

    @cached_property
    def largest(self) -> float:
        return float(self(_LEVELS).max())

    @cached_property
    def rough_pieces(self) -> Array:
        """The pieces of [0, 1] on which a table would misread d. A smooth diffusion has none."""
        return rough_pieces(self, self.integral, self.largest, rounding=0.0)

    @cached_property
    def is_constant(self) -> bool:
        return not np.ptp(self(_LEVELS))

    @cached_property
    def typical(self) -> float:
        """A value that d exceeds at nine levels in ten."""
        return float(np.quantile(self(_LEVELS), 0.1))


def diffusion_of(model: Model, numerics: Numerics) -> Diffusion | None:
    """None stands for d = 1. Raises InputError if d is negative or unbounded."""
    if model.diffusion == "1":
        return None
    states = states_of(model, numerics.plain_scan)
    return _checked(model.diffusion, tuple(model.parameters.items()), states)


@lru_cache(maxsize=64)
def _checked(
    given: str | Data, parameters: tuple[tuple[str, float], ...], states: tuple[float, ...]
) -> Diffusion:
    (left, right), values = states, dict(parameters)
    raw: Function
    if isinstance(given, Data):
        raw = cast(Function, partial(np.interp, xp=given.values[0], fp=given.values[1]))
    else:
        u = Expression.parse(f"({left}) * (1 - u) + ({right}) * u", "u")
        raw = continued(Expression.parse(given, "u", values).substitute({**values, "u": u}))[0]

    def refusal(fault: str, F: float) -> InputError:
        place = round(left * (1 - F) + right * F, 9) + 0
        settings = "".join(f" {name} is {value:g}." for name, value in parameters)
        return InputError(
            f"model.diffusion {fault} u = {place:.4g}. It must be bounded, and 0 or more, for "
            f"every u from {left:g} to {right:g}.{settings}"
        )

    d = raw(_LEVELS.clip(NEAR_ZERO, NEAR_ONE))
    if np.isnan(d).any():
        raise refusal("is undefined at", _LEVELS[np.isnan(d)][0])
    if (at := unbounded_near(raw)) is not None:
        raise refusal("is unbounded near", at)
    if d.min() < -1e-9 * np.abs(d).max():
        raise refusal("is negative at", _LEVELS[d.argmin()])
    if not d.max():
        raise InputError(
            "model.diffusion is 0 at every u. For no viscosity, set grid.sigma = 0, or "
            "grid.sigma2 or grid.nu if the sweep is given in one of those."
        )
    return Diffusion(raw)
