"""The flux Λ, seen from the frame that moves with the mean particle."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._exceptions import InputError
from sweep._model.flux.corners import antiderivative, corner_knots, has_corner
from sweep._model.flux.limits import NEAR_ONE, NEAR_ZERO, Function, continued
from sweep._model.flux.regularity import check_flux, check_samples
from sweep._model.flux.resolution import PIECES, rough_pieces
from sweep._model.numerics import Numerics
from sweep._spec.formulas.expression import Expression
from sweep._spec.sections.data import Data
from sweep._spec.sections.model import Model, flux_formula, states_of

# The spline through a Python function magnifies rounding, to this share of λ near the ends.
_SPLINE_ROUNDING = 1e-7
_FORMULA_ROUNDING = 1e-15  # a few units in the last place of Λ


@dataclass(frozen=True)
class Flux:
    """Λ(u) − speed·u, whose particles have no mean drift.

    Working in this frame keeps positions small, so that long horizons cost no digits.
    """

    raw: Function  # Λ as the user gave it
    raw_derivative: Function  # λ = Λ′
    speed: float  # Λ(1) − Λ(0)
    integrated: Function | None = None  # ∫(λ − speed), for a flux whose own values cancel

    def __call__(self, u: FloatArray) -> FloatArray:
        return self.integrated(u) if self.integrated else self.raw(u) - self.speed * u

    def derivative(self, u: FloatArray) -> FloatArray:
        """λ − speed. The ends are approached from inside, where 0·∞ cannot arise."""
        return self.raw_derivative(np.clip(u, NEAR_ZERO, NEAR_ONE)) - self.speed

    def at_rest(self) -> "Flux":
        """The same flux in a frame that does not move."""
        return Flux(self.raw, self.raw_derivative, 0.0, lambda u: self(u) + self.speed * u)

    @property
    def max_speed(self) -> float:
        """The largest speed of a particle in the moving frame."""
        return float(np.abs(self.derivative(np.linspace(0, 1, 1025))).max())

    @property
    def curvature(self) -> float | None:
        """a if λ − speed = a (2u − 1), which makes Λ quadratic or linear. Otherwise None."""
        u = (np.arange(1021) + 0.5) / 1021
        slope = self.derivative(u)
        a = float(np.diff(self.derivative(np.array([0.25, 0.75])))[0])
        tolerance = 1e-9 * (abs(a) + abs(self.speed) * (1e-5 if self.integrated else 1))
        return a if np.abs(slope - a * (2 * u - 1)).max() <= tolerance else None

    @cached_property
    def has_corner(self) -> bool:
        return has_corner(self.derivative, 1e-4 * self.max_speed + 1e-8 * abs(self.speed))

    @cached_property
    def knots(self) -> FloatArray:
        """Levels at which to split a quadrature, so that λ is smooth on each piece."""
        return corner_knots(self.derivative, 1e-5 * self.max_speed + 1e-14 * abs(self.speed))

    @cached_property
    def rough_pieces(self) -> Array:
        """The pieces of [0, 1] on which a table would misread λ. A smooth flux has none."""
        u = np.linspace(0, 1, PIECES + 1)
        speeds = self.derivative(u)
        rounding = _SPLINE_ROUNDING * np.abs(speeds + self.speed).max()
        rounding += _FORMULA_ROUNDING * PIECES * np.abs(self(u)).max()
        size = float(np.ptp(speeds) + rounding) or 1.0
        return rough_pieces(self.derivative, self, size, rounding)

    @cached_property
    def cancels(self) -> bool:
        """Whether rounding in Λ's values, which the drift multiplies by N, is large beside λ.

        The rounding is the part of Λ's rise over short steps that λ does not explain.
        """
        u, step = (np.arange(257) + 0.3) / 257, 1e-6
        unexplained = self.raw(u + step) - self.raw(u) - step * self.raw_derivative(u + step / 2)
        spread, largest = np.ptp(self.derivative(u)), np.abs(self.raw_derivative(u)).max()
        scale = spread if spread > 1e-10 * largest else largest  # a linear flux has no spread
        return bool(scale and np.quantile(np.abs(unexplained), 0.9) > max(5e-10 * scale, 1e-13))


def flux_as_written(model: Model, numerics: Numerics) -> Flux:
    states = states_of(model, numerics.plain_scan)
    return make_flux(model.flux, tuple(model.parameters.items()), states)


def flux_of(model: Model, numerics: Numerics) -> Flux:
    """The model's flux, rebuilt from its derivative if its own values cancel."""
    flux = flux_as_written(model, numerics)
    if numerics.cancelling_flux or not flux.cancels:
        return flux
    if isinstance(model.flux, Data):
        raise InputError(
            "model.flux: the function's values are so large beside their differences that rounding "
            "spoils its slope. Give it as a formula, or shift u so that the states lie near 0."
        )
    return _from_derivative(flux)


