"""The searches behind a fitted order, against answers that are found by other methods."""

import numpy as np
import pytest
from scipy import optimize, stats

from sweep._analysis.orders.least_squares import Quadratic, minimise
from sweep._analysis.orders.power_law import PowerLaw

H = 1 / 2.0 ** np.arange(1, 6)
MODEL_ERROR = 0.005
CHI2_95 = stats.chi2.ppf(0.95, 1)


@pytest.mark.parametrize("points", [2, 4, 7])
def test_a_linear_problem_within_bounds_has_scipys_minimum(points):
    rng = np.random.default_rng(points)
    upper = np.full(4, 0.5)
    for _ in range(10):
        matrix = rng.standard_normal((points, 4)) + 1
        target = 2 * rng.standard_normal(points)

        def chi2_near(unknowns, matrix=matrix, target=target):
            return Quadratic.of(matrix @ unknowns - target, matrix.T)

        best, chi2 = minimise(chi2_near, np.zeros(4), -upper, upper)
        expected = optimize.lsq_linear(matrix, target, (-upper, upper), method="bvls")
        assert chi2 == pytest.approx(2 * expected.cost, abs=1e-5)
        assert (np.abs(best) <= upper).all()


def least_chi2_on_a_grid(law, order):
    """The least χ² with this order, over a grid of floors and bends."""
    x = law.x / law.x.max()
    error = law.error / law.error.min()
    weights = 1 / np.hypot(law.standard_error / law.error, MODEL_ERROR) ** 2

    # With the floor as a share of C, the best log C is a weighted mean.
    floors = np.geomspace(1e-3, 10, 2000) if law.max_floor else []
    floors = np.r_[0, floors][:, None, None]
    bends = np.linspace(-law.max_bend, law.max_bend, 61)[:, None]
    shapes = (x**order * (1 + bends * x)) ** law.q + floors**law.q
    misfits = np.log(error) - np.log(shapes) / law.q
    log_C = np.average(misfits, axis=-1, weights=weights, keepdims=True)
    return ((misfits - log_C) ** 2 @ weights).min()


@pytest.mark.parametrize(("floor", "q"), [(0, 1), (0, 2), (0.05, 1), (0.05, 2)])
def test_an_interval_ends_where_chi2_has_risen_to_its_95_percent_point(floor, q):
    """The errors follow the model exactly, so the least χ² of all is 0."""
    error = ((H * (1 + 0.2 * H)) ** q + floor**q) ** (1 / q)
    max_floor = np.inf if floor else 0
    law = PowerLaw(H, error, 0.02 * error, max_floor, max_bend=0.3, q=q)
    fit = law.fit()
    assert fit.low < 1 < fit.high
    for end in fit.low, fit.high:
        assert least_chi2_on_a_grid(law, end) == pytest.approx(CHI2_95, abs=0.1)


def test_precise_errors_with_no_floor_and_a_next_term_are_an_adequate_fit():
    error = H**0.5 * (1 + 0.5 * H)
    fit = PowerLaw(H, error, 1e-4 * error, max_floor=0, max_bend=0.5, q=2).fit()
    assert fit.adequate
    assert fit.low < 0.5 < fit.high < fit.low + 0.05


def test_a_steep_line_on_a_high_floor_is_not_taken_for_a_shallow_one():
    error = 0.5 * H + 0.2
    fit = PowerLaw(H, error, 0.002 * error, max_floor=np.inf, max_bend=0.5, q=1).fit()
    assert fit.order == pytest.approx(1, abs=0.1)
    assert fit.floor == pytest.approx(0.2, rel=0.05)


@pytest.mark.parametrize("order", [-4, 7])
def test_an_order_beyond_the_search_has_an_interval_with_no_end_on_that_side(order):
    error = H**order
    fit = PowerLaw(H, error, 0.01 * error, max_floor=0, max_bend=0.1, q=1).fit()
    assert fit.low < order < fit.high
