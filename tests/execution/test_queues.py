import os
import re
import shlex
import signal
import subprocess
from types import SimpleNamespace

import psutil
import pytest

import sweep
from support import (
    ROOT,
    SWEEP,
    assert_same,
    cli,
    listening_hosts,
    markers,
    own_client,
    running,
    small,
    wait_for,
    write_toml,
)
from sweep._execution.queues import batch_queue
from sweep._execution.queues.script import make_job
from sweep._spec.sections.cluster import ClusterSpec, load_cluster

slurm = pytest.mark.skipif(
    "SWEEP_TEST_SLURM" not in os.environ, reason="no test SLURM: run under .ci/with-slurm"
)
CLUSTER = {"kind": "slurm", "cores": 1, "memory": "1GB", "walltime": "10m", "host": "127.0.0.1"}


@pytest.mark.parametrize(
    ("kind", "directive"),
    [
        ("slurm", "#SBATCH -t 02:00:00"),
        ("pbs", "#PBS -l walltime=02:00:00"),
        ("sge", "#$ -l h_rt=02:00:00"),
        ("lsf", "#BSUB -W 02:00\n"),
    ],
)
def test_job_scripts_retire_workers_early_and_quote_paths(tmp_path, monkeypatch, kind, directive):
    monkeypatch.chdir(tmp_path)
    odd = "/my dir/$(touch x); it's"
    cluster = load_cluster(ROOT / f"workflows/clusters/{kind}.toml").model_copy(
        update={"python": odd}
    )
    script = make_job(cluster, "tls://127.0.0.1:1", "job0", {"--tls-key": odd}).job_script()
    assert directive in script
    command = shlex.split(script.splitlines()[-1])
    assert command[0] == command[command.index("--tls-key") + 1] == odd
    assert command[command.index("--lifetime") + 1] == "6900s"
    assert command[command.index("--nthreads") + 1] == "1"


@pytest.mark.parametrize(
    ("change", "requests"),
    [
        ({}, ["-pe smp 8", "-l mem_free=2048M"]),
        ({"cores": 1, "memory": "1GB"}, ["-l mem_free=954M"]),
        ({"resource_spec": "arch=x,h_vmem=4G"}, ["-l arch=x,h_vmem=4G", "-pe smp 8"]),
        ({"job_extra_directives": ["-pe shared 8"]}, ["-l mem_free=2048M", "-pe shared 8"]),
        ({"job_extra_directives": ["-l h_rss=2G"]}, ["-pe smp 8", "-l h_rss=2G"]),
    ],
)
def test_grid_engine_is_asked_once_for_slots_and_memory(tmp_path, monkeypatch, change, requests):
    monkeypatch.chdir(tmp_path)
    cluster = ClusterSpec(**CLUSTER | {"kind": "sge", "cores": 8, "memory": "16GiB"} | change)
    script = make_job(cluster, "tcp://127.0.0.1:1", "job0", {}).job_script()
    assert re.findall(r"#\$ (-pe .*|-l (?!h_rt).*)", script) == requests
    assert "#$ -S /bin/bash\n" in script


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"queue": "a\nrm -rf x"}, "queue = .* may hold only"),
        ({"walltime": "1:30"}, "not a clear duration"),
        ({"memory": 16}, "needs a unit"),
        ({"kind": "slrum"}, "Did you mean slurm"),
        ({"lifetime": "1h"}, "shorter than walltime"),
    ],
)
def test_a_bad_cluster_file_is_refused_by_name(tmp_path, change, message):
    with pytest.raises(sweep.InputError, match=message):
        load_cluster(write_toml(tmp_path / "c.toml", CLUSTER | change))


def arguments(folder, spec, **cluster):
    write_toml(folder / "s.toml", spec)
    write_toml(folder / "c.toml", CLUSTER | cluster)
    return "run", "s.toml", "--cluster", "c.toml"


def jobs(folder, states="pending,running"):
    listed = subprocess.check_output(["squeue", "-h", "-t", states, "-o", "%i %Z"], text=True)
    return [line.split()[0] for line in listed.splitlines() if line.endswith(str(folder))]


