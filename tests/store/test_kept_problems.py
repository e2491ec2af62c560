"""Kept stores of signed, periodic, variable-diffusion and inviscid runs, and of listed data."""

import json

import pytest
import xarray as xr

import sweep
from kept_problems import GROWN, PROBLEMS, digests, sweep_of
from support import ROOT, unpacked
from sweep._store.study import open_study
from sweep._store.verify import find_damage

GROWN_DIGESTS = json.loads((ROOT / "tests/stores/grown-digests.json").read_text())


@pytest.fixture(params=PROBLEMS)
def name(request, tmp_path):
    """The name of each kept store in turn, which is unpacked into the folder `kept`."""
    unpacked(request.param, tmp_path / "kept")
    return request.param


def test_a_kept_store_opens_whole_and_is_not_taken_for_a_faulty_one(name, tmp_path, recwarn):
    study = open_study(tmp_path / "kept")
    assert not study.stale_files()
    assert not any(find_damage(store) for store in study.stores.values())
    assert sweep.errors(tmp_path / "kept").w1_error.notnull().all()
    assert not [warning for warning in recwarn if "before 0.2.0" in str(warning.message)]


@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
@pytest.mark.parametrize("engine", ["numpy", "auto"])
@pytest.mark.slow
def test_a_kept_store_grows_to_the_bits_that_its_release_gave(name, tmp_path, run, engine):
    before = sweep.open(tmp_path / "kept").compute()
    grown = run(sweep_of(name, GROWN), "kept", engine=engine).compute()
    assert digests(grown) == GROWN_DIGESTS[name]
    xr.testing.assert_equal(grown.isel(N=[0], run=[0, 1], batch=[0]), before)
