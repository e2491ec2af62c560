"""Submitting to the imitated queues, whose jobs are here really run."""

import os
import re
import shlex
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

import sweep
from fake_queues import QUEUES, FakeQueue
from support import SWEEP, assert_same, running, small, wait_for, write_toml
from sweep._execution.queues.directives import standalone_directives
from sweep._spec.sections.cluster import ClusterSpec
from sweep._submit import launch

CLUSTER = {"jobs": 2, "cores": 1, "memory": "1GB", "walltime": "10m"}
SPEC = small(N=5, h=0.5)

# Each queue's directives, as its manual gives them.
NAME = {"slurm": "#SBATCH -J", "pbs": "#PBS -N", "sge": "#$ -N", "lsf": "#BSUB -J"}
AFTER = {
    "slurm": r"#SBATCH --dependency=afterany:(\d+)",
    "pbs": r"#PBS -W depend=afterany:(\d+)\.head",
    "sge": r"#\$ -hold_jid (\d+)",
    "lsf": r"#BSUB -w 'ended\((\d+)\)'",
}
WITH_ONLY_LOOPBACK = ["unshare", "-n", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]

one_queue = pytest.mark.parametrize("queue", ["slurm"], indirect=True)


class RunningQueue(FakeQueue):
    """It runs a job once its predecessor has left the queue, and kills a job that is cancelled."""

    def __init__(self, kind):
        self.folder = Path.cwd()
        self.processes = {}
        self.wrapper = []
        super().__init__(kind, client=None)

    def configure(self, **settings):
        cluster = {"kind": self.kind} | CLUSTER | settings
        self.cluster_file = write_toml(self.folder / "c.toml", cluster)

    def submit(self, spec=SPEC, store="s.zarr"):
        return sweep.submit(spec, store, engine="numpy", cluster=self.cluster_file)

    @property
    def jobs(self):
        return sorted(os.listdir(self.folder / "jobs"))

    def script(self, job):
        return self.folder / "jobs" / job

    def predecessors(self, job):
        return re.findall(f"^{AFTER[self.kind]}$", self.script(job).read_text(), re.MULTILINE)

    def schedule(self):
        for job, process in self.processes.items():
            if process.poll() is not None:
                self.script(job).unlink(missing_ok=True)
            elif job not in self.jobs:
                self.kill(job)
        for job in self.jobs:
            if job not in self.processes and not set(self.predecessors(job)) & set(self.jobs):
                self.start(job)

    def start(self, job):
        """As PBS does, start the job in another folder and without the user's environment."""
        command = [*self.wrapper, "bash", "-c", self.script(job).read_text()]
        environment = {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "OPENBLAS_NUM_THREADS": "1"}
        self.processes[job] = subprocess.Popen(
            command, cwd="/", env=environment, stdin=subprocess.DEVNULL, start_new_session=True
        )

    def kill(self, job):
        with suppress(ProcessLookupError):
            os.killpg(self.processes[job].pid, signal.SIGKILL)
        self.processes[job].wait()

    def run_until(self, condition):
        wait_for(lambda: self.schedule() or condition(), seconds=300)


