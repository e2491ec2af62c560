"""The problem in the package's own variables, and the maps from those to the user's x and u.

The solution is scaled to F = (u − u_L)/(u_R − u_L). Positions are in a moving frame, which starts
at the data's median and travels with the mean particle, so that they stay small and keep digits.
For data that is not monotone, the least and the greatest u take the place of u_L and u_R. On a
period, and between walls, the frame rests at the centre.
"""

import math
from dataclasses import dataclass
from typing import TypeVar

from sweep._arrays import FloatArray
from sweep._model.domain import Domain, Interval, Line, Period
from sweep._model.flux.diffusion import Diffusion, diffusion_of
from sweep._model.flux.flux import Flux, flux_of
from sweep._model.initial.from_u import from_u
from sweep._model.initial.law import InitialData, make_initial
from sweep._model.numerics import Numerics
from sweep._spec.extent import Extent
from sweep._spec.sampling.u_data import samples_of, sampling_error
from sweep._spec.sections.data import Data
from sweep._spec.sections.model import Model, initial_law, states_of, u_data

Times = TypeVar("Times", float, FloatArray)


@dataclass(frozen=True, eq=False)
class Problem:
    """An equation with its data, ready to be solved or simulated at any σ."""

    model: Model  # as the user wrote it
    flux: Flux
    diffusion: Diffusion | None  # None for d = 1
    data: InitialData
    states: tuple[float, ...]  # the values of u at which F is 0 and 1
    T: float
    domain: Domain
    numerics: Numerics

    @staticmethod
    def of(model: Model, numerics: Numerics, data: InitialData | None = None) -> "Problem":
        """The problem that a model describes. Raises InputError if a part of it is unusable.

        A caller that has the model's data already can give it, to save tabulating it again.
        """
        flux = flux_of(model, numerics)
        if data is None:
            data = _initial_data(model, numerics)

        domain = _domain(model.extent, data)
        if domain.is_bounded:
            flux = flux.at_rest()

        diffusion = diffusion_of(model, numerics)
        states = states_of(model, numerics.plain_scan)
        return Problem(model, flux, diffusion, data, states, model.T, domain, numerics)

    @property
    def is_signed(self) -> bool:
        """Whether the data both rises and falls, as all periodic data does."""
        return not self.data.profile.is_law

    @property
    def level(self) -> float:
        """The level that the equation conserves: F at the far left, or its mean over a period."""
        return self.domain.conserved_level(self.data.profile)

    def shift(self, t: Times) -> Times:
        """The user's x less the moving frame's, at time t."""
        return self.data.origin + self.flux.speed * t

    def to_u(self, F: FloatArray) -> FloatArray:
        """The user's u at these levels."""
        at_zero, at_one = self.states
        return at_zero + (at_one - at_zero) * F

    @property
    def amplitude(self) -> float:
        """The factor that turns a distance between two F into the distance between their u."""
        at_zero, at_one = self.states
        return abs(at_one - at_zero)

    def error_in_u(self, error: float) -> float:
        """The L¹ error of a reference in u, from the error of its F.

        A Python function u₀ is known only by its samples, so their error is added. The equation
        contracts in L¹, so that error does not grow with time.
        """
        scaled = self.amplitude * error
        initial = self.model.initial
        if not isinstance(initial, dict):
            return scaled
        u0 = initial.get("u")
        if not isinstance(u0, Data):
            return scaled
        samples = samples_of(u0, self.model.extent)
        return scaled + sampling_error(samples)

    def reach(self, sigma: float, t: float, deviations: float) -> float:
        """How far the drift and so many standard deviations of noise take a particle by time t."""
        if self.diffusion:
            sigma *= math.sqrt(self.diffusion.largest)
        by_drift = self.flux.max_speed * t
        by_noise = deviations * sigma * math.sqrt(t)
        return by_drift + by_noise


def _domain(extent: Extent, data: InitialData) -> Domain:
    if not extent.ends:
        return Line()
    left, right = extent.ends
    if extent.is_periodic:
        return Period(right - left)
    F = data.profile.F
    return Interval(right - left, wall_levels=(float(F[0]), float(F[-1])))


def _initial_data(model: Model, numerics: Numerics) -> InitialData:
    u0 = u_data(model)
    if u0:
        return from_u(u0, model.extent, numerics.plain_scan)
    return make_initial(initial_law(model))
