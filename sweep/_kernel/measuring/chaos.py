"""Propagation of chaos: three labelled systems with the same start and the same noise.

X follows the scheme. Y is the nonlinear process, whose drift is λ(F(t, Y)) with the exact F, taken
in the same Euler steps. Z follows the scheme with the other drift. All three are kept in X's
order, since the noise is dealt out by X's ranks, and in float64, since X and Z differ by 1/N.
"""

import math

import numpy as np

from sweep._arrays import Array
from sweep._kernel import stream
from sweep._kernel.coefficients import ByRank
from sweep._kernel.engine import Engine
from sweep._kernel.particles import ParticleSystem, Tick
from sweep._kernel.scheme import with_highest_rank
from sweep._model.profile import QuantilePath


def coupled_distances(
    system: ParticleSystem, exact: QuantilePath, keys: Array, engine: Engine, tick: Tick
) -> dict[str, Array]:
    """For each run, the mean over its particles of sup |X − Y| and sup |X − Z|, and of squares."""
    N, h, sigma = system.cell
    runs = len(keys)
    scheme = system.scheme
    start = system.problem.data.profile
    speed_at = system.problem.flux.derivative
    deviation = float(np.float32(sigma * math.sqrt(h)))

    coefficients = ByRank(system.problem, scheme, system.cell, np.float64)
    other_drift = "pointwise" if scheme.drift == "average" else "average"
    displacement = coefficients.displacement
    other_displacement = coefficients.displacement_of(other_drift, h, np.float64)

    # One array holds X, Y, Z and the largest |X − Y| and |X − Z| so far, so one call reorders all.
    state = np.zeros((5, runs, N))
    uniforms = np.sort(stream.start_uniforms(keys, range(N)))
    state[:3] = start.quantile(uniforms)
    rows = np.arange(runs)[:, None]

    for step in range(system.steps):
        X, Y, Z = state[:3]
        if step > 0:
            Y += h * speed_at(exact.cdf(step * h, Y))
            Z[rows, Z.argsort(kind="stable")] += other_displacement
            X += displacement
        elif scheme.ties == "ordinal":
            # The uniform that drew a particle is its rank within an atom of the initial law.
            Y += h * speed_at(uniforms)
            Z += other_displacement
            X += displacement
        else:
            Y += h * speed_at(start.cdf(Y))
            Z += with_highest_rank(X, other_displacement)
            X += with_highest_rank(X, displacement)
        state[:3] += engine.normals(keys, N, step, deviation)

        largest = state[3:]
        np.maximum(largest, np.abs(state[1:3] - X), out=largest)
        order_of_X = X.argsort() + rows * N
        state = state.reshape(5, -1).take(order_of_X, axis=1)
        tick(runs * N)

    to_nonlinear, to_other_drift = state[3:]
    return {
        "chaos": to_nonlinear.mean(axis=1),
        "chaos_squared": (to_nonlinear**2).mean(axis=1),
        "drift_gap": to_other_drift.mean(axis=1),
        "drift_gap_squared": (to_other_drift**2).mean(axis=1),
    }