@slurm
@pytest.mark.slow
def test_slurm_finishes_a_sweep_through_a_cancelled_job_and_a_retired_one(run, tmp_path):
    """The coordinator is paused while each job is ended, so a short sweep outlasts both."""
    spec, store, log = (
        small(N=20000, h=0.02, runs=480, batch_size=8),
        tmp_path / "s.zarr",
        tmp_path / "log",
    )
    command = [*SWEEP, *arguments(tmp_path, spec, lifetime="20s")]

    def worker_log(job):
        return "".join(path.read_text() for path in tmp_path.glob(f"sweep-logs/*-{job}.err"))

    with running(command, log, cwd=tmp_path) as process:
        wait_for(lambda: markers(store))
        process.send_signal(signal.SIGSTOP)
        [first] = jobs(tmp_path)
        listed = subprocess.check_output(["scontrol", "listpids", first], text=True).splitlines()
        pids = [process.pid, *(int(line.split()[0]) for line in listed[1:])]
        assert listening_hosts(map(psutil.Process, pids)) == {"127.0.0.1"}
        subprocess.run(["scancel", first], check=True)
        process.send_signal(signal.SIGCONT)
        wait_for(lambda: f"Job {first} has ended" in log.read_text() and jobs(tmp_path, "running"))
        [second], count = jobs(tmp_path), len(markers(store))
        wait_for(lambda: len(markers(store)) > count)
        process.send_signal(signal.SIGSTOP)
        expected = run(spec)
        wait_for(lambda: "worker-lifetime-reached" in worker_log(second))
        assert len(markers(store)) < 50  # of 60, so a third job is needed
        process.send_signal(signal.SIGCONT)
        assert process.wait(240) == 0, log.read_text()
    assert f"Job {second} has ended" in log.read_text()
    assert set(re.findall(r"worker at: +(\w+://[\d.]+)", worker_log(second))) == {"tls://127.0.0.1"}
    assert not jobs(tmp_path)
    assert not list(tmp_path.glob("sweep-logs/keys-*"))
    assert_same(sweep.open(store), expected)


@pytest.fixture
def held_jobs(tmp_path, monkeypatch):
    """A driver of one held SLURM job, whose clock jumps so that it asks at every turn."""
    monkeypatch.chdir(tmp_path)
    ticks = iter(range(0, 10**9, 200))
    clock = SimpleNamespace(monotonic=lambda: next(ticks), sleep=lambda seconds: None)
    monkeypatch.setattr(batch_queue, "time", clock)
    with own_client(workers=0) as client:
        cluster = ClusterSpec(**CLUSTER, job_extra_directives=["--hold"])
        yield batch_queue.BatchQueue(cluster, client, {})


@slurm
@pytest.mark.parametrize(
    "setting",
    ["SQUEUE_PARTITION=other", "SQUEUE_STATES=R", "SQUEUE_NAMES=x", "SCANCEL_STATE=RUNNING"],
)
def test_the_users_filters_neither_hide_nor_spare_a_job(held_jobs, tmp_path, monkeypatch, setting):
    held_jobs.supervise(0)
    [first] = jobs(tmp_path)
    with monkeypatch.context() as patch:
        patch.setenv(*setting.split("="))
        held_jobs.supervise(0)
        held_jobs.close()
    assert not jobs(tmp_path)
    assert jobs(tmp_path, "all") == [first]


@slurm
@pytest.mark.slow
def test_a_job_whose_dependency_has_failed_is_cancelled(held_jobs, tmp_path, capsys):
    held_jobs.supervise(0)
    [job] = jobs(tmp_path)
    other = subprocess.check_output(
        ["sbatch", "--parsable", "-H", "--wrap=true"], text=True
    ).strip()
    subprocess.run(["scontrol", "update", f"job={job}", f"dependency=afterok:{other}"], check=True)
    subprocess.run(["scancel", other], check=True)
    subprocess.run(["scontrol", "release", job], check=True)
    wait_for(lambda: "NeverSatisfied" in subprocess.getoutput(f"squeue -o %r -j {job}"))
    held_jobs.supervise(0)
    assert job not in jobs(tmp_path)
    assert f"Job {job} cannot run (DependencyNeverSatisfied)" in capsys.readouterr().err
    held_jobs.close()


@slurm
def test_ctrl_c_cancels_jobs_that_are_still_waiting(tmp_path):
    command = [*SWEEP, *arguments(tmp_path, small(), jobs=2, job_extra_directives=["--hold"])]
    with running(command, tmp_path / "log", cwd=tmp_path) as process:
        wait_for(lambda: len(jobs(tmp_path)) == 2)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    assert not jobs(tmp_path)


@slurm
@pytest.mark.slow
def test_jobs_that_cannot_start_are_reported_and_not_resubmitted_for_ever(tmp_path):
    result = cli(
        *arguments(tmp_path, small(), python="/absent"), cwd=tmp_path, code=1, own_process=True
    )
    assert "3 jobs in a row ended without finishing a batch" in result.stderr
    result = cli(
        *arguments(tmp_path, small(), queue="absent"), cwd=tmp_path, code=2, own_process=True
    )
    assert "invalid partition" in result.stderr


@slurm
@pytest.mark.slow
def test_a_study_with_a_users_step_runs_on_queued_workers(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    steps = {"paper": None, "no drift": lambda x, drift, h, sigma, normals: x + h * normals()}
    spec, cluster = small(scheme={"step": steps}), write_toml(tmp_path / "c.toml", CLUSTER)
    assert_same(sweep.run(spec, "queued", engine="numpy", cluster=cluster), run(spec))
    assert not jobs(tmp_path)
