import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import sweep
from support import (
    SWEEP,
    alive,
    assert_plain_xarray_agrees,
    assert_same,
    cli,
    contents,
    family,
    listening_hosts,
    markers,
    running,
    small,
    wait_for,
    write_toml,
)

LONG = small(N=[20000, 30000], h=0.01, runs=200, batch_size=10)


def test_engines_and_grid_orders_give_identical_stores(run):
    assert_same(
        run(small(), "a", engine="numpy"), run(small(N=[40, 5], h=[0.25, 0.5]), "b", engine="auto")
    )


def test_batch_size_changes_no_per_run_value_and_no_total_count(run):
    a, b = run(small(batch_size=1), "a"), run(small(batch_size=6), "b")
    assert a.psi.notnull().all()
    xr.testing.assert_equal(a[["psi", "w1", "l2_squared"]], b[["psi", "w1", "l2_squared"]])
    xr.testing.assert_equal(a.cdf_count.sum("batch"), b.cdf_count.sum("batch"))


@pytest.mark.parametrize("engine", ["numpy", "auto"])
@pytest.mark.slow
def test_one_worker_without_simd_equals_two_with_it(run, tmp_path, engine):
    from numpy._core._multiarray_umath import __cpu_dispatch__

    spec = small(N=[7, 5000], scheme={"start": "iid"})
    env = {"NPY_DISABLE_CPU_FEATURES": " ".join(__cpu_dispatch__), "NUMBA_CPU_NAME": "generic"}
    file, store = write_toml(tmp_path / "s.toml", spec), tmp_path / "plain"
    cli("run", file, "--store", store, "--workers", 1, "--engine", engine, env=env)
    assert_same(sweep.open(store), run(spec))


@pytest.fixture(scope="module")
def uninterrupted(client, tmp_path_factory):
    return sweep.run(LONG, tmp_path_factory.mktemp("long") / "store", client, progress=False)


@pytest.mark.parametrize(
    ("stop", "code"), [(signal.SIGKILL, -9), (signal.SIGINT, 130), (signal.SIGTERM, 130)]
)
@pytest.mark.slow
def test_resumed_sweep_equals_uninterrupted_sweep(uninterrupted, client, tmp_path, stop, code):
    file, store, log = write_toml(tmp_path / "s.toml", LONG), tmp_path / "cut", tmp_path / "log"
    with running([*SWEEP, "run", file, "--store", store, "--workers", 2], log) as process:
        wait_for(lambda: len(markers(store)) >= 2)
        processes = family(process.pid)
        assert listening_hosts(processes) == {"127.0.0.1"}
        # A terminal sends Ctrl-C to the whole group.
        (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
        assert process.wait(60) == code
        wait_for(lambda: not alive(processes))
    assert "Traceback" not in log.read_text()
    before = markers(store)
    assert 2 <= len(before) < 40
    partial = sweep.errors(store).squeeze()
    assert partial.runs.sum() == 10 * len(before)
    assert partial.runs.sel(N=30000) > partial.runs.sel(N=20000)  # long batches go first
    cli("run", file, "--store", store, "--scheduler", client.scheduler.address)
    assert before.items() <= markers(store).items()
    assert_same(sweep.open(store), uninterrupted)


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"seed": 1}, "seed = 1 differs"),
        ({"model": {"T": 2}}, "model.T"),
        ({"measure": {"K": 60}}, "measure.K"),
        ({"batch_size": 3}, "batch_size"),
        ({"batch_size": None, "runs": 7}, "Use runs = 8"),
    ],
)
def test_a_changed_setting_is_refused_by_name_and_changes_nothing(run, tmp_path, change, name):
    run(small())
    before = contents(tmp_path)
    with pytest.raises(sweep.InputError, match=name):
        run(small(**change))
    assert contents(tmp_path) == before


def test_a_folder_that_is_not_our_store_is_left_alone(run, tmp_path):
    xr.Dataset({"psi": ("x", [1.0])}).to_zarr(tmp_path / "theirs", consolidated=False)
    (tmp_path / "file").write_text("thesis")
    before = contents(tmp_path)
    for name, reason in ("theirs", "not a rank-sweep store"), ("file", "is a file"):
        with pytest.raises(sweep.InputError, match=reason):
            run(small(), name)
    assert contents(tmp_path) == before


def test_a_finished_sweep_is_not_touched(run, tmp_path):
    run(small())
    before = contents(tmp_path), markers(tmp_path / "store")
    run(small())
    assert (contents(tmp_path), markers(tmp_path / "store")) == before


@pytest.mark.parametrize("consolidated", [True, False])
def test_plain_xarray_reads_the_same_dataset(run, tmp_path, consolidated):
    ds = run(small())
    plain = xr.open_zarr(tmp_path / "store", consolidated=consolidated)
    assert_plain_xarray_agrees(plain, ds)
    assert (plain.cdf_count.dtype, plain.done.dtype) == (np.int64, bool)
    assert ds.psi.dims == ("N", "h", "sigma", "run")
    assert ds.psi.chunks is not None


@pytest.mark.parametrize("given", [{"sigma": 0.3}, {"sigma": 1 / 3}, {"sigma2": 0.002}])
def test_a_cell_is_selected_by_the_value_that_was_typed(run, given):
    ds = run(small(grid={"N": 3, "h": 0.1} | given))
    assert ds.sel(N=3, h=0.1, **given).done.all()
    assert sweep.errors(ds).sel(given).runs.item() == 6


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_leaves_no_process(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import sweep, multiprocessing\n"
        f"ds = sweep.run({small()}, 'store', workers=2, engine='numpy')\n"
        "print(int(ds.done.sum()), multiprocessing.active_children())\n"
    )
    result = subprocess.run(
        [sys.executable, script], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    assert result.stdout == "12 []\n", result.stderr
