"""Ctrl-C, SIGTERM and SIGHUP leave nothing behind, and a program keeps its own handlers."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from support import SWEEP, alive, family, running, small, wait_for, write_toml
from sweep._signals import interrupts_deferred, signals_as_interrupts, tidying_before_death

SIGNALS = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]
CLUSTER = {
    "kind": "slurm",
    "jobs": 2,
    "cores": 1,
    "memory": "1GB",
    "walltime": "10m",
    "host": "127.0.0.1",
}
# Each of these commands waits for the test's leave to answer.
SLOW_SLURM = {
    "sbatch": "touch job; until [ -e submitted ]; do sleep 0.02; done; echo 101",
    "scancel": "touch cancelling; until [ -e cancelled ]; do sleep 0.02; done; rm job",
    "squeue": 'case "$*" in *-n*) [ ! -e job ] || echo 101;; *) echo PENDING,None;; esac',
}
COMMAND = [*SWEEP, "run", "s.toml", "--store", "store"]


def script(arguments):
    return [sys.executable, "-c", f"import sweep; sweep.run('s.toml', 'store', {arguments})"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The current folder, with a sweep file. Children start with SIGHUP heeded, even in `nohup`."""
    monkeypatch.chdir(tmp_path)
    write_toml(tmp_path / "s.toml", small(N=5, h=0.5))
    usual_handler = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    yield tmp_path
    signal.signal(signal.SIGHUP, usual_handler)


@pytest.fixture
def slow_slurm(folder, monkeypatch):
    for name, body in SLOW_SLURM.items():
        Path(name).write_text(f"#!/bin/sh\n{body}\n")
        Path(name).chmod(0o700)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    write_toml(folder / "c.toml", CLUSTER)
    yield
    Path("submitted").touch()
    Path("cancelled").touch()


@pytest.fixture
def own_handlers():
    """Give each signal a handler of the program's own. Yields the signals that it receives."""
    received = []
    usual_handlers = {number: signal.getsignal(number) for number in SIGNALS}
    for number in SIGNALS:
        signal.signal(number, lambda number, frame: received.append(number))
    yield received
    for number, handler in usual_handlers.items():
        signal.signal(number, handler)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "stop", "code"),
    [
        ([*COMMAND, "--cluster", "c.toml"], signal.SIGHUP, 130),
        (script("cluster='c.toml'"), signal.SIGTERM, -signal.SIGTERM),
    ],
    ids=["command", "script"],
)
def test_signals_during_a_slow_sbatch_leave_no_job_and_no_keys(
    folder, slow_slurm, command, stop, code
):
    with running(command, "log") as process:
        wait_for(lambda: Path("job").exists() or process.poll() is not None)
        assert list(folder.glob("sweep-logs/keys-*/*")), Path("log").read_text()
        os.killpg(process.pid, stop)
        Path("submitted").touch()

        wait_for(lambda: Path("cancelling").exists() or process.poll() is not None)
        os.killpg(process.pid, signal.SIGHUP)
        Path("cancelled").touch()
        assert process.wait(60) == code

    assert not Path("job").exists()
    assert not list(folder.glob("sweep-logs/keys-*"))
    assert not list(folder.glob("store/_sweep/writers/*"))
    assert "Traceback" not in Path("log").read_text()


@pytest.mark.slow
def test_a_hangup_during_a_submission_withdraws_its_job(folder, slow_slurm):
    Path("cancelled").touch()
    code = "import sweep; sweep.submit('s.toml', 'store', cluster='c.toml')"
    with running([sys.executable, "-c", code], "log") as process:
        wait_for(lambda: Path("job").exists() or process.poll() is not None)
        os.killpg(process.pid, signal.SIGHUP)
        Path("submitted").touch()
        assert process.wait(60) == -signal.SIGHUP, Path("log").read_text()
    assert Path("cancelling").exists()
    assert not Path("job").exists()


def has_worker(pid):
    with suppress(psutil.Error):
        return any("spawn_main" in " ".join(process.cmdline()) for process in family(pid))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "stop", "code"),
    [
        ([*COMMAND, "--workers", 1], signal.SIGTERM, 130),
        (script("workers=1"), signal.SIGHUP, -signal.SIGHUP),
    ],
    ids=["command", "script"],
)
def test_a_signal_to_the_whole_group_ends_a_starting_cluster_quietly(folder, command, stop, code):
    with running(command, "log") as process:
        wait_for(lambda: has_worker(process.pid))
        processes = family(process.pid)
        os.killpg(process.pid, stop)
        assert process.wait(60) == code
        wait_for(lambda: not alive(processes))

    log = Path("log").read_text()
    assert "Traceback" not in log
    assert "resource_tracker" not in log


@pytest.mark.parametrize("number", SIGNALS)
def test_a_programs_own_handler_is_kept_and_deferred(own_handlers, number):
    with tidying_before_death():
        with pytest.raises(OSError, match="failed"), interrupts_deferred():
            signal.raise_signal(number)
            assert not own_handlers
            raise OSError("The block failed.")
        assert own_handlers == [number]
    signal.raise_signal(number)
    assert own_handlers == [number, number]


@pytest.mark.parametrize("guard", ["signals_as_interrupts", "tidying_before_death"])
def test_nohup_is_respected(guard):
    code = f"""
import signal
from sweep._signals import {guard}, interrupts_deferred
with {guard}():
    with interrupts_deferred():
        signal.raise_signal(signal.SIGHUP)
    signal.raise_signal(signal.SIGHUP)
    print("went on")
"""
    result = subprocess.run(["nohup", sys.executable, "-c", code], capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (0, "went on\n")


@pytest.mark.parametrize("second", SIGNALS)
def test_only_a_second_ctrl_c_cuts_the_tidying_short(own_handlers, second):
    is_tidy = False
    with pytest.raises(KeyboardInterrupt), signals_as_interrupts():
        try:
            signal.raise_signal(signal.SIGHUP)
        finally:
            signal.raise_signal(second)
            is_tidy = True
    assert is_tidy == (second != signal.SIGINT)


@pytest.mark.slow
def test_the_first_job_script_can_be_written_outside_the_main_thread():
    code = """
from concurrent.futures import ThreadPoolExecutor
from sweep._execution.queues.script import _job_class
print(ThreadPoolExecutor().submit(_job_class, "slurm").result().__name__)
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stdout == "SLURMJob\n", result.stderr
