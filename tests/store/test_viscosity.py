"""A sweep that is given in ν is reported in ν, and is still the same sweep as in σ²."""

import pytest
import xarray as xr

import sweep
from sweep._spec.sections.grid import viscosity_name as name_in_spec
from sweep._store.description import Description
from sweep._store.reading import open_contents
from sweep._store.sharing.export import export
from sweep._store.sharing.merge import merge
from sweep._store.study import open_study

IN_NU, IN_SIGMA2 = {"nu": 0.1}, {"sigma2": 0.2}


def spec(noise, runs=2, **model):
    grid = {"N": 4, "h": 1} | noise
    return {"runs": runs, "batch_size": 2, "grid": grid, "model": model, "measure": {"K": 8}}


@pytest.mark.parametrize("model", [{}, {"flux": ["burgers", "linear"]}], ids=["plain", "study"])
def test_sweep_in_nu_has_that_coordinate_everywhere(run, tmp_path, model):
    ds = run(spec(IN_NU, **model), engine="numpy")
    merge([tmp_path / "store"], tmp_path / "merged")
    export(open_study(tmp_path / "store"), tmp_path / "out.nc")
    for source in "store", "merged", "out.nc":
        assert sweep.open(tmp_path / source).nu.values.tolist() == [0.1]
        assert open_contents(tmp_path / source).status()["cells"][0]["nu"] == 0.1
    assert sweep.errors(ds.sel(nu=0.1)).nu.values.tolist() == [0.1]
    assert Description.of(ds).viscosity == name_in_spec(sweep.Spec(**spec(IN_NU, **model))) == "nu"


@pytest.mark.parametrize("order", [(IN_NU, IN_SIGMA2), (IN_SIGMA2, IN_NU)])
def test_store_grows_in_either_variable(run, tmp_path, order):
    whole = run(spec(IN_SIGMA2, 4), "whole", engine="numpy")
    run(spec(order[0]), engine="numpy")
    grown = run(spec(order[1], 4), engine="numpy")
    xr.testing.assert_equal(grown, whole)
    assert grown.attrs["spec"] == whole.attrs["spec"]
    assert "nu" in xr.open_zarr(tmp_path / "store").coords
    assert (
        Description.of(whole).viscosity == name_in_spec(sweep.Spec(**spec(IN_SIGMA2))) == "sigma2"
    )
    assert sweep.Spec(**spec(order[0])) == sweep.Spec(**spec(order[1]))
