"""Sweeps that are submitted to a real detached process."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

import sweep
from support import (
    SWEEP,
    alive,
    assert_same,
    cli,
    family,
    markers,
    running,
    small,
    unpacked,
    wait_for,
    write_toml,
)
from sweep._submit import submit as submitting

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error:.*missing or damaged")]

SPEC = small(measure={"K": 50, "observables": ["variance"]})
PATIENCE = 240  # seconds

# Once the store has a batch, this observable holds up any other process until `gate` is removed.
FUNCTIONS = """
import glob, os, time

def variance(x):
    while os.getpid() != {pid} and os.path.exists("gate") and glob.glob("s.zarr/done/c.*"):
        time.sleep(0.01)
    return x.var(axis=1)
"""


def detached_processes(folder):
    """The jobs whose logs are in this folder."""
    jobs = []
    for process in psutil.process_iter(["cmdline"]):
        words = process.info["cmdline"] or []
        if "sweep._submit.job" in words and any(word.startswith(f"{folder}/") for word in words):
            jobs.append(process)
    return alive(jobs)


def kill(process):
    with suppress(psutil.NoSuchProcess):
        members = family(process.pid)
        for member in members:
            with suppress(psutil.NoSuchProcess):
                member.kill()
        wait_for(lambda: not alive(members))


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    for process in detached_processes(tmp_path):
        kill(process)


@pytest.fixture
def submit_suspended(monkeypatch):
    """`sweep.submit`, whose process is suspended before it can take the lease. It is returned."""
    start_detached = submitting.start_detached

    def start_and_suspend(submission):
        [job] = start_detached(submission)
        os.kill(job.process.pid, signal.SIGSTOP)
        return [job]

    def submit(*arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr(submitting, "start_detached", start_and_suspend)
            [job] = sweep.submit(*arguments, **options).jobs
        return psutil.Process(int(job["id"]))

    return submit


@pytest.fixture
def gate(tmp_path):
    """The files of a sweep that stops part of the way, and the file whose removal lets it go on."""
    write_toml(tmp_path / "s.toml", SPEC)
    (tmp_path / "f.py").write_text(FUNCTIONS.format(pid=os.getpid()))
    (tmp_path / "gate").touch()
    return tmp_path / "gate"


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """What `run` gives for the sweep of `gate`."""
    spec = small(measure={"K": 50, "observables": {"variance": lambda x: x.var(axis=1)}})
    return sweep.run(spec, tmp_path_factory.mktemp("plain") / "s.zarr", progress=False)


def finished(store):
    return sweep.wait(store, PATIENCE, progress=False)


def type_in_a_shell(command):
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    subprocess.run(command, shell=True, check=True, env=os.environ | {"PATH": path})


def test_a_sweep_outlives_its_shell_and_keeps_other_writers_out(gate, plain, tmp_path):
    command = shlex.join([*SWEEP, "submit", "s.toml", "--functions", "f.py"])
    with running(["sh", "-c", f"{command} && touch submitted && sleep 600"], "said") as shell:
        wait_for(lambda: Path("submitted").exists() or shell.poll() is not None)
        os.killpg(shell.pid, signal.SIGHUP)
    assert "To follow it: sweep status s.zarr --wait" in Path("said").read_text()

    wait_for(lambda: markers("s.zarr"))
    during = sweep.status("s.zarr")
    [job] = during.jobs
    assert (during.running, during.stopped_short, job["state"]) == (True, False, "running")
    assert 0 < during.batches_done < during.batches_total == 12
    assert sweep.open("s.zarr").done.sum() >= during.batches_done
    with pytest.raises(TimeoutError, match=r"\d+/12 batches; jobs: 1 running"):
        sweep.wait("s.zarr", timeout=0, progress=False)

    with running([*SWEEP, "status", "s.zarr", "--wait"], "waited") as waiting:
        wait_for(lambda: "batches" in Path("waited").read_text())
        waiting.send_signal(signal.SIGINT)
        assert waiting.wait() == 130
    assert "The work goes on" in Path("waited").read_text()

    for words in (
        ["submit", "s.toml"],
        ["submit", "s.zarr"],
        ["run", "s.toml"],
        ["resume", "s.zarr"],
    ):
        assert f"as process {job['id']}" in cli(*words, "--functions", "f.py", code=2).stderr

    gate.unlink()
    assert_same(finished("s.zarr"), plain)
    assert json.loads(cli("status", "s.zarr", "--json").stdout)["jobs"][0]["state"] == "finished"
    cli("verify", "s.zarr")
    wait_for(lambda: not detached_processes(tmp_path))


def test_after_a_kill_and_a_cancel_the_printed_command_goes_on(gate, plain, tmp_path):
    cli("submit", "s.toml", "--functions", "f.py")
    wait_for(lambda: markers("s.zarr"))
    [process] = detached_processes(tmp_path)
    kill(process)
    kept = markers("s.zarr")
    Path("s.toml").unlink()

    with pytest.raises(sweep.RunError, match=r"(?s)It was killed.*job-1\.log.*To go on: sweep sub"):
        finished("s.zarr")
    printed = cli("status", "s.zarr", "--wait", code=1).stdout
    [command] = re.findall("To go on: (.*)", printed)
    cli(*shlex.split(command)[1:])

    wait_for(lambda: sweep.status("s.zarr").jobs[0]["state"] == "running")
    cancelled = sweep.cancel("s.zarr")
    assert not detached_processes(tmp_path)
    assert (cancelled.running, cancelled.error) == (False, None)
    assert cancelled.jobs[0]["state"] == "cancelled"

    gate.unlink()
    type_in_a_shell(cancelled.continue_with)
    assert_same(finished("s.zarr"), plain)
    assert kept.items() <= markers("s.zarr").items()


@pytest.mark.parametrize("harm", ["removed", "damaged"])
def test_a_process_can_be_stopped_without_its_record(gate, plain, tmp_path, harm):
    cli("submit", "s.toml", "--functions", "f.py")
    wait_for(lambda: markers("s.zarr"))
    if harm == "removed":
        shutil.rmtree("s.zarr/_sweep/submission")
    else:
        [record] = Path("s.zarr/_sweep/submission").glob("*.open")
        record.write_text("{")
        assert not sweep.cancel("s.zarr").running
    wait_for(lambda: not detached_processes(tmp_path))

    assert sweep.status("s.zarr").jobs == []
    cli("resume", "s.zarr", "--functions", "f.py")
    assert_same(sweep.open("s.zarr"), plain)


def test_later_edits_change_nothing(tmp_path, monkeypatch, submit_suspended):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("edited_steps.py").write_text(
        "def step(x, drift, h, sigma, normals):\n"
        "    return x + h * drift - sigma * h**0.5 * normals()\n"
    )
    Path("sample.csv").write_text("x\n0\n0.5\n2\n")
    from edited_steps import step

    power = [2]
    spec = small(
        h=0.5,
        model={"initial": {"sample": "sample.csv"}},
        scheme={"step": {"mirrored": step, "ours": None}},
        measure={"K": 50, "observables": {"moment": lambda x: (x ** power[0]).mean(axis=1)}},
    )
    try:
        expected = sweep.run(spec, "plain.zarr", progress=False)
        process = submit_suspended(spec, "s.zarr")
    finally:
        del sys.modules["edited_steps"]

    power[0] = 3
    Path("edited_steps.py").write_text("raise SystemExit\n")
    Path("sample.csv").write_text("7\n")
    process.resume()
    assert_same(finished("s.zarr"), expected)


def test_a_store_gains_runs_cells_and_a_dimension(submit_suspended, capsys):
    first = small(N=40, h=0.5, runs=4, measure={"K": 50, "control": True})
    second = first | {"runs": 6, "scheme": {"ties": ["max", "ordinal"]}}
    second["grid"] = first["grid"] | {"N": 5}
    for store in "s.zarr", "plain.zarr":
        before = sweep.run(first, store, progress=False).compute()
    expected = sweep.run(second, "plain.zarr", progress=False)

    process = submit_suspended(write_toml(Path("s.toml"), second))
    assert "sweep.wait('s.zarr')" in capsys.readouterr().err
    Path("s.toml").write_text("runs = 1000")
    waiting = sweep.status("s.zarr")
    assert_same(sweep.open("s.zarr"), before)
    assert (waiting.batches_done, waiting.batches_total) == (2, 8)

    process.resume()
    while (current := sweep.status("s.zarr")).running:
        assert current.batches_total == 8
        assert sweep.open("s.zarr").done.sum() >= current.batches_done
        psutil.wait_procs([process], timeout=0.1)
    assert_same(finished("s.zarr"), expected)
    assert current.cells == sweep.status("plain.zarr").cells
    for early, late in zip(waiting.cells, current.cells, strict=True):
        assert early | {"runs_done": late["runs_done"]} == late


def test_a_store_of_an_earlier_release_grows_as_it_does_by_run(tmp_path):
    for store in "s.zarr", "plain.zarr":
        unpacked("format-1", tmp_path / store)
    spec = {
        "seed": 5,
        "runs": 6,
        "model": {"flux": "traffic", "initial": {"sample": [0, 1, 1]}},
        "grid": {"N": [4, 9], "h": 0.5, "sigma2": 0.2},
        "scheme": {"start": "iid"},
        "measure": {"K": 10, "times": [0], "test_functions": {"mean": "x"}},
    }
    sweep.submit(spec, "s.zarr")
    assert_same(finished("s.zarr"), sweep.run(spec, "plain.zarr", progress=False))


def test_a_function_that_fails_in_the_job_is_reported_with_its_log():
    submitter = os.getpid()

    def fragile(x):
        if os.getpid() != submitter:
            raise ValueError("no licence on this node")
        return x.var(axis=1)

    spec = small(N=5, h=0.5, measure={"K": 50, "observables": {"fragile": fragile}})
    sweep.submit(spec, "s.zarr")
    with pytest.raises(sweep.RunError, match=r"(?s)no licence.*To go on: sweep\.submit\(spec, "):
        finished("s.zarr")
    failed = sweep.status("s.zarr")
    assert failed.jobs[0]["state"] == "failed"
    assert "no licence on this node" in Path(failed.log).read_text()


def test_a_target_is_reached_with_the_runs_that_run_takes():
    spec = small(N=20, h=0.5, runs=10, target={"precision": 0.1, "max_runs": 200})
    expected = sweep.run(spec, "plain.zarr", progress=False)
    assert expected.sizes["run"] > 10
    sweep.submit(spec, "s.zarr")
    assert_same(finished("s.zarr"), expected)


def test_wait_follows_a_plain_run(gate, plain):
    with running([*SWEEP, "run", "s.toml", "--functions", "f.py"], "log"):
        wait_for(lambda: markers("s.zarr"))
        with pytest.warns(sweep.SweepWarning, match="stops with Ctrl-C"):
            during = sweep.cancel("s.zarr")
        assert (during.running, during.jobs, during.stopped_short) == (True, [], False)
        gate.unlink()
        assert_same(finished("s.zarr"), plain)


def test_a_notebook_submits_restarts_its_kernel_waits_and_plots(gate, plain, tmp_path, monkeypatch):
    from jupyter_client.manager import start_new_kernel

    monkeypatch.delenv("MPLBACKEND")
    manager, kernel = start_new_kernel(startup_timeout=PATIENCE, cwd=str(tmp_path))

    def shown_by(cell):
        messages = []
        reply = kernel.execute_interactive(cell, output_hook=messages.append, timeout=PATIENCE)
        assert reply["content"]["status"] == "ok", reply["content"]
        return [message["content"].get("data", {}) for message in messages]

    try:
        shown = shown_by(
            f"{FUNCTIONS.format(pid=0)}\n"
            f"import sweep\nspec = {SPEC}\n"
            "spec['measure']['observables'] = {'variance': lambda x: variance(x)}\n"
            "sweep.submit(spec, 's.zarr')"
        )
        assert any("0 of 12 batches" in data.get("text/html", "") for data in shown)

        manager.restart_kernel(now=True)
        kernel.wait_for_ready(timeout=PATIENCE)
        assert sweep.status("s.zarr").running
        gate.unlink()
        shown = shown_by(
            "assert 'spec' not in globals()\n"
            "import sweep\n"
            "sweep.plot.errors(sweep.errors(sweep.wait('s.zarr')));"
        )
    finally:
        kernel.stop_channels()
        manager.shutdown_kernel(now=True)

    assert any('<progress value="1.0000">' in data.get("text/html", "") for data in shown)
    assert any("image/png" in data for data in shown)
    np.testing.assert_array_equal(sweep.open("s.zarr").observed, plain.observed)
