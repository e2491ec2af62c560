"""Weak intervals, rates, and running to a precision."""

import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import coverage_study
import sweep
from support import MEAN_FIELD, assert_same, cli, interrupted, own_client, small
from sweep._analysis.orders.power_law import PowerLaw
from sweep._analysis.weak import GroupedMean, weak_interval
from sweep._spec.workflows import published

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")


def simulated_intervals(shift, batches, sweeps):
    """Weak intervals for normal particles that are `shift` off the reference, and the exact error.

    Each batch is one run of 500 independent particles, so its counts in the bins are multinomial.
    """
    edges, width = np.linspace(-3, 3, 25, retstep=True)
    expected, reference = stats.norm.cdf(edges - shift), stats.norm.cdf(edges)
    shares = np.diff(np.r_[0, expected, 1])
    counts = np.random.default_rng(0).multinomial(500, shares, (sweeps, batches))
    areas = width * (counts.cumsum(axis=-1)[..., :-1] / 500 - reference)
    biases = [GroupedMean.of(sums, np.ones(batches)) for sums in areas]
    rows = [weak_interval(bias, 0.0)._asdict() for bias in biases]
    found = {f"weak_{name}": np.array([row[name] for row in rows]) for name in rows[0]}
    return found, width * abs(expected - reference).sum()


@pytest.mark.parametrize("batches", [5, 20])
@pytest.mark.parametrize("shift", [0, 0.015, 0.05, 1])  # the noise of 20 batches is about 0.013
def test_the_weak_interval_covers_the_exact_answer(shift, batches):
    """At least 459 of the 500 intervals must hold it, which a coverage of 88% seldom achieves."""
    found, exact = simulated_intervals(shift, batches, sweeps=500)
    covered = (found["weak_low"] <= exact) & (exact <= found["weak_high"])
    assert covered.sum() >= stats.binom.ppf(0.001, 500, 0.95)


def test_the_weak_interval_is_students_when_the_bias_is_far_above_the_noise():
    """An interval that is too wide covers too, so its width is compared with the true scatter."""
    found, _ = simulated_intervals(0.5, batches=20, sweeps=500)
    half = (found["weak_high"] - found["weak_low"]).mean() / 2
    students = stats.t.ppf(0.975, 19) * found["weak_binned"].std()
    # The relative standard errors of a deviation of 500 values and of a 97.5% point of 1000 draws.
    assert half == pytest.approx(students, rel=4 * np.hypot(1 / np.sqrt(2 * 500), 0.05))


def test_the_weak_noise_is_the_mean_estimate_when_there_is_no_bias():
    found, _ = simulated_intervals(0, batches=3, sweeps=2000)
    excess = found["weak_binned"] - found["weak_noise"]
    assert abs(excess.mean()) < 4 * stats.sem(excess)


def test_errors_reports_the_weak_interval_of_the_stored_batches(run):
    ds = run(small(N=40, h=0.5, runs=200, batch_size=10))
    found, areas = sweep.errors(ds), ds.cdf_profile.sel(statistic="area").squeeze().values
    bias = GroupedMean.of(areas, np.full(20, 10))
    expected = weak_interval(bias, found.reference_error.item())._asdict()
    assert expected["low"] > 0
    assert {name: found[f"weak_{name}"].item() for name in expected} == pytest.approx(expected)


def test_two_batches_give_a_weak_interval_no_higher_than_the_strong_error_allows(run):
    found = sweep.errors(run(small(N=1024, h="1/32", runs=20, batch_size=10, measure={})))
    assert MEAN_FIELD[32] < found.weak_high < found.w1_error + 2.01 * found.w1_precision < 0.025


@pytest.mark.slow
def test_at_small_N_the_tails_that_psi_leaves_out_are_named_and_not_blamed_on_the_scheme(run):
    ds = run(small(N=[4, 8, 16, 32, 64], h="1/200", runs=40000, batch_size=4000))
    with pytest.warns(sweep.SweepWarning, match="over 10% below W1"):
        table = sweep.errors(ds)
    fit = sweep.rates(table, "strong")
    assert fit.order < 0.5 < fit.order_high
    assert "Fit w1" in fit.note.item()
    assert "Below the proved order" not in fit.note.item()


@pytest.mark.parametrize("regime", ["no bias", "bias far above the noise"])
@pytest.mark.slow
def test_real_sweeps_have_weak_intervals_around_the_exact_answer(client, regime):
    """These few sweeps notice a misplaced interval. The simulated ones measure its coverage."""
    found = coverage_study.study(regime, 25, client)
    assert 25 * found["our coverage"] >= stats.binom.ppf(0.001, 25, 0.95) == 19
    if regime == "bias far above the noise":
        assert found["our width / the paper's"] < 2.5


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
    with pytest.warns(sweep.SweepWarning, match="puts it near 0.0(1|099), which is no measurement"):
        found = sweep.rates(table("N", N, error, 0.02 * error)).squeeze()
    assert 0.4 < found.order_low < 0.5 < found.order_high < 0.6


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


@pytest.mark.slow
def test_the_advised_runs_resolve_a_noisy_cell(run):
    spec = small(N=20, h=0.125, runs=100, batch_size=5, measure={})
    before = sweep.errors(run(spec))
    assert before.weak_runs_needed > before.runs
    after = sweep.errors(run(spec | {"runs": int(before.weak_runs_needed.item())}))
    assert after.weak_low > before.weak_low == 0
    assert after.weak_binned > 3 * after.weak_noise
    assert after.weak_runs_needed == after.runs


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


TARGET = small(
    N=[20, 3000], h=0.5, runs=20, batch_size=10, target={"precision": 0.06, "max_runs": 1000}
)


@pytest.mark.slow
def test_each_cell_stops_at_the_target_or_the_cap(run):
    found = sweep.errors(run(TARGET)).squeeze()
    assert (found.strong_precision <= 0.06 * found.strong_error).all()
    assert found.runs.sel(N=3000) == 20 < found.runs.sel(N=20) < 1000
    with pytest.warns(sweep.SweepWarning, match="reached max_runs"):
        capped = run(
            TARGET | {"target": {"precision": 1e-4, "max_runs": 55, "error": "weak"}}, "cap"
        )
    assert (sweep.errors(capped).runs == 50).all()


@pytest.mark.slow
def test_a_target_depends_on_neither_workers_nor_interruptions(run, client, tmp_path):
    whole = run(TARGET)
    interrupted(TARGET, tmp_path / "cut", client)
    assert 0 < sweep.open(tmp_path / "cut").done.sum() < whole.done.sum()
    with own_client() as one:
        interrupted(TARGET, tmp_path / "cut", one)
        resumed = sweep.resume(tmp_path / "cut", one, progress=False)
    assert_same(resumed, whole)


def test_an_error_that_is_exactly_zero_meets_any_target(run):
    found = sweep.errors(run(TARGET | {"grid": {"N": 1, "h": 1, "sigma": 1}}))
    assert (found.strong_error.item(), found.runs.item()) == (0, 20)


@pytest.mark.parametrize(("along", "order"), [("h", 2), ("N", 0.8)])
def test_the_fit_assumes_none_of_eulers_orders(along, order):
    x = 2.0 ** -np.arange(3, 9)
    error = np.hypot(x**order * (1 + 0.3 * x), 0.5 * x[-1] ** order)
    fit = sweep.rates(table(along, x if along == "h" else 1 / x, error, 0.02 * error), along=along)
    assert 0.9 * order < fit.order_low < order < fit.order_high < 1.1 * order