@lru_cache(maxsize=64)
def _from_derivative(flux: Flux) -> Flux:
    """The same flux up to a constant, as the integral of λ."""
    knots = np.union1d(np.linspace(0, 1, 2**14 + 1), flux.knots)
    excess = antiderivative(lambda u: flux.raw_derivative(u) - flux.speed, knots)(np.ones(1))
    speed = flux.speed + float(excess[0])
    integrated = antiderivative(lambda u: flux.raw_derivative(u) - speed, knots)
    return Flux(flux.raw, flux.raw_derivative, speed, integrated)


@lru_cache(maxsize=64)  # every batch asks, and the checks take milliseconds
def make_flux(
    given: str | Data,
    parameters: tuple[tuple[str, float], ...] = (),
    states: tuple[float, ...] = (0, 1),
) -> Flux:
    """Λ for the canonical value of model.flux. Raises InputError unless it is Lipschitz.

    With u = u_L + (u_R − u_L)·F, a flux f(u) becomes Λ(F) = f(u) / (u_R − u_L). A function was
    sampled in that form already.
    """
    try:
        return _checked_flux(given, dict(parameters), *states)
    except InputError as error:
        scaled = f" Here u goes from 0 at the state {states[0]:g} to 1 at the state {states[1]:g}."
        place = "" if states == (0, 1) else scaled
        values = "".join(f" {name} is {value:g}." for name, value in parameters)
        raise InputError(f"{error}{place}{values}") from None


def _checked_flux(given: str | Data, values: dict[str, float], left: float, right: float) -> Flux:
    raw: Function
    if isinstance(given, Data):
        from scipy.interpolate import CubicSpline

        check_samples(*given.values)
        spline = CubicSpline(*given.values, extrapolate=False)
        raw, derivative = spline, spline.derivative()
    else:
        formula = flux_formula(given, values).substitute(values)
        if (left, right) != (0, 1):
            u = Expression.parse(f"({left}) * (1 - u) + ({right}) * u", "u")
            scaled = Expression.parse(f"u / ({right - left})", "u")
            formula = scaled.substitute({"u": formula.substitute({"u": u})})
        raw, derivative = continued(formula)
    check_flux(raw, Flux(raw, derivative, 0.0).derivative)
    return Flux(raw, derivative, float(np.diff(raw(np.array([0.0, 1.0])))[0]))


def average_drift(flux: Flux, N: int, ranks: FloatArray) -> FloatArray:
    """The paper's equation (1.6): λᴺ(i) = N (Λ(i/N) − Λ((i − 1)/N)), for consecutive ranks i.

    It is the mean of λ over the particle's share of [0, 1].
    """
    drift = N * np.diff(flux(np.append(ranks[0] - 1, ranks) / N))
    if not np.isfinite(drift[0]):  # rank 0 needs Λ(−1/N), which may not exist
        drift[0] = flux.derivative(np.zeros(1))[0]
    return drift


def pointwise_drift(flux: Flux, N: int, ranks: FloatArray) -> FloatArray:
    """The drift of the paper's equation (1.5): λ(i/N) for the particle of rank i."""
    return flux.derivative(ranks / N)


DRIFTS = {"average": average_drift, "pointwise": pointwise_drift}
