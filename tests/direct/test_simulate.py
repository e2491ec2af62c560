"""`simulate` against the paper's formulas, and against laws that are known exactly."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import sweep
from support import small
from sweep._kernel import stream

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")


def test_simulate_gives_each_time_as_a_sweep_that_ends_there():
    model = {"initial": {"atoms": [3, 4]}}
    found = sweep.simulate({"model": model}, 4, 0.25, sigma2=0.25, runs=[2, 5], times=[1, "1/2", 0])
    for x, T in zip(found, (1, 0.5), strict=False):
        ended = sweep.simulate({"model": model | {"T": T}}, 4, 0.25, 0.5, [2, 5])
        np.testing.assert_array_equal(x, ended)
    assert found[2].tolist() == [[3, 3, 4, 4]] * 2
    for options, message in ({"times": [0.3], "sigma": 1}, "multiple of h"), ({}, "one of sigma"):
        with pytest.raises(sweep.InputError, match=message):
            sweep.simulate({}, 4, 0.25, **options)


SIGMA = np.sqrt(0.2)

schemes = st.fixed_dictionaries(
    {
        "drift": st.sampled_from(["average", "pointwise"]),
        "start": st.sampled_from(["optimal", "iid"]),
        "ties": st.sampled_from(["ordinal", "max"]),
        "rank_base": st.sampled_from([0, 1]),
    }
)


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


def test_a_run_does_not_depend_on_its_company():
    together = sweep.simulate(small(), 40, 0.25, 0.5, range(2000))
    np.testing.assert_array_equal(
        sweep.simulate({}, 40, "1/4", 0.5, [1999, 3]), together[[1999, 3]]
    )


def test_the_staircase_of_a_law_has_even_levels_between_its_states():
    spec = {"model": {"flux": "u^2/2", "states": [2, -1]}}
    x, u = sweep.simulate(spec, 3, 0.5, 1, [0, 4], staircase=True)
    np.testing.assert_array_equal(x, sweep.simulate(spec, 3, 0.5, 1, [0, 4]))
    np.testing.assert_allclose(u, [[2, 1, 0, -1]] * 2, atol=1e-15)


def test_a_periodic_staircase_stays_sorted_in_its_period_and_keeps_its_mean():
    spec = {"model": {"flux": "u^2/2", "initial": {"u": "x"}, "period": [0.1, 0.7]}}
    options = {"N": 30, "h": 0.25, "sigma": 0.3, "runs": range(3), "times": [1, 0, 0.5]}
    x, u = sweep.simulate(spec, **options, staircase=True)
    np.testing.assert_array_equal(x, sweep.simulate(spec, **options))
    widths = np.diff(x, prepend=0.1, append=0.7)
    assert u.shape == (3, 3, 31) and (widths >= 0).all()
    np.testing.assert_allclose((widths * u).sum(axis=2) / 0.6, 0.4, atol=1e-6)
    np.testing.assert_allclose(np.abs(np.diff(u)), 1.2 / 30, rtol=1e-6)
