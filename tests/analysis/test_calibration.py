"""A quick, seeded part of the calibration that `benchmarks/coverage_study.py` runs in full."""

import numpy as np
import pytest
from scipy import stats

import sweep
from calibration import coverage, doubtful, orders, verdicts
from calibration_cases import CASES, GRIDS, Case
from calibration_solutions import independent_solutions
from calibration_sweeps import errors_table, estimates_of, pool_of
from calibration_truths import Truth, true_errors
from sweep._spec.reported import ERRORS

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")

QUICK_CASES = [
    Case("burgers", "point", 0.2, 16, 8),
    Case("burgers", "point", 0.2, 64, 8),
    Case("burgers", "point", 0.2, 64, 8, "strang lattice"),
    Case("burgers", "point", 0.002, 4, 1, "control"),
    Case("traffic", "30 atoms", 1e-3, 90, 1, "control"),
    Case("u^2/2", "point", 1e-6, 200, 4, states=(-1, 2)),
    Case("burgers", "point", 0.2, 8, 2, "control"),
    Case("buckley-leverett", "normal", 0.2, 32, 4, "iid chaos"),
    Case("u^2/2", "sawtooth", 0.02, 2, 4),
    Case("u^2/2", "top hat", 0.002, 16, 1, "control"),
    Case("u^2/2", "sine", 0.02, 32, 8, "iid strang lattice"),
    Case("u^2/2", "narrow hat", 0.01, 32, 4),
    Case("linear", "point", 0.2, 16, 4, "d=u*(1-u)"),
    Case("buckley-leverett", "uniform", 0, 16, 4, "iid"),
]
CASES_WITH_OWN_SOLUTIONS = [
    Case("u^2/2", "sine", 0, 32, 8, "iid far raised"),
    Case("abs(u - 0.3)", "walled ramp", 0.1, 32, 4, "iid strang far raised"),
    Case("linear", "Barenblatt", 0.2, 16, 4, "d=8*u^7"),
]
QUICK_GRIDS = [
    grid
    for grid in GRIDS
    if grid.flux in ("burgers", "linear")
    and not grid.cases[0].diffusion
    and grid.law == "point"
    and grid.runs * sum(case.N * case.steps for case in grid.cases) < 4e6
]


def test_intervals_that_are_too_narrow_are_caught():
    """Intervals of ±1 around standard normal estimates hold 68% of the time."""
    estimates = np.random.default_rng(0).standard_normal(10000)
    found = verdicts(estimates, estimates - 1, estimates + 1, Truth(0.0, 0.0))
    assert found["held"] == pytest.approx(6827, abs=4 * stats.binom.std(10000, 0.6827))
    assert verdicts(estimates, estimates - 1, estimates + 1, Truth(0.0, 1.0))["not judged"] == 10000


def test_truths_agree_with_closed_forms():
    """Under a linear flux, N·Fᴺ(x) is binomial, and one particle's W1 is E|Z − Z′| = 2/√π."""
    truths = true_errors(Case("linear", "point", 1, 1, 2), bin_ends=np.array([0.0, 1.0]))
    for kind, exact in {"w1": 2 / np.pi**0.5, "l2": 1 / np.pi**0.5, "cdf": 0.5}.items():
        assert abs(truths[kind].value - exact) <= 5 * truths[kind].standard_error + 1e-9
    assert truths["weak"].value < 1e-6


def test_independent_solutions_agree_with_characteristics_and_with_collocation():
    sine, _ = independent_solutions(Case("u^2/2", "sine", 0, 2, 1), [0.01, 0.25, 0.9])
    np.testing.assert_allclose(sine, [-0.72967252, -0.56057872, -0.07583710], atol=1e-8)
    layer, _ = independent_solutions(Case("u^2/2", "walled parabola", 0.1, 2, 1), [0.5, 0.95])
    np.testing.assert_allclose(layer, [0.9975375, 0.4124577], atol=1e-5)


@pytest.mark.slow
def test_short_cut_gives_the_intervals_and_orders_of_a_store(run):
    cases = [Case("u^2/2", "two atoms", 0.01, N, 2, "control", (-1, 2)) for N in (8, 32, 128)]
    spec = cases[0].spec(runs=80) | {"batch_size": 2}
    spec["grid"]["N"] = [case.N for case in cases]
    stored = sweep.errors(run(spec).isel(run=slice(40, 80)))
    found = {case: [estimates_of(pool_of(case, {40: 2}, "numpy"), 40, 1)] for case in cases}
    limits = [name for name in stored if name.endswith(("_low", "_high"))]
    assert len(limits) >= 18
    for name in stored[limits].dropna("N", how="all"):
        if not name.startswith("chaos"):
            ours = [found[case][0][name] for case in cases]
            np.testing.assert_allclose(ours, stored[name].isel(h=0, sigma=0), 1e-9, err_msg=name)
    for kind in "w1", "weak_N":
        ours, theirs = (sweep.rates(table, kind) for table in (errors_table(found), stored))
        for name in "order_low", "order_high", "settled":
            assert ours[name].item() == pytest.approx(theirs[name].item(), abs=2e-3, nan_ok=True)


@pytest.mark.slow
def test_every_kind_of_interval_holds_the_truth_from_three_runs_up():
    assert set(QUICK_CASES) <= set(CASES)
    counts = coverage(QUICK_CASES, {3: 20, 10: 6, 40: 1}, effort=0.3, engine="numpy")
    sums = counts.groupby("kind").sum()
    assert set(sums.index[sums.judged >= 20]) >= {*ERRORS, "local_orders"}
    sums = counts.groupby(["kind", "runs"]).sum()
    assert sums[stats.binom.cdf(sums.held, sums.judged, 0.9) < 0.001].empty
    assert doubtful(counts, 0.001).empty
    assert counts.held.sum() >= 0.9 * counts.judged.sum()


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES_WITH_OWN_SOLUTIONS, ids=lambda case: case.law)
def test_intervals_hold_truths_that_owe_nothing_to_the_references(case):
    assert case in CASES
    counts = coverage([case], {3: 10, 40: 1}, effort=0.2, engine="numpy")
    judged = counts.groupby("kind").sum().judged
    assert judged[["strong", "w1", "l2", "weak"]].min() >= 10
    assert doubtful(counts, 0.001).empty


@pytest.mark.slow
def test_orders_hold_the_truth_or_are_not_settled():
    lines = orders(QUICK_GRIDS, engine="numpy")
    assert len(lines) >= 10
    assert lines.honest.mean() >= 0.9
    assert lines.useful.mean() >= 2 / 3


@pytest.mark.slow
def test_no_order_settles_at_the_starts_own_error():
    wide = [grid for grid in GRIDS if grid.law in ("long sine", "wide uniform")]
    lines = orders([grid for grid in wide if max(grid.N) <= 256], engine="numpy")
    assert len(lines) >= 6
    assert lines.honest.all()
