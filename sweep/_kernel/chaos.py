"""Propagation of chaos: three labelled systems with the same start and the same noise.

X follows the scheme. Y is the nonlinear process, whose drift is λ(F(t, Y)) with the exact F, taken
in the same Euler steps. Z follows the scheme with the other drift. All three are kept in X's
order, since the noise is dealt out by X's ranks, and in float64, since X and Z differ by 1/N.
"""

from collections.abc import Mapping

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._kernel import stream
from sweep._kernel.engines import Engine
from sweep._kernel.measure import Quantity
from sweep._kernel.particles import System, Tick

QUANTITIES = {
    name + power: Quantity(("run",), "float64", f"mean over particles of the largest {what}{sign}")
    for name, what in [("chaos", "|X - nonlinear process|"), ("drift_gap", "|X - other drift's X|")]
    for power, sign in [("", ""), ("_squared", "^2")]
}


def _exact_level(path: Mapping[str, Array], t: float, y: FloatArray) -> FloatArray:
    """F(t, y), between the two stored quantile functions around t."""
    times, X = path["path_t"], path["path_x"]
    n = times.searchsorted(t, "right") - 1
    share = (t - times[n]) / (times[n + 1] - times[n])
    return np.interp(y, X[n] + share * (X[n + 1] - X[n]), path["path_u"])


def coupled_distances(
    system: System, path: Mapping[str, Array], keys: Array, engine: Engine, tick: Tick
) -> dict[str, Array]:
    (N, h, _), scheme = system.cell, system.spec.scheme
    other = "pointwise" if scheme.drift == "average" else "average"
    drift, other_drift = (system.displacement(name, np.float64) for name in (scheme.drift, other))
    u = np.sort(stream.start_uniforms(keys, range(N)))
    state = np.zeros((5, *u.shape))  # X, Y, Z, and the largest |X − Y| and |X − Z| so far
    state[:3] = system.start.quantile(u)
    rows, noise = np.arange(len(u))[:, None], np.empty(u.shape)
    add_noise = engine.mover(noise, np.zeros(N), system.noise_scale, keys)
    for step in range(system.steps):
        X, Y, Z = state[:3]
        noise[:] = 0
        add_noise(step)
        if step == 0:  # the uniform that drew a particle is its rank within an atom
            Y += h * system.flux.derivative(u if scheme.ties == "ordinal" else system.start.cdf(Y))
            Z += system.first_displacement(X, other_drift)
            X += system.first_displacement(X, drift)
        else:
            Y += h * system.flux.derivative(_exact_level(path, step * h, Y))
            Z[rows, Z.argsort(kind="stable")] += other_drift
            X += drift
        state[:3] += noise
        np.maximum(state[3:], np.abs(state[1:3] - X), out=state[3:])
        state = state.reshape(5, -1).take(X.argsort() + rows * N, axis=1)
        tick(u.size)
    return dict(
        zip(QUANTITIES, [(d**p).mean(axis=1) for d in state[3:] for p in (1, 2)], strict=True)
    )
