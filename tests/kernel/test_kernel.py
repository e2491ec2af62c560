import numpy as np
import pytest
from scipy import integrate

import sweep
from support import experiment
from sweep._kernel.engine import Engine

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
