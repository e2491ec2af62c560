"""One pass of a solver serves several times, and the error at each of them is honest."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erf, ndtr

import sweep
from sweep._model.numerics import CURRENT
from sweep._model.problem import Problem
from sweep._model.profile import midpoints
from sweep._model.reference import cole_hopf, fallback, quantiles
from sweep._model.reference.passes import in_passes
from sweep._spec.sections.model import Model

SIGMA = 0.2**0.5


def problem_of(**model):
    return Problem.of(Model(**model), CURRENT)


def true_error(problem, profile, t, exact):
    """The L¹ distance between a table and the function exact(t, x), at two points in each piece."""
    nodes = np.union1d(profile.x, midpoints(profile.x))
    x = midpoints(nodes)
    gap = problem.to_u(profile.cdf(x)) - exact(t, x + problem.shift(t))
    return np.diff(nodes) @ np.abs(gap)


def test_times_that_are_far_apart_take_separate_passes():
    assert in_passes([0.001, 0.1, 0.2, 0.5, 1], 5) == [[0.001], [0.1], [0.2, 0.5, 1]]


def test_the_quantile_solver_meets_the_heat_kernel_at_every_time():
    def exact(t, x):
        return ndtr((x - t) / (SIGMA * t**0.5))

    problem = problem_of(flux="linear")
    times = [1e-4, 0.13, 0.5, 0.999, 1]
    for t, (profile, error) in zip(times, quantiles.solve(problem, SIGMA, times), strict=True):
        assert true_error(problem, profile, t, exact) / 2 < error < 1e-6 * t**0.5


def test_earlier_times_leave_the_quantile_solvers_last_table_as_it_is():
    problem = problem_of(flux="cubic")
    [(alone, _)] = quantiles.solve(problem, 0.1, [1])
    _, (together, _) = quantiles.solve(problem, 0.1, [0.3, 1])
    np.testing.assert_array_equal(together.x, alone.x)


def test_an_inviscid_fan_is_right_at_every_time():
    def exact(t, x):
        return np.clip(x / t, 0, 1)

    problem = problem_of(flux="u^2/2")
    times = [0.01, 0.3, 2]
    for t, (profile, error) in zip(times, quantiles.solve_inviscid(problem, times), strict=True):
        assert true_error(problem, profile, t, exact) < error < 1e-4 * t


def test_the_fallback_meets_neumanns_solution_at_every_time(monkeypatch):
    front = brentq(lambda a: a * np.pi**0.5 * (1 + erf(a)) * np.exp(a * a) - 1, 0, 2)

    def exact(t, x):
        z = (np.abs(x) - 3) / (SIGMA * (2 * t) ** 0.5)
        melted = (erf(front) - erf(z)) / (1 + erf(front))
        return np.where(z < front, (1 + melted) / 2, 0)

    monkeypatch.setattr(fallback, "_WORK", 2e6)
    problem = problem_of(flux="0", diffusion="u > 0.5", initial={"u": "abs(x) < 3"})
    times = [0.25, 0.6, 1]
    for t, (profile, error) in zip(times, fallback.solve(problem, SIGMA, times), strict=True):
        assert true_error(problem, profile, t, exact) < error < 0.01


def test_a_reference_answers_for_more_times_than_it_keeps():
    exact = sweep.reference({"model": {"flux": "linear"}}, sigma=1)
    t = np.arange(18, 0, -1) / 6
    np.testing.assert_allclose(exact.cdf(t, 1), ndtr((1 - t) / t**0.5), atol=1e-12)
    np.testing.assert_allclose(exact.quantile(t, 0.5), t, atol=1e-9)


@pytest.mark.parametrize("a", [-1, 0, 1])
@pytest.mark.parametrize("sigma", [0.2, 5])
def test_the_series_in_boxes_equal_the_sums_over_atoms(a, sigma):
    start = problem_of(initial={"atoms": [-0.5, 0.1, 0.4]}).data.profile
    x = np.random.default_rng(0).uniform(-3, 3, 200)
    series = cole_hopf.Quadrature(start.cdf, np.unique(start.x), a, sigma, 0.7)
    exact = cole_hopf.from_atoms(start, a, sigma, 0.7, x)
    np.testing.assert_allclose(series(x), exact, atol=1e-9)
    np.testing.assert_array_equal(series(np.array([-1e308, 1e308])), [0, 1])
    assert series(np.empty(0)).size == 0


@pytest.mark.parametrize("a", [-1, 1])
def test_the_series_in_boxes_equal_the_direct_sums_with_little_noise(a):
    x = np.random.default_rng(0).uniform(-3, 3, 200)
    given = (ndtr, np.zeros(1), a, 0.01, 3.0)
    direct = cole_hopf.by_direct_sums(*given)
    np.testing.assert_allclose(cole_hopf.Quadrature(*given)(x), direct(x), atol=1e-9)
