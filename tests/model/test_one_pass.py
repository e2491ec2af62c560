"""The moving-mesh solver at several times in one pass, and the tables from which it reads Λ."""

import numpy as np
import pytest
from scipy.special import log_ndtr, ndtr

from sweep._model.numerics import CURRENT
from sweep._model.problem import Problem
from sweep._model.reference import grid, volumes
from sweep._model.reference.level_table import LevelTable
from sweep._spec.sections.model import Model

NU = 0.002
SIGMA = (2 * NU) ** 0.5
INLET = {"flux": "u", "initial": {"u": "0"}, "interval": [0, 1], "states": [1, 0]}
N_WAVE = {"flux": "u^2/2", "initial": {"u": f"x / (1 + exp((x^2 - 1) / {4 * NU}))"}}


def carried_from_the_inlet(x, t):
    """Ogata and Banks's solution, which holds until the front nears the far wall."""
    blur = SIGMA * t**0.5
    return ndtr((t - x) / blur) + np.exp(x / NU + log_ndtr(-(x + t) / blur))


def n_wave(x, t):
    age = 1 + t
    exponent = np.log(age) / 2 + (x * x / age - 1) / (4 * NU)
    return x / age * np.exp(-np.logaddexp(0, exponent))


def problem_of(model):
    return Problem.of(Model(**model), CURRENT)


def assert_honest(problem, t, table, exact, tolerance):
    """The table is near the exact u at time t, and does not claim to be much nearer than it is."""
    profile, error = table
    gap = problem.to_u(profile.F) - exact(profile.x + problem.shift(t), t)
    true_error = np.trapezoid(np.abs(gap), profile.x)
    estimate = problem.error_in_u(error + problem.data.error)
    assert true_error / 2 < estimate < tolerance


@pytest.fixture
def first_estimates(monkeypatch):
    """The solver stops at its first estimate, which is the hardest one to get right."""
    monkeypatch.setattr(grid, "_TOLERANCE", 0.01)


@pytest.mark.usefixtures("first_estimates")
@pytest.mark.parametrize(
    ("model", "exact", "times", "tolerance"),
    [
        (INLET, carried_from_the_inlet, [1e-6, 0.01, 0.2, 0.5], 1e-4),
        (
            N_WAVE,
            n_wave,
            [1e-4, 0.5, np.nextafter(0.5, 1), 2],
            1e-3,
        ),  # Its sharp fronts leave 2e-4.
    ],
)
def test_each_time_of_a_pass_knows_its_error(model, exact, times, tolerance):
    problem = problem_of(model)
    for t, table in zip(times, grid.solve(problem, SIGMA, times), strict=True):
        assert_honest(problem, t, table, exact, tolerance)


@pytest.mark.usefixtures("first_estimates")
def test_eight_times_take_less_than_twice_the_iterations_of_one(monkeypatch):
    schemes = []

    def recorded(*arguments):
        schemes.append(volumes.Volumes(*arguments))
        return schemes[-1]

    monkeypatch.setattr(grid, "Volumes", recorded)
    problem = problem_of(N_WAVE)
    grid.solve(problem, SIGMA, [1.0])
    assert len(grid.solve(problem, SIGMA, np.linspace(0, 1, 9)[1:])) == 8
    for_one, for_eight = schemes
    assert for_eight.iterations < 2 * for_one.iterations


@pytest.mark.usefixtures("first_estimates")
def test_a_stall_at_a_late_time_leaves_the_earlier_times_solved(monkeypatch):
    problem = problem_of(INLET)
    step = volumes.Volumes.step

    def stalls_once_half_is_filled(scheme, state, old, *arguments):
        if problem.to_u(state.F) @ np.diff(old) > 0.5:
            raise volumes.Unresolved
        return step(scheme, state, old, *arguments)

    monkeypatch.setattr(volumes.Volumes, "step", stalls_once_half_is_filled)
    [table] = grid.solve(problem, SIGMA, [0.1, 0.7])
    assert_honest(problem, 0.1, table, carried_from_the_inlet, tolerance=1e-4)


@pytest.mark.parametrize(
    "formula", ["u^3", "buckley-leverett", "abs(u - 0.3)", "u^1.5", "tanh(300*(u - 0.4))/300"]
)
def test_a_level_table_follows_the_flux_and_goes_on_straight(formula):
    flux = problem_of({"flux": formula}).flux
    table = LevelTable.of(flux, flux.derivative, flux.knots)
    near_the_corner = 0.3 + np.array([-1e-9, 1e-9])
    F = np.r_[np.random.default_rng(0).uniform(-0.1, 1.1, 5000), 0, 1, -1e-9, near_the_corner]
    inside = F.clip(0, 1)
    speed = flux.derivative(inside)

    values, slopes = table(F)
    np.testing.assert_allclose(values, flux(inside) + speed * (F - inside), rtol=0, atol=1e-9)
    np.testing.assert_allclose(slopes, speed, rtol=0, atol=2e-5)
