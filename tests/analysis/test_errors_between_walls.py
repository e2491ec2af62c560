"""What is measured and reported of particles between walls."""

import numpy as np
import pytest

import sweep
from sweep._analysis.results import allows_control
from sweep._cautions import has_exact_steps

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("rough_references")]

SINE = {"flux": "u^2/2", "initial": {"u": "sin(pi*x)"}, "interval": [0, 1], "T": 0.4}, 0.1
LAYER = {"flux": "u^2/2", "initial": {"u": "1 - x^2"}, "interval": [0, 1], "T": 1}, 0.05
# Heat in a rod on [2, 3], which begins at 3 while its ends are held at other values.
ROD = {"flux": "0*u", "initial": {"u": "3"}, "interval": [2, 3], "T": 0.5}
NU_OF_ROD = 0.1
FINE_X = 2 + (np.arange(20_000) + 0.5) / 20_000


def sweep_of(problem, N, steps, runs, **tables):
    model, nu = problem
    grid = {"N": N, "h": model["T"] / steps, "nu": nu}
    return {"runs": runs, "model": model, "grid": grid} | tables


def heat_in_rod(states, t, x):
    """u(t, x) by Fourier's series."""
    if t == 0:
        return np.full_like(x, 3)
    left, right = states
    k = np.arange(1, 40)[:, None]
    coefficients = 2 * ((3 - left) - (-1) ** k * (3 - right)) / (np.pi * k)
    modes = np.sin(np.pi * k * (x - 2)) * np.exp(-NU_OF_ROD * (np.pi * k) ** 2 * t)
    return left + (right - left) * (x - 2) + (coefficients * modes).sum(axis=0)


@pytest.mark.parametrize(
    ("problem", "euler", "strang"), [(SINE, 0.0134, 0.00163), (LAYER, 0.0513, 0.0177)]
)
def test_four_steps_have_the_errors_that_another_code_found(run, problem, euler, strang):
    scheme = {"splitting": ["euler", "strang"], "noise": "lattice"}
    ds = run(sweep_of(problem, 60_000, 4, runs=2, scheme=scheme), engine="numpy")
    noise_floor = 1e-4
    np.testing.assert_allclose(ds.w1.mean("run").squeeze(), [euler, strang], atol=noise_floor)
    assert sweep.compare(ds, "splitting").verdict.sel(splitting="strang").item() == "better"


def test_the_order_in_N_is_one_half_and_none_is_claimed_as_proved(run):
    """The data is monotone and the scheme is the paper's, so only the walls are outside it."""
    errors = sweep.errors(run(sweep_of(LAYER, [20, 80, 320, 1280], 128, runs=40), engine="numpy"))
    fit = sweep.rates(errors, "w1")
    assert fit.order_low.item() < 0.5 < fit.order_high.item()
    assert fit.order_high.item() - fit.order_low.item() < 0.4
    assert np.isnan(fit.attrs["proved"])
    assert not allows_control(errors)


@pytest.mark.parametrize("states", [[5, 2], [1, 2]], ids=["monotone", "signed"])
def test_what_is_stored_of_a_rod_is_what_its_staircases_and_fouriers_series_give(run, states):
    measure = {
        "times": [0, 0.5],
        "test_functions": {"square": "x^2"},
        "observables": {"last": lambda x: x[:, -1]},
    }
    problem = ROD | {"states": states}, NU_OF_ROD
    spec = sweep_of(problem, 25, 2, runs=4, batch_size=2, measure=measure)
    ds = run(spec, engine="numpy")
    assert has_exact_steps(ds)  # There is no drift to mirror.
    cell = ds.squeeze(["N", "h", "sigma"]).compute()
    positions, levels = sweep.simulate(spec, runs=range(4), times=[0, 0.5], staircase=True)

    for t, x, u in zip([0, 0.5], positions, levels, strict=True):
        stored = cell.sel(t=t)
        exact = heat_in_rod(states, t, FINE_X)
        staircases = np.take_along_axis(u, (x[:, :, None] <= FINE_X).sum(axis=1), axis=1)
        gaps = staircases - exact
        np.testing.assert_allclose(stored.w1_t, np.abs(gaps).mean(axis=1), atol=2e-4)
        np.testing.assert_allclose(stored.l2_squared_t, (gaps**2).mean(axis=1), atol=2e-4)
        np.testing.assert_allclose(stored.observed_t.squeeze(), x[:, -1])

        # By parts, ∫x² du = [x² u] − ∫2x u dx. The test functions are averaged over dF.
        scale = stored.u_scale.item()
        exact_mean = 9 * states[1] - 4 * states[0] - np.mean(2 * FINE_X * exact)
        means = (np.diff(u) * x**2).sum(axis=1)
        assert scale * stored.test_exact_t.item() == pytest.approx(exact_mean, abs=2e-4)
        np.testing.assert_allclose(
            scale * stored.test_bias_t.squeeze(), means - exact_mean, atol=2e-4
        )

    profile = sweep.profile(ds)
    points = profile.x.values
    at_points = np.take_along_axis(u, (x[:, :, None] <= points).sum(axis=1), axis=1)
    np.testing.assert_allclose(profile["mean"], at_points.mean(axis=0), atol=1e-9)
    np.testing.assert_allclose(profile.exact, heat_in_rod(states, 0.5, points), atol=1e-3)


def test_the_weak_error_sees_particles_far_from_a_layer_at_a_wall(run):
    """All the mass ends in a layer at the right wall. One step mirrors it back to the left one."""
    model = ROD | {"states": [5, 3], "flux": "4*u"}
    ds = run(sweep_of((model, NU_OF_ROD), 100, 1, runs=4, batch_size=2), engine="numpy")
    errors = sweep.errors(ds)
    assert errors.w1_error.item() > 1
    assert errors.weak_error.item() == pytest.approx(errors.w1_error.item(), rel=0.01)
    np.testing.assert_allclose(sweep.profile(ds).x[[0, -1]], [2, 3], atol=0.01)
    # On the line, a linear flux would make the step exact.
    assert not has_exact_steps(ds)


def test_the_reference_ends_at_the_walls():
    exact = sweep.reference({"model": ROD | {"states": [5, 2]}}, nu=NU_OF_ROD)
    beyond = exact.solution(0.5, [-np.inf, 1, 2, 3, 4, np.inf])
    np.testing.assert_allclose(beyond, [5, 5, 5, 2, 2, 2], atol=1e-9)
    left, middle, right = exact.quantile(0.5, [0, 0.5, 1])
    assert (left, right) == (2, 3)
    assert heat_in_rod([5, 2], 0.5, middle) == pytest.approx(3.5, abs=1e-3)


def test_mean_field_error_refuses_walls_by_name():
    model, nu = SINE
    with pytest.raises(sweep.InputError, match=r"cannot go with model\.interval"):
        sweep.mean_field_error({"model": model}, h=0.1, nu=nu)
