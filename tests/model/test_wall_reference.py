"""The reference between walls, against answers that are obtained in other ways."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtr

import sweep
from sweep._model.numerics import CURRENT
from sweep._model.problem import Problem
from sweep._model.profile import Profile
from sweep._model.reference.self_check import unexplained_defect
from sweep._model.reference.solve import solve
from sweep._spec.sections.model import Model

# The solver's first estimate is accurate enough for every test here, and is several times quicker.
pytestmark = pytest.mark.usefixtures("rough_references_for_one_test")

BURGERS = "u^2/2"
BUCKLEY_LEVERETT = "u^2/(u^2 + (1 - u)^2)"
X = np.linspace(0, 1, 20001)


def walled(flux, u, **keys):
    return {"flux": flux, "initial": {"u": u}, "interval": [0, 1]} | keys


def problem_of(model):
    return Problem.of(Model(**model), CURRENT)


def assert_solves(model, nu, t, exact, tolerance=1e-5):
    """The reference is near `exact`, a function of the distance from the left wall, and says so."""
    problem = problem_of(model)
    [solution] = solve(problem, (2 * nu) ** 0.5, [t])
    table = solution.profile

    assert (table.x[0], table.x[-1]) == problem.domain.walls
    assert (table.F[0], table.F[-1]) == problem.domain.wall_levels
    assert problem.is_signed or table.is_law
    assert solution.defect == 0

    gap = problem.to_u(table.F) - exact(table.x - table.x[0])
    true_error = np.trapezoid(np.abs(gap), table.x)
    estimate = problem.error_in_u(solution.error)
    assert true_error / 2 < estimate < tolerance


def heated_from_the_left(x, nu, t):
    """The heat equation's series, from u = 0 with the walls at 1 and 0."""
    k = np.pi * np.arange(1, 200)[:, None]
    modes = 2 / k * np.exp(-nu * k**2 * t) * np.sin(k * x)
    return 1 - x - modes.sum(axis=0)


def carried_from_the_left(x, nu, t):
    """Ogata and Banks's solution for the flux u, from u = 0 with a wall at 1."""
    blur = (2 * nu * t) ** 0.5
    return ndtr((t - x) / blur) + np.exp(x / nu + log_ndtr(-(x + t) / blur))


def steady_layer(x, nu):
    """Burgers's steady state with the walls at 1 and 0."""
    height = brentq(lambda a: a * np.tanh(a / (2 * nu)) - 1, 0.5, 2, xtol=1e-15)
    return height * np.tanh(height * (1 - x) / (2 * nu))


@pytest.mark.parametrize(
    ("u", "nu", "t", "by_chebyshev"),
    [
        ("sin(pi*x)", 0.1, 0.4, [0.3088942, 0.5696325, 0.6254379, 0.1860480]),
        ("1 - x^2", 0.05, 1, [0.9998446, 0.9975375, 0.9632712, 0.4124577]),
    ],
)
def test_burgers_between_walls_meets_its_values(u, nu, t, by_chebyshev):
    reference = sweep.reference({"model": walled(BURGERS, u)}, (2 * nu) ** 0.5)
    values = reference.solution(t, [0.25, 0.5, 0.75, 0.95])
    np.testing.assert_allclose(values, by_chebyshev, rtol=0, atol=1e-5)


def test_walls_at_zero_give_half_of_the_odd_periodic_problem():
    """The data jumps at both walls. One jump opens into a fan, and the other becomes a layer."""
    nu, t = 0.01, 0.5
    square_wave = {"flux": BURGERS, "initial": {"u": "2*(x > 0) - 1"}, "period": [-1, 1]}
    periodic = sweep.reference({"model": square_wave}, (2 * nu) ** 0.5)
    on_the_grid = periodic.solution(t, X)
    model = walled(BURGERS, "1", states=[0, 0])
    assert_solves(model, nu, t, lambda x: np.interp(x, X, on_the_grid))


def test_a_jump_at_a_wall_spreads_as_the_heat_equations_series_does():
    model = walled("0", "0", states=[1, 0])
    assert_solves(model, 0.1, 0.3, lambda x: heated_from_the_left(x, 0.1, 0.3))


@pytest.mark.slow
def test_a_thin_shock_that_has_just_met_a_wall_is_half_of_a_collision():
    nu, t = 2e-4, 1.001
    two_shocks = {"flux": BURGERS, "initial": {"u": "(x < 0.5) - (x > 1.5)"}}
    on_the_line = sweep.reference({"model": two_shocks}, (2 * nu) ** 0.5)
    x = np.linspace(0.99, 1, 4001)
    near_the_wall = on_the_line.solution(t, x)
    model = walled(BURGERS, "x < 0.5")
    assert_solves(model, nu, t, lambda y: np.interp(y, x, near_the_wall), tolerance=1e-7)


