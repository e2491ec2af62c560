"""The problem in the package's own variables, and the maps from those to the user's x and u.

The solution is scaled to F = (u − u_L)/(u_R − u_L). Positions are in a moving frame, which starts
at the data's median and travels with the mean particle, so that they stay small and keep digits.
For data that is not monotone, the least and the greatest u take the place of u_L and u_R. On a
period the frame rests at its centre.
"""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from sweep._arrays import FloatArray
from sweep._model.domain import Domain, Line, Period
from sweep._model.flux.diffusion import Diffusion, diffusion_of
from sweep._model.flux.flux import Flux, flux_of
from sweep._model.initial.from_u import from_u
from sweep._model.initial.law import InitialData, make_initial
from sweep._model.numerics import Numerics
from sweep._spec.sampling.u_data import samples_of, sampling_error
from sweep._spec.sections.data import Data
from sweep._spec.sections.model import Model, initial_law, states_of, u_data

Times = TypeVar("Times", float, FloatArray)


@dataclass(frozen=True, eq=False)
class Problem:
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
        """Raises InputError if the flux or the data is unusable. `data` saves tabulating again."""
        flux, given = flux_of(model, numerics), u_data(model)
        if data is None and given:
            data = from_u(given, model.period, numerics.plain_scan)
        elif data is None:
            data = make_initial(initial_law(model))
        length = model.period[1] - model.period[0] if model.period else 0.0
        flux = flux.at_rest() if length else flux
        domain = Period(length) if length else Line()
        diffusion = diffusion_of(model, numerics)
        states = states_of(model, numerics.plain_scan)
        return Problem(model, flux, diffusion, data, states, model.T, domain, numerics)

    @property
    def period(self) -> float:
        return self.domain.length if isinstance(self.domain, Period) else 0.0

    @property
    def is_signed(self) -> bool:
        return not self.data.profile.is_law

    @property
    def level(self) -> float:
        """What the equation conserves: F at −∞, or its mean over a period."""
        start = self.data.profile
        return float(np.trapezoid(start.F, start.x) / self.period if self.period else start.F[0])

    def wrapped(self, x: FloatArray) -> FloatArray:
        """Positions in the frame, brought into the period if there is one."""
        return x - self.period * np.floor(x / self.period + 0.5) if self.period else x

    def shift(self, t: Times) -> Times:
        """The user's x less the moving frame's, at time t."""
        return self.data.origin + self.flux.speed * t

    def to_u(self, F: FloatArray) -> FloatArray:
        return self.states[0] + (self.states[1] - self.states[0]) * F

    @property
    def amplitude(self) -> float:
        """The factor that turns a distance between two F into the distance between their u."""
        return abs(self.states[1] - self.states[0])

    def error_in_u(self, error: float) -> float:
        """The L¹ error of a reference in u, from the error of its F.

        A Python function u₀ is known only by its samples, so their error is added. The equation
        contracts in L¹, so that error does not grow with time.
        """
        initial = self.model.initial
        samples = initial.get("u") if isinstance(initial, dict) else None
        if not isinstance(samples, Data):
            return self.amplitude * error
        return self.amplitude * error + sampling_error(samples_of(samples, self.model.period))

    def reach(self, sigma: float, t: float, deviations: float) -> float:
        """How far the drift and so many standard deviations of noise take a particle by time t."""
        sigma *= math.sqrt(self.diffusion.largest) if self.diffusion else 1
        return self.flux.max_speed * t + deviations * sigma * math.sqrt(t)
