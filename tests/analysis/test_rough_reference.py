"""Intervals that allow for the reference's own error.

Particles that drift a little faster solve the equation with a slightly steeper flux. To them, the
reference for the original flux is a rough one, whose error is known: it lags by that extra speed.
"""

import warnings

import numpy as np
import pytest

import sweep
from support import small

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::sweep.SweepWarning")]
LAG = 0.03
MEASURE = {"K": 200, "test_functions": {"step": "x > 0.52", "mean": "x"}}


def drifting(extra_speed):
    def step(x, drift, h, sigma, normals):
        return x + h * (drift + extra_speed) + sigma * h**0.5 * normals()

    return step


def sweep_of(flux, step, sigma2):
    model = {"flux": flux, "initial": {"law": "uniform"}}
    spec = small(N=2000, h=1 / 32, sigma2=sigma2, runs=8, measure=MEASURE)
    return spec | {"model": model, "scheme": {"step": step}}


def with_known_error(ds):
    return ds.assign(reference_error=ds.reference_error + LAG)


def test_intervals_hold_the_errors_that_an_exact_reference_gives(run):
    lagging = run(sweep_of("u^2/2", drifting(LAG), [0, 0.01]), "lagging", "numpy")
    exact = run(sweep_of(f"u^2/2 + {LAG}*u", drifting(0), [0, 0.01]), "exact", "numpy")
    truth = sweep.errors(exact)
    unaware = sweep.errors(lagging)
    aware = sweep.errors(with_known_error(lagging))

    for name in "w1_error", "l2_error", "weak_error", "cdf_error", "test_bias":
        kind = name.split("_")[0]
        assert (truth[name] < unaware[f"{kind}_low"]).any() or kind == "test"
        assert (aware[f"{kind}_low"] <= truth[name] + 1e-9).all(), name
        assert (truth[name] <= aware[f"{kind}_high"]).all(), name
    assert (truth.test_bias < unaware.test_low).any()

    # The mean of x is off by just the lag, so its interval needs no more than that.
    widening = (aware.test_high - unaware.test_high).sel(function="mean")
    np.testing.assert_allclose(widening, LAG, rtol=1e-3)

    with pytest.warns(sweep.SweepWarning, match="`exact` may be off"):
        sweep.profile(with_known_error(lagging), sigma2=0.01)
    with warnings.catch_warnings(action="error", category=sweep.SweepWarning):
        sweep.profile(exact, sigma2=0.01)


@pytest.mark.parametrize("error", ["w1", "l2"])
def test_a_shared_rough_reference_does_not_favour_the_variant_that_errs_as_it_does(run, error):
    steps = {"true": drifting(LAG), "lagging": drifting(0)}
    ds = run(sweep_of("u^2/2", steps, 0.01), engine="numpy")

    def verdict(results):
        return (
            sweep.compare(results, "step", error, baseline="true")
            .verdict.sel(step="lagging")
            .item()
        )

    assert verdict(ds) == "better"
    assert verdict(with_known_error(ds)) == "cannot tell"