@pytest.fixture(params=QUEUES)
def queue(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(launch, "_PAUSES_FOR_BUSY_QUEUE", (0, 0))
    queue = RunningQueue(request.param)
    yield queue
    for job in queue.processes:
        queue.kill(job)


def states(store="s.zarr"):
    return [job["state"] for job in sweep.status(store).jobs]


def hanging_process():
    return int(Path("child").read_text())


def assert_nothing_is_left(queue):
    assert not queue.jobs
    assert not list(Path().glob("sweep-logs/*"))
    assert not list(Path().glob("s.zarr/_sweep/submission/*"))


@pytest.mark.slow
@pytest.mark.parametrize("queue", ["pbs", "sge", "lsf"], indirect=True)
def test_a_successor_finishes_for_a_killed_job_in_an_oddly_named_folder(queue, run, monkeypatch):
    folder = queue.folder / """it's $(touch x) `touch x` "λ"; #PBS %j"""
    folder.mkdir()
    monkeypatch.chdir(folder)
    store = "$(touch x) 'a'.zarr"
    queue.configure(jobs=1, renewals=2)
    queue.submit(store=store)
    assert [queue.predecessors(job) for job in queue.jobs] == [[], ["101"], ["102"]]

    queue.schedule()
    assert list(queue.processes) == ["101"]
    queue.kill("101")
    queue.run_until(lambda: "102" in queue.processes)
    assert queue.processes["102"].wait(300) == 0

    assert_same(sweep.wait(store, timeout=60, progress=False), run(SPEC))
    assert states(store)[1:] == ["finished", "cancelled"]
    assert "103" not in queue.jobs
    assert "102" in queue.jobs  # It had finished, so it was left to end by itself.
    assert not list(queue.folder.rglob("x"))


@pytest.mark.slow
@one_queue
def test_jobs_that_have_only_loopback_finish_the_sweep(queue, run):
    try:
        subprocess.run([*WITH_ONLY_LOOPBACK, "true"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("a network namespace needs root, `unshare` and `ip`")
    queue.wrapper = WITH_ONLY_LOOPBACK
    queue.configure(cores=2, memory="2GB", job_script_prologue=["ip -o link show up >> links"])
    spec = small(runs=80)

    queue.submit(spec)
    queue.run_until(lambda: not queue.jobs)
    assert re.findall(r"^\d+: (\w+)", Path("links").read_text(), re.MULTILINE) == ["lo", "lo"]
    assert [process.returncode for process in queue.processes.values()] == [0, 0]
    assert_same(sweep.open("s.zarr"), run(spec))


@pytest.mark.slow
@pytest.mark.parametrize("queue", ["sge"], indirect=True)
def test_a_job_that_the_queue_cancels_with_sigkill_has_not_failed(queue):
    queue.configure(jobs=1)
    queue.submit(small(N=10**5, h="1/4096"))
    queue.run_until(lambda: list(Path().glob("s.zarr/_sweep/submission/*.job-1")))
    queue.kill("101")
    cancelled = sweep.cancel("s.zarr")
    assert [job["state"] for job in cancelled.jobs] == ["cancelled"]
    assert cancelled.error is None


@pytest.mark.slow
@one_queue
def test_running_out_of_time_is_an_error_only_once_no_job_is_left(queue):
    queue.configure(jobs=1, renewals=1, lifetime="1s")
    queue.submit(small(N=10**5, h="1/4096"))
    queue.schedule()
    queue.processes["101"].wait(300)
    assert states() == ["stopped", "waiting"]
    assert sweep.status("s.zarr").error is None

    queue.run_until(lambda: not queue.jobs)
    with pytest.raises(sweep.RunError, match=r"ran out of time\. Raise `renewals`"):
        sweep.wait("s.zarr", timeout=60, progress=False)


def test_waiting_jobs_hold_the_store_until_they_are_cancelled(queue, run):
    queue.configure(renewals=1, job_extra_directives=[NAME[queue.kind].split()[1] + " mine"])
    submitted = queue.submit()
    assert (submitted.batches_done, submitted.batches_total, submitted.running) == (0, 3, True)
    assert states() == ["waiting"] * 4
    assert [queue.predecessors(job) for job in queue.jobs] == [[], [], ["101"], ["102"]]

    name = Path(submitted.jobs[0]["log"]).parent.name
    lines = queue.script("101").read_text().splitlines()
    naming = [line for line in lines if line.startswith(NAME[queue.kind])]
    assert naming == [f"{NAME[queue.kind]} {name}"]

    for second_writer in queue.submit, lambda: run(SPEC, "s.zarr"):
        with pytest.raises(sweep.SweepError, match=rf"{queue.kind} jobs 101.*, 104"):
            second_writer()
    assert len(queue.jobs) == 4

    assert sweep.cancel("s.zarr").stopped_short
    assert not queue.jobs
    assert states() == ["cancelled"] * 4


def test_jobs_that_can_never_run_are_reported_and_replaced(queue):
    queue.configure(jobs=1, renewals=1)
    queue.submit()

    # Only the question about one job gets this answer. A search by name is answered as before.
    asker = Path(queue.texts["commands"]["ask"].split()[0])
    shebang, usual = asker.read_text().split("\n", 1)
    answer = f'id=101; echo "{queue.texts["stuck"]}"; '
    asker.write_text(f'{shebang}\ncase "$*" in *\\ 101*) {answer}exit;; esac\n{usual}')

    with pytest.raises(sweep.RunError, match="It cannot run"):
        sweep.wait("s.zarr", timeout=60, progress=False)
    queue.submit()
    assert queue.jobs == ["103", "104"]


@pytest.mark.parametrize(
    ("mode", "error", "message"),
    [("refused", sweep.InputError, "did not take"), ("busy", sweep.RunError, "not answering")],
)
def test_a_queue_that_takes_no_job_leaves_nothing_behind(queue, mode, error, message):
    queue.set(submit=mode)
    with pytest.raises(error, match=message):
        queue.submit()
    assert_nothing_is_left(queue)


def test_a_job_that_was_queued_without_an_answer_is_not_queued_again(queue):
    queue.set(submit="queued_but_busy")
    queue.configure(jobs=1, renewals=1)
    submitted = queue.submit()
    assert [job["id"].split(".")[0] for job in submitted.jobs] == queue.jobs == ["101", "102"]
    assert queue.predecessors("102") == ["101"]


@pytest.mark.slow
@one_queue
def test_the_only_job_that_a_queue_takes_computes_every_share(queue, run):
    sbatch = Path("sbatch")
    sbatch.write_text(sbatch.read_text() + "echo refused > submit.mode\n")
    queue.configure(jobs=3)
    with pytest.warns(sweep.SweepWarning, match="took only 1 of the 3 jobs"):
        queue.submit()
    queue.run_until(lambda: not queue.jobs)
    assert states() == ["finished"]
    assert_same(sweep.open("s.zarr"), run(SPEC))


@one_queue
@pytest.mark.parametrize("trouble", ["busy", "absent"])
def test_cancel_frees_the_store_where_the_queue_cannot_be_asked(queue, monkeypatch, trouble):
    queue.configure(jobs=1)
    queue.submit()
    with monkeypatch.context() as patch:
        queue.set(ask="busy")
        if trouble == "absent":
            patch.setenv("PATH", str(queue.folder / "jobs"))
        assert states() == ["waiting"]
        with pytest.warns(sweep.SweepWarning, match="run `scancel 101`"):
            assert not sweep.cancel("s.zarr").running

    queue.run_until(lambda: not queue.jobs)
    assert queue.processes["101"].returncode == 0
    assert sweep.status("s.zarr").batches_done == 0


@pytest.mark.slow
@one_queue
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_during_a_slow_submission_leaves_nothing_behind(queue, name):
    queue.set(submit="hung")
    write_toml(Path("s.toml"), SPEC)
    with running([*SWEEP, "submit", "s.toml", "--cluster", "c.toml"], "log") as process:
        wait_for(Path("child").exists)
        process.send_signal(getattr(signal, name))
        os.kill(hanging_process(), signal.SIGKILL)  # This lets the slow command go on.
        assert process.wait(120) == 130
    assert Path("next").read_text() == "102\n"  # The queue took a job after the signal.
    assert "Traceback" not in Path("log").read_text()
    assert_nothing_is_left(queue)


@one_queue
def test_no_job_stays_in_the_queue_after_a_cancellation_during_submission(queue, monkeypatch):
    submit_one_job = launch._submit

    def cancel_and_submit(*arguments):
        sweep.cancel("s.zarr")
        return submit_one_job(*arguments)

    monkeypatch.setattr(launch, "_submit", cancel_and_submit)
    monkeypatch.setattr("sweep._submit.follow._STOPPING_SECONDS", 0)
    assert not queue.submit().running
    assert not queue.jobs
    assert Path("calls").read_text().count("submit") == 1


@pytest.mark.slow
@one_queue
def test_a_job_is_found_by_name_if_submit_was_killed_before_it_learned_the_id(queue):
    queue.set(submit="queued_but_hung")
    queue.configure(jobs=1)
    write_toml(Path("s.toml"), SPEC)
    with running([*SWEEP, "submit", "s.toml", "--cluster", "c.toml"], "log"):
        wait_for(Path("child").exists)
    os.killpg(os.getpgid(hanging_process()), signal.SIGKILL)

    assert states() == ["waiting"]
    assert not sweep.cancel("s.zarr").running
    assert not queue.jobs


@one_queue
def test_a_folder_whose_name_would_become_a_directive_is_refused(queue, monkeypatch):
    folder = Path("a\n#SBATCH --exclusive")
    folder.mkdir()
    monkeypatch.chdir(folder)
    with pytest.raises(sweep.InputError, match="line break"):
        queue.submit()
    assert_nothing_is_left(queue)


@one_queue
def test_an_odd_path_to_python_stays_one_word(queue):
    odd = "/my dir/$(touch x); it's"
    queue.configure(python=odd)
    queue.submit()
    assert shlex.split(queue.script("101").read_text().splitlines()[-1])[:2] == ["exec", odd]


def directives(kind, lines, after="7.head"):
    cluster = ClusterSpec(kind=kind, job_extra_directives=lines, **CLUSTER)
    return list(standalone_directives(cluster, after))


@pytest.mark.parametrize(
    ("kind", "line", "kept", "dependency"),
    [
        ("slurm", "-d afterok:3 --qos=a", "--qos=a", "--dependency=afterany:7,afterok:3"),
        ("slurm", "--dependency=afterok:3?afterok:4 -N 1", "-N 1", "--dependency=afterany:7"),
        ("slurm", "--comment='a -J b' -Jx", "--comment='a -J b'", "--dependency=afterany:7"),
        ("slurm", '--job-name "a b" --hold', "--hold", "--dependency=afterany:7"),
        ("pbs", "-V -W depend=afterok:3", "-V", "-W depend=afterany:7.head,afterok:3"),
        ("sge", "-hold_jid a,3 -N x -tc 1", "-tc 1", "-hold_jid 7,a,3"),
        ("lsf", """-w 'done("a")||3' -wt 5""", "-wt 5", """-w 'ended(7) && (done("a")||3)'"""),
        ("lsf", '-Jd "my sweep" -J x', '-Jd "my sweep"', "-w 'ended(7)'"),
    ],
)
def test_a_successor_keeps_the_users_options_and_dependency(kind, line, kept, dependency):
    assert directives(kind, [line]) == [kept, dependency]


@pytest.mark.parametrize(
    ("kind", "line"),
    [("slurm", "--array=1-4"), ("pbs", "-J 1-4"), ("sge", "-t 1-4"), ("lsf", '-J "a[1-4]"')],
)
def test_an_array_of_jobs_is_refused(kind, line):
    with pytest.raises(sweep.InputError, match="makes an array of jobs"):
        directives(kind, [line], after="")
