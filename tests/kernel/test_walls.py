"""Particles between two walls, at which u is fixed."""

import numpy as np
import pytest

import sweep
from sweep._kernel import stream
from sweep._kernel.engine import Engine
from sweep._kernel.particles import ParticleSystem
from sweep._model.numerics import CURRENT
from sweep._model.problem import Problem
from sweep._spec.schema import Spec, variants
from sweep._spec.variant import cells

# On [1, 3], u₀ = (x − 1)/4 rises from 0 to 1/2. It then jumps to the right wall's value.
RAMP = {"flux": "u^2/2", "initial": {"u": "(x - 1)/4"}, "interval": [1, 3]}
RISING = RAMP | {"states": [0, 1]}
TURNING = RAMP | {"states": [0, 0]}
each_ramp = pytest.mark.parametrize("model", [RISING, TURNING], ids=["monotone", "signed"])
H = 0.25
STEPS = 4


def system_of(model, N, sigma, h=H, **scheme):
    grid = {"N": N, "h": h, "sigma": sigma}
    [variant] = variants(Spec(runs=1, model=model, scheme=scheme, grid=grid))
    return ParticleSystem(Problem.of(variant.model, CURRENT), variant.scheme, cells(variant)[0], 0)


def mirrored(x):
    """The positions after as many reflections in the walls at 1 and 3 as each needs."""
    while np.any((x < 1) | (x > 3)):
        x = np.where(x < 1, 2 - x, x)
        x = np.where(x > 3, 6 - x, x)
    return x


def ramp_start(model, N):
    """The optimal start and the heights. Half of the particles start on the right wall."""
    half = N // 2
    on_ramp = 1 + 2 * (np.arange(half) + 0.5) / half
    x = np.r_[on_ramp, np.full(half, 3.0)]
    jump = model["states"][1] - 0.5
    heights = np.r_[np.full(half, 0.5 / half), np.full(half, jump / half)]
    return x, heights


def plain_run(model, N, sigma, moves, drift="average"):
    """The scheme for f = u²/2, in O(N²). A move is a share of the drift and one of the variance."""
    x, heights = ramp_start(model, N)
    highest = max(0.5, model["states"][1])
    keys = stream.run_keys(0, N, H, float(sigma), [0])

    def flux(u):
        inside = u.clip(0, highest)
        return inside**2 / 2 + inside * (u - inside)

    for n, (drift_share, variance_share) in enumerate(moves):
        is_tied_before = (x[:, None] == x) & np.tri(N, k=-1, dtype=bool)
        u = ((x[:, None] > x) | is_tied_before) @ heights
        b = (flux(u + heights) - flux(u)) / heights
        if drift == "pointwise":
            b = (u + heights).clip(0, highest)
        noise = sigma * (variance_share * H) ** 0.5 * stream.normals(keys, N, n, 1.0)[0]
        x = mirrored(x + drift_share * H * b + noise)
        x = np.r_[np.sort(x[heights > 0]), np.sort(x[heights < 0])]
    return np.sort(x)


def simulated(model, N, sigma, **scheme):
    return sweep.simulate({"model": model, "scheme": scheme}, N, H, sigma, engine="numpy")[0]


@each_ramp
@pytest.mark.parametrize("sigma", [0.5, 20], ids=["gentle", "crossing several times"])
@pytest.mark.parametrize("drift", ["average", "pointwise"])
@pytest.mark.parametrize(
    ("splitting", "moves"),
    [("euler", [(1, 1)] * STEPS), ("strang", [(0, 0.5), *[(1, 1)] * (STEPS - 1), (1, 0.5)])],
)
def test_the_scheme_is_that_of_a_plain_implementation(model, sigma, drift, splitting, moves):
    found = simulated(model, 20, sigma, drift=drift, splitting=splitting)
    np.testing.assert_allclose(found, plain_run(model, 20, sigma, moves, drift), atol=2e-5)


@each_ramp
def test_a_users_step_sees_its_own_x_and_is_mirrored_afterwards(model):
    def euler(x, b, h, sigma, normals):
        assert x.min() >= 1
        assert x.max() <= 3
        return x + h * b + sigma * h**0.5 * normals()

    found = simulated(model, 20, 20, step=euler)
    np.testing.assert_allclose(found, plain_run(model, 20, 20, [(1, 1)] * STEPS), atol=2e-5)


