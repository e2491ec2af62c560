import json
import shutil

import numpy as np
import pytest
import xarray as xr

import sweep
from support import assert_same, cli, contents, markers, small
from sweep._store.sharing.merge import merge


@pytest.mark.slow
def test_growth_in_any_order_computes_only_new_batches_and_equals_one_sweep(run, tmp_path):
    final, seen = small(N=[3, 5, 40], h=[0.125, 0.25, 0.5], sigma2=[0.1, 0.2], runs=8), {}
    for spec in small(), small(runs=8), small(N=3, h=0.125, sigma2=0.1), final:
        run(spec)
        assert seen.items() < markers(tmp_path / "store").items()
        seen = markers(tmp_path / "store")
    assert len(seen) == 3 * 3 * 2 * 4
    assert_same(sweep.open(tmp_path / "store"), run(final, "once"))
    plain = xr.open_zarr(tmp_path / "store").sortby(["N", "h", "sigma"]).set_xindex("sigma2")
    assert_same(plain, sweep.open(tmp_path / "once"))


@pytest.mark.slow
def test_cells_that_nobody_asked_for_are_not_computed_or_listed(run, tmp_path):
    run(small(N=5, h=0.5))
    runs = sweep.errors(run(small(N=9, h=0.25, runs=2))).runs.squeeze()
    assert runs.values.tolist() == [[0, 6], [2, 0]]
    rows = json.loads(cli("resume", tmp_path / "store", "--format", "json").stdout)
    assert [(row["N"], row["h"], row["runs"]) for row in rows] == [(5, 0.5, 6), (9, 0.25, 2)]


def test_asking_for_less_or_for_nearly_the_same_changes_nothing(run, tmp_path):
    run(small(sigma2=0.3))
    before = contents(tmp_path)
    run(small(N=5.0, sigma2=0.1 + 0.2, runs=2, batch_size=None))
    run(small(grid={"N": 40, "h": "1/4", "sigma": np.sqrt(0.3)}))
    assert contents(tmp_path) == before


@pytest.mark.slow
def test_merge_counts_a_shared_run_once_and_leaves_its_sources_alone(run, tmp_path):
    run(small(N=40, runs=8), "a")
    run(small(runs=4), "b")
    before = contents(tmp_path / "a") | contents(tmp_path / "b")
    assert "Copied 12 batches" in cli("merge", "a", "b", "--into", "c", cwd=tmp_path).stdout
    assert sweep.errors(tmp_path / "c").runs.squeeze().values.tolist() == [[4, 4], [8, 8]]
    assert contents(tmp_path / "a") | contents(tmp_path / "b") == before
    assert merge([tmp_path / "a"], tmp_path / "c") == 0
    assert_same(run(small(runs=8), "c"), run(small(runs=8), "once"))


def test_merge_refuses_other_settings_by_name(run, tmp_path):
    run(small(), "a")
    run(small(seed=3), "b")
    with pytest.raises(sweep.InputError, match="seed = 3 differs"):
        merge([tmp_path / "a", tmp_path / "b"], tmp_path / "c")
    assert not (tmp_path / "c").exists()


def test_merge_takes_a_damaged_batch_from_the_other_store(run, tmp_path):
    whole = run(small(), "a")
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    (tmp_path / "b/psi/c.0.0.0.1").write_bytes(b"rot")
    merge([tmp_path / "b", tmp_path / "a"], tmp_path / "c")
    assert_same(sweep.open(tmp_path / "c"), whole)
    with pytest.raises(sweep.DamagedStoreError, match="batch 1"):
        merge([tmp_path / "b"], tmp_path / "d")


@pytest.mark.slow
def test_export_keeps_results_and_provenance_and_overwrites_nothing(run, tmp_path):
    run(small(runs=2), engine="numpy")
    ds = run(small(N=5))
    cli("export", "store", "all.nc", cwd=tmp_path)
    with xr.open_dataset(tmp_path / "all.nc") as exported:
        xr.testing.assert_equal(exported[list(ds)].set_xindex("sigma2"), ds)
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
