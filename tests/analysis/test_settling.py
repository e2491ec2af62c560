"""Orders on lines with a floor or a drift, and local orders."""

import numpy as np
import pytest
import xarray as xr

import sweep
from support import small

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
CONTROL = {"control": True}


def exact_line(name, along, axis, errors, width=1e-4):
    """A table of errors that have next to no noise, with one value on the other axes."""
    errors = np.array(errors)
    found = {"error": errors, "low": errors * (1 - width), "high": errors * (1 + width)}
    variables = {f"{name}_{key}": (along, v) for key, v in found.items()}
    others = {"N": 1000, "h": 0.001, "sigma": 1.0}
    return xr.Dataset(variables | {"runs": (along, [99] * len(axis))}, others | {along: axis})


@pytest.mark.slow
def test_a_line_on_its_floor_has_no_order(run):
    ds = run(small(N=[25, 100, 400, 1600], h=1 / 4, runs=200, batch_size=10, measure=CONTROL))
    found = sweep.rates(ds, "weak")
    assert found.order.isnull().all()
    assert "proved" not in found.note.item()
    assert sweep.rates(ds, "weak_N").settled.all()


@pytest.mark.parametrize("slope", [-0.02, 0, 0.02])
def test_errors_that_do_not_fall_have_no_order_however_precise(slope):
    h = 2.0 ** -np.arange(2, 6)
    assert sweep.rates(exact_line("w1", "h", h, h**slope), "w1", "h").order.isnull().all()


@pytest.mark.slow
@pytest.mark.parametrize(("h", "order"), [("1/sqrt(N)", 0.5), ("N^-0.25", 0.25)])
def test_a_tied_grids_interval_holds_the_asymptotic_order(run, h, order):
    spec = small(N=[16, 64, 256, 1024, 4096], h=h, runs=200, batch_size=10, measure=CONTROL)
    found = sweep.rates(run(spec), "weak", "path")
    assert found.order_low < order < found.order_high


@pytest.mark.parametrize("last", [4, 5, 6, 7])
def test_strangs_order_from_a_jump_does_not_settle_on_a_false_value(last):
    """The local orders are those of the paper's problem, whose asymptotic order is 3/2."""
    local = [2.03, 2.10, 2.18, 2.24, 2.22, 1.94, 1.39][last - 4 : last]
    h, errors = 2.0 ** -np.arange(2, 7), 2.0 ** -np.cumsum([0, *local])
    assert not sweep.rates(exact_line("weak_h", "h", h, errors), "weak_h", "h").settled


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("k", [0.3, 0.5, 1])
def test_a_slowly_fading_term_widens_the_interval_to_the_true_order(k, sign):
    h = 2.0 ** -np.arange(4, 10)
    line = exact_line("weak_h", "h", h, h * (1 + sign * 0.5 * h**k))
    found = sweep.rates(line, "weak_h", "h")
    assert found.settled
    assert 0.85 < found.order_low < 1 < found.order_high < 1.15


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_table_of_whole_numbers_has_the_order_of_the_same_floats():
    N = [10, 40, 160, 640]
    of_integers = sweep.rates(exact_line("w1", "N", N, [64, 32, 16, 8]), "w1")
    of_floats = sweep.rates(exact_line("w1", "N", N, [64.0, 32.0, 16.0, 8.0]), "w1")
    xr.testing.assert_identical(of_integers, of_floats)
    assert of_integers.order.item() == pytest.approx(0.5, abs=0.01)


def test_local_orders_compare_each_point_with_the_next_coarser_one():
    N = np.array([10, 40, 80, 800])
    found = sweep.local_orders(exact_line("w1", "N", N, [1, 0.5, np.nan, 0.025], 0.01), "w1")
    np.testing.assert_allclose(found.order.squeeze(), [np.nan, 0.5, np.nan, 1])
    half = (found.order_high - found.order_low).squeeze()[1] / 2
    assert half == pytest.approx(0.01 * np.sqrt(2) / np.log(4), rel=1e-3)
    along_h = sweep.local_orders(exact_line("w1", "h", [0.1, 0.2], [1, 4]), "w1", "h")
    np.testing.assert_allclose(along_h.order.squeeze(), [2, np.nan])


def test_three_points_without_noise_do_not_settle_on_a_fitted_floor():
    """These are the errors of an inviscid hump at N = 8192, whose order in h is 1."""

    def rate(h, errors):
        line = exact_line("w1", "h", h, errors).assign_coords(sigma=0.0)
        return sweep.rates(line.assign(weak_noise=0 * line.w1_error), "w1", "h")

    coarse = rate([1 / 4, 1 / 16, 1 / 64], [0.034962, 0.006548, 0.001920])
    assert not coarse.settled
    assert "cannot tell a floor" in coarse.note.item()

    fine = rate([1 / 16, 1 / 64, 1 / 256], [0.006548, 0.001920, 0.000642])
    assert fine.settled
    assert fine.order_low < 1 < fine.order_high
