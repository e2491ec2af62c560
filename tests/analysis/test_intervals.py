"""Intervals away from the paper's problem: few runs, wide bins and many atoms."""

import numpy as np
import pytest
from scipy import stats

import sweep
from support import small
from sweep._analysis import intervals
from sweep._analysis.checks import error_remarks
from sweep._analysis.summary import Moments
from sweep._remarks import Kind
from sweep._spec.reported import ERRORS

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
CONTROL = {"control": True}


def kinds(table):
    return {remark.kind for remark in error_remarks(table)}


@pytest.mark.parametrize("runs", [2, 3, 5, 10, 40])
@pytest.mark.parametrize(
    ("name", "law"), [("w1", stats.halfnorm()), ("l2", stats.chi2(1)), ("test", stats.gamma(4))]
)
def test_a_skewed_mean_is_covered_from_two_runs_up(name, law, runs):
    """These are the most skewed laws that each error has: a shock that is one normal off."""
    sample = law.rvs((runs, 4000), random_state=np.random.default_rng(0))
    with np.errstate(over="ignore"):
        low, high = intervals.of_mean(Moments.of(sample), ERRORS[name])
    assert 0.9 < np.mean((low <= law.mean()) & (law.mean() <= high)) < 0.99


def test_the_largest_of_many_equal_means_is_covered():
    sums = np.abs(np.random.default_rng(0).standard_normal((200, 40, 255)))
    found = [intervals.of_largest(intervals.GroupedMean.of(s, np.ones(40))) for s in sums]
    covered = sum(low <= np.sqrt(2 / np.pi) <= high for low, high in found)
    assert covered >= stats.binom.ppf(0.001, 200, 0.95)


def test_every_error_has_an_interval_at_every_time(run):
    measure = {"K": 50, "times": [0.5], "chaos": True, "test_functions": {"a": "x", "b": "x > 99"}}
    found = sweep.errors(run(small(scheme={"start": "iid"}, measure=measure | CONTROL)))
    for error in (error for error in ERRORS.values() if error.variable in found):
        value = error.estimate
        for twin in (twin for twin in ("", "_t", "_sup") if value + twin in found):
            low, middle, high = (
                found.sel(function="a")[name + twin] for name in (error.low, value, error.high)
            )
            assert ((low <= middle) & (middle <= high) & (low < high)).all(), value + twin
    assert found.test_low.sel(function="b").isnull().all()
    assert Kind.NO_SCATTER in kinds(found)


def one_step_cdf(x, atoms, N, sigma):
    """E Fᴺ after one step of the paper's flux, from equal atoms."""
    u = (np.arange(N) + 0.5) / N
    centres = np.array(atoms)[(u * len(atoms)).astype(int)] + 1 - u
    return np.concatenate(
        [stats.norm.cdf(p[:, None], centres, sigma).mean(axis=1) for p in np.array_split(x, 40)]
    )


@pytest.mark.slow
@pytest.mark.parametrize("control", [False, True])
def test_bias_that_cancels_between_many_atoms_is_inside_the_interval(run, control):
    atoms, sigma = (0.2 * np.arange(100)).tolist(), 2e-4**0.5
    spec = {"runs": 200, "grid": {"N": 1000, "h": 1, "sigma": sigma}}
    spec |= {"model": {"initial": {"atoms": atoms}}, "measure": {"control": control}}
    found, x = sweep.errors(run(spec)).squeeze(), np.linspace(0.5, 20.5, 8001)
    gap = one_step_cdf(x, atoms, 1000, sigma) - sweep.reference(spec, sigma).cdf(1, x)
    assert found.weak_low < np.trapezoid(abs(gap), x) < found.weak_high < 1.01 * found.w1_high
    assert Kind.WIDE_BINS in kinds(found)


@pytest.mark.slow
@pytest.mark.parametrize("N", [2, 4, 8])
def test_the_part_due_to_N_is_bounded_where_the_step_overshoots_the_bins(run, N):
    sigma, x = 0.002**0.5, np.linspace(-0.3, 1.3, 1601)
    found = sweep.errors(run(small(N=N, h=1, sigma2=0.002, runs=40, measure=CONTROL))).squeeze()
    gap = one_step_cdf(x, [0], N, sigma) - one_step_cdf(x, [0], 1000, sigma)
    assert found.weak_N_low < np.trapezoid(abs(gap), x) < found.weak_N_high


@pytest.mark.slow
def test_a_staircase_that_all_runs_share_is_inside_the_interval(run):
    """With N = 10,000, each of φ's points falls where the staircase crosses the rarefaction."""
    model = {"flux": "u^2/2", "states": [-1, 2]}
    spec = small(N=[800, 10000], h=1 / 16, sigma2=1e-12, model=model, measure={})
    found = sweep.errors(run(spec)).squeeze()
    exact = 3 * 3 / (4 * found.N)
    assert ((found.weak_low < exact) & (exact < 1.001 * found.weak_high)).all()
    assert Kind.WIDE_BINS in kinds(found)
    assert Kind.PHI_IS_OFF not in kinds(found)
    assert sweep.rates(found, "weak").order.isnull().all()


def test_a_row_that_breaks_the_triangle_inequality_is_widened_and_says_so(run):
    ds = run(small(N=40, h=0.5, runs=40, measure={"K": 50} | CONTROL)).load()
    sound = sweep.errors(ds)
    assert not sound.weak_widened.any()
    ds["w1"] = ds.w1 / 10
    found = sweep.errors(ds)
    assert found.weak_low < found.w1_high < sound.weak_low
    assert Kind.INCONSISTENT in kinds(found)
