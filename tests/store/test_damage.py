import json
import shutil

import pytest
import xarray as xr

import sweep
from support import (
    HARMS,
    assert_plain_xarray_agrees,
    assert_same,
    cli,
    contents,
    markers,
    repair,
    small,
)
from sweep._store.manifest import parse, serialise
from sweep._store.store import open_store
from sweep._store.verify import find_damage


@pytest.fixture(scope="module")
def original(client, tmp_path_factory):
    path = tmp_path_factory.mktemp("original")
    sweep.run(small(), path, client, progress=False)
    return path


@pytest.fixture
def store(original, tmp_path):
    return shutil.copytree(original, tmp_path / "store")


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("chunk", ["psi/c.1.0.0.2", "cdf_count/c.1.0.0.2.0", "done/c.1.0.0.2"])
def test_a_damaged_chunk_never_becomes_a_number(original, store, client, chunk, harm):
    HARMS[harm](store / chunk)
    message = r"batch 2 \(N = 40, h = 1/4, sigma2 = 0.2\).*--repair"
    with pytest.raises(sweep.DamagedStoreError, match=message):
        sweep.errors(store)
    with pytest.raises(sweep.DamagedStoreError, match=message):
        sweep.open(store)[chunk.split("/")[0]].load()
    assert_same(sweep.open(store).sel(N=5), sweep.open(original).sel(N=5))
    before = markers(store)
    repair(store, client)
    assert_same(sweep.open(store), sweep.open(original))
    assert {name for name, _ in markers(store).items() - before.items()} == {"c.1.0.0.2"}


def test_verify_notices_a_flipped_bit_in_any_file(store):
    files = [path for path in store.rglob("*") if path.is_file()]
    assert len(files) > 100
    for path in files:
        sound = path.read_bytes()
        HARMS["flipped"](path)
        assert find_damage(open_store(store)), path
        path.write_bytes(sound)
    assert not find_damage(open_store(store))


@pytest.mark.parametrize("pattern", ["_sweep", "zarr.json", "*/zarr.json", "N", "weak_*", "w1"])
def test_repair_rebuilds_whatever_a_purge_took(original, store, client, pattern):
    purged = list(store.glob(pattern))
    assert purged
    for path in purged:
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    repair(store, client)
    assert not find_damage(open_store(store))
    assert_plain_xarray_agrees(xr.open_zarr(store), sweep.open(original))


@pytest.mark.slow
def test_the_commands_report_damage_and_mend_it(store, client):
    (store / "w1/c.0.0.0.0").unlink()
    assert json.loads(cli("status", store, "--json", code=1).stdout)["batches_done"] == 11
    assert "batch 0 (N = 5" in cli("verify", store, code=1).stdout
    cli("verify", store, "--repair", "--scheduler", client.scheduler.address)
    assert "All 12 finished batches are sound" in cli("verify", store).stdout


def test_running_again_recomputes_a_purged_chunk(original, store, run):
    (store / "w1/c.0.0.0.0").unlink()
    assert_same(run(small()), sweep.open(original))


def test_plain_xarray_checks_the_checksums_too(store):
    HARMS["flipped"](store / "psi/c.0.0.0.0")
    with pytest.raises(ValueError, match="checksum"):
        xr.open_zarr(store).psi.load()


def test_a_store_with_no_manifest_left_is_not_overwritten(store, run):
    (store / "zarr.json").unlink()
    (store / "_sweep/manifest.json").unlink()
    before = contents(store)
    with pytest.raises(sweep.DamagedStoreError, match="backup"):
        run(small(seed=1))
    assert contents(store) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format_version": 2}, "Upgrade rank-sweep"), ({"stream_version": 0}, "random stream")],
)
def test_a_store_of_another_version_is_not_extended(store, run, change, message):
    path = store / "_sweep/manifest.json"
    path.write_text(serialise(parse(path.read_text(), "").model_copy(update=change)))
    before = contents(store)
    with pytest.raises(sweep.InputError, match=message):
        run(small(runs=8))
    assert contents(store) == before
