"""The analysis at σ = 0, and with a diffusion other than 1."""

import numpy as np
import pytest

import sweep
from support import small
from sweep._analysis.checks import error_remarks
from sweep._analysis.selection import measured
from sweep._analysis.summary import Place
from sweep._analysis.weak import Bins
from sweep._plan.rehearsal import total_over
from sweep._remarks import Kind
from sweep._spec.reported import ERRORS

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::sweep.SweepWarning")]

FAN = {"flux": "u^2/2", "initial": {"law": "uniform"}}  # at T = 1, the uniform law on [0, 2]


def inviscid(runs=4, N=(8, 32, 128), sigma=0, model=FAN, measure=None, **rest):
    grid, measure = {"N": list(N), "h": 0.5, "sigma": sigma}, {"K": 50} | (measure or {})
    return {"runs": runs, "batch_size": 1, "grid": grid, "model": model, "measure": measure} | rest


def kinds(table):
    return {remark.kind for remark in error_remarks(table)}


@pytest.mark.parametrize("runs", [1, 3])
def test_alike_runs_have_the_errors_of_their_staircase_and_no_noise(run, runs):
    """Each particle keeps to the middle of its quantiles, so W1 = 1/(2N) and L² = 1/(6N²)."""
    table = sweep.errors(run(inviscid(runs, measure={"test_functions": {"f": "x^2"}})))
    N = table.N.values
    for name, exact in {"w1": 1 / (2 * N), "weak": 1 / (2 * N), "l2": 1 / (6 * N**2)}.items():
        found = measured(table, ERRORS[name]).squeeze()
        assert ((found.low <= exact) & (exact <= found.high) & ~found.noisy).all()
        assert (found.high - found.low <= 4.001 * table.reference_error).all()
    assert (table.weak_error == table.w1_error).all()
    for name in "strong", "w1", "l2", "weak", "cdf", "test":
        assert (table[f"{name}_precision"] == 0).all()
    assert (Kind.RUNS_ALIKE in kinds(table)) == (runs > 1)
    assert not kinds(table) & {Kind.NO_SCATTER, Kind.WIDE_BINS, Kind.PHI_IS_OFF}
    fit = sweep.rates(table, "weak")
    assert fit.order.item() == pytest.approx(1, abs=0.01)
    assert np.isnan(fit.proved)
    np.testing.assert_allclose(sweep.local_orders(table, "w1").order.squeeze()[1:], 1, atol=0.01)


def test_only_the_variants_with_a_fixed_start_are_alike(run):
    ds = run(inviscid(N=[8], sigma=[0, 0.5], scheme={"start": ["iid", "optimal"]}))
    table = sweep.errors(ds).squeeze(["N", "h"])
    assert (table.weak_noise == 0).values.tolist() == [[False, False], [True, False]]
    lone = sweep.errors(ds.isel(run=[0])).squeeze(["N", "h"])
    assert lone.weak_high.notnull().values.tolist() == [[False, False], [True, False]]


def test_runs_that_differ_are_not_alike_though_their_distances_agree(run):
    """One particle on either of two atoms is always 1/2 away, and has no bias."""
    model = {"flux": "linear", "initial": {"atoms": [0, 1]}}
    table = sweep.errors(run(inviscid(24, [1], model=model, scheme={"start": "iid"})))
    assert table.w1_error.item() == pytest.approx(0.5, abs=1e-4)
    assert table.weak_low.item() < 1e-4
    assert Kind.RUNS_ALIKE not in kinds(table)


def test_a_shock_that_the_scheme_meets_exactly_has_no_error_and_no_order(run):
    table = sweep.errors(run(inviscid(2, [10, 100], model={})))
    assert not table.w1_error.any()
    assert kinds(table) == {Kind.RUNS_ALIKE}
    assert "exactly 0" in sweep.rates(table, "w1").note.item()


def test_a_target_adds_no_runs_that_would_be_alike(run):
    """The reference's error alone makes the interval wider than the target."""
    model = FAN | {"initial": {"law": "norm"}}
    target = {"error": "w1", "precision": 0.001, "max_runs": 40}
    table = sweep.errors(run(inviscid(10, [400000], model=model, target=target)))
    assert table.w1_high > 1.001 * table.w1_error
    assert table.runs.item() == 10


def test_an_order_is_proved_only_with_noise_and_a_diffusion_of_one(run):
    table = sweep.errors(run(inviscid(2, [4, 8], [0, 1], FAN | {"diffusion": ["1.0", "2"]})))
    proved = sweep.rates(table, "w1").data_vars["proved"].squeeze("h")
    np.testing.assert_equal(
        proved.transpose("diffusion", ...).values, [[np.nan, 0.5], [np.nan] * 2]
    )
    assert sweep.rates(table.sel(diffusion="1", sigma=1), "w1").proved == 0.5
    assert np.isnan(sweep.rates(table.sel(diffusion="2", sigma=1), "w1").attrs["proved"])


def test_no_bin_is_narrow_where_the_noise_may_be_small():
    tables, place = {"bin_end": np.array([0, 0.01, np.inf])}, Place(8, 1.0, 1.0, 1.0, 1.0)
    assert Bins(None, tables, place).is_wide.tolist() == [True, False, True]
    assert Bins(None, tables, place._replace(has_unit_diffusion=False)).is_wide.all()


def test_a_plan_times_no_viscosity_by_itself():
    seconds = total_over([0, 1, 2, 4, 8], lambda sigma: 8 / sigma if sigma else 100)
    assert seconds == pytest.approx(115)


@pytest.mark.slow
def test_without_noise_w1_and_the_weak_error_have_one_order(run):
    model = {"flux": "buckley-leverett", "initial": {"law": "uniform"}}
    table = sweep.errors(run(small(N=[8, 16, 32, 64, 128], h=1 / 128, sigma2=0, model=model)))
    w1, weak = (sweep.rates(table, error).squeeze() for error in ("w1", "weak"))
    assert w1.order == pytest.approx(weak.order.item(), abs=0.02)
    assert w1.order_low < 1 < w1.order_high


SINE = {"flux": "u^2/2", "initial": {"u": "-sin(pi*x)"}, "period": [-1, 1]}


def test_signed_particles_have_a_prototypes_errors_and_order_one(run):
    grid = {"N": [32, 128, 512], "h": 1 / 1024, "nu": 0}
    table = sweep.errors(run({"runs": 1, "model": SINE, "grid": grid}))
    np.testing.assert_allclose(table.w1_error.squeeze(), [0.0638, 0.0159, 0.0042], atol=3e-4)
    assert (table.w1_precision == 0).all()
    fit = sweep.rates(table, "w1")
    assert fit.order.item() == pytest.approx(1, abs=0.05)
    assert np.isnan(fit.proved)
