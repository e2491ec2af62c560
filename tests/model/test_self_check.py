"""A narrow feature in a wide domain stays in every reference, and a lost one is caught."""

import numpy as np
import pytest
from scipy.special import ndtr

import sweep
from sweep._model.numerics import CURRENT
from sweep._model.problem import Problem
from sweep._model.profile import Profile
from sweep._model.reference import closed_form, cole_hopf, fallback, grid, quantiles
from sweep._model.reference.self_check import unexplained_defect
from sweep._model.reference.solve import solve
from sweep._spec.sections.model import Model

NU, T, HALF_WIDTH = 1e-3, 0.1, 0.1
SIGMA = (2 * NU) ** 0.5
NEARBY = np.linspace(-0.4, 0.4, 4001)
ON_THE_LINE = {"flux": "u^2/2", "initial": {"u": "abs(x - 37.5) < 0.1"}, "T": T}
LONG_PERIOD = ON_THE_LINE | {"period": [0, 1000]}
SHORT_PERIOD = LONG_PERIOD | {"period": [36, 39]}


def normal_mass(low, high):
    return np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))


def heated_hat(x):
    """The heat equation's solution at T from the indicator of |x| < HALF_WIDTH."""
    return normal_mass((-HALF_WIDTH - x) / (SIGMA * T**0.5), (HALF_WIDTH - x) / (SIGMA * T**0.5))


def burgers_hat(x):
    """Burgers's solution from the same data. Cole and Hopf's integral has three Gaussian parts."""
    blur = SIGMA * T**0.5
    left = ndtr((-HALF_WIDTH - x) / blur)
    inside = np.exp((T / 2 - x - HALF_WIDTH) / (2 * NU)) * heated_hat(x - T)
    right = np.exp(-HALF_WIDTH / NU) * ndtr((x - HALF_WIDTH) / blur)
    return inside / (left + inside + right)


def problem_of(model):
    return Problem.of(Model(**model), CURRENT)


def distance(problem, table, x, u):
    """The L¹ distance at T between a table and the values u at the user's points x."""
    tabulated = problem.to_u(table.cdf(problem.domain.confined(x - problem.shift(T))))
    return np.trapezoid(np.abs(tabulated - u), x)


def with_u(formula, model=LONG_PERIOD):
    return model | {"initial": {"u": formula}}


# Each row has a model, the place of a hat at T, and the exact u around that place.
HAT = burgers_hat(NEARBY)
FAR_PERIOD = ON_THE_LINE | {"period": [1e6, 1e6 + 1000]}
HATS = {
    "inside": (LONG_PERIOD, 37.5, HAT),
    "dip": (with_u("-(abs(x - 37.5) < 0.1)"), 37.5, -HAT[::-1]),
    "linear flux": (LONG_PERIOD | {"flux": "3*u"}, 37.8, heated_hat(NEARBY)),
    "carried by the background": (with_u("50 + (abs(x - 37.5) < 0.1)"), 42.5, 50 + HAT),
    "carried over the seam": (with_u("7 + (abs(x - 999.8) < 0.1)"), 0.5, 7 + HAT),
    "on the seam": (with_u("5 + (abs(x - 500) > 499.9)"), 0.5, 5 + HAT),
    "far origin": (with_u("abs(x - 1000037.5) < 0.1", FAR_PERIOD), 1000037.5, HAT),
    "no net mass": (with_u("(abs(x - 37.5) < 0.1) - (abs(x - 637.2) < 0.1)"), 37.5, HAT),
    "line": (with_u("(abs(x - 37.5) < 0.1) + (abs(x - 937.5) < 0.1)/2", ON_THE_LINE), 37.5, HAT),
}


@pytest.mark.parametrize("name", HATS)
@pytest.mark.slow
def test_the_closed_form_keeps_a_narrow_hat(name):
    model, centre, exact = HATS[name]
    problem = problem_of(model)
    [solution] = solve(problem, SIGMA, [T])
    assert solution.error < 1e-6
    assert distance(problem, solution.profile, centre + NEARBY, exact) < 2 * solution.error


@pytest.mark.slow
@pytest.mark.parametrize("name", ["carried over the seam", "line"])
def test_the_solver_keeps_a_narrow_hat(name):
    model, centre, exact = HATS[name]
    problem = problem_of(model)
    [(table, error)] = grid.solve(problem, SIGMA, [T])
    assert error < 1e-4
    assert distance(problem, table, centre + NEARBY, exact) < 2 * error


@pytest.mark.slow
def test_the_mean_field_error_does_not_depend_on_the_empty_part_of_a_period():
    long, short = (
        sweep.mean_field_error({"model": model}, h=T / 2, nu=NU)
        for model in (LONG_PERIOD, SHORT_PERIOD)
    )
    assert long == pytest.approx(short, rel=1e-3)


@pytest.mark.slow
def test_a_sweep_on_a_long_period_has_the_errors_of_a_short_one(run):
    # The period's mean shifts every level, which alters W1 by a share that falls like 1/length.
    shorter = ON_THE_LINE | {"period": [20, 50]}
    cells = {"N": [100, 1600], "h": T / 8, "nu": NU}
    long, short = (
        sweep.errors(run({"runs": 20, "grid": cells, "model": model}, name))
        for name, model in [("long", LONG_PERIOD), ("short", shorter)]
    )
    np.testing.assert_allclose(long.w1_error, short.w1_error, rtol=0.02)
    np.testing.assert_allclose(long.w1_error.values.ravel(), [0.0082, 0.0038], rtol=0.15)


