"""Lists of initial data and of states: each variant has the numbers of its own plain sweep."""

import shutil

import numpy as np
import pytest
import xarray as xr

import sweep
from support import cli
from sweep._cautions import store_remarks
from sweep._exceptions import InputError
from sweep._spec.load import load
from sweep._spec.schema import variants
from sweep._spec.variant import identity
from sweep._store.description import Description
from sweep._store.sharing.merge import merge
from sweep._store.study import KEY, SPARE, open_study

pytestmark = [
    pytest.mark.filterwarnings("ignore::sweep.SweepWarning"),
    pytest.mark.usefixtures("rough_references"),
]

WIDE, HUMP = {"law": "norm", "scale": 2}, {"u": "exp(-4*x^2)"}


def spec(runs=4, **model):
    grid, measure = {"N": 6, "h": 0.5, "nu": 0.5}, {"K": 8, "times": [0.5]}
    model = {"flux": "u^2/2"} | model
    return {"runs": runs, "batch_size": 2, "grid": grid, "model": model, "measure": measure}


def half_square(u):
    return u * u / 2


@pytest.fixture
def run(run):
    return lambda spec, name="store": run(spec, name, "numpy")


def assert_has(errors, plain, **labels):
    expected = sweep.errors(plain)
    xr.testing.assert_equal(errors.sel(labels, drop=True)[list(expected)], expected)


@pytest.mark.slow
def test_mixed_forms_equal_their_plain_sweeps_in_a_store_and_its_export(run, tmp_path):
    (file := tmp_path / "points.csv").write_text("x\n0.1\n0.7\n-0.4\n")
    forms = {"dirac": "dirac", "points.csv": {"sample": file}, "u = exp(-4*x^2)": HUMP}
    errors = sweep.errors(ds := run(spec(initial=list(forms.values()))))
    cli("export", tmp_path / "store", tmp_path / "out.nc")
    xr.testing.assert_equal(sweep.errors(tmp_path / "out.nc"), errors)
    settings = {v.labels["initial"]: v.stored.table for v in Description.of(ds).variants}
    for n, (label, initial) in enumerate(forms.items()):
        assert_has(errors, run(spec(initial=initial), f"plain{n}"), initial=label)
        assert settings[label] == identity(variants(load(spec(initial=initial)))[0])


@pytest.mark.slow
@pytest.mark.parametrize("flux", ["u^2/2", half_square])
def test_plain_store_gains_states_each_with_its_own_amplitude(run, tmp_path, flux):
    run(spec(flux=flux))
    ds = run(spec(flux=flux, states=[[0, 1], [2, -1]]))
    plain = run(spec(flux=flux, states=[2, -1]), "plain")
    assert_has(sweep.errors(ds), plain, states="[2, -1]")
    assert_has(sweep.errors(ds.sel(states="[2, -1]", drop=True)), plain)
    assert sweep.errors(ds).u_variation.values.ravel().tolist() == [1, 3]
    [selected] = Description.of(ds.sel(states="[2, -1]")).variants
    assert selected.stored == Description.of(plain).variants[0].stored
    merge([tmp_path / "store", tmp_path / "plain"], tmp_path / "merged")
    for key in KEY, SPARE:
        (tmp_path / "merged" / key).unlink()
    xr.testing.assert_equal(sweep.open(tmp_path / "merged"), ds)


@pytest.mark.slow
def test_function_is_not_trusted_over_a_range_that_the_store_lacks(run, tmp_path):
    run(spec(flux=half_square, states=[[0, 1]]))
    with pytest.raises(InputError, match="only over the same range"):
        run(spec(flux=lambda u: u * u, states=[[0, 2]]))
    with pytest.raises(InputError, match="differs from the store's"):
        run(spec(flux=lambda u: u * u, states=[[0, 1], [0, 2]]))
    run(spec(flux=lambda u: u * u, states=[[0, 2]]), "other")
    with pytest.raises(InputError, match="only over the same range"):
        merge([tmp_path / "store", tmp_path / "other"], tmp_path / "merged")
    with pytest.raises(InputError, match="states cannot go with initial"):
        run(spec(flux=half_square, initial=[HUMP]))


@pytest.mark.slow
@pytest.mark.parametrize("model", [{"initial": [WIDE, HUMP]}, {"states": [[0, 1], [1, -1]]}])
def test_resume_restores_a_lost_variant(run, tmp_path, model):
    whole = run(spec(**model)).compute()
    for folder in open_study(tmp_path / "store").stores:
        shutil.rmtree(tmp_path / "store" / folder)
        xr.testing.assert_equal(sweep.resume(tmp_path / "store", None, "numpy"), whole)


@pytest.mark.slow
def test_remarks_are_those_of_each_variant(run):
    ds = run(spec(flux="abs(u)", states=[[1, 2], [-1, 1]]))
    assert store_remarks(ds.sel(states="[-1, 1]")) and not store_remarks(ds.sel(states="[1, 2]"))


def test_copy_of_a_spec_samples_the_function_over_each_range():
    given = sweep.Spec(**spec(flux=half_square, states=[[0, 1], [0, 2]]))
    ends = [v.model.flux.values[1, -1] for v in variants(given.model_copy(update={"runs": 8}))]
    np.testing.assert_allclose(ends, [0.5, 1])  # f(u_R) / (u_R − u_L)
