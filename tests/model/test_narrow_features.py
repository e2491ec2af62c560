"""Narrow features and overflowing fronts in the formulas of initial data."""

import math

import numpy as np
import pytest
from scipy.special import expit

import sweep
from support import small
from sweep._model.numerics import CURRENT
from sweep._model.problem import Problem
from sweep._spec.extent import Extent
from sweep._spec.sampling import u_data
from sweep._spec.sampling.formula import scanned, searched

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")

PLACE = 12 * math.pi
ROOT_PI = math.sqrt(math.pi)


def model_of(u, **keys):
    return {"flux": "u^2/2", "initial": {"u": u}} | keys


def start_of(u, **keys):
    """The table of x and u₀ from which the particles and the reference start."""
    problem = Problem.of(sweep.Spec(**small(model=model_of(u, **keys))).model, CURRENT)
    table = problem.data.profile
    return table.x + problem.data.origin, problem.to_u(table.F)


@pytest.mark.parametrize(
    ("feature", "keys", "place", "mass"),
    [
        ("exp(-1e4*(x - 12*pi)^2)", {}, PLACE, ROOT_PI / 100),
        ("exp(-1e4*(x + 12*pi)^2)", {}, -PLACE, ROOT_PI / 100),
        ("exp(-1e6*(x/pi - 12)^2)", {}, PLACE, math.pi * ROOT_PI / 1000),
        ("exp(-(300*x - 11311)^2)", {}, 11311 / 300, ROOT_PI / 300),
        ("exp(-1e4*(x - a*b)^2)", {"parameters": {"a": 7.3, "b": -11}}, -80.3, ROOT_PI / 100),
        ("1/cosh(500*(x - exp(4)))^2", {}, math.exp(4), 2 / 500),
        ("max(0, 1 - 1000*abs(x - 12*pi))", {}, PLACE, 1e-3),
        ("(abs(x - 12*pi) < 1e-4)", {}, PLACE, 2e-4),
        ("(x > 12*pi - 1e-4)*(x < 12*pi + 1e-4)", {}, PLACE, 2e-4),
        ("(sign(x - 12*pi + 1e-4) - sign(x - 12*pi - 1e-4))/2", {}, PLACE, 2e-4),
        ("heaviside(x - 12*pi + 1e-4) - heaviside(x - 12*pi - 1e-4, 1)", {}, PLACE, 2e-4),
        ("logical_and(x > 12*pi - 1e-4, x < 12*pi + 1e-4)", {}, PLACE, 2e-4),
        ("(erfc(1e5*(x - 12*pi) - 10) - erfc(1e5*(x - 12*pi) + 10))/2", {}, PLACE, 2e-4),
        ("sech(500*(x + 12*pi))", {}, -PLACE, math.pi / 500),
        ("(floor(1e4*x/pi) == 120000)", {}, PLACE + 1e-4, math.pi / 1e4),
        ("((x + 1e-4) % (100*pi) < 2e-4)*(x > 9)", {"period": [-10, 990]}, 100 * math.pi, 6e-4),
        ("(abs(x - 12*pi) < 1e-4)", {"period": [-10, 990]}, PLACE, 2e-4),
        ("exp(-1e8*(x - 100*pi)^2)", {"period": [-10, 990]}, 100 * math.pi, ROOT_PI / 1e4),
    ],
)
def test_a_narrow_feature_keeps_its_height_and_its_mass(feature, keys, place, mass):
    x, u = start_of(f"exp(-x^2) + {feature}", **keys)
    assert np.interp(place, x, u) == pytest.approx(1, abs=1e-4)
    assert np.trapezoid(u, x) - ROOT_PI == pytest.approx(mass, rel=1e-4)


@pytest.mark.parametrize("feature", ["exp(-1e4*(x - 12*pi)^2)", "(abs(x - 12*pi) < 0.01)"])
def test_a_faint_feature_is_kept_if_it_outweighs_the_tables_error(feature):
    x, u = start_of(f"exp(-x^2) - 1e-5*{feature}")
    assert np.interp(PLACE, x, u) == pytest.approx(-1e-5, rel=1e-3)


@pytest.mark.parametrize(
    "pulses",
    [
        "(x*pi % 1 < 1e-5)",
        "(floor(x*pi) - floor(x*pi - 1e-5))",
        "(abs(sin(pi^2*x)) < pi*5e-6)",
    ],
)
def test_every_pulse_of_a_distant_train_is_kept(pulses):
    """The whole numbers from 120 to 131 lie between 38π and 42π."""
    x, u = start_of(f"exp(-x^2) + (abs(x - 40) < 2)*{pulses}")
    assert np.abs(np.diff(u[x > 30])).sum() == pytest.approx(2 * 12)


def test_a_spike_alone_is_not_taken_for_a_constant():
    x, u = start_of("exp(-1e4*(x - 12*pi)^2)")
    assert np.trapezoid(u, x) == pytest.approx(ROOT_PI / 100, rel=1e-6)


def test_the_reference_of_a_spike_follows_the_heat_equation():
    model = model_of("exp(-x^2) + exp(-1e4*(x - 12*pi)^2)", flux="u")
    exact = sweep.reference({"model": model}, nu=1e-3)
    peak = 1 / math.sqrt(1 + 4 * 1e4 * 1e-3)
    assert exact.solution([0, 1], [PLACE, PLACE + 1]) == pytest.approx([1, peak], abs=1e-5)


def test_a_pole_that_a_scan_passes_over_is_refused():
    with pytest.raises(sweep.InputError, match=r"model\.initial\.u is unbounded.*37\.7"):
        start_of("exp(-x^2) + (abs(x - 12*pi) < 1e-4)/(x - 12*pi)")


