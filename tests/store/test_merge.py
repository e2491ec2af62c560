"""Merging stores."""

import shutil

import pytest

import sweep
from support import assert_same, cli, contents, small
from sweep._store.sharing.merge import merge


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
