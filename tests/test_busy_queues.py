"""The four queues, played by shell scripts. Their jobs never start, and the clock is simulated."""

import os
import signal
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

import sweep
from support import alive, own_client, wait_for
from sweep._execution import batch_queue, queue_commands
from sweep._spec.cluster import ClusterSpec

# For each queue: its commands, and what they print. $id is a job's id, and $job the last argument.
QUEUES = {
    "slurm": {
        "commands": {"submit": "sbatch", "ask": "squeue", "cancel": "scancel"},
        "submitted": "Submitted batch job $id",
        "waiting": "PENDING",
        "found": "$id",
        "gone": "slurm_load_jobs error: Invalid job id specified",
        "busy": "slurm_load_jobs error: Socket timed out on send/recv operation",
        "refused": "sbatch: error: Batch job submission failed: Invalid partition name specified",
    },
    "pbs": {
        "commands": {"submit": "qsub", "ask": "qstat qselect", "cancel": "qdel"},
        "submitted": "$id.head",
        "waiting": "Job id Name User Time Use S Queue\n$id.head sweep me 0 Q workq",
        "found": "$id.head",
        "gone": "qstat: $job.head Job has finished, use -x or -H "
        "to obtain historical job information",
        "busy": "qstat: cannot connect to server head (errno=111) Connection refused",
        "refused": "qsub: Unknown queue",
    },
    "sge": {
        "commands": {"submit": "qsub", "ask": "qstat", "cancel": "qdel"},
        "submitted": "Your job $id ('sweep') has been submitted",
        "waiting": "==========\njob_number:                 $id",
        "found": "==========\njob_number:                 $id",
        "gone": "Following jobs do not exist: \n$job",
        "busy": "error: failed receiving gdi request response for mid=1 "
        "(got syncron message receive timeout error).",
        "refused": "Unable to run job: Job was rejected because job requests unknown queue",
    },
    "lsf": {
        "commands": {"submit": "bsub", "ask": "bjobs", "cancel": "bkill"},
        "submitted": "Job <$id> is submitted to default queue <normal>.",
        "waiting": "PEND",
        "found": "$id",
        "gone": "Job <$job> is not found",
        "busy": "batch system daemon not responding ... still trying",
        "refused": "absent: No such queue. Job not submitted.",
    },
}
# The folder `jobs` holds each job's script under its id. The file ROLE.mode makes a command fail.
SCRIPT = """#!/bin/sh
cd "{folder}"; for job; do :; done; read mode < {role}.mode; echo {role} >> calls
fail() {{ echo "$1" >&2; exit ${{2:-1}}; }}
submit() {{ read id < next; echo $((id + 1)) > next; cat $job > jobs/$id; }}
case $mode in
  busy) fail "{busy}";;
  busy0) fail "{busy}" 0;;
  strange) fail "error 77";;
  refused) fail "{refused}";;
  queued_but_busy) submit; fail "{busy}";;
  queued_but_hung) submit; sleep 600 & echo $! > child; wait;;
  hung) sleep 600;;
esac
case {role}:$job in
  submit:*) submit; echo "Welcome to cluster 9"; echo "{submitted}";;
  ask:sweep*) found=$(cd jobs; grep -rl -e "$job" .) || {no_match}
    for id in $found; do id=${{id#./}}; echo "{found}"; done;;
  ask:*) id=$job; [ -e jobs/$id ] || fail "{gone}"; echo "{waiting}";;
  cancel:*) rm jobs/$job 2> /dev/null || fail "{gone}";;
esac
"""


@pytest.fixture(scope="module")
def scheduler():
    with own_client(workers=0) as client:
        yield client


class FakeQueue:
    def __init__(self, kind, client):
        self.texts, self.now = QUEUES[kind], 1e9
        Path("jobs").mkdir()
        Path("next").write_text("101\n")
        no_match = "exit 0" if kind in ("slurm", "pbs") else f'fail "{self.texts["gone"]}"'
        for role, names in self.texts["commands"].items():
            self.set(**{role: "well"})
            for path in map(Path, names.split()):
                texts = self.texts | {"folder": Path.cwd(), "role": role, "no_match": no_match}
                path.write_text(SCRIPT.format(**texts))
                path.chmod(0o700)
        cluster = ClusterSpec(
            kind=kind, jobs=2, cores=1, memory="1GB", walltime="10m", host="127.0.0.1"
        )
        self.driver = batch_queue.BatchQueue(cluster, client, {})

    def set(self, **modes):
        for role, mode in modes.items():
            Path(f"{role}.mode").write_text(f"{mode}\n")

    def sleep(self, seconds):
        self.now += seconds

    def supervise(self, times=1):
        for _ in range(times):
            self.sleep(200)
            self.driver.supervise(0)

    @property
    def jobs(self):
        return sorted(os.listdir("jobs"))