def test_the_control_refuses_a_period_that_its_grid_cannot_resolve(run):
    cell = {"N": 10, "h": T / 8, "nu": NU}
    with pytest.raises(sweep.InputError, match=r"measure\.control.*shorter period"):
        run({"runs": 2, "grid": cell, "model": LONG_PERIOD, "measure": {"control": True}})


def cut_out(problem, table, low, high):
    """The table, with a straight line between these two of the user's x."""
    x = table.x + problem.shift(T)
    kept = (x <= low) | (x >= high)
    kept[[0, -1]] = True
    return Profile(table.x[kept], table.F[kept])


@pytest.mark.slow
def test_a_closed_form_that_loses_the_hat_gives_way_to_the_solver(monkeypatch):

    def blind_quadrature(*given, split=1):
        return np.zeros_like

    monkeypatch.setattr(closed_form, "_faster_quadrature", lambda *given: blind_quadrature)
    problem = problem_of(SHORT_PERIOD)
    table = solve(problem, SIGMA, [T])[0].profile
    assert distance(problem, table, 37.5 + NEARBY, burgers_hat(NEARBY)) < 1e-5


@pytest.mark.parametrize("domain", [LONG_PERIOD, ON_THE_LINE])
def test_a_hat_that_is_cut_out_is_added_to_the_error(monkeypatch, domain):
    model = with_u("(abs(x - 37.5) < 0.1) + (abs(x - 40) < 0.1)", domain)
    problem = problem_of(model)
    table = cut_out(problem, solve(problem, SIGMA, [T])[0].profile, 37, 38)
    monkeypatch.setattr(cole_hopf, "panel_count", lambda *given: np.inf)
    monkeypatch.setattr(grid, "solve", lambda *given: [(table, 1e-12)])
    monkeypatch.setattr(fallback, "solve", lambda *given: [(table, 1e-12)])
    with pytest.warns(sweep.SweepWarning, match="fails its self-check"):
        error = sweep.reference({"model": model}, nu=NU).error(T)
    assert error == pytest.approx(2 * HALF_WIDTH, rel=1e-4)


@pytest.mark.parametrize(("solver", "sigma"), [("solve", SIGMA), ("solve_inviscid", 0)])
def test_a_monotone_reference_that_is_out_of_place_is_caught(monkeypatch, solver, sigma):
    problem = problem_of({"flux": "cubic", "T": T})
    [(table, error)] = quantiles.solve_inviscid(problem, [T])
    moved = Profile(table.x + 0.05, table.F)
    monkeypatch.setattr(quantiles, solver, lambda *given: [(moved, error)])
    monkeypatch.setattr(fallback, "solve", lambda *given: [(moved, error)])
    with pytest.warns(sweep.SweepWarning, match="fails its self-check"):
        assert solve(problem, sigma, [T])[0].error == pytest.approx(0.05, rel=1e-3)


def test_a_lost_feature_with_no_net_mass_is_caught():
    problem = problem_of(HATS["no net mass"][0])
    flat = Profile(np.array([-500.0, 500]), np.array([0.5, 0.5]))
    defect = problem.amplitude * unexplained_defect(problem, SIGMA, T, flat, 1e-12)
    assert HALF_WIDTH < defect <= 4 * HALF_WIDTH


def test_a_table_beyond_the_bounds_of_its_data_is_caught():
    """The hat keeps its mass and its place, but is twice as high and half as wide."""
    problem = problem_of(SHORT_PERIOD)
    x = np.array([-1.5, -0.05, -0.05, 0.05, 0.05, 1.5])
    too_high = Profile(x, np.array([0.0, 0, 2, 2, 0, 0]))
    assert unexplained_defect(problem, SIGMA, T, too_high, 1e-12) == pytest.approx(0.1)


@pytest.mark.filterwarnings("error:.*self-check")
@pytest.mark.parametrize("flux", ["u", "-3*u", "u^2/2"])
@pytest.mark.parametrize("atoms", [[0], [0, 1], [0, 10_000, 10_001]])
def test_rounding_without_viscosity_is_no_defect(flux, atoms):
    problem = Problem.of(Model(flux=flux, initial={"atoms": atoms}), CURRENT)
    assert solve(problem, 0.0, [1.0])[0].defect == 0


@pytest.mark.filterwarnings("error:.*self-check")
@pytest.mark.parametrize("smooth_part", ["u^2/2 - 0.1*", "-u^2/2 + 0.1*", "0.001*"])
def test_a_narrow_bump_in_the_flux_is_no_defect(smooth_part):
    problem = problem_of({"flux": f"{smooth_part}exp(-((u - 0.30025)/1e-4)^2)"})
    [solution] = solve(problem, 0.0, [1.0])
    assert solution.defect == 0

    moved = Profile(solution.profile.x + 0.01, solution.profile.F)
    assert unexplained_defect(problem, 0.0, 1.0, moved, solution.error) > 0.009
