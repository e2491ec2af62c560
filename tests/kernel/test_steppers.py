"""The steppers, in a domain that neither the kernel nor an engine knows."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from support import experiment
from sweep._kernel import stream
from sweep._kernel.engine import Engine
from sweep._model.domain import Line

HUMP = {"flux": "u^2/2", "initial": {"u": "exp(-4*x^2)"}}
CELL = {"N": 30, "h": 0.25, "sigma": 0.5}
WALL = 0.2


@dataclass(frozen=True)
class BehindWall:
    """The half line x ≤ WALL, at whose end the particles are mirrored."""

    ends = -np.inf, WALL
    conserved_level = Line.conserved_level
    leftmost_level = Line.leftmost_level
    thinnest_layer = Line.thinnest_layer

    def confine_particles(self, x):
        np.minimum(x, 2 * WALL - x, out=x)


def system_behind_wall(spec):
    system = experiment(spec, **CELL).system
    return replace(system, problem=replace(system.problem, domain=BehindWall()))


def positions_at_T(system, engine):
    [keys] = system.blocks(range(40))
    [x] = system.evolve(keys, [system.steps], engine, lambda work: None)
    return x


def test_a_new_domain_confines_the_particles_after_every_step(engine):
    N, h, sigma = CELL.values()
    keys = stream.run_keys(0, N, h, sigma, range(40))
    drift = 0.5 - (np.arange(N) + 0.5) / N  # The frame moves at the mean speed, which is 1/2.
    x = np.zeros((40, N))
    for n in range(4):
        x = x + h * drift + sigma * h**0.5 * stream.normals(keys, N, n, 1)
        x = np.sort(WALL - np.abs(WALL - x))
    np.testing.assert_allclose(positions_at_T(system_behind_wall({}), engine), x, atol=1e-6)


@pytest.mark.slow
def test_signed_particles_in_a_new_domain_have_the_plain_bits(engine):
    system = system_behind_wall({"model": HUMP})
    x = positions_at_T(system, engine)
    assert x.max() <= WALL
    np.testing.assert_array_equal(x, positions_at_T(system, Engine()))
