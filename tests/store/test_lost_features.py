"""A store whose reference lost a narrow feature. The release f2d8bec wrote it with `sweep_of()`."""

import pytest
import xarray as xr

import sweep
from support import unpacked
from sweep._cautions import old_faults
from sweep._store.sharing.merge import merge

FAULT = "lost a narrow feature.*new store"
HAT_AREA = 0.2

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")


def sweep_of(N=100, nu=1e-3, **changes):
    model = {"flux": "u^2/2", "initial": {"u": "abs(x-37.5) < 0.1"}, "period": [0, 1000], "T": 0.1}
    grid = {"N": N, "h": 0.0125, "nu": nu}
    return {
        "runs": 2,
        "batch_size": 2,
        "grid": grid,
        "model": model,
        "measure": {"K": 10},
    } | changes


@pytest.fixture
def old(tmp_path):
    return unpacked("format-1-lost-feature", tmp_path / "old")


@pytest.mark.slow
def test_the_old_store_warns_and_a_new_one_does_not(old, run):
    with pytest.warns(sweep.SweepWarning, match=FAULT):
        assert sweep.errors(old).w1_error.item() == pytest.approx(HAT_AREA, rel=0.02)
    new = run(sweep_of(), "new")
    assert new.w1.max() < HAT_AREA / 10
    assert old_faults(new) == []


@pytest.mark.slow
def test_a_new_cell_keeps_the_fault_only_if_it_shares_the_old_reference(old, run):
    before = sweep.open(old).compute()
    with pytest.warns(sweep.SweepWarning, match=FAULT):
        grown = run(sweep_of(N=[100, 200], nu=[1e-3, 2e-3]), "old")
    xr.testing.assert_equal(grown.w1.isel(N=[0], sigma=[0]).compute(), before.w1)

    same_sigma, new_sigma = grown.isel(N=[1], sigma=[0]), grown.isel(sigma=[1])
    assert same_sigma.w1.min() > HAT_AREA / 2
    assert len(old_faults(same_sigma)) == 1
    assert new_sigma.w1.max() < HAT_AREA / 10
    assert old_faults(new_sigma) == []


def test_a_new_variant_does_not_copy_the_old_reference(old, run):
    study = run(sweep_of(scheme={"drift": ["average", "pointwise"]}), "old")
    assert len(old_faults(study.sel(drift="average"))) == 1
    assert old_faults(study.sel(drift="pointwise")) == []
    assert study.w1.sel(drift="pointwise").max() < HAT_AREA / 10


def test_runs_against_the_old_and_the_new_reference_are_not_merged(old, run, tmp_path):
    run(sweep_of(N=200), "new")
    for stores in [old, tmp_path / "new"], [tmp_path / "new", old]:
        with pytest.raises(sweep.InputError, match=r"fault of a release before 0\.2\.0"):
            merge(stores, tmp_path / "both")
