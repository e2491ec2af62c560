"""The error of the scheme with infinitely many particles."""

import numpy as np
import pytest

import sweep
from support import MEAN_FIELD


@pytest.mark.parametrize("steps", MEAN_FIELD)
def test_mean_field_errors_have_their_known_values(steps):
    found = sweep.mean_field_error({}, h=1 / steps, sigma=0.2**0.5)
    assert found == pytest.approx(MEAN_FIELD[steps], abs=1e-6)


@pytest.mark.slow
def test_mean_field_error_follows_the_ties_and_vanishes_for_a_linear_flux():
    tied = sweep.mean_field_error({"scheme": {"ties": "max"}}, h=0.5, sigma=0.2**0.5)
    assert tied == pytest.approx(0.25, abs=1e-6)  # the first step loses its mean drift, h/2
    model = {"flux": "linear", "initial": {"law": "t", "df": 3}}
    assert sweep.mean_field_error({"model": model}, h=0.25, sigma=0.5) < 1e-6


@pytest.mark.parametrize("sigma", [0.5, 0.01])
@pytest.mark.slow
def test_mean_field_error_is_what_many_particles_give(sigma):
    spec, N = {"model": {"flux": "buckley-leverett", "initial": {"law": "uniform"}}}, 400000
    [x] = sweep.simulate(spec, N, 0.25, sigma)
    w1 = abs(x - sweep.reference(spec, sigma).quantile(1, (np.arange(N) + 0.5) / N)).mean()
    assert sweep.mean_field_error(spec, 0.25, sigma) == pytest.approx(w1, abs=4 * 0.5 / N**0.5)
