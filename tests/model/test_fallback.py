"""The reference where the diffusion jumps or vanishes, against exact solutions."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erf, ndtr

import sweep
from sweep._exceptions import InputError
from sweep._model.numerics import CURRENT
from sweep._model.problem import Problem
from sweep._model.profile import Profile, distance, midpoints
from sweep._model.reference import fallback, grid, monotone, quantiles, volumes
from sweep._model.reference.solve import solve
from sweep._spec.sections.model import Model

NU = 0.1
SIGMA = (2 * NU) ** 0.5
STEFAN = {"flux": "0", "diffusion": "u > 0.5", "initial": {"u": "abs(x) < 3"}}
BENCHMARK = {
    "flux": "u^2",
    "diffusion": "abs(u) > 0.25",
    "initial": {"u": "(abs(x + 0.7) < 0.4) - (abs(x - 0.7) < 0.4)"},
    "T": 0.7,
}


@pytest.fixture
def three_runs(monkeypatch):
    """The fallback stops at its first estimate, which is the hardest one to get right."""
    monkeypatch.setattr(fallback, "_WORK", 2e6)


def problem_of(model):
    return Problem.of(Model(**model), CURRENT)


def neumann(x):
    """Neumann's solution at t = 1 of Stefan's problem d = (u > 0.5), from the step u = (x < 0)."""
    front = brentq(lambda a: a * np.pi**0.5 * (1 + erf(a)) * np.exp(a * a) - 1, 0, 2)
    z = x / (2 * NU**0.5)
    melted = (erf(front) - erf(z)) / (1 + erf(front))
    return np.where(z < front, (1 + melted) / 2, 0)


def melted_hat(x):
    return neumann(np.abs(x) - 3)


def true_error(problem, profile, exact):
    """The L¹ distance at t = 1 between a table and the function u, in the units of F."""
    nodes = np.union1d(profile.x, problem.data.profile.x)
    x = np.interp(np.arange(0, len(nodes) - 1, 1 / 4), np.arange(len(nodes)), nodes)
    middles = midpoints(x)
    gap = problem.to_u(profile.cdf(middles)) - exact(middles + problem.shift(1.0))
    return np.diff(x) @ np.abs(gap) / problem.amplitude


def inflow_and_layer(x):
    """u = 0.4 enters at x = 0, where d = 0. At x = 2 a steady layer rises from 0.5 to 1."""
    layer = np.exp((x - 2) / NU)
    return 0.4 * (x < 1) + layer * (layer > 0.5)


# Each case has its changes to STEFAN, its solution at t = 1, and a bound on the estimate.
CASES = {
    "a law": ({"initial": {"u": "x < 0"}}, neumann, 0.002),
    "a far origin and a large offset": (
        {"diffusion": "u > 1000000.5", "initial": {"u": "1e6 + (abs(x - 1e6) < 3)"}},
        lambda x: 1e6 + melted_hat(x - 1e6),
        0.004,
    ),
    "a hundred laps of a period": (
        {"flux": "1003*u", "period": [-5, 5]},
        lambda x: melted_hat((x + 2) % 10 - 5),
        0.004,
    ),
    "a wall that u never feels": (
        {"initial": {"u": "x < 3"}, "interval": [0, 5], "states": [1, 0.3]},
        lambda x: neumann(x - 3),
        0.002,
    ),
    "a flow to the right between walls": (
        {"flux": "u", "initial": {"u": "0"}, "interval": [0, 2], "states": [0.4, 1]},
        inflow_and_layer,
        0.05,
    ),
    "a flow to the left between walls": (
        {"flux": "-u", "initial": {"u": "0"}, "interval": [-2, 0], "states": [1, 0.4]},
        lambda x: inflow_and_layer(-x),
        0.05,
    ),
    "a distant narrow bump": (
        {"initial": {"u": "(abs(x) < 3) + 0.4*(abs(x - 300) < 0.05)"}},
        lambda x: melted_hat(x) + 0.4 * (np.abs(x - 300) < 0.05),
        0.01,
    ),
    "a narrow bump that spreads": (
        {"diffusion": "1", "initial": {"u": "abs(x) < 0.001"}},
        lambda x: ndtr((x + 0.001) / SIGMA) - ndtr((x - 0.001) / SIGMA),
        5e-5,
    ),
    "a heavy tail": (
        {"flux": "u", "diffusion": "u > 0.9999", "initial": {"u": "1/(1 + x^2)"}},
        lambda x: 1 / (1 + (x - 1) ** 2),
        0.004,
    ),
    "waves that every mesh loses, and a corner": (
        {
            "flux": "abs(u)",
            "initial": {"u": "(abs(x) < 3) - (abs(x + 10) < 2)*(1.1 + sin(30*pi*x))/3"},
        },
        lambda x: (
            melted_hat(x - 1) - (np.abs(x + 11) < 2) * (1.1 + np.sin(30 * np.pi * (x + 1))) / 3
        ),
        2,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_fallback_meets_exact_solutions_and_knows_its_error(case, three_runs):
    changes, exact, bound = CASES[case]
    problem = problem_of(STEFAN | changes)
    [(profile, error)] = fallback.solve(problem, SIGMA, [1.0])
    assert true_error(problem, profile, exact) / 2 < error < bound
    assert profile.is_law == problem.data.profile.is_law
    if problem.domain.is_bounded:
        assert (profile.x[0], profile.x[-1]) == problem.domain.ends


def test_a_diffusion_on_a_narrow_band_of_levels_meets_the_solver_for_laws(monkeypatch, three_runs):
    monkeypatch.setattr(quantiles, "_TOLERANCE", 1e-3)
    problem = problem_of({"flux": "0", "diffusion": "abs(u - 0.5) < 0.01"})
    [(profile, error)] = fallback.solve(problem, 10.0, [1.0])
    [(accurate, _)] = quantiles.solve(problem, 10.0, [1.0])
    assert distance(profile, accurate) / 2 < error < 0.01


def test_steps_that_newton_leaves_unsolved_count_as_error(monkeypatch, three_runs):
    monkeypatch.setattr(monotone, "_MAX_ITERATIONS", 1)
    monkeypatch.setattr(fallback, "_MAX_HALVINGS", 0)
    problem = problem_of(STEFAN)
    [(profile, error)] = fallback.solve(problem, SIGMA, [1.0])
    assert true_error(problem, profile, melted_hat) < error


@pytest.mark.slow
def test_the_degenerate_benchmark_meets_its_values_without_a_long_stall(monkeypatch):
    schemes = []

    def recorded(*arguments):
        schemes.append(volumes.Volumes(*arguments))
        return schemes[-1]

    monkeypatch.setattr(grid, "Volumes", recorded)
    monkeypatch.setattr(fallback, "_WORK", 2e7)
    exact = sweep.reference({"model": BENCHMARK}, SIGMA)
    u = exact.solution(0.7, [-1, -0.5, -0.25])
    np.testing.assert_allclose(u, [0.279, 0.473, 0.570], atol=0.003)
    assert schemes[0].work_left > 0.9 * grid._WORK


@pytest.mark.slow
def test_barenblatts_steep_front_is_met(monkeypatch):
    def exact(x, s=2):
        inside = np.maximum(0, 1 - 7 * x * x / (144 * s ** (2 / 9)))
        return s ** (-1 / 9) * inside ** (1 / 7)

    monkeypatch.setattr(fallback, "_WORK", 2e7)
    initial = {"u": "max(0, 1 - 7*x^2/144)^(1/7)"}
    problem = problem_of({"flux": "0", "diffusion": "8*u^7", "initial": initial})
    [(profile, error)] = fallback.solve(problem, 2**0.5, [1.0])
    assert true_error(problem, profile, exact) < min(2 * error, 1e-3)


def test_a_law_whose_solver_fails_still_has_a_reference(monkeypatch, three_runs):
    monkeypatch.setattr(quantiles, "_MAX_ITERATIONS", 1)
    problem = problem_of(STEFAN | {"initial": {"u": "x < 0"}})
    with pytest.raises(InputError):
        quantiles.solve(problem, SIGMA, [1.0])
    [solution] = solve(problem, SIGMA, [1.0])
    assert true_error(problem, solution.profile, neumann) / 2 < solution.error < 0.002


@pytest.mark.parametrize(("claimed_error", "is_kept"), [(0.5, False), (0.0015, True)])
def test_the_better_of_two_poor_solutions_wins(monkeypatch, three_runs, claimed_error, is_kept):
    problem = problem_of(STEFAN)
    x = np.linspace(-4, 4, 20001)
    table = Profile(x - problem.shift(1.0), melted_hat(x))
    monkeypatch.setattr("sweep._model.reference.solve._POOR", 0)
    monkeypatch.setattr(grid, "solve", lambda *_: [(table, claimed_error)])
    [solution] = solve(problem, SIGMA, [1.0])
    assert (solution.profile is table) == is_kept
    assert solution.error < 0.004


@pytest.mark.slow
def test_a_rough_reference_widens_the_intervals_and_draws_a_remark(tmp_path, three_runs):
    spec = {"runs": 8, "grid": {"N": 2000, "h": 0.7 / 64, "nu": NU}, "model": BENCHMARK}
    results = sweep.run(spec, tmp_path / "store", progress=False)
    with pytest.warns(sweep.SweepWarning) as caught:
        rough = sweep.errors(results).squeeze()
        exact = sweep.errors(results.assign(reference_error=0 * results.reference_error)).squeeze()
    assert any("reference solution's own error" in str(warning.message) for warning in caught)
    assert rough.reference_error > 0.001
    assert rough.weak_high - exact.weak_high == pytest.approx(rough.reference_error.item())
