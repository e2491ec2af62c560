"""A store that keeps a fault of an earlier release stands for its problem with that fault."""

import shutil
import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import sweep
from kept_faults import CORNER, DISTANT_ATOMS, HUGE_STATES, gap
from support import cli, small, unpacked

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::sweep.SweepWarning"),
    pytest.mark.usefixtures("rough_references"),
]

ROUNDING = 1e-9  # of positions near 1e6, whose last digit is 1e-10


def forms(store):
    """The store, its zip, its dataset and its export."""
    export = store.with_suffix(".nc")
    cli("export", store, export)
    return store, shutil.make_archive(store, "zip", store), sweep.open(store), export


def test_every_form_of_an_old_store_simulates_its_stored_runs(tmp_path):
    store = unpacked("format-1-huge-states", tmp_path / "kept")
    stored = sweep.open(store).observed.values.item()
    assert abs(gap(sweep.simulate(HUGE_STATES)) - stored) > 100 * ROUNDING
    for source in forms(store):
        with pytest.warns(sweep.SweepWarning, match="spoilt by rounding") as caught:
            x = sweep.simulate(source)
        assert caught[0].filename == __file__
        assert_allclose(gap(x), stored, rtol=0, atol=ROUNDING)


def test_the_plot_of_an_old_store_draws_its_stored_run(tmp_path):
    store = unpacked("format-1-huge-states", tmp_path)
    ax = sweep.plot.solution(store, times=[1], ax=Figure().subplots())
    stairs = ax.lines[1].get_xdata()[None, 1:-1]
    assert_allclose(gap(stairs), sweep.open(store).observed.values.item(), rtol=0, atol=ROUNDING)


def test_the_reference_of_an_old_store_warns_and_is_the_stored_one(tmp_path):
    ds = sweep.open(unpacked("format-1-huge-states", tmp_path))
    with pytest.warns(sweep.SweepWarning, match="spoilt by rounding"):
        exact = sweep.reference(ds)
    assert exact.error(1) == pytest.approx(ds.reference_error.values.item(), rel=1e-3)


def test_a_fault_that_goes_by_cell_is_kept_in_the_old_cells_only(tmp_path):
    def is_in_float32(x):
        in_frame = x[0, -100:] - 1  # The frame moves at the flux's speed of 1.
        return np.array_equal(in_frame, in_frame.astype(np.float32))

    store = unpacked("format-1-distant-atoms", tmp_path / "kept")
    assert not is_in_float32(sweep.simulate(DISTANT_ATOMS, engine="numpy"))
    for source in forms(store):
        with pytest.warns(sweep.SweepWarning, match="float32"):
            assert is_in_float32(sweep.simulate(source, engine="numpy"))
        assert not is_in_float32(sweep.simulate(source, N=12_000, engine="numpy"))


def test_a_store_does_not_take_on_a_fault_that_never_affected_it(run):
    """Without the control it has no mark for the corner in the scheme with N = ∞."""
    spec = small(N=5, h=0.5, runs=2, model={"flux": "abs(u - 0.3)"})
    assert sweep.mean_field_error(run(spec, engine="numpy")) == sweep.mean_field_error(spec)


def test_a_new_store_simulates_with_its_corrections(run, tmp_path):
    model = {"flux": "c*u^2", "parameters": {"c": [0.5, 1]}, "states": [1e6 + 1, 1e6]}
    measure = {"K": 10, "times": [0.5], "test_functions": {"beyond": "x > 1"}}
    spec = small(N=50, h=0.5, runs=2, model=model, measure=measure)
    run(spec, engine="numpy")
    for source in forms(tmp_path / "store"):
        assert np.array_equal(sweep.simulate(source, c=1), sweep.simulate(spec, c=1))


def test_the_mean_field_error_of_an_old_store_keeps_its_fault_and_warns(run):
    """A dataset without its marks is that of a store which began before the corrections."""
    measure = {"K": 10, "control": True}
    spec = small(N=5, h=0.5, runs=2, model={"flux": "abs(u - 0.3)"}, measure=measure)
    ds = run(spec, engine="numpy")
    corrected = sweep.mean_field_error(spec)
    assert sweep.mean_field_error(ds) == corrected

    del ds.attrs["corrections"]
    with pytest.warns(sweep.SweepWarning, match="stepped over the jump"):
        assert sweep.mean_field_error(ds) != corrected


def test_an_old_store_with_observables_simulates_its_own_lattice_noise(tmp_path):
    ds = sweep.open(unpacked("format-1-functions", tmp_path)).sel(step="paper", noise="lattice")
    x = sweep.simulate(ds, runs=range(2))
    assert_array_equal(x[:, -1], ds.observed.sel(observable="largest").squeeze())


@pytest.mark.parametrize("function", [sweep.profile, sweep.plot.paths])
def test_the_profile_and_the_paths_of_an_old_store_warn(tmp_path, function):
    store = unpacked("format-1-corner", tmp_path)
    with pytest.warns(sweep.SweepWarning, match="smooths over a corner"):
        function(store, flux=CORNER["model"]["flux"][0])


@pytest.mark.parametrize("name", ["format-1-missed-spike", "format-1-missed-dip"])
def test_a_store_that_missed_a_feature_simulates_without_it(tmp_path, name):
    with pytest.warns(sweep.SweepWarning, match="lacks a narrow feature"):
        x = sweep.simulate(unpacked(name, tmp_path), N=100, times=0, engine="numpy")
    assert x.max() < 2  # The feature lies at 12π.


def test_a_store_whose_reference_lost_a_feature_gives_the_right_one_and_warns(tmp_path):
    with pytest.warns(sweep.SweepWarning, match="lost a narrow feature"):
        exact = sweep.reference(unpacked("format-1-lost-feature", tmp_path))
    x = np.linspace(37, 38, 2001)
    assert np.trapezoid(exact.solution(0.1, x), x) == pytest.approx(0.2, rel=1e-4)


def test_the_plan_of_an_old_store_warns_before_it_rehearses(tmp_path):
    store = unpacked("format-1-corner", tmp_path / "kept")
    warnings.filterwarnings("error", ".*smooths over a corner")
    with pytest.raises(sweep.SweepWarning):
        sweep.plan(CORNER, store, workers=1)
