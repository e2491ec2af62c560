"""Propagation of chaos: three labelled systems with the same start and the same noise.

X follows the scheme. Y is the nonlinear process, whose drift is λ(F(t, Y)) with the exact F, taken
in the same Euler steps. Z follows the scheme with the other drift. All three are kept in X's
order, since the noise is dealt out by X's ranks, and in float64, since X and Z differ by 1/N.
"""

import numpy as np

from sweep._arrays import Array
from sweep._kernel import stream
from sweep._kernel.engine import Engine
from sweep._kernel.particles import ParticleSystem, Tick
from sweep._model.profile import QuantilePath


def coupled_distances(
    system: ParticleSystem, exact: QuantilePath, keys: Array, engine: Engine, tick: Tick
) -> dict[str, Array]:
    """For each run, the mean over its particles of sup |X − Y| and sup |X − Z|, and of squares."""
    (N, h, _), scheme = system.cell, system.scheme
    speed_at = system.problem.flux.derivative
    other = "pointwise" if scheme.drift == "average" else "average"
    drift, other_drift = (
        system.coefficients.displacement_of(name, h, np.float64) for name in (scheme.drift, other)
    )
    u = np.sort(stream.start_uniforms(keys, range(N)))
    state = np.zeros((5, *u.shape))  # X, Y, Z, and the largest |X − Y| and |X − Z| so far
    state[:3] = system.start.quantile(u)
    rows = np.arange(len(u))[:, None]
    for step in range(system.steps):
        X, Y, Z = state[:3]
        if step == 0:  # the uniform that drew a particle is its rank within an atom
            Y += h * speed_at(u if scheme.ties == "ordinal" else system.start.cdf(Y))
            Z += system.first_displacement(X, other_drift)
            X += system.first_displacement(X, drift)
        else:
            Y += h * speed_at(exact.cdf(step * h, Y))
            Z[rows, Z.argsort(kind="stable")] += other_drift
            X += drift
        state[:3] += engine.normals(keys, N, step, float(system.noise_scale))
        np.maximum(state[3:], np.abs(state[1:3] - X), out=state[3:])
        state = state.reshape(5, -1).take(X.argsort() + rows * N, axis=1)
        tick(u.size)
    return {
        name + suffix: (distance**power).mean(axis=1)
        for name, distance in zip(("chaos", "drift_gap"), state[3:], strict=True)
        for suffix, power in (("", 1), ("_squared", 2))
    }
