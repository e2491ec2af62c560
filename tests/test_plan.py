import json

import pytest

from support import cli, contents, small, write_toml
from sweep._execution.rehearsal import folder_beside
from sweep._store.files import locate


def test_plan_predicts_the_store_and_creates_nothing(run, tmp_path):
    spec = small(measure={"K": 5000}, runs=40)
    write_toml(tmp_path / "s.toml", spec)
    plan = json.loads(cli("plan", "s.toml", "--json", "--workers", 1, cwd=tmp_path).stdout)
    assert [path.name for path in tmp_path.iterdir()] == ["s.toml"]
    run(spec)
    assert plan["batches"] == 80
    assert plan["store_files"] == pytest.approx(len(list(tmp_path.glob("store/**/*"))), abs=3)
    size = sum(map(len, contents(tmp_path / "store").values()))
    assert plan["store_bytes"] == pytest.approx(size, rel=0.3)


def test_finished_sweep_is_planned_to_take_no_time(run, tmp_path):
    write_toml(tmp_path / "s.toml", small())
    run(small(), "s.zarr")
    before = contents(tmp_path)
    plan = json.loads(cli("plan", "s.toml", "--json", "--workers", 1, cwd=tmp_path).stdout)
    assert (plan["batches"], plan["seconds"], plan["longest_batch_seconds"]) == (0, 0, 0)
    assert contents(tmp_path) == before


def test_rehearsal_is_on_the_disk_of_a_store_whose_folders_are_not_made_yet(tmp_path):
    with folder_beside(locate(tmp_path / "a" / "b" / "s.zarr")) as folder:
        assert folder.parent == tmp_path
    assert not list(tmp_path.iterdir())


def test_rehearsal_moves_to_the_local_disk_if_the_place_is_read_only():
    with folder_beside(locate("/proc/s.zarr")) as folder:  # which not even root can write
        assert folder.is_dir()
