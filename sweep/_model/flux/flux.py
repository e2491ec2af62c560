"""The flux Λ, seen from the frame that moves with the mean particle, and the particles' drift."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._exceptions import InputError
from sweep._model.flux.limits import NEAR_ONE, NEAR_ZERO, Function, continued
from sweep._model.flux.regularity import LEVELS, check_flux, check_samples
from sweep._model.flux.resolution import (
    PIECES,
    antiderivative,
    corner_knots,
    has_corner,
    rough_pieces,
)
from sweep._model.numerics import Numerics
from sweep._spec.formulas.expression import Expression
from sweep._spec.sections.data import Data
from sweep._spec.sections.model import Model, flux_formula, states_of

Parameters = tuple[tuple[str, float], ...]  # the model's parameters, in a form that can be cached

# The spline through a Python function magnifies rounding, to this share of λ near the ends.
_SPLINE_ROUNDING = 1e-7
_FORMULA_ROUNDING = 1e-15  # a few units in the last place of Λ

# Each of these tolerances for λ has a share of the speeds within the moving frame, and a share of
# the frame's own speed, whose subtraction leaves rounding.
_CORNER_TOLERANCE = 1e-4
_CORNER_TOLERANCE_OF_FRAME = 1e-8
_KNOT_TOLERANCE = 1e-5
_KNOT_TOLERANCE_OF_FRAME = 1e-14
_QUADRATIC_TOLERANCE = 1e-9
_WEIGHT_OF_FRAME_IF_INTEGRATED = 1e-5  # A flux that was rebuilt from λ has less of that rounding.

# Λ's values cancel if the rounding in a tenth of its short rises passes both of these limits.
_SHORT_STEP = 1e-6
_CANCELLING_SHARE = 5e-10  # of the spread of λ
_CANCELLING_FLOOR = 1e-13
_LINEAR_SPREAD = 1e-10  # If λ spreads over a smaller share of its size, the flux is linear.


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
        if self.integrated:
            return self.integrated(u)
        return self.raw(u) - self.speed * u

    def derivative(self, u: FloatArray) -> FloatArray:
        """λ − speed. The ends are approached from inside, where 0·∞ cannot arise."""
        return self.raw_derivative(np.clip(u, NEAR_ZERO, NEAR_ONE)) - self.speed

    def at_rest(self) -> "Flux":
        """The same flux in a frame that does not move."""

        def values(u: FloatArray) -> FloatArray:
            return self(u) + self.speed * u

        return Flux(self.raw, self.raw_derivative, speed=0.0, integrated=values)

    @property
    def max_speed(self) -> float:
        """The largest speed of a particle in the moving frame."""
        speeds = self.derivative(np.linspace(0, 1, 1025))
        return float(np.abs(speeds).max())

    @property
    def curvature(self) -> float | None:
        """a if λ − speed = a (2u − 1), which makes Λ quadratic or linear. Otherwise None."""
        at_quarter, at_three_quarters = self.derivative(np.array([0.25, 0.75]))
        a = float(at_three_quarters - at_quarter)

        u = (np.arange(1021) + 0.5) / 1021
        off_line = np.abs(self.derivative(u) - a * (2 * u - 1)).max()
        weight_of_frame = _WEIGHT_OF_FRAME_IF_INTEGRATED if self.integrated else 1
        size = abs(a) + abs(self.speed) * weight_of_frame
        return a if off_line <= _QUADRATIC_TOLERANCE * size else None

    @cached_property
    def has_corner(self) -> bool:
        """Whether λ jumps, or turns almost as sharply."""
        rounding = _CORNER_TOLERANCE * self.max_speed + _CORNER_TOLERANCE_OF_FRAME * abs(self.speed)
        return has_corner(self.derivative, rounding)

    @cached_property
    def knots(self) -> FloatArray:
        """Levels at which to split a quadrature, so that λ is smooth on each piece."""
        tolerance = _KNOT_TOLERANCE * self.max_speed + _KNOT_TOLERANCE_OF_FRAME * abs(self.speed)
        return corner_knots(self.derivative, tolerance)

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
        u = (np.arange(257) + 0.3) / 257
        rises = self.raw(u + _SHORT_STEP) - self.raw(u)
        explained = _SHORT_STEP * self.raw_derivative(u + _SHORT_STEP / 2)
        rounding = np.quantile(np.abs(rises - explained), 0.9)

        spread = np.ptp(self.derivative(u))
        largest = np.abs(self.raw_derivative(u)).max()
        scale = spread if spread > _LINEAR_SPREAD * largest else largest
        return bool(scale and rounding > max(_CANCELLING_SHARE * scale, _CANCELLING_FLOOR))


def average_drift(flux: Flux, N: int, ranks: FloatArray) -> FloatArray:
    """The paper's equation (1.6): λᴺ(i) = N (Λ(i/N) − Λ((i − 1)/N)), for consecutive ranks i.

    It is the mean of λ over the particle's share of [0, 1].
    """
    levels = np.append(ranks[0] - 1, ranks) / N
    drift = N * np.diff(flux(levels))
    if not np.isfinite(drift[0]):  # Rank 0 needs Λ(−1/N), which may not exist.
        drift[0] = flux.derivative(np.zeros(1))[0]
    return drift


def pointwise_drift(flux: Flux, N: int, ranks: FloatArray) -> FloatArray:
    """The drift of the paper's equation (1.5): λ(i/N) for the particle of rank i."""
    return flux.derivative(ranks / N)


