"""Signed particles where the flux or the diffusion is too rough for a table with even nodes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import sweep
from kept_faults import CORNER
from kept_problems import digests
from support import unpacked
from sweep._corrections import store_marks
from sweep._kernel.engine import Engine
from sweep._kernel.particles import ParticleSystem
from sweep._model.numerics import CURRENT
from sweep._model.problem import Problem
from sweep._spec.schema import Spec, variants
from sweep._spec.variant import cells

# In both, u goes from 0 to 1, so that it is the package's own level F.
LINE = {"initial": {"u": "(x > 0) - 0.6*(x > 1)"}}
PERIOD = {"initial": {"u": "abs(x) < 0.5"}, "period": [-1, 1]}
each_domain = pytest.mark.parametrize("data", [LINE, PERIOD], ids=["line", "period"])

# Each flux is given with its values and its slope, in Python.
FLUXES = {
    "min(4*u, 1 - u)": (lambda u: np.minimum(4 * u, 1 - u), lambda u: np.where(u < 0.2, 4, -1)),
    "abs(u - 0.5) + abs(u - 0.9999) + u^2": (
        lambda u: abs(u - 0.5) + abs(u - 0.9999) + u**2,
        lambda u: np.sign(u - 0.5) + np.sign(u - 0.9999) + 2 * u,
    ),
    "clip(u, 0.3, 0.30001)": (
        lambda u: u.clip(0.3, 0.30001),
        lambda u: 1.0 * ((u > 0.3) & (u < 0.30001)),
    ),
    "sqrt((u - 0.3)^2 + 1e-8)": (
        lambda u: np.hypot(u - 0.3, 1e-4),
        lambda u: (u - 0.3) / np.hypot(u - 0.3, 1e-4),
    ),
    "u^1.5": (lambda u: u**1.5, lambda u: 1.5 * u**0.5),
}
# Irrational steps keep these levels off the corners themselves. They leave [0, 1] on both sides.
LEVELS = np.arange(-0.6, 1.6, np.pi * 1e-6)
TABLE_ERROR = 1e-6  # Outside its gaps a table is good to about 1e-7 of a range of up to 6.


def variant_of(model, N, **scheme):
    grid = {"N": N, "h": 0.25, "nu": 0.1}
    [variant] = variants(Spec(runs=1, model=model, scheme=scheme, grid=grid))
    return variant


def system_of(model, N, **scheme):
    variant = variant_of(model, N, **scheme)
    return ParticleSystem(Problem.of(variant.model, CURRENT), variant.scheme, cells(variant)[0], 0)


def by_definition(integral, function, drift, u, w):
    """The function at u + w, or its mean from u to there. It keeps its end values beyond [0, 1]."""
    if drift == "pointwise":
        return function((u + w).clip(0, 1))

    def continued(u):
        inside = u.clip(0, 1)
        return integral(inside) + function(inside) * (u - inside)

    return (continued(u + w) - continued(u)) / w


@pytest.mark.parametrize("drift", ["average", "pointwise"])
@pytest.mark.parametrize("N", [7, 100_000])
@pytest.mark.parametrize("flux", FLUXES)
def test_each_sign_has_the_drift_of_its_definition_at_every_level(flux, N, drift):
    system = system_of(LINE | {"flux": flux}, N, drift=drift)
    for sign, table in zip(system.staircase.signs, system.coefficients.tables, strict=True):
        [found] = table(LEVELS)
        exact = by_definition(*FLUXES[flux], drift, LEVELS, sign.height)
        assert_allclose(found + system.problem.flux.speed, exact, rtol=0, atol=TABLE_ERROR)


@pytest.mark.parametrize("drift", ["average", "pointwise"])
@pytest.mark.parametrize("N", [7, 100_000])
def test_each_sign_has_the_variance_of_its_definition_where_the_diffusion_jumps(N, drift):
    def diffusion(u):
        return 0.1 + (u > 0.3)

    def integral(u):
        return 0.1 * u + np.maximum(u - 0.3, 0)

    system = system_of(PERIOD | {"flux": "u", "diffusion": "0.1 + (u > 0.3)"}, N, drift=drift)
    for sign, table in zip(system.staircase.signs, system.coefficients.tables, strict=True):
        _, volatility = table(LEVELS)
        exact = by_definition(integral, diffusion, drift, LEVELS, sign.height)
        assert_allclose(volatility**2, exact, rtol=0, atol=TABLE_ERROR)


def moved_area(model, N):
    """Σ w·Δx over a step of the drift alone, which a step of one's own takes from the start."""
    seen = []

    def step(x, drift, h, sigma, normals):
        seen.append(drift)
        return x

    spec = {"model": model, "scheme": {"step": step}}
    _, u = sweep.simulate(spec, N, h=1, nu=0.1, engine="numpy", staircase=True)
    return float(np.sum(np.diff(u) * seen[-1]))


