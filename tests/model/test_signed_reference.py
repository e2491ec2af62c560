"""The reference for data that is not monotone, against answers that are obtained in other ways."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr

import reference as benchmark
import sweep
from sweep._model.numerics import CURRENT
from sweep._model.problem import Problem
from sweep._model.reference import grid
from sweep._model.reference.solve import solve
from sweep._spec.sections.model import Model

HUMP = {"flux": "u^2/2", "initial": {"u": "exp(-4*x^2)"}}
SINE = {"flux": "u^2/2", "initial": {"u": "-sin(pi*x)"}, "period": [-1, 1]}
BUCKLEY_LEVERETT = HUMP | {"flux": "u^2/(u^2 + (1 - u)^2)"}


def reference(model, nu):
    return sweep.reference({"model": model}, (2 * nu) ** 0.5)


def distance(problem, profile, t, exact, x=None):
    """The L¹ distance between a table and the function u, in the units of F."""
    x = profile.x if x is None else x - problem.shift(t)
    gap = problem.to_u(profile.cdf(x)) - exact(x + problem.shift(t))
    return np.trapezoid(np.abs(gap), x) / problem.amplitude


def etdrk4(flux, u, length, nu, t, steps):
    """Cox and Matthews's Fourier method, from the values u on an even grid over a period."""
    k, h, v = 2 * np.pi * np.fft.rfftfreq(len(u), length / len(u)), t / steps, np.fft.rfft(u)
    z = -h * nu * k[:, None] ** 2 + np.exp(1j * np.pi * (np.arange(32) + 0.5) / 32)
    e, half = np.exp(z), np.exp(-h * nu * k**2 / 2)
    parts = -4 - z + e * (4 - 3 * z + z * z), 2 + z + e * (z - 2), -4 - 3 * z - z * z + e * (4 - z)
    q, (f1, f2, f3) = h * ((np.exp(z / 2) - 1) / z).mean(1).real, h * (parts / z**3).mean(2).real

    def drift(v):
        return -1j * k * np.fft.rfft(flux(np.fft.irfft(v)))

    for _ in range(steps):
        a = half * v + q * (at_v := drift(v))
        at_b = drift(half * v + q * (at_a := drift(a)))
        at_c = drift(half * a + q * (2 * at_b - at_v))
        v = half**2 * v + f1 * at_v + 2 * f2 * (at_a + at_b) + f3 * at_c
    return np.fft.irfft(v)


def test_the_sine_meets_its_values_and_basdevants_slope():
    exact = reference(SINE, 0.01 / np.pi)
    found = exact.solution(1, [0.01, 0.25, 0.5])
    np.testing.assert_allclose(found, [-0.59425617, -0.55919629, -0.3761814], atol=1e-5)
    slope = np.diff(exact.solution(1.6037 / np.pi, [-5e-5, 5e-5]))[0] / 1e-4
    assert slope == pytest.approx(-152.00516, rel=1e-3)


@pytest.mark.parametrize(
    ("model", "values"),
    [
        (HUMP, [0.46010501, 0.7076385, 0.31303621, 0.00722504]),
        pytest.param(
            BUCKLEY_LEVERETT,
            [0.19315933, 0.27720791, 0.39871818, 0.68135952],
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_humps_meet_their_values(model, values):
    exact = reference(model, 0.05)
    np.testing.assert_allclose(exact.solution(1, [0, 0.5, 1, 1.5]), values, atol=1e-5)
    assert exact.error(1) < 1e-6


def test_the_n_wave_keeps_its_form():
    flux, initial, exact = benchmark.n_wave(0.1)
    x = np.linspace(-3, 3, 61)
    found = reference({"flux": flux, "initial": initial}, 0.05).solution(1, x)
    np.testing.assert_allclose(found, exact(x), atol=1e-6)


def test_a_top_hat_meets_cole_and_hopfs_integral():
    def u(x, nu=0.05):
        def weight(y):
            return np.exp(-((x - y) ** 2 / 2 + np.clip(y, -1, 1)) / (2 * nu))

        parts = [quad(weight, a, b, epsabs=0)[0] for a, b in [(-9, -1), (-1, 1), (1, 9)]]
        return parts[1] / sum(parts)

    x = np.linspace(-2, 3, 21)
    found = reference({"flux": "u^2/2", "initial": {"u": "abs(x) < 1"}}, 0.05).solution(1, x)
    np.testing.assert_allclose(found, [u(point) for point in x], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("power", [2, 3])  # Cole-Hopf, and the solver
def test_a_wave_that_travels_round_its_period_meets_a_fourier_method(power):
    model = Model(flux=f"u^{power}/{power}", initial={"u": "1.5 + sin(pi*x)/2"}, period=[1, 3])
    problem, x = Problem.of(model, CURRENT), np.linspace(1, 3, 513)
    u = etdrk4(lambda u: u**power / power, 1.5 + np.sin(np.pi * x[:-1]) / 2, 2, 0.05, 1, 2000)
    [solution] = solve(problem, 0.1**0.5, [1.0])
    profile = solution.profile
    true = distance(problem, profile, 1, lambda _: np.r_[u, u[0]], x)
    assert true / 2 < solution.error < 1e-6
    assert (profile.x[0], profile.x[-1], profile.F[0]) == (-1, 1, profile.F[-1])
    assert len(profile.turns) == 4
    np.testing.assert_allclose(solution.cdf(x + 6), solution.cdf(x), atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "sigma2"), [(benchmark.sine, 0.02), (benchmark.n_wave, 0.2), (benchmark.top_hat, 2)]
)
def test_the_solver_meets_closed_forms_and_knows_its_error(problem, sigma2):
    true, estimate, _ = benchmark.errors(problem, sigma2)
    assert true < 1e-6
    assert true / 2 < estimate < 1e-5


@pytest.mark.slow
def test_a_solver_that_runs_out_of_work_admits_its_error(monkeypatch):
    monkeypatch.setattr(grid, "_WORK", 1.5e7)
    true, estimate, _ = benchmark.errors(benchmark.top_hat, 2e-4)
    assert 1e-6 < true < 2 * estimate


@pytest.mark.slow
def test_distant_features_keep_their_far_levels_and_gain_no_wiggles():
    initial = {"u": "exp(-4*x^2) - (x > 300) / 2"}
    problem = Problem.of(Model(flux="abs(u)", initial=initial), CURRENT)
    [(profile, error)] = grid.solve(problem, 0.5, [1.0])
    assert (profile.F[[0, -1]] == problem.data.profile.F[[0, -1]]).all()
    assert len(profile.turns) == 3

    def exact(x):  # neither part crosses the flux's corner, so each moves at one speed and spreads
        return np.exp(-4 * (x - 1) ** 2 / 3) / 3**0.5 - ndtr((x - 299) / 0.5) / 2

    assert distance(problem, profile, 1, exact) / 2 < error + problem.data.error < 1e-4


@pytest.mark.slow
def test_a_diffusion_that_vanishes_gives_barenblatts_solution():
    def exact(x, s=2):
        return s ** (-1 / 3) * np.maximum(0, 1 - x * x / (12 * s ** (2 / 3)))

    problem = Problem.of(
        Model(flux="0", diffusion="2*u", initial={"u": "max(0, 1 - x^2/12)"}), CURRENT
    )
    [(profile, error)] = grid.solve(problem, 2**0.5, [1.0])
    assert distance(problem, profile, 1, exact) / 2 < error < 1e-4
    assert len(profile.turns) == 3