DRIFTS = {"average": average_drift, "pointwise": pointwise_drift}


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


def flux_as_written(model: Model, numerics: Numerics) -> Flux:
    """The model's flux with its own values, even if they cancel."""
    states = states_of(model, numerics.plain_scan)
    return make_flux(model.flux, tuple(model.parameters.items()), states)


@lru_cache(maxsize=64)
def _from_derivative(flux: Flux) -> Flux:
    """The same flux up to a constant, as the integral of λ."""
    knots = np.union1d(LEVELS, flux.knots)

    def in_frame(speed: float) -> Function:
        return antiderivative(lambda u: flux.raw_derivative(u) - speed, knots)

    # The speed came from values that cancel, so it is corrected by the mean drift that it leaves.
    [mean_drift] = in_frame(flux.speed)(np.ones(1))
    speed = flux.speed + float(mean_drift)
    return Flux(flux.raw, flux.raw_derivative, speed, in_frame(speed))


@lru_cache(maxsize=64)  # Every batch asks, and the checks take milliseconds.
def make_flux(
    source: str | Data, parameters: Parameters = (), states: tuple[float, ...] = (0, 1)
) -> Flux:
    """Λ for the canonical value of model.flux. Raises InputError unless it is Lipschitz.

    With u = u_L + (u_R − u_L)·F, a flux f(u) becomes Λ(F) = f(u) / (u_R − u_L). A function was
    sampled in that form already.
    """
    left, right = states
    try:
        if isinstance(source, Data):
            raw, derivative = _spline_through(source)
        else:
            raw, derivative = continued(_scaled_formula(source, dict(parameters), left, right))
        check_flux(raw, Flux(raw, derivative, speed=0.0).derivative)
    except InputError as error:
        message = str(error)
        if states != (0, 1):
            message += f" Here u goes from 0 at the state {left:g} to 1 at the state {right:g}."
        raise InputError(message + parameters_in_words(parameters)) from None

    at_zero, at_one = raw(np.array([0.0, 1.0]))
    return Flux(raw, derivative, speed=float(at_one - at_zero))


def _spline_through(samples: Data) -> tuple[Function, Function]:
    """The spline through a Python function's values, and its derivative."""
    from scipy.interpolate import CubicSpline

    u, values = samples.values
    check_samples(u, values)
    spline = CubicSpline(u, values, extrapolate=False)
    return spline, spline.derivative()


def _scaled_formula(text: str, values: dict[str, float], left: float, right: float) -> Expression:
    """The formula of Λ, in which the name u stands for the level F."""
    formula = flux_formula(text, values).substitute(values)
    if (left, right) == (0, 1):
        return formula
    at_level = formula.substitute({"u": state_at_level(left, right)})
    over_range = Expression.parse(f"u / ({right - left})", "u")
    return over_range.substitute({"u": at_level})


def state_at_level(left: float, right: float) -> Expression:
    """The formula that goes from the left state at the level 0 to the right state at 1."""
    return Expression.parse(f"({left}) * (1 - u) + ({right}) * u", "u")


def parameters_in_words(parameters: Parameters) -> str:
    """A sentence on each parameter's value, to be added to a refusal."""
    return "".join(f" {name} is {value:g}." for name, value in parameters)
