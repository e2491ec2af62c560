import json
import os
import shutil
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import pytest

import sweep
from support import (
    ROOT,
    SWEEP,
    assert_same,
    cli,
    markers,
    own_client,
    running,
    small,
    wait_for,
    write_toml,
)
from sweep._batch.experiment import Experiment
from sweep._store.files import lease
from sweep._store.status import study_status
from sweep._store.study import open_study


@pytest.mark.slow
def test_a_failing_batch_is_reported_with_its_cell_and_the_others_go_on(run, client, tmp_path):
    run(small(runs=2))
    obstacle = tmp_path / "store/psi/c.1.0.0.1"
    obstacle.mkdir()
    arguments = "run", write_toml(tmp_path / "s.toml", small()), "--store", tmp_path / "store"
    result = cli(*arguments, "--scheduler", client.scheduler.address, code=1)
    assert "Batch 1 (N = 40, h = 1/4, sigma2 = 0.2) failed: IsADirectoryError" in result.stderr
    assert len(markers(tmp_path / "store")) == 11
    obstacle.rmdir()
    assert_same(run(small()), run(small(), "clean"))


@pytest.mark.slow
def test_a_run_stops_early_when_everything_fails(run, tmp_path, capsys):
    run(small(runs=2))
    for name in [f"c.{i}.{j}.0.{b}" for i in (0, 1) for j in (0, 1) for b in range(1, 20)]:
        (tmp_path / "store/psi" / name).mkdir()
    with pytest.raises(sweep.RunError, match="Stopped early"):
        run(small(runs=40))
    assert capsys.readouterr().err.count("failed") == 10


@pytest.mark.slow
def test_a_full_disk_gives_a_clear_message_and_a_store_that_resumes(run, tmp_path):
    disk, spec = tmp_path / "disk", small(runs=60)
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "tmpfs", disk, "-o"]
    if not shutil.which("mount") or subprocess.run([*mount, "size=2m"], check=False).returncode:
        pytest.skip("mounting a small disk needs root")
    try:
        with pytest.raises(sweep.RunError, match="the disk is full"):
            run(spec, "disk/store")
        assert 0 < sweep.errors(disk / "store").runs.sum() < 240
        subprocess.run([*mount, "remount,size=50m"], check=True)
        assert_same(run(spec, "disk/store"), run(spec))
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.mark.slow
def test_a_second_writer_is_refused_while_readers_work(run, tmp_path, monkeypatch):
    spec, store = small(N=10, h=0.5), tmp_path / "store"
    compute, checked = Experiment.run, threading.Event()
    begun = []

    def hold_the_third_batch(*arguments):
        begun.append(None)
        if len(begun) == 3:
            checked.wait()
        return compute(*arguments)

    monkeypatch.setattr(Experiment, "run", hold_the_third_batch)
    command = [*SWEEP, "run", write_toml(tmp_path / "s.toml", spec), "--store", store]
    with (
        own_client(processes=False, protocol="tcp://") as held,
        running([*command, "--scheduler", held.scheduler.address], tmp_path / "log") as writer,
    ):
        try:
            wait_for(lambda: len(markers(store)) == 2 or writer.poll() is not None)
            assert writer.poll() is None, (tmp_path / "log").read_text()
            with pytest.raises(sweep.InputError, match=f"being written by process {writer.pid} on"):
                run(spec)
            assert study_status(open_study(store))["batches_done"] == 2
            assert sweep.errors(store).strong_error.notnull().all()
        finally:
            checked.set()
        assert writer.wait() == 0
    assert len(markers(store)) == 3


def test_a_writer_on_another_machine_holds_the_store_only_while_alive(run, tmp_path, monkeypatch):
    owner = {"machine": "node7", "pid": 1, "birth": 0, "since": "2000-01-01T00:00:00"}
    now, alive = 0.0, True

    def sleep(seconds):
        """Time passes only here, and the other writer beats every two seconds while it lives."""
        nonlocal now
        now += seconds
        if alive:
            beat = json.dumps(owner | {"beat": now // 2})
            (tmp_path / "store" / lease.FOLDER / "other").write_text(beat)

    run(small(runs=2))
    clock = SimpleNamespace(monotonic=lambda: now, sleep=sleep, time=time.time)
    monkeypatch.setattr(lease, "time", clock)
    sleep(0)
    with pytest.raises(sweep.InputError, match="node7"):
        run(small())
    alive = False
    assert run(small()).done.all()


@pytest.mark.slow
def test_batches_that_cannot_fit_the_memory_or_the_lifetime_are_reported(tmp_path, capsys):
    def shorten(dask_worker):
        """The worker lives 2 s, on a clock by which each particle-step takes a microsecond."""
        from sweep._execution.worker import task

        watch, done = task._BatchWatchdog.__call__, []

        def timed(watchdog, work):
            done.append(work)
            watch(watchdog, work)

        task._BatchWatchdog.__call__ = timed
        task.time = SimpleNamespace(**vars(time) | {"monotonic": lambda: 1e-6 * sum(done)})
        dask_worker.lifetime = 2

    with own_client(memory_limit="1GB") as client:
        client.run(shorten)
        with pytest.raises(sweep.RunError, match="6 batches were not computed"):
            sweep.run(small(N=[1, 10**6, 10**8], h=1e-3), tmp_path / "store", client)
    messages = capsys.readouterr().err
    assert "GB of memory, and a worker has 1.00 GB" in messages
    assert "a worker lives 2 s" in messages
    assert sweep.errors(tmp_path / "store").runs.squeeze().values.tolist() == [6, 0, 0]


@pytest.mark.slow
def test_workers_with_other_code_are_refused_before_any_batch(tmp_path):
    other = shutil.copytree(ROOT / "sweep", tmp_path / "other/sweep")
    (other / "_version.py").write_text('VERSION = "0.0.1"')
    with own_client(workers=0) as client:
        worker = [sys.executable, "-m", "distributed.cli.dask_worker", client.scheduler.address]
        worker += ["--no-nanny", "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        with (
            running(worker, tmp_path / "log", cwd=other.parent),
            pytest.raises(sweep.InputError, match=r"runs rank-sweep 0\.0\.1.*Install the same"),
        ):
            sweep.run(small(), tmp_path / "store", client)
    assert not markers(tmp_path / "store")


@pytest.mark.slow
def test_workers_that_see_another_folder_at_the_stores_path_are_refused(run, tmp_path):
    private = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs tmpfs "$0" && exec "$@"']
    if os.geteuid() or subprocess.run([*private, tmp_path, "true"], check=False).returncode:
        pytest.skip("a worker with a disk of its own needs root")
    (tmp_path / "local").mkdir()
    with own_client(workers=0) as client:
        worker = [sys.executable, "-m", "distributed.cli.dask_worker", client.scheduler.address]
        worker += ["--no-nanny", "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        with (
            running([*private, tmp_path / "local", *worker], tmp_path / "log"),
            pytest.raises(sweep.InputError, match="does not see the store"),
        ):
            sweep.run(small(), tmp_path / "local/store", client)


@pytest.mark.slow
def test_a_short_campaign_of_kills_loses_nothing():
    script = ROOT / "benchmarks/faults.py"
    result = subprocess.run([sys.executable, script, "8"], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert int(result.stdout.split()[0]) >= 8
