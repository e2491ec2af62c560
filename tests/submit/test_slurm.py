"""Submitting to a real SLURM."""

import math
import os
import shlex
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import sweep
from support import SWEEP, assert_same, cli, markers, small, wait_for, write_toml

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        "SWEEP_TEST_SLURM" not in os.environ, reason="no test SLURM: run under .ci/with-slurm"
    ),
]
CLUSTER = {"kind": "slurm", "cores": 1, "memory": "1GB", "walltime": "10m"}


def queued():
    """The jobs that were submitted from the current folder and have not ended."""
    listed = subprocess.check_output(["squeue", "-h", "-o", "%i %Z"], text=True)
    return [line.split()[0] for line in listed.splitlines() if line.endswith(os.getcwd())]


def kill_without_warning(job):
    """Kill each process of a job, as a lack of memory does. `scancel` would send SIGTERM first."""
    _, *rows = subprocess.check_output(["scontrol", "listpids", job], text=True).splitlines()
    for row in rows:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(int(row.split()[0]))
            if process.name() != "slurmstepd":
                process.kill()


def short_lifetime():
    """Seconds in which a job can start and do a little work, however busy this machine is."""
    began = time.monotonic()
    subprocess.run([sys.executable, "-c", "import distributed, sweep._submit.work"], check=True)
    return math.ceil(5 * (time.monotonic() - began))


def states():
    return [job["state"] for job in sweep.status("s.zarr").jobs]


def cluster_file(**settings):
    return write_toml(Path("c.toml"), CLUSTER | settings)


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    if queued():
        subprocess.run(["scancel", *queued()], check=False)
    wait_for(lambda: not queued())


def test_four_jobs_outlive_their_shell_and_the_death_of_two(run):
    spec = small(N=20000, h=0.02, runs=160, batch_size=4)
    write_toml(Path("s.toml"), spec)
    cluster_file(jobs=4, job_extra_directives=["--hold"])
    command = shlex.join([*SWEEP, "submit", "s.toml", "--engine", "numpy", "--cluster", "c.toml"])
    # The shell hangs up on all that it started, as it does when a terminal is closed.
    subprocess.run(["sh", "-c", f"{command} && kill -HUP 0"], start_new_session=True)

    before = sweep.status("s.zarr")
    assert (before.batches_done, before.batches_total) == (0, 40)
    assert states() == ["waiting"] * 4
    first, second, third, fourth = (job["id"] for job in before.jobs)

    # The survivors are held until then, so that they cannot finish before the others are killed.
    subprocess.run(["scontrol", "release", f"{first},{second}"], check=True)
    wait_for(lambda: len(list(Path().glob("s.zarr/_sweep/submission/*.job-?"))) == 2)
    finished_early = wait_for(lambda: markers("s.zarr"))
    kill_without_warning(first)
    subprocess.run(["scancel", second], check=True)
    subprocess.run(["scontrol", "release", f"{third},{fourth}"], check=True)

    assert_same(sweep.wait("s.zarr", timeout=300, progress=False), run(spec))
    assert states()[:2] == ["failed", "stopped"]
    assert "finished" in states()[2:]
    assert finished_early.keys() < markers("s.zarr").keys()
    cli("verify", "s.zarr")


def test_a_sweep_that_outlasts_a_job_finishes_through_its_renewals(run):
    lifetime = short_lifetime()

    def step(x, drift, h, sigma, normals):
        if os.getenv("SLURM_JOB_ID") and not list(Path().glob("sweep-logs/*/job-1.1.log")):
            time.sleep(lifetime / 20)  # At this pace, the 40 steps would take two lifetimes.
        return x + h * drift + sigma * h**0.5 * normals()

    spec = small(N=5, h=0.5, runs=40, scheme={"step": step})
    cluster = cluster_file(renewals=5, lifetime=f"{lifetime}s")
    sweep.submit(spec, "s.zarr", engine="numpy", cluster=cluster)
    assert len(queued()) == 6

    assert_same(sweep.wait("s.zarr", timeout=300, progress=False), run(spec))
    assert states()[0] == "stopped"
    assert states().count("finished") == 1
    assert sweep.status("s.zarr").error is None


def test_held_jobs_block_other_writers_until_they_are_cancelled_or_lost(run):
    spec = small(N=5, h=0.5)
    write_toml(Path("s.toml"), spec)
    cluster = cluster_file(renewals=1, job_extra_directives=["--hold --job-name=mine"])
    first, successor = (job["id"] for job in sweep.submit(spec, "s.zarr", cluster=cluster).jobs)
    assert f"afterany:{first}" in subprocess.getoutput(f"squeue -h -o %E -j {successor}")

    for command in "submit", "run":
        refusal = cli(command, "s.toml", code=2).stderr
        assert f"slurm jobs {first}, {successor}" in refusal
    cli("cancel", "s.zarr")
    assert not queued()

    sweep.submit(spec, "s.zarr", cluster=cluster)
    subprocess.run(["scancel", *queued()], check=True)
    assert states() == ["failed", "failed"]
    assert "sweep.submit(" in sweep.status("s.zarr").continue_with
    assert run(spec, "s.zarr").done.all()


def test_a_job_that_cannot_start_is_reported_with_the_shells_complaint():
    sweep.submit(small(N=5, h=0.5), "s.zarr", cluster=cluster_file(python="/absent"))
    with pytest.raises(sweep.RunError, match="/absent: No such file"):
        sweep.wait("s.zarr", timeout=120, progress=False)
