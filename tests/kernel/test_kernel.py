import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import sweep
from support import experiment, small
from sweep._kernel import stream
from sweep._kernel.engine import Engine

SIGMA = np.sqrt(0.2)

schemes = st.fixed_dictionaries(
    {
        "drift": st.sampled_from(["average", "pointwise"]),
        "start": st.sampled_from(["optimal", "iid"]),
        "ties": st.sampled_from(["ordinal", "max"]),
        "rank_base": st.sampled_from([0, 1]),
    }
)


def measured(spec, runs, **cell):
    return experiment(spec, **cell).run(range(runs), Engine(), lambda work: None)


def plain_scheme(scheme, N, h, sigma, run):
    """The paper's formulas in float64, on unsorted particles, with the sweep's noise."""
    keys, x = stream.run_keys(0, N, h, sigma, [run]), np.zeros(N)
    for step in range(round(1 / h)):
        z = stream.normals(keys, N, step, 1.0)
        ordinal = stats.rankdata(x, "ordinal")
        i = stats.rankdata(x, scheme["ties"]) - 1 + scheme["rank_base"]
        b = 1 - (2 * i - 1) / (2 * N) if scheme["drift"] == "average" else 1 - i / N
        x = x + h * b + sigma * np.sqrt(h) * z[0, ordinal.astype(int) - 1]
    return np.sort(x)


@given(schemes, st.integers(1, 40), st.sampled_from([1.0, 0.5, 0.125]), st.integers(0, 99))
def test_simulate_follows_the_plain_scheme(scheme, N, h, run):
    [x] = sweep.simulate({"scheme": scheme}, N=N, h=h, sigma=0.5, runs=[run])
    np.testing.assert_allclose(x, plain_scheme(scheme, N, h, 0.5, run), atol=3e-6)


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


def test_mean_particle_moves_as_a_normal_with_the_exact_mean_and_variance():
    N = 25
    mean = sweep.simulate({}, N, 0.05, SIGMA, range(20000)).mean(axis=1)
    z = (mean - 0.5) / np.sqrt(0.2 / N)
    assert abs(z.mean()) < 4 / np.sqrt(z.size)
    assert abs(z.var() - 1) < 4 * np.sqrt(2 / z.size)
    assert stats.kstest(z, "norm").pvalue > 1e-3


def test_one_step_has_the_exact_expected_cdf():
    N, runs, at = 10, 40000, np.linspace(-0.5, 1.5, 9)
    F = (sweep.simulate({}, N, 1, SIGMA, range(runs))[:, :, None] <= at).mean(axis=1)
    b = 1 - (np.arange(N) + 0.5) / N
    exact = stats.norm.cdf((at - b[:, None]) / SIGMA).mean(axis=0)
    assert np.all(abs(F.mean(axis=0) - exact) < 4 * F.std(axis=0) / np.sqrt(runs))


def test_max_ties_give_the_error_of_the_papers_text():
    found = measured({"scheme": {"ties": "max"}}, 1, N=500000, h=0.5, sigma=SIGMA)
    assert found["psi"][0] == pytest.approx(0.249, abs=0.0005 + 4 * SIGMA / np.sqrt(500000))


def test_a_run_does_not_depend_on_its_company():
    together = sweep.simulate(small(), 40, 0.25, 0.5, range(2000))
    np.testing.assert_array_equal(
        sweep.simulate({}, 40, "1/4", 0.5, [1999, 3]), together[[1999, 3]]
    )
