"""Trying a user's functions on made-up runs."""

import pytest

import sweep


def test_a_trial_lets_a_step_name_the_scale_of_its_noise():
    """Such a step must still be checked, so this one is refused for mixing the runs."""

    def step(x, drift, h, sigma, normals):
        return x - x.mean() + normals(scale=sigma * h**0.5)

    with pytest.raises(sweep.InputError, match="mixes the runs"):
        sweep.simulate({"scheme": {"step": step}}, N=30, h=0.25, sigma=0.5, engine="numpy")
