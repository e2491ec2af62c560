"""The diffusion d in ∂t F + ∂x Λ(F) = ν ∂x(d(F) ∂x F), and its integral D."""

from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import cast

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._exceptions import InputError
from sweep._model.flux.flux import Parameters, parameters_in_words, state_at_level
from sweep._model.flux.limits import NEAR_ONE, NEAR_ZERO, Function, continued
from sweep._model.flux.regularity import LEVELS, unbounded_near
from sweep._model.flux.resolution import antiderivative, corner_knots, rough_pieces
from sweep._model.numerics import Numerics
from sweep._spec.formulas.expression import Expression
from sweep._spec.sections.data import Data
from sweep._spec.sections.model import Model, states_of

_LEAST_HEIGHT = 1e-6  # Over a shorter range of levels, the difference of D cancels.
_KNOT_TOLERANCE = 1e-5  # Between knots, d is straight to within this share of its largest value.
_NEGATIVE_ROUNDING = 1e-9  # Rounding may take d below 0 by this share of its size.


@dataclass(frozen=True)
class Diffusion:
    """A diffusion that depends on the level F."""

    raw: Function  # d as the user gave it, as a function of F

    def __call__(self, F: FloatArray) -> FloatArray:
        """d, which keeps its end values beyond [0, 1]."""
        return np.maximum(self.raw(np.clip(F, NEAR_ZERO, NEAR_ONE)), 0)

    def integral(self, F: FloatArray) -> FloatArray:
        """D, which goes on as a straight line beyond [0, 1]."""
        inside = F.clip(0, 1)
        return self._integral(inside) + self(F) * (F - inside)

    def mean(self, F: FloatArray, w: FloatArray | float) -> FloatArray:
        """(D(F + w) − D(F))/w, the mean of d over a particle of height w."""
        rise = self.integral(F + w) - self.integral(F)
        quotient = np.maximum(rise / w, 0)
        at_middle = self(F + w / 2)
        return np.where(np.abs(w) > _LEAST_HEIGHT, quotient, at_middle)

    @cached_property
    def knots(self) -> FloatArray:
        """Levels between which d is nearly straight."""
        return np.union1d(LEVELS, corner_knots(self, _KNOT_TOLERANCE * self.largest))

    @cached_property
    def _integral(self) -> Function:
        return antiderivative(self, self.knots)

    @cached_property
    def largest(self) -> float:
        return float(self(LEVELS).max())

    @cached_property
    def rough_pieces(self) -> Array:
        """The pieces of [0, 1] on which a table would misread d. A smooth diffusion has none."""
        return rough_pieces(self, self.integral, self.largest, rounding=0.0)

    @cached_property
    def is_constant(self) -> bool:
        return not np.ptp(self(LEVELS))

    @cached_property
    def typical(self) -> float:
        """A value that d exceeds at nine levels in ten."""
        return float(np.quantile(self(LEVELS), 0.1))


def diffusion_of(model: Model, numerics: Numerics) -> Diffusion | None:
    """The model's diffusion, or None for d = 1. Raises InputError if d is negative or unbounded."""
    if model.diffusion == "1":
        return None
    states = states_of(model, numerics.plain_scan)
    return _checked(model.diffusion, tuple(model.parameters.items()), states)


@lru_cache(maxsize=64)
def _checked(source: str | Data, parameters: Parameters, states: tuple[float, ...]) -> Diffusion:
    left, right = states
    raw = _function_of_level(source, dict(parameters), left, right)

    def refusal(fault: str, level: float) -> InputError:
        u = left * (1 - level) + right * level
        place = round(u, 9) + 0  # Adding 0 turns -0 into 0.
        return InputError(
            f"model.diffusion {fault} u = {place:.4g}. It must be bounded, and 0 or more, for "
            f"every u from {left:g} to {right:g}.{parameters_in_words(parameters)}"
        )

    d = raw(LEVELS.clip(NEAR_ZERO, NEAR_ONE))
    is_undefined = np.isnan(d)
    if is_undefined.any():
        raise refusal("is undefined at", LEVELS[is_undefined][0])
    pole = unbounded_near(raw)
    if pole is not None:
        raise refusal("is unbounded near", pole)
    if d.min() < -_NEGATIVE_ROUNDING * np.abs(d).max():
        raise refusal("is negative at", LEVELS[d.argmin()])
    if not d.max():
        raise InputError(
            "model.diffusion is 0 at every u. For no viscosity, set grid.sigma = 0, or "
            "grid.sigma2 or grid.nu if the sweep is given in one of those."
        )
    return Diffusion(raw)


def _function_of_level(
    source: str | Data, values: dict[str, float], left: float, right: float
) -> Function:
    """d as a function of F. A Python function was sampled in that form already."""
    if isinstance(source, Data):
        levels, d = source.values
        return cast(Function, partial(np.interp, xp=levels, fp=d))
    formula = Expression.parse(source, "u", values)
    at_level = formula.substitute({**values, "u": state_at_level(left, right)})
    function, _ = continued(at_level)
    return function
