"""A list of diffusions is a dimension of a study like any other."""

import shutil

import pytest
import xarray as xr

import sweep
from support import assert_same
from sweep._cautions import store_remarks
from sweep._cli import upkeep
from sweep._remarks import Kind
from sweep._store.sharing.merge import merge
from sweep._store.study import open_study

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::sweep.SweepWarning"),
    pytest.mark.usefixtures("rough_references"),
]


def rising(u):
    return 1 + u


def spec(**model):
    grid = {"N": 6, "h": 0.5, "sigma": 0}
    return {"runs": 2, "batch_size": 2, "grid": grid, "measure": {"K": 20}, "model": model}


def noisy(**model):
    return spec(**model) | {"grid": {"N": 6, "h": 0.5, "sigma": [0, 1]}}


def test_a_plain_store_gains_diffusions_and_is_shared_and_restored(run, client, tmp_path):
    store, plain = tmp_path / "store", run(noisy()).compute()
    whole = run(noisy(diffusion=[1, "2 + u*u", rising])).compute()
    assert whole.diffusion.values.tolist() == ["1", "2 + u*u", "rising"]
    xr.testing.assert_equal(whole.w1.sel(diffusion="1", drop=True), plain.w1)
    assert len(set(whole.w1.sel(sigma=1, run=0).values.ravel())) == 3
    errors = sweep.errors(whole)
    upkeep.export(str(store), tmp_path / "store.nc")
    merge([store], tmp_path / "merged")
    for copy in shutil.make_archive(store, "zip", store), "store.nc", "merged":
        xr.testing.assert_equal(sweep.errors(tmp_path / copy), errors)
    catalogue = open_study(store).catalogue
    folders = {catalogue.labels(folder)["diffusion"]: folder for folder in catalogue.variants}
    shutil.rmtree(store / folders["2 + u*u"])
    shutil.rmtree(store / folders["rising"] / "done")
    assert_same(sweep.resume(store, client, progress=False), whole)


def test_a_lost_default_diffusion_is_restored_from_another(run, client, tmp_path):
    whole = run(spec(diffusion=["1", rising])).compute()
    study = open_study(tmp_path / "store")
    shutil.rmtree(study.labelled()[0][1].files.url)
    assert_same(sweep.resume(tmp_path / "store", client, progress=False), whole)


def test_plain_stores_merge_into_a_study_of_diffusions(run, tmp_path):
    run(spec(diffusion=["u"]))
    run(spec(), "plain")
    merge([tmp_path / "plain"], tmp_path / "store")
    assert sweep.open(tmp_path / "store").diffusion.values.tolist() == ["1", "u"]


def test_a_listed_parameter_may_be_named_diffusion(run):
    model = {"flux": "diffusion * u^2"}
    run(noisy(**model, parameters={"diffusion": [1]}))
    ds = run(noisy(**model, parameters={"diffusion": [1, 2]}))
    assert ds.diffusion.values.tolist() == [1, 2]
    assert sweep.rates(ds.sel(sigma=1), "w1").proved == 0.5


def test_hypotheses_are_judged_only_for_the_papers_diffusion(run):
    ds = run(spec(flux="abs(u - 0.3)", diffusion=["1", rising]))
    assert [remark.kind for remark in store_remarks(ds)] == [Kind.HYPOTHESIS]
    assert store_remarks(ds.sel(diffusion="rising")) == []
