"""A sweep of signed data is killed, grown, shared and repaired like any other."""

import os
import shutil
import signal

import numpy as np
import pytest
import xarray as xr

import sweep
from support import (
    SWEEP,
    alive,
    assert_same,
    family,
    markers,
    repair,
    running,
    small,
    wait_for,
    write_toml,
)
from sweep._cli import upkeep
from sweep._store.sharing.merge import merge

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::sweep.SweepWarning")]

SINE = {"flux": "u^2/2", "initial": {"u": "-sin(pi*x)"}, "period": [-1, 1]}
MEASURE = {"K": 50, "control": True, "times": [0, 0.5]}


def sine(**changes):
    return small(**{"N": 6, "h": 0.5, "model": SINE, "measure": MEASURE} | changes)


def test_a_signed_sweep_survives_a_kill_and_grows_to_the_same_bits(run, tmp_path):
    first = sine(N=3000, h=1 / 16, runs=120, batch_size=10, scheme={"start": "iid"})
    file, store = write_toml(tmp_path / "s.toml", first), tmp_path / "cut"
    command = [*SWEEP, "run", file, "--store", store, "--workers", 1, "--engine", "numpy"]
    with running(command, tmp_path / "log") as process:
        wait_for(lambda: markers(store))
        processes = family(process.pid)
        os.kill(process.pid, signal.SIGKILL)
        assert process.wait(60) == -9
        wait_for(lambda: not alive(processes))
    before = markers(store)
    assert 0 < len(before) < 12
    larger = first | {"runs": 130, "grid": first["grid"] | {"N": [2, 3000]}}
    assert_same(run(larger, "cut"), run(larger))
    assert before.items() <= markers(store).items()


def test_zips_exports_merges_and_repairs_keep_the_errors(run, client, tmp_path):
    store = tmp_path / "store"
    whole = run(sine(runs=4, sigma2=[0.2, 1])).compute()
    errors = sweep.errors(whole)
    upkeep.export(str(store), tmp_path / "store.nc")
    for sigma2 in 1, 0.2:
        run(sine(runs=4, sigma2=sigma2), f"part{sigma2}")
    merge([tmp_path / "part1", tmp_path / "part0.2"], tmp_path / "merged")
    for copy in shutil.make_archive(store, "zip", store), "store.nc", "merged":
        xr.testing.assert_equal(sweep.errors(tmp_path / copy), errors)
    merge([store], tmp_path / "regrouped", batch_size=4)
    xr.testing.assert_allclose(sweep.errors(tmp_path / "regrouped").weak_error, errors.weak_error)
    for name in "u_scale", "weak_level_t", "cdf_count":
        next((store / name).glob("c.*")).unlink()
    with pytest.raises(sweep.DamagedStoreError):
        sweep.errors(store)
    repair(store, client)
    assert_same(sweep.open(store), whole)


def test_a_signed_sweep_runs_to_its_target(run):
    errors = sweep.errors(run(sine(runs=10, target={"precision": 0.1, "max_runs": 400}))).squeeze()
    assert 10 < errors.runs < 400
    assert errors.strong_high <= 1.1 * errors.strong_error


def test_a_callable_u_that_rounds_otherwise_grows_and_merges(run, tmp_path):
    def hump(x):
        return np.exp(-4 * x * x)

    def elsewhere(x):
        u = hump(x)
        return np.where(u.view(np.int64) % 7 == 0, np.nextafter(u, 0), u)

    def spec(u, runs):
        return small(N=5, h=0.5, runs=runs, model={"flux": "u^2/2", "initial": {"u": u}})

    begun = run(spec(elsewhere, 2))
    assert run(spec(hump, 6), "ours").attrs != begun.attrs
    assert_same(run(spec(hump, 4)), run(spec(elsewhere, 4), "theirs"))
    with pytest.raises(sweep.InputError, match=r"model\.initial\.u"):
        run(spec(lambda x: hump(x) * (1 + 1e-11), 4))
    assert merge([tmp_path / "ours"], tmp_path / "store") == 1
