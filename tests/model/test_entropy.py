"""The reference for signed data without viscosity, against answers obtained in other ways."""

import numpy as np
import pytest
from scipy.optimize import isotonic_regression

import sweep
from sweep._model.numerics import CURRENT
from sweep._model.problem import Problem
from sweep._model.profile import midpoints
from sweep._model.reference import entropy
from sweep._model.tables import doubtful_means
from sweep._spec.sections.measure import Measure
from sweep._spec.sections.model import Model

# A reference that fails its self-check warns.
pytestmark = pytest.mark.filterwarnings("error::sweep.SweepWarning")

SINE = {"flux": "u^2/2", "initial": {"u": "-sin(pi*x)"}, "period": [-1, 1]}
HAT = {"flux": "u^2/2", "initial": {"u": "abs(x) < 0.5"}}


def inviscid(model):
    return sweep.reference({"model": model}, nu=0)


def distance(reference, t, exact, left, right):
    """The L¹ distance from a reference to the function `exact`, by the midpoint rule."""
    x = midpoints(np.linspace(left, right, 2**20 + 1))
    return (right - left) * np.abs(reference.solution(t, x) - exact(x)).mean()


def lax_oleinik(u0, t, left, right):
    """Burgers' u = (x − y)/t, where x(y) is the slope of the convex envelope of y²/2 + t∫u₀."""
    y = midpoints(np.linspace(left, right, 2**20 + 1))
    reached = isotonic_regression(y + t * u0(y)).x
    return lambda x: (x - np.interp(x, reached, y)) / t


@pytest.mark.parametrize(("origin", "offset"), [(0, 0), (1e6, 0), (0, 1e6)])
def test_the_sine_has_the_values_of_its_characteristics(origin, offset):
    initial = {"u": f"{offset} - sin(pi*(x - {origin}))"}
    reference = inviscid(SINE | {"initial": initial, "period": [origin - 1, origin + 1]})
    x = np.array([0.01, 0.25, 0.5, 0.9])
    u = np.array([-0.72967252, -0.56057872, -0.37696701, -0.07583710])
    centre = origin + offset
    np.testing.assert_allclose(reference.solution(1, centre + x) - offset, u, atol=1e-6)
    np.testing.assert_allclose(reference.solution(1, centre - x) - offset, -u, atol=1e-6)
    assert reference.error(1) < 1e-5


def test_the_buckley_leverett_hump_has_a_prototypes_values():
    reference = inviscid({"flux": "buckley-leverett", "initial": {"u": "exp(-4*x^2)"}})
    u = reference.solution(1, [-0.5, 0.25, 0.5, 0.9])
    np.testing.assert_allclose(u, [0.0982, 0.2310, 0.2697, 0.3307], atol=3e-4)
    assert reference.error(1) < 1e-5


def test_a_hump_beside_a_narrow_spike_follows_lax_and_oleinik():
    def u0(x):
        return np.exp(-4 * x**2) + (np.abs(x + 2) < 2**-10)

    reference = inviscid(HAT | {"initial": {"u": "exp(-4*x^2) + (abs(x + 2) < 2^-10)"}})
    exact = lax_oleinik(u0, 2, -4, 4)
    assert distance(reference, 2, exact, -3, 3) < reference.error(2) < 1e-5


@pytest.mark.parametrize("sign", [1, -1])
def test_a_top_hat_becomes_a_triangle_of_the_same_mass(sign):
    def triangle(x):
        from_corner = sign * x + 0.5
        return sign * from_corner / 8 * (from_corner > 0) * (from_corner < 4)

    reference = inviscid(HAT | {"initial": {"u": f"{sign} * (abs(x) < 0.5)"}})
    assert distance(reference, 8, triangle, -4, 4) < reference.error(8) < 1e-5


def test_a_periodic_wave_ends_as_a_sawtooth_that_has_gone_round_many_times():
    """Its slope is 1/(t + 1/π), but for terms in t⁻⁴, and it moves at the mean of u."""
    t = 1000
    reference = inviscid(SINE | {"initial": {"u": "0.25 - sin(pi*x)"}})
    x = np.linspace(0.001, 1.999, 50)
    sawtooth = 0.25 + (x - 1) / (t + 1 / np.pi)
    np.testing.assert_allclose(reference.solution(t, x + t / 4), sawtooth, rtol=0, atol=1e-8)


