"""The time step of Bencheikh and Jourdain's scheme (arXiv:1910.11237).

Particles are exchangeable, so each run is kept sorted. Column i then holds the particle of rank
i + 1, the drift b is one fixed vector, and the noise is dealt out by rank. For data that is
not monotone the same holds within each sign, but the drift depends on the run: see `signs.py`.

`sweep._splittings` arranges such steps into a run, with shares of the drift and of the variance.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sweep._arrays import Array, FloatArray

# Gives a centred normal number for each particle, with the standard deviation that it is passed.
Normals = Callable[[float], Array]


def euler_step(
    x: Array, drift: FloatArray, h: float, sigma: float, normals: Normals, volatility: Array | None
) -> Array:
    """Equation (1.8) over one step: each particle moves by h·b + σ√h·Z.

    `x` is (runs, N), and keeps its precision. The paper's drifts b are in `sweep._model.flux`. If
    the diffusion depends on the level, each particle's σ is multiplied by its `volatility`.
    """
    displacement = (h * drift).astype(x.dtype)
    noise = normals(sigma * math.sqrt(h))
    if volatility is not None:
        volatility = volatility.astype(x.dtype)
    step: Array = increment(noise, displacement, volatility)
    return x + step


def increment(noise: Any, displacement: Any, volatility: Any = None) -> Any:
    """How far a step moves each particle. The engines call this on their own pieces or vectors."""
    if volatility is None:
        return displacement + noise
    return displacement + noise * volatility


def with_highest_rank(x: Array, by_rank: Array) -> Array:
    """For each particle, the value at the highest rank among the particles at its position."""
    values = []
    for run in x:
        highest_rank = run.searchsorted(run, "right")
        values.append(by_rank[highest_rank - 1])
    return np.array(values)
