"""What a store and its export say of how they were made."""

import json

import numpy as np
import pytest
import xarray as xr

import sweep
from support import cli, small


@pytest.mark.slow
def test_export_keeps_results_and_provenance_and_overwrites_nothing(run, tmp_path):
    run(small(runs=2), engine="numpy")
    ds = run(small(N=5))
    cli("export", "store", "all.nc", cwd=tmp_path)
    with xr.open_dataset(tmp_path / "all.nc") as exported:
        xr.testing.assert_equal(exported[list(ds)].set_xindex("sigma2"), ds.drop_vars("nu"))
        xr.testing.assert_equal(sweep.errors(exported), sweep.errors(ds))
        assert exported.engine.sel(N=40, h=0.5).values.tolist() == [["numpy", "", ""]]
    assert "exists" in cli("export", "store", "all.nc", cwd=tmp_path, code=2).stderr


def test_provenance_has_the_spec_the_versions_and_each_batchs_duration(run, tmp_path):
    run(small(seed=7), engine="numpy")
    found = sweep.provenance(tmp_path / "store")
    assert (found.duration > 0).sum() == found.duration.size == 12
    assert (found.engine == "numpy").all()
    assert json.loads(found.attrs["spec"])["seed"] == 7
    [entry] = json.loads(found.attrs["history"])
    assert (entry["versions"]["numpy"], entry["asked"]["runs"]) == (np.__version__, 6)
