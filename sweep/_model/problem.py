"""The problem in the package's own variables, and the maps from those to the user's x and u.

The solution is scaled to F = (u − u_L)/(u_R − u_L). Positions are in a moving frame, which starts
at the data's median and travels with the mean particle, so that they stay small and keep digits.
"""

import math
from dataclasses import dataclass
from typing import TypeVar

from sweep._arrays import FloatArray
from sweep._model.flux.flux import Flux, flux_of
from sweep._model.initial.law import InitialData, make_initial
from sweep._spec.sections.model import Model, initial_law

Times = TypeVar("Times", float, FloatArray)


@dataclass(frozen=True, eq=False)
class Problem:
    model: Model  # as the user wrote it
    flux: Flux
    data: InitialData
    states: tuple[float, ...]  # the values of u at which F is 0 and 1
    T: float

    @staticmethod
    def of(model: Model, data: InitialData | None = None) -> "Problem":
        """Raises InputError if the flux or the data is unusable. `data` saves tabulating again."""
        flux, data = flux_of(model), data or make_initial(initial_law(model))
        return Problem(model, flux, data, model.states, model.T)

    def keeps(self, fault: str) -> bool:
        """Whether to compute with this fault of an earlier release, as a store began with it."""
        return fault in self.model._faults

    def shift(self, t: Times) -> Times:
        """The user's x less the moving frame's, at time t."""
        return self.data.origin + self.flux.speed * t

    def to_u(self, F: FloatArray) -> FloatArray:
        return self.states[0] + (self.states[1] - self.states[0]) * F

    @property
    def amplitude(self) -> float:
        """The factor that turns a distance between two F into the distance between their u."""
        return abs(self.states[1] - self.states[0])

    def reach(self, sigma: float, t: float, deviations: float) -> float:
        """How far the drift and so many standard deviations of noise take a particle by time t."""
        return self.flux.max_speed * t + deviations * sigma * math.sqrt(t)
