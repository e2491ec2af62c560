"""Fitted orders, their intervals and their notes."""

import json
import re

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sweep
from support import cli, small
from sweep._analysis.orders.power_law import PowerLaw
from sweep._spec.workflows import published

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")


def table(along, axis, error, precision):
    """Errors as `sweep.errors` gives them, with one value on the other axes."""
    found = {"strong_error": error, "strong_precision": precision, "runs": [1000] * len(axis)}
    others = {"N": 1000, "h": 0.001, "sigma": 1.0}
    return xr.Dataset({k: (along, v) for k, v in found.items()}, others | {along: axis})


@settings(max_examples=10)
@given(st.floats(0.3, 2), st.sets(st.integers(2, 12), min_size=2, max_size=5))
@pytest.mark.slow
def test_an_exact_power_law_gives_its_order_on_any_grid(order, exponents):
    N = np.array([3**e + e for e in exponents]) * 100
    found = sweep.rates(table("N", N, N**-order, 1e-3 * N**-order)).squeeze()
    assert found.order == pytest.approx(order, abs=0.01)
    assert -np.inf < found.order_low < order < found.order_high


def test_a_floor_is_modelled_and_said():
    N = 100 * 4 ** np.arange(6)
    error = np.hypot(N**-0.5, 0.01)
    assert -np.polyfit(np.log(N), np.log(error), 1)[0] < 0.35
    found = sweep.rates(table("N", N, error, 0.02 * error)).squeeze()
    assert re.search("puts it near 0.0(1|099), which is no measurement", found.note.item())
    assert 0.4 < found.order_low < 0.5 < found.order_high < 0.75  # a floor that adds fits too


def test_an_order_below_the_proved_one_is_said():
    N = 1000 * 4 ** np.arange(4)
    assert "Below the proved order, 0.5" in sweep.rates(table("N", N, N**-0.3, N * 0.0)).note.item()


def test_errors_that_are_all_floor_give_no_order():
    found = sweep.rates(table("h", [0.1, 0.01, 0.001], [0.05] * 3, [0.002] * 3), along="h")
    assert found.order.isnull().all()
    assert "floor that N sets" in found.note.item()


@pytest.mark.slow
def test_the_orders_interval_covers_noisy_power_laws():
    rng, h, trials = np.random.default_rng(0), np.array([1 / 2, 1 / 5, 1 / 16, 1 / 64]), 50
    true = np.hypot(h * (1 + 0.4 * h), 0.005)
    noisy = true * (1 + 0.03 * rng.standard_normal((trials, 4)))
    found = [sweep.rates(table("h", h, e, 1.96 * 0.03 * true), along="h") for e in noisy]
    covered = sum(bool(f.order_low < 1 < f.order_high) for f in found)
    assert covered >= stats.binom.ppf(0.001, trials, 0.95)


@pytest.mark.parametrize(("tilt", "covered"), [(1.85, True), (2.1, False)])
def test_the_orders_interval_ends_at_1_96_standard_errors(tilt, covered):
    """This fixes the level at 95%, which would take hundreds of noisy trials to measure.

    With no floor and the largest allowed bend, only a higher order can explain a steeper line.
    The line is made steeper by `tilt` standard errors of its slope.
    """
    h = np.array([1 / 2, 1 / 5, 1 / 16, 1 / 64])
    steeper = np.log(h) - np.log(h).mean()
    error = h * (1 + h) * np.exp(0.03 * tilt * steeper / np.linalg.norm(steeper))
    fit = PowerLaw(h, error, 0.03 * error, max_floor=np.inf, max_bend=0.5, q=2).fit()
    assert (fit.low < 1 < fit.high) == covered


@pytest.mark.parametrize(("name", "order"), [("strong-N", 0.5), ("strong-h", 1)])
def test_the_published_strong_tables_give_the_proved_orders(name, order):
    along, rows = name[-1], published(name)
    axis = [cell[along == "h"] for cell in rows]
    found = sweep.rates(table(along, axis, *np.transpose(list(rows.values()))), along=along)
    assert found.order_low < order < found.order_high < found.order_low + 0.5
    assert found.settled


@pytest.mark.slow
def test_a_weak_study_with_20_runs_gives_a_warning_and_no_confident_order(run, tmp_path):
    ds = run(small(N=[100, 200, 400], h=0.002, runs=20, batch_size=1, measure={}))
    with pytest.warns(sweep.SweepWarning, match="noise floor"):
        assert sweep.rates(ds, "weak", "N").order.isnull().all()
    strong, weak = json.loads(cli("rates", tmp_path / "store", "--format", "json").stdout)
    assert strong["order_low"] < 0.5 < (strong["order_high"] or np.inf)
    assert not strong["settled"]
    assert weak["order"] is None
    assert "Turn on measure.control" in weak["note"]
    printed = cli("errors", tmp_path / "store").stdout
    assert "* Noise dominates" in printed
    assert "Before adding runs, set control = true" in printed


def test_rates_refuses_what_the_store_does_not_hold(run):
    ds = run(small())
    for arguments, message in [
        ({"error": "storng"}, "Did you mean strong"),
        ({"along": "sigma"}, "not one of"),
        ({"error": "chaos"}, "no chaos_error"),
        ({"t": 0.5}, "needs measure.times"),
    ]:
        with pytest.raises(sweep.InputError, match=message):
            sweep.rates(ds, **arguments)


@pytest.mark.parametrize(("along", "order"), [("h", 2), ("N", 0.8)])
def test_the_fit_assumes_none_of_eulers_orders(along, order):
    x = 2.0 ** -np.arange(3, 9)
    error = np.hypot(x**order * (1 + 0.3 * x), 0.5 * x[-1] ** order)
    fit = sweep.rates(table(along, x if along == "h" else 1 / x, error, 0.02 * error), along=along)
    assert 0.9 * order < fit.order_low < order < fit.order_high < 1.1 * order


def test_only_the_papers_variant_has_a_proved_order(run):
    ds = run(small(scheme={"splitting": ["euler", "strang"], "noise": ["iid", "lattice"]}, h=0.5))
    expected = [[0.5, np.nan], [np.nan, np.nan]]
    np.testing.assert_array_equal(sweep.rates(ds).proved.squeeze(), expected)
    assert sweep.rates(ds.sel(splitting="euler", noise="iid")).attrs["proved"] == 0.5


@pytest.mark.parametrize("q", [1, 1.4, 2])
@pytest.mark.parametrize("floor", [0.1, 0.7])
def test_the_order_is_held_however_a_high_floor_adds(floor, q):
    N = 100 * 4 ** np.arange(4)
    error = ((10 * N**-0.5) ** q + floor**q) ** (1 / q)
    found = sweep.rates(table("N", N, error, 0.015 * error)).squeeze()
    assert found.order_low < 0.5 < found.order_high