@pytest.mark.slow
def test_a_far_origin_and_a_large_offset_reach_the_steady_layer():
    model = walled("(u - 1e6)^2/2", "2000001 - x", interval=[1e6, 1e6 + 1])
    assert_solves(model, 0.01, 100, lambda x: 1e6 + steady_layer(x, 0.01))


@pytest.mark.slow
def test_a_flux_with_a_corner_reaches_its_steady_state():
    nu = 0.05

    def steady(x):
        return 0.5 + np.sign(0.5 - x) * np.expm1(-np.abs(x - 0.5) / nu) / np.expm1(-0.5 / nu) / 2

    assert_solves(walled("abs(u - 0.5)", "1 - x"), nu, 20, steady)


@pytest.mark.slow
def test_water_enters_a_dry_porous_medium_as_the_similarity_solution_does():
    """With d = 2u, the place ξ = x/√(νt) of each level solves ξ′ = −2u/q and q′ = ξ/2."""
    nu, t, first_level = 1, 0.1, 1e-9

    def from_front(front):
        return solve_ivp(
            lambda u, y: [-2 * u / y[1], y[0] / 2],
            (first_level, 1),
            [front, front * first_level / 2],
            rtol=1e-10,
            atol=1e-20,
            dense_output=True,
        )

    front = brentq(lambda front: from_front(front).y[0, -1], 2, 2.5)
    levels = np.linspace(1, first_level, 20001)
    places = from_front(front).sol(levels)[0] * (nu * t) ** 0.5
    model = walled("0", "0", states=[1, 0], diffusion="2*u")
    assert_solves(model, nu, t, lambda x: np.interp(x, places, levels))


def injected_by_differences(nu, t, cells):
    """Buckley and Leverett's equation by central differences, at even points from wall to wall."""

    def rate(_, inside):
        u = np.r_[1, inside, 0]
        flux = u**2 / (u**2 + (1 - u) ** 2)
        return nu * cells**2 * np.diff(u, 2) - cells * (flux[2:] - flux[:-2]) / 2

    start = np.zeros(cells - 1)
    path = solve_ivp(rate, (0, t), start, "LSODA", [t], rtol=1e-9, atol=1e-11, lband=1, uband=1)
    return np.r_[1, path.y[:, -1], 0]


@pytest.mark.slow
def test_water_injected_into_oil_agrees_with_plain_differences():
    nu, t, cells = 0.02, 0.8, 500  # The water has just reached the far wall.
    coarse = injected_by_differences(nu, t, cells)
    fine = injected_by_differences(nu, t, 2 * cells)[::2]
    model = walled(BUCKLEY_LEVERETT, "0", states=[1, 0])
    reference = sweep.reference({"model": model}, (2 * nu) ** 0.5)
    values = reference.solution(t, np.linspace(0, 1, cells + 1))
    assert np.abs(values - (4 * fine - coarse) / 3).mean() < 1e-6


def defect_of(model, nu, t, u):
    """What the self-check finds in a table of the values u at X, which claims an error of 1e-7."""
    problem = problem_of(model)
    at_zero, at_one = problem.states
    table = Profile(X - 0.5, (u - at_zero) / (at_one - at_zero))
    return unexplained_defect(problem, (2 * nu) ** 0.5, t, table, 1e-7)


@pytest.mark.parametrize("t", [1e-3, 0.1, 100])
def test_the_self_check_allows_for_the_heat_that_a_wall_lets_in(t):
    u = heated_from_the_left(X, 0.1, t).clip(0, 1)
    assert defect_of(walled("0", "0", states=[1, 0]), 0.1, t, u) == 0
    assert defect_of(walled("0", "0", states=[0, -1]), 0.1, t, -u[::-1]) == 0


@pytest.mark.parametrize("direction", [1, -1])
def test_the_self_check_catches_a_bump_cut_out_ahead_of_a_front(direction):
    """The front comes from a wall, so the table's mass alone proves nothing."""
    nu, t = 1e-4, 0.3
    blur = (2 * nu * t) ** 0.5
    front = carried_from_the_left(X, nu, t)
    bump = ndtr((X - t - 0.499) / blur) - ndtr((X - t - 0.501) / blur)
    model = walled(f"{direction}*u", "abs(x - 0.5) < 0.001", states=[1, 0][::direction])

    assert defect_of(model, nu, t, (front + bump)[::direction]) == 0
    assert 0.001 < defect_of(model, nu, t, front[::direction]) <= 0.002  # the bump's area


def test_the_self_check_catches_a_bump_and_a_dip_cut_out_between_walls():
    model = walled(BURGERS, "(abs(x - 0.3) < 0.001) - (abs(x - 0.7) < 0.001)")
    assert defect_of(model, 1e-4, 0.05, np.zeros_like(X)) == pytest.approx(0.001, rel=0.05)