def test_a_law_warns_of_a_spike_that_it_leaves_out():
    cdf = "(1 + tanh(x))/2 - exp(-1e10*(x - 2*pi)^2)/2"
    with pytest.warns(sweep.SweepWarning, match=r"narrow feature near x = 6\.283"):
        sweep.reference({"model": {"initial": {"cdf": cdf}}}, sigma=1)


@pytest.mark.parametrize(
    ("u", "period"),
    [
        ("exp(-4*x^2)", ()),
        ("1 - tanh(x/0.002)", ()),
        ("exp(x)/(1 + exp(x))", ()),
        ("sin(x)/x*exp(-x^2)", ()),
        ("1/(1 + x^2)", ()),
        ("3*(x > 0) - (x > 1/3) - 1", ()),
        ("sqrt(max(0, 1 - x^2))", ()),
        ("exp(-x^2) + exp(-1e4*(x - 1e5)^2)", ()),
        ("sign(sin(7*x))", (0, 6.0)),
        ("sin(40*pi*x)", (-1.0, 1.0)),
    ],
)
def test_data_that_a_scan_shows_whole_keeps_the_scans_bits(u, period):
    sampling = searched(u, Extent(period))
    assert not sampling.replaces_scan
    np.testing.assert_array_equal(sampling.table[:2], scanned(u, Extent(period)).table[:2])


@pytest.mark.parametrize(
    ("function", "keys"),
    [
        (lambda x: np.exp(-x * x), {}),
        (np.tanh, {}),
        (np.sin, {"period": [0, 2 * np.pi]}),
    ],
)
def test_a_python_function_owns_up_to_the_error_of_its_samples(function, keys):
    x, u = start_of(function, **keys)
    middles = (x[1:] + x[:-1]) / 2
    gaps = np.abs(function(middles) - (u[1:] + u[:-1]) / 2)
    true_error = gaps @ np.diff(x) * 2 / 3  # Simpson's rule
    claimed = sweep.reference({"model": model_of(function, **keys)}, sigma=1).error(0)
    assert true_error / 2 < claimed < 10 * true_error


def test_a_python_function_with_jumps_is_not_called_exact():
    exact = sweep.reference({"model": model_of(lambda x: abs(x) < 1 / 3)}, sigma=1)
    assert 0 < exact.error(0) < 1e-9


@pytest.mark.parametrize(
    ("u", "stable"),
    [
        ("exp(50*x)/(1 + exp(50*x))", lambda x: expit(50 * x)),
        ("exp(-50*x)/(1 + exp(-50*x))", lambda x: expit(-50 * x)),
        ("(0.1*exp(-x) + exp(-2*x))/(exp(-x) + exp(-2*x))", lambda x: 0.1 + 0.9 * expit(-x)),
        ("(0.1*exp(x) + exp(2*x))/(exp(x) + exp(2*x))", lambda x: 0.1 + 0.9 * expit(x)),
        ("exp(1000*(1 - x^2))/(1 + exp(1000*(1 - x^2)))", lambda x: expit(1000 * (1 - x**2))),
        ("where(x < 50, exp(50*x)/(1 + exp(50*x)), 2)", lambda x: expit(50 * x) + (x > 50)),
        ("sinh(80*x)/cosh(80*x)", lambda x: np.tanh(80 * x)),
        ("exp(60*x)/(1 + exp(60*x))^2", lambda x: expit(60 * x) * expit(-60 * x)),
        (
            "exp(50*x)/(1 + exp(50*x)) + exp(-(x - 100)^2)",
            lambda x: expit(50 * x) + np.exp(-((x - 100) ** 2)),
        ),
    ],
)
def test_a_front_that_overflows_after_it_has_settled_keeps_its_limits(u, stable):
    x = np.r_[-1e4, -500, np.linspace(-1, 1, 41), 20, 100, 500, 1e4]
    exact = sweep.reference({"model": model_of(u)}, sigma=1)
    np.testing.assert_allclose(exact.solution(0, x), stable(x), atol=1e-6)


def test_periodic_fronts_may_overflow_between_them():
    x, u = start_of("exp(900*sin(x))/(1 + exp(900*sin(x)))", period=[0, "4*pi"])
    np.testing.assert_allclose(u, expit(900 * np.sin(x)), atol=1e-6)


def test_a_law_may_overflow_after_it_has_settled():
    cdf = "exp(50*(x - 20))/(1 + exp(50*(x - 20))) / 2 + (x > 100) / 2"
    exact = sweep.reference({"model": {"initial": {"cdf": cdf}}}, sigma=1)
    x = np.array([19.9, 20, 20.05, 99, 101])
    np.testing.assert_allclose(exact.cdf(0, x), (expit(50 * (x - 20)) + (x > 100)) / 2, atol=1e-6)


@pytest.mark.parametrize("u", ["exp(50*x)/(1 + exp(49.99*x))", "sin(x)*exp(50*x)/(1 + exp(50*x))"])
def test_a_formula_that_has_not_settled_when_it_overflows_is_refused(u):
    with pytest.raises(sweep.InputError, match=r"undefined|no limit"):
        start_of(u)


@pytest.mark.slow
def test_each_formula_of_a_long_list_is_sampled_once():
    count = u_data.sampling_of.cache_parameters()["maxsize"] + 1
    initials = [{"u": f"abs(x) < {1 + n / 997}"} for n in range(count)]
    before = u_data.sampling_of.cache_info().misses
    sweep.Spec(**small(model={"flux": "u^2/2", "initial": initials}))
    assert u_data.sampling_of.cache_info().misses - before == count
