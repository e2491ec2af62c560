import numpy as np
import pytest
from scipy import special, stats

import reference as benchmark
import sweep
from sweep._model.numerics import CURRENT
from sweep._model.problem import Problem
from sweep._model.reference import quantiles
from sweep._spec.sections.model import Model

X = np.linspace(-3, 3, 61)


def cdf(flux, initial, sigma2, t, x):
    return sweep.reference({"model": {"flux": flux, "initial": initial}}, sigma2**0.5).cdf(t, x)


@pytest.mark.slow
@pytest.mark.parametrize("problem", [benchmark.burgers, benchmark.travelling_wave])
@pytest.mark.parametrize("sigma2", [0.002, 0.02, 20])
def test_the_solver_meets_closed_forms_and_knows_its_error(problem, sigma2):
    true, estimate, _ = benchmark.errors(problem, sigma2)
    assert true < 1e-6
    assert estimate > true / 3


def test_the_cubic_wave_travels():
    found = cdf("cubic", {"cdf": "(1 + exp(-20*x))^(-1/2)"}, 0.2, 2, X)
    np.testing.assert_allclose(found, (1 + np.exp(-20 * (X + 2))) ** -0.5, atol=1e-6)


def test_the_traffic_front_stands_still():
    found = cdf("traffic", {"cdf": "1 / (1 + exp(-10*x))"}, 0.2, 3, X)
    np.testing.assert_allclose(found, special.expit(10 * X), atol=1e-9)


def test_a_linear_flux_gives_the_heat_kernel():
    found = cdf("-2*u", {"law": "norm", "loc": 1, "scale": 0.3}, 0.16, 1, X)
    np.testing.assert_allclose(found, stats.norm(-1, 0.5).cdf(X), atol=1e-9)
    found = cdf("linear", {"atoms": [-1, 0], "weights": [0.3, 0.7]}, 0.25, 1, X)
    np.testing.assert_allclose(found, 0.3 * special.ndtr(2 * X) + 0.7 * special.ndtr(2 * X - 2))


@pytest.mark.slow
@pytest.mark.parametrize(
    "initial",
    [{"atoms": [0, 1, 100], "weights": [0.3, 0.6, 0.1]}, {"law": "t", "df": 3}, {"law": "expon"}],
)
def test_cole_hopf_and_the_solver_agree(initial):
    problem = Problem.of(Model(flux="u^2", initial=initial), CURRENT)
    [(profile, _)] = quantiles.solve(problem, 0.2**0.5, [1])
    x = profile.x[::8]
    exact = cdf("u^2", initial, 0.2, 1, x + problem.shift(1.0))
    assert np.trapezoid(abs(profile.cdf(x) - exact), x) < 1e-6


@pytest.mark.slow
def test_buckley_leverett_nears_its_inviscid_shock_and_fan():
    u = (np.arange(2000) + 0.5) / 2000
    v = np.minimum(u, 1 - 2**-0.5)  # the fan rises to where its tangent passes through (1, 1)
    inviscid = 2 * v * (1 - v) / (v**2 + (1 - v) ** 2) ** 2
    spec = {"model": {"flux": "buckley-leverett"}}
    gaps = [
        abs(sweep.reference(spec, s**0.5).quantile(1, u) - inviscid).mean() for s in (0.002, 1e-6)
    ]
    assert gaps[0] < 0.02
    assert gaps[1] < 2e-5


def test_a_long_horizon_ends_in_the_travelling_front():
    np.testing.assert_allclose(cdf("burgers", "dirac", 0.2, 1e5, X + 5e4), special.expit(5 * X))
