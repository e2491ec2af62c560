"""What a dataset says about the sweep that made it."""

import pytest
import xarray as xr

import sweep
from sweep._store.description import Description
from sweep._store.sharing.export import export
from sweep._store.spec import stored_settings
from sweep._store.study import open_study


def cubic(u):
    return u**3


def test_an_export_says_that_it_lacks_a_python_flux_which_its_store_has(run, tmp_path):
    spec = {
        "runs": 1,
        "grid": {"N": 4, "h": 1, "sigma": 1},
        "model": {"flux": ["traffic", cubic], "T": 2},
        "measure": {"K": 8},
    }
    ds = run(spec, engine="numpy")
    export(open_study(tmp_path / "store"), tmp_path / "out.nc")
    exported = sweep.open(tmp_path / "out.nc")
    assert Description.of(exported).shared.T == 2

    # The function's name is also that of one of our own fluxes, which it must not be taken for.
    [in_store] = Description.of(ds.sel(flux="cubic")).variants
    known = in_store.known_settings()
    u, flux = known.settings.model.flux.values
    assert not known.unknown
    assert flux == pytest.approx(u**3)
    assert known.settings == stored_settings(in_store.own_store())

    function, formula = Description.of(exported).variants
    assert function.own_store() is None
    assert function.known_settings().unknown == {"flux"}
    assert not formula.known_settings().unknown
    assert formula.known_settings().settings.model.flux == "traffic"


@pytest.mark.parametrize("spec", ["{", "[]", 3])
def test_altered_settings_are_refused(spec):
    description = Description.of(xr.Dataset(attrs={"spec": spec}))
    with pytest.raises(sweep.InputError, match="altered"):
        _ = description.variants