@settings(max_examples=10, deadline=None, derandomize=True)
@given(corner=st.floats(0.01, 0.39), N=st.integers(3000, 30_000))
def test_the_average_drifts_add_up_to_the_change_in_the_flux(corner, N):
    """The sum of w·b telescopes to f(0.4) − f(0), wherever the particles are."""
    found = moved_area(LINE | {"flux": f"abs(u - {corner})"}, N)
    assert found == pytest.approx(0.4 - 2 * corner, abs=1e-9)


def test_the_drifts_of_a_python_flux_with_a_corner_add_up_too():
    found = moved_area(LINE | {"flux": lambda u: np.minimum(4 * u, 1 - u)}, 20_000)
    assert found == pytest.approx(0.6, abs=TABLE_ERROR)


def test_the_mean_position_has_no_bias_at_a_corner():
    """It starts at 0, and moves at f(1) − f(0) = 0. An even table gave it a bias of 3.5e-4."""
    model = {"flux": "min(4*u, 1 - u)", "initial": {"u": "(x > 0) - 1e-6*(abs(x - 1) < 0.5)"}}
    spec = {"model": model, "scheme": {"noise": "lattice"}}
    x, u = sweep.simulate(
        spec, 128_000, "1/4", nu=0.1, runs=range(8), staircase=True, engine="numpy"
    )
    means = (x * np.diff(u)).sum(axis=1)
    margin = 5 * means.std(ddof=1) / np.sqrt(len(means))
    assert abs(means.mean()) < margin < 1e-4


@pytest.mark.slow
@each_domain
@pytest.mark.parametrize(
    ("diffusion", "scheme", "N"),
    [
        ("1", {}, 101),
        ("1", {"drift": "pointwise", "splitting": "strang"}, 5001),
        ("0.1 + (u > 0.3)", {"noise": "lattice"}, 5001),
    ],
)
def test_engines_fill_a_tables_gaps_with_the_plain_bits(engine, data, diffusion, scheme, N):
    system = system_of(data | {"flux": "abs(u - 0.4)^1.2", "diffusion": diffusion}, N, **scheme)
    assert all(table.has_gaps for table in system.coefficients.tables)

    def results(engine):
        keys = next(system.blocks(range(40)))
        seen = []

        def watch(n, move, x, displacement):
            """The control variate watches the displacements in this way."""
            seen.append(displacement.copy())

        for watcher in None, watch:
            states = system.evolve(keys, [1, 4], engine, lambda _: None, watcher)
            seen.extend(x.copy() for x in states)
        return seen

    expected = results(Engine())
    assert all(np.isfinite(values).all() for values in expected)
    np.testing.assert_equal(results(engine), expected)


@pytest.mark.parametrize(
    ("smooth", "rough"),
    [
        ({"flux": "u^2 / (u^2 + 0.01*(1 - u)^2)"}, {"flux": "abs(u - 0.3)^1.5"}),
        ({"flux": "max(u - 0.3, 0)^2"}, {"flux": "max(u - 0.3, 0)"}),
        ({"flux": lambda u: 3 * u + 100}, {"flux": lambda u: abs(u - 0.3)}),
        ({"flux": "u", "diffusion": "u"}, {"flux": "u", "diffusion": lambda u: 1.0 + (u > 0.3)}),
    ],
)
def test_only_rough_problems_with_two_signs_are_corrected(smooth, rough):
    assert "level_table" in store_marks(variant_of(LINE | rough, 10))
    assert "level_table" not in store_marks(variant_of(rough, 10))
    assert "level_table" not in store_marks(variant_of(LINE | smooth, 10))
    assert not any(table.has_gaps for table in system_of(LINE | smooth, 10).coefficients.tables)


# Digests of the arrays after the release that wrote the store had grown it to CORNER.
DIGESTS = {
    "cdf_count": "102d0f3aebc2e986",
    "l2_squared": "ad4cd183f206c11e",
    "w1": "590a147c6c347d5e",
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
@pytest.mark.parametrize("name", ["numpy", "auto"])
def test_a_kept_store_with_a_corner_grows_to_the_same_bits_and_warns(run, tmp_path, name):
    unpacked("format-1-corner", tmp_path / "kept")
    with pytest.warns(sweep.SweepWarning, match="smooths over a corner of the flux.*new store"):
        grown = run(CORNER, "kept", engine=name)
    assert digests(grown[list(DIGESTS)]) == DIGESTS


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
def test_only_the_kept_variant_with_a_corner_simulates_other_runs_than_a_new_sweep(tmp_path):
    kept = unpacked("format-1-corner", tmp_path)
    corner, smooth = CORNER["model"]["flux"]
    cell = {"N": 5000, "engine": "numpy"}
    with pytest.warns(sweep.SweepWarning, match="smooths over a corner"):
        old = sweep.simulate(kept, flux=corner, **cell)
    assert not np.array_equal(old, sweep.simulate(CORNER, flux=corner, **cell))
    old = sweep.simulate(kept, flux=smooth, **cell)
    assert_array_equal(old, sweep.simulate(CORNER, flux=smooth, **cell))