def test_a_drift_that_crosses_the_interval_several_times_is_mirrored_each_time():
    model = RISING | {"flux": "45*u", "T": H}
    x, _ = ramp_start(model, 20)
    np.testing.assert_allclose(simulated(model, 20, 1e-6), np.sort(mirrored(x + 45 * H)), atol=1e-5)


@pytest.mark.parametrize(
    ("scheme", "level"),
    [({}, [0.125, 0.375, 0.625, 0.875]), ({"ties": "max"}, [0.875] * 4),
     ({"drift": "pointwise", "rank_base": 0}, [0, 0.25, 0.5, 0.75])],
)  # fmt: skip
def test_particles_that_start_on_a_wall_leave_it_by_their_ranks(scheme, level):
    """u jumps from 0 at the left wall to 1, and each particle's speed is its level."""
    model = RISING | {"initial": {"u": "1"}, "T": H}
    found = simulated(model, 4, 1e-6, **scheme)
    np.testing.assert_allclose(found, 1 + H * np.array(level), atol=1e-5)


@each_ramp
@pytest.mark.parametrize("start", ["optimal", "iid"])
def test_a_staircase_keeps_the_walls_values(model, start):
    spec = {"model": model, "scheme": {"start": start}}
    x, u = sweep.simulate(spec, 9, H, 3, range(5), "numpy", times=[0, 1], staircase=True)
    assert x.min() >= 1
    assert x.max() <= 3
    np.testing.assert_allclose(u[..., [0, -1]] - model["states"], 0, atol=1e-12)


@each_ramp
def test_a_far_origin_and_an_offset_in_u_change_no_run(model):
    moved = {
        "flux": "(u - 1e6)^2/2",
        "initial": {"u": "1e6 + (x - 1e6 - 1)/4"},
        "interval": [1e6 + 1, 1e6 + 3],
        "states": [1e6 + state for state in model["states"]],
    }
    found = simulated(moved, 20, 0.5) - 1e6
    np.testing.assert_allclose(found, simulated(model, 20, 0.5), atol=2e-5)


def test_float32_never_rounds_a_particle_past_a_wall():
    """The nearest float32 to half of this length is beyond it."""
    system = system_of({"flux": "u", "initial": {"u": "x"}, "interval": [0, 0.1]}, 4, 0.5)
    x = np.float32([[-0.05, 0.05, 0.15, -0.25]])
    assert np.abs(system.staircase.arranged(x).astype(float)).max() <= 0.05


def test_a_thin_layer_at_a_wall_is_computed_in_float64():
    """The layer is σ²/2 wide. On the line the same particles would keep a width of σ."""
    on_line = {"flux": "u", "initial": {"u": "clip(x, 0, 1)"}}
    between_walls = on_line | {"interval": [0, 1]}
    assert system_of(on_line, 10**5, 0.01, noise="lattice").dtype == np.float32
    assert system_of(between_walls, 10**5, 0.01, noise="lattice").dtype == np.float64
    assert system_of(between_walls, 10**5, 0.5, noise="lattice").dtype == np.float32


@pytest.mark.slow
@each_ramp
@pytest.mark.parametrize(
    ("diffusion", "scheme", "N", "sigma", "dtype"),
    [
        ("1", {"splitting": "strang"}, 41, 20, np.float32),
        ("1", {"start": "iid"}, 301, 20, np.float32),
        ("1", {"drift": "pointwise"}, 40, 1e-5, np.float64),
        ("1", {}, 301, 1e-5, np.float64),
        ("0.5 + u^2", {"noise": "lattice"}, 301, 0.5, np.float32),
    ],
)
def test_each_engine_gives_the_plain_bits(engine, model, diffusion, scheme, N, sigma, dtype):
    model = model | {"diffusion": diffusion, "interval": [1, 1.7]}
    system = system_of(model, N, sigma, **scheme)
    assert system.dtype == dtype
    [keys] = system.blocks(range(40))

    def positions(engine):
        return [x.copy() for x in system.evolve(keys, [1, STEPS], engine, lambda work: None)]

    np.testing.assert_array_equal(positions(engine), positions(Engine()), strict=True)