@pytest.fixture(params=QUEUES)
def queue(request, scheduler, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    queue = FakeQueue(request.param, scheduler)
    queue.time = SimpleNamespace(monotonic=lambda: queue.now, sleep=queue.sleep)
    monkeypatch.setattr(batch_queue, "time", queue.time)
    return queue


@pytest.mark.parametrize("mode", ["busy", "busy0", "strange"])
def test_a_job_is_replaced_only_when_the_queue_says_that_it_has_gone(queue, mode, capsys):
    queue.supervise(2)
    queue.set(ask=mode)
    queue.supervise(8)
    assert queue.jobs == ["101", "102"]
    assert ("error 77" if mode == "strange" else queue.texts["busy"]) in capsys.readouterr().err
    queue.set(ask="well")
    os.remove("jobs/101")
    queue.supervise()
    assert queue.jobs == ["102", "103"]
    os.remove("jobs/102")
    queue.driver.close()
    assert not queue.jobs
    assert "cancel" not in capsys.readouterr().err


def test_submission_waits_for_a_busy_controller(queue):
    queue.set(submit="busy")
    queue.supervise(8)
    queue.set(submit="well")
    queue.supervise()
    assert queue.jobs == ["101", "102"]


def test_a_job_queued_without_an_answer_is_not_submitted_twice(queue):
    queue.set(submit="queued_but_busy", ask="busy")
    queue.supervise(3)
    queue.set(submit="well", ask="well")
    queue.supervise(2)
    assert queue.jobs == ["101", "102"]
    queue.driver.close()
    assert not queue.jobs


def test_a_job_that_appears_after_it_was_submitted_again_is_cancelled_too(queue):
    queue.set(submit="queued_but_busy")
    queue.supervise()
    os.rename("jobs/101", "late")
    queue.set(submit="well")
    queue.supervise()
    os.rename("late", "jobs/101")
    assert queue.jobs == ["101", "102", "103"]
    queue.driver.close()
    assert not queue.jobs


def test_a_submission_that_hangs_is_killed_and_its_job_is_cancelled(queue, monkeypatch):
    queue.set(submit="queued_but_hung")
    with monkeypatch.context() as patch:
        patch.setattr(queue_commands, "_COMMAND_SECONDS", 0.5)
        queue.supervise()
    child = int(Path("child").read_text())
    wait_for(lambda: not psutil.pid_exists(child) or not alive([psutil.Process(child)]), 10)
    assert queue.jobs == ["101"]
    queue.driver.close()
    assert not queue.jobs


def test_a_question_that_hangs_is_not_asked_for_every_job(queue, monkeypatch, capsys):
    queue.supervise()
    queue.set(ask="hung")
    monkeypatch.setattr(queue_commands, "_COMMAND_SECONDS", 0.1)
    queue.supervise()
    assert capsys.readouterr().err.count("gave no answer") == 1
    assert queue.jobs == ["101", "102"]


@pytest.mark.parametrize("mode", ["busy", "busy0"])
def test_cancellation_waits_for_a_busy_controller(queue, mode):
    queue.supervise()
    queue.set(cancel=mode)
    queue.time.sleep = lambda seconds: queue.set(cancel="well")
    queue.driver.close()
    assert not queue.jobs


@pytest.mark.parametrize("mode", ["busy", "strange"])
def test_jobs_that_cannot_be_cancelled_are_named(queue, mode, capsys):
    queue.supervise()
    queue.set(cancel=mode)
    queue.driver.close()
    assert f"`{queue.texts['commands']['cancel']} 101 102`" in capsys.readouterr().err


def test_ctrl_c_during_cancellation_names_even_a_job_with_no_known_id(queue, capsys):
    queue.set(submit="queued_but_busy", ask="busy")
    queue.supervise()
    queue.time.sleep = lambda seconds: signal.default_int_handler(signal.SIGINT, None)
    with pytest.raises(KeyboardInterrupt):
        queue.driver.close()
    name = capsys.readouterr().err.partition("A job named ")[2].split()[0]
    assert f" {name}\n" in Path("jobs/101").read_text()


def test_a_refusal_gives_the_queues_reason(queue):
    queue.set(submit="refused")
    with pytest.raises(sweep.InputError, match=queue.texts["refused"]):
        queue.supervise()


def test_a_jobs_workers_never_pause(queue):
    queue.supervise()
    assert "export DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False" in Path("jobs/101").read_text()