def test_a_corner_of_the_flux_opens_a_plateau_and_ends_the_wave():
    """With f = |u|, the two halves of the sine move into each other at speed 1."""
    reference = inviscid(SINE | {"flux": "abs(u)"})

    def exact(x):
        return -np.sign(x) * np.sin(np.pi * np.minimum(np.abs(x) + 0.3, 1))

    assert distance(reference, 0.3, exact, -1, 1) < reference.error(0.3) < 1e-5
    np.testing.assert_allclose(reference.solution(2, np.linspace(-1, 1, 9)), 0, atol=1e-9)


@pytest.mark.parametrize("flux", ["sin(7*u)/7", "max(u - 0.6, 0)^2 - max(0.2 - u, 0)", "u/2"])
def test_a_rise_and_a_fall_that_are_apart_each_follow_the_monotone_solver(flux):
    rise = "min(max(2*x + 5, 0), 1)"
    fall = "(x < 2)"
    both, left, right = (
        inviscid({"flux": flux, "initial": {"u": u}}) for u in (f"{rise} * {fall}", rise, fall)
    )

    def exact(x):
        return left.solution(1, x) * right.solution(1, x)

    # The midpoint rule may count a whole cell at each of a few shocks.
    assert distance(both, 1, exact, -4, 4) < both.error(1) + 2e-5
    assert both.error(1) < 1e-5


def test_diffusion_is_ignored():
    x = np.linspace(-1, 2, 31)
    with_diffusion = inviscid(HAT | {"diffusion": "1 + u"})
    np.testing.assert_array_equal(with_diffusion.solution(1, x), inviscid(HAT).solution(1, x))


def test_one_pass_gives_several_times():
    problem = Problem.of(Model(**HAT), CURRENT)
    times = [1, 2, 8]
    solutions = entropy.solve(problem, times)
    for t, shock, (profile, error) in zip(times, [1, 1.5, 3.5], solutions, strict=True):
        steepest = np.diff(profile.F).argmin()
        assert profile.x[steepest] + problem.shift(t) == pytest.approx(shock, abs=1e-5)
        assert error < 1e-5


@pytest.mark.parametrize("most_stretches", [1000, 50])
@pytest.mark.parametrize("flux", ["u^2/2", "0*u"])
def test_rough_data_has_an_honest_error_when_the_work_runs_out(
    tmp_path, monkeypatch, flux, most_stretches
):
    monkeypatch.setattr(entropy, "_FIRST_FRONTS", 500)
    monkeypatch.setattr(entropy, "_ENOUGH_WORK", 4000)
    monkeypatch.setattr(entropy, "_MOST_STRETCHES", most_stretches)
    x = np.linspace(-1, 1, 401)
    u = np.random.default_rng(0).uniform(-1, 1, len(x))
    u[-1] = u[0]
    np.savetxt(tmp_path / "rough.csv", np.c_[x, u], delimiter=",", header="x,u", comments="")
    reference = inviscid(SINE | {"flux": flux, "initial": {"u_table": tmp_path / "rough.csv"}})

    def u0(y):
        return np.interp(y, x, u, period=2)

    exact = u0 if flux == "0*u" else lax_oleinik(u0, 0.2, -2, 2)
    true_error = distance(reference, 0.2, exact, -1, 1)
    assert true_error / 2 < reference.error(0.2) < 100 * true_error


@pytest.mark.parametrize(
    ("model", "function", "is_doubted"),
    [
        (SINE, "x > 0", True),
        (SINE, "x > 0.5", False),
        (SINE, "x", False),
        (SINE | {"initial": {"u": "sin(pi*x)"}}, "x", True),
        (SINE | {"initial": {"u": "sin(pi*x)"}}, "sin(pi*x)", False),
        ({"flux": "u^2/2", "states": [1, -1]}, "x > 0", True),
        ({"flux": "u^2/2", "states": [1, -1]}, "x", False),
    ],
)
def test_a_test_function_that_jumps_at_a_shock_is_doubted(model, function, is_doubted):
    problem = Problem.of(Model(**model), CURRENT)
    remarks = doubtful_means(problem, Measure(test_functions={"f": function}), sigma=0)
    assert any("has a shock" in str(remark) for remark in remarks) == is_doubted


def test_no_mean_is_doubted_once_a_wave_has_died_out():
    problem = Problem.of(Model(**SINE | {"flux": "abs(u)", "T": 2}), CURRENT)
    assert not doubtful_means(problem, Measure(test_functions={"f": "cos(pi*x)"}), sigma=0)
