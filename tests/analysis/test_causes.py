"""Lines whose errors are the staircase's own, and floors that h cannot have set."""

import pytest

import sweep
from support import small

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::sweep.SweepWarning")]

WIDE_SINE = {"flux": "u", "initial": {"u": "sin(2*pi*x/100)"}, "period": [0, 100]}
WIDE_RAMP = {"flux": "u", "initial": {"law": "uniform", "scale": 100}}


def wide(model, **changes):
    """A sweep whose particles are at least 0.5 apart, while the noise moves them by 0.045."""
    settings = {"N": [16, 32, 64, 128], "h": "1/2", "sigma2": 2e-3, "runs": 20, "batch_size": 5}
    return small(**settings | changes, model=model)


def assert_blames_the_staircase(fit):
    assert not fit.settled.any()
    for note in fit.note.values.ravel():
        assert "staircase's own 1/N" in note
        assert "Add larger N" in note
        assert "floor" not in note


@pytest.mark.parametrize("model", [WIDE_SINE, WIDE_RAMP, WIDE_RAMP | {"flux": "u^2/2"}])
def test_no_order_settles_at_the_starts_own_error(run, model):
    errors = sweep.errors(run(wide(model, measure={"K": 50, "times": [0, 0.5]}), engine="numpy"))
    for name in "strong", "w1", "l2":
        assert_blames_the_staircase(sweep.rates(errors, name))
    for t in 0.5, "sup":
        assert_blames_the_staircase(sweep.rates(errors, "w1", t=t))
    assert "staircase" in sweep.local_orders(errors, "w1").note.sel(N=128).item()

    at_start = sweep.rates(errors, "w1", t=0)
    assert at_start.settled
    assert at_start.order.item() == pytest.approx(1, abs=0.05)
    assert not sweep.local_orders(errors, "w1", t=0).note.values.any()


def test_a_weak_error_settles_at_the_order_1_only_if_the_particles_interact(run):
    """With a linear flux the only bias is the start's, which the noise will smooth away."""
    spec = wide(WIDE_RAMP | {"flux": ["u", "u^2/2"]}, N=[4, 8, 16, 32], h=1)
    fit = sweep.rates(run(spec, engine="numpy"), "weak").squeeze()
    assert_blames_the_staircase(fit.sel(flux="u"))

    interacting = fit.drop_sel(flux="u")
    assert interacting.settled
    assert interacting.order_low < 1 < interacting.order_high


@pytest.mark.parametrize("flux", ["u", lambda u: 0.3 * u + 2], ids=["formula", "function"])
def test_no_floor_is_fitted_where_the_flux_is_linear(run, flux):
    """The line bends at its last point, where the noise begins to show, as it would on a floor."""
    spec = wide(WIDE_SINE | {"flux": flux}, N=[16, 32, 64, 128, 256], h=1)
    fit = sweep.rates(run(spec, engine="numpy"), "w1")
    assert_blames_the_staircase(fit)
    assert fit.floor < 1e-6


def test_a_tied_grid_does_not_settle_at_the_starts_own_error(run):
    errors = sweep.errors(run(wide(WIDE_RAMP, h="16/N"), engine="numpy"))
    assert_blames_the_staircase(sweep.rates(errors, "w1", "path"))


def test_enough_particles_show_the_order_of_the_noise(run):
    spec = wide(WIDE_RAMP, N=[16, 64, 256, 2048, 4096, 8192], h=1)
    fit = sweep.rates(run(spec, engine="numpy"), "w1")
    assert fit.settled
    assert fit.order_low < 0.5 < fit.order_high
    assert "Left out N = 16, 64, 256: the staircase" in fit.note.item()


def test_without_viscosity_the_staircases_order_settles(run):
    spec = wide(WIDE_RAMP, sigma2=[0, 2e-3], h=1)
    fit = sweep.rates(run(spec, engine="numpy"), "w1").squeeze()
    assert fit.settled.values.tolist() == [True, False]
    assert fit.order_low[0] < 1 < fit.order_high[0]


def test_lattice_noise_is_doubted_only_where_it_barely_moves_the_particles(run):
    spec = wide(WIDE_RAMP, sigma2=[2e-3, 200], h=1, scheme={"noise": "lattice"})
    fit = sweep.rates(run(spec, engine="numpy"), "w1")
    assert_blames_the_staircase(fit.isel(sigma=0))
    assert "staircase" not in fit.isel(sigma=1).note.item()


def test_h_is_blamed_for_a_floor_only_where_the_drift_depends_on_the_rank(run):
    model = {"flux": ["3*u + 1", "u^2/2"], "initial": "dirac"}
    errors = sweep.errors(run(wide(model, h=1, sigma2=0.2), engine="numpy"))
    for name in "l2_error", "l2_low", "l2_high":  # This makes both lines flat.
        errors[name] = errors[name] * 0 + errors[name].isel(N=0, drop=True)
    notes = sweep.rates(errors, "l2").note.squeeze()
    assert "floor that h sets" in notes.sel(flux="u^2/2").item()
    assert "h is not the cause" in notes.drop_sel(flux="u^2/2").item()
