"""The weak error's interval, and the runs that it advises."""

import numpy as np
import pytest
from scipy import integrate, stats

import coverage_study
import sweep
from support import MEAN_FIELD, small
from sweep._analysis.weak import GroupedMean, weak_interval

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


def areas_from_positions(spec, ends, runs, batch_size):
    """Each batch's mean of ∫(Fᴺ − F) over each bin, from its particles and the exact solution."""
    ends = np.r_[-10, ends, 10]  # No mass lies further out.
    x = np.linspace(-10, 10, 200_001)
    exact = integrate.cumulative_trapezoid(sweep.reference(spec).cdf(1, x), x, initial=0)
    batches = sweep.simulate(spec, runs=runs).reshape(len(runs) // batch_size, -1)
    # The integral of Fᴺ up to a point is the mean distance of the particles to its left.
    integrals = [np.maximum(ends - batch[:, None], 0).mean(axis=0) for batch in batches]
    return np.diff(integrals - np.interp(ends, x, exact))


def test_errors_reports_the_weak_interval_that_the_particles_give(run):
    spec = small(N=40, h=0.5, runs=200, batch_size=10)
    ds = run(spec)
    table = sweep.errors(ds).squeeze()
    ends = ds.bin_end.squeeze().values[:-1]
    areas = areas_from_positions(spec, ends, range(200), batch_size=10)
    bias = areas.mean(axis=0)
    assert table.weak_binned.item() == pytest.approx(abs(bias).sum(), rel=1e-4)

    # E|ε| is √(2/π) standard errors, and the mean of a sample's deviation is that of a χ variable.
    c4 = stats.chi.mean(19) / np.sqrt(19)
    noise = stats.sem(areas).sum() * np.sqrt(2 / np.pi) / c4
    assert table.weak_noise.item() == pytest.approx(noise, rel=1e-4)

    # The margin lies between Student's if all the signs are known, and the sum of the bins' own.
    students = stats.t.ppf(0.975, 19)
    least = students * stats.sem(areas @ np.sign(bias))
    most = students * stats.sem(areas).sum()
    assert least < table.weak_binned - table.weak_low < most
    assert least < table.weak_high - table.weak_binned < most

    other_runs = areas_from_positions(spec, ends, range(200, 4200), batch_size=100)
    assert 0 < table.weak_low < abs(other_runs.mean(axis=0)).sum() < table.weak_high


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


@pytest.mark.slow
def test_the_advised_runs_resolve_a_noisy_cell(run):
    spec = small(N=20, h=0.125, runs=100, batch_size=5, measure={})
    before = sweep.errors(run(spec))
    assert before.weak_runs_needed > before.runs
    after = sweep.errors(run(spec | {"runs": int(before.weak_runs_needed.item())}))
    assert after.weak_low > before.weak_low == 0
    assert after.weak_binned > 3 * after.weak_noise
    assert after.weak_runs_needed == after.runs
