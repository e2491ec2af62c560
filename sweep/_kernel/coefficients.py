"""A particle's drift and volatility, from the levels on its two sides.

With one sign the levels follow from the rank, so each is one vector for all runs and steps.
With two signs it is read at each step from a table over the level on the particle's left.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sweep._arrays import FloatArray
from sweep._model.flux.diffusion import Diffusion
from sweep._model.flux.flux import Flux

PIECES = 4096  # of a table. Its error is about 1e-8 times the second derivative of λ.


class LevelTable(NamedTuple):
    """A function of the level, which is linear between even nodes and constant beyond them."""

    low: float
    scale: float  # pieces for each unit of the level
    pieces: FloatArray  # a row for each node: the value there, and the change up to the next

    @staticmethod
    def of(function: Callable[[FloatArray], FloatArray], height: float) -> "LevelTable":
        """The table for particles of this height, over every level at which one meets [0, 1]."""
        low, high = min(0, -height), max(1, 1 - height)
        values = function(np.linspace(low, high, PIECES + 1))
        pieces = np.c_[values, np.diff(values, append=values[-1])]
        return LevelTable(float(low), PIECES / (high - low), pieces)

    def __call__(self, level: FloatArray) -> FloatArray:
        at = ((level - self.low) * self.scale).clip(0, PIECES)
        piece = at.astype(np.int32)
        found = self.pieces.take(piece, axis=0)
        return found[..., 0] + found[..., 1] * (at - piece)


def drift_by_level(name: str, flux: Flux, w: float) -> LevelTable:
    """(Λ(u + w) − Λ(u))/w or λ(u + w), for a particle of height w with the level u on its left.

    Particles of opposite signs cross, so a level can leave [0, 1]. Λ goes on as a straight line.
    """

    def continued(u: FloatArray) -> FloatArray:
        return flux(inside := u.clip(0, 1)) + flux.derivative(u) * (u - inside)

    if name == "pointwise":
        return LevelTable.of(lambda u: flux.derivative(u + w), w)
    return LevelTable.of(lambda u: (continued(u + w) - continued(u)) / w, w)


def volatility(name: str, d: Diffusion, u: FloatArray, w: float) -> FloatArray:
    """√((D(u + w) − D(u))/w) or √d(u + w), which multiplies the same particle's σ."""
    return np.sqrt(d(u + w) if name == "pointwise" else d.mean(u, w))
