"""What is measured of the runs, against quadrature and exact values."""

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

import sweep
from support import experiment, small
from sweep._kernel.engine import Engine

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")


SIGMA = np.sqrt(0.2)


def measured(spec, runs, **cell):
    return experiment(spec, **cell).run(range(runs), Engine(), lambda work: None)


@pytest.mark.parametrize("N", [1, 2, 30])
def test_measurements_agree_with_quadrature(N):
    found = measured({"measure": {"K": 50}}, 2, N=N, h=0.25, sigma=SIGMA)
    ref, x = sweep.reference({}, SIGMA), sweep.simulate({}, N, 0.25, SIGMA, range(2))
    for run, y in enumerate(x):
        F, level = ref.cdf(1, y), np.arange(1, N) / N
        psi = np.sum(np.diff(y) * (abs(F[1:] - level) + abs(F[:-1] - level))) / 2
        ends = np.r_[-5, y, 6]
        grids = np.linspace(ends[:-1], ends[1:], 20001, axis=1)
        gap = ref.cdf(1, grids) - np.arange(N + 1)[:, None] / N
        expected = psi, *(integrate.trapezoid(abs(gap) ** p, grids).sum() for p in (1, 2))
        ours = [found[name][run] for name in ("psi", "w1", "l2_squared")]
        np.testing.assert_allclose(ours, expected, atol=1e-7)
    thresholds = ref.quantile(1, (np.arange(50) + 0.5) / 50)
    assert found["cdf_count"][0].tolist() == [(x <= q).sum() for q in thresholds]
    mean_gap = np.sum(0.5 - x.mean(axis=1))  # ∫(Fᴺ − F) is the difference of the means
    assert found["cdf_profile"][0, 0].sum() == pytest.approx(mean_gap, abs=1e-7)


def test_max_ties_give_the_error_of_the_papers_text():
    found = measured({"scheme": {"ties": "max"}}, 1, N=500000, h=0.5, sigma=SIGMA)
    assert found["psi"][0] == pytest.approx(0.249, abs=0.0005 + 4 * SIGMA / np.sqrt(500000))


IID = {"start": "iid"}


@pytest.mark.slow
def test_results_at_a_time_equal_a_sweep_that_ends_there(run):
    measure = {"K": 50, "test_functions": {"wave": "sin(x)"}}
    timed = sweep.errors(run(small(measure=measure | {"times": [0, 0.5]})))
    for T in 0.5, 1:
        ended = sweep.errors(run(small(model={"T": T}, measure=measure), f"until {T}"))
        for name in "strong_error", "weak_error", "weak_high", "cdf_error", "test_bias":
            at_T = timed[f"{name}_t"].sel(t=T)
            np.testing.assert_allclose(at_T, ended[name], rtol=1e-9, equal_nan=False)
    selected = sweep.rates(timed.sel(t=0.5), "w1").order
    assert selected.notnull().any()
    xr.testing.assert_equal(selected, sweep.rates(timed, "w1", t=0.5).order)
    assert not selected.equals(sweep.rates(timed, "w1").order)
    np.testing.assert_array_equal(timed.w1_error_sup, timed.w1_error_t.max("t"))


@pytest.mark.slow
def test_a_test_functions_bias_has_its_exact_value(run):
    """After one step, Var X is σ² + Var b, and the exact variance comes from the exact CDF."""
    functions = {"mean": "x", "spread": "(x - 0.5)^2"}
    spec = small(N=2, h=1, runs=40000, batch_size=4000, measure={"test_functions": functions})
    found = sweep.errors(run(spec)).squeeze()
    edges = np.linspace(-4, 5, 9001)
    masses = np.diff(sweep.reference({}, SIGMA).cdf(1, edges))
    middles = (edges[1:] + edges[:-1]) / 2
    exact = masses @ (middles - 0.5) ** 2  # The midpoint rule is off by dx²/12, which is 1e-7.
    assert (abs(found.test_bias - [0, 0.2 + 0.0625 - exact]) < 2 * found.test_precision).all()


def test_chaos_has_its_exact_cases_and_changes_no_other_result(run):
    spec = small(N=[10, 40], scheme=IID, measure={"K": 50, "chaos": True})
    ds, plain = run(spec), run(small(N=[10, 40], scheme=IID), "plain")
    xr.testing.assert_equal(ds[list(plain)], plain)
    assert sweep.errors(plain).chaos_error.isnull().all()
    # Burgers' two drifts differ by 1/2N at every rank.
    found = sweep.errors(ds)
    np.testing.assert_allclose(found.drift_gap_error * 2 * found.N, 1, rtol=1e-9)
    np.testing.assert_allclose(found.drift_gap_squared_error * 4 * found.N**2, 1, rtol=1e-9)
    linear = sweep.errors(run(spec | {"model": {"flux": "linear"}}, "linear"))
    assert (linear.chaos_error < 1e-12).all()


def test_chaos_agrees_with_a_plain_coupling(run):
    N, h, runs, rng = 30, 0.1, 2000, np.random.default_rng(0)
    model = {"initial": {"atoms": [0, 1]}}
    ref, u = sweep.reference({"model": model}, 0.5), rng.random((runs, N))
    X, Y, sup = 1.0 * (u > 0.5), 1.0 * (u > 0.5), 0
    for step in range(10):
        noise = 0.5 * np.sqrt(h) * rng.standard_normal(u.shape)
        X += h * (1 - (stats.rankdata(X if step else u, axis=1) - 0.5) / N) + noise
        Y += h * (1 - (ref.cdf(step * h, Y) if step else u)) + noise
        sup = np.maximum(sup, abs(X - Y))
    spec = small(N=N, h=h, sigma2=0.25, runs=runs, batch_size=200, model=model, scheme=IID)
    found = sweep.errors(run(spec | {"measure": {"chaos": True}}))
    for power, name in (1, "chaos"), (2, "chaos_squared"):
        assert abs(found[f"{name}_error"] - (sup**power).mean()) < 3 * found[f"{name}_precision"]
