"""The four queues, played by shell scripts. Their jobs never start, and the clock is simulated."""

import os
from pathlib import Path
from types import SimpleNamespace

import pytest

from support import own_client
from sweep._execution.queues import batch_queue
from sweep._spec.sections.cluster import ClusterSpec

# For each queue: its commands, and what they print. $id is a job's id, and $job the last argument.
QUEUES = {
    "slurm": {
        "commands": {"submit": "sbatch", "ask": "squeue", "cancel": "scancel"},
        "submitted": "Submitted batch job $id",
        "waiting": "PENDING,JobHeldUser",
        "stuck": "PENDING,launch failed requeued held",
        "found": "$id",
        "gone": "slurm_load_jobs error: Invalid job id specified",
        "busy": "slurm_load_jobs error: Socket timed out on send/recv operation",
        "refused": "sbatch: error: Batch job submission failed: Invalid partition name specified",
    },
    "pbs": {
        "commands": {"submit": "qsub", "ask": "qstat qselect", "cancel": "qdel"},
        "submitted": "$id.head",
        "waiting": "Job Id: $id.head\n    job_state = H\n    queue = F",
        "stuck": "Job Id: $id.head\n    job_state = H\n"
        "    comment = job held, too many failed attempts to run",
        "found": "$id.head",
        "gone": "qstat: $job Job has finished, use -x or -H to obtain historical job information",
        "busy": "qstat: cannot connect to server head (errno=111) Connection refused",
        "refused": "qsub: Unknown queue",
    },
    "sge": {  # abridged from the output of Grid Engine 8.1.9
        "commands": {"submit": "qsub", "ask": "qstat", "cancel": "qdel"},
        "submitted": r"Your job $id (\"sweep\") has been submitted",
        "waiting": "==========\njob_number:                 $id",
        "stuck": "==========\njob_number:                 $id\n"
        "error reason          1:      12/21/2026 15:38:11 [0:14882]: error: "
        "can't open output file: No such file or directory\n"
        "scheduling info:            Job is in error state",
        "not_cancelled": r'echo "denied: job \"$job\" does not exist"; exit 1',
        "found": "==========\njob_number:                 $id",
        "gone": "Following jobs do not exist: \n$job",
        "busy": "error: commlib error: got select error (Connection refused)",
        "refused": "Unable to run job: Job was rejected because job requests unknown queue",
    },
    "lsf": {
        "commands": {"submit": "bsub", "ask": "bjobs", "cancel": "bkill"},
        "submitted": "Job <$id> is submitted to default queue <normal>.",
        "waiting": "PEND",
        "stuck": "ZOMBI",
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
hang() {{ sleep 600 & echo $! > pid; mv pid child; wait; }}
# The file `elsewhere` holds a pattern for the arguments that reach the cluster with our jobs.
if [ -e elsewhere ] && [ {role} != submit ]; then
  echo "$*" | grep -qEf elsewhere || fail "{gone}"
  case $0 in *squeue) echo "CLUSTER: other"; [ -e jobs/$job -o $job != ${{job#s}} ] || exit 0;; esac
fi
case $mode in
  busy) fail "{busy}";;
  busy0) fail "{busy}" 0;;
  strange) fail "error 77";;
  refused) fail "{refused}";;
  queued_but_busy) submit; fail "{busy}";;
  queued_but_hung) submit; hang;;
  hung) hang;;
  stuck) id=${{job%.head}}; echo "{stuck}"; exit;;
  blind) fail "{gone}";;
esac
case {role}:$job in
  submit:*) submit; echo "Welcome to cluster 9"; echo "{submitted}$SUFFIX";;
  ask:sweep*) found=$(cd jobs; grep -rl -e "$job" .) || {no_match}
    for id in $found; do id=${{id#./}}; echo "{found}"; done;;
  ask:*) id=${{job%.head}}; [ -e jobs/$id ] || fail "{gone}"; echo "{waiting}";;
  cancel:*) rm jobs/${{job%.head}} 2> /dev/null || {{ {not_cancelled}; }};;
esac
"""


@pytest.fixture(scope="module")
def scheduler():
    with own_client(workers=0) as client:
        yield client


class FakeQueue:
    def __init__(self, kind, client):
        self.kind, self.client, self.now = kind, client, 1e9
        self.texts = {"not_cancelled": f'fail "{QUEUES[kind]["gone"]}"'} | QUEUES[kind]
        Path("jobs").mkdir()
        Path("next").write_text("101\n")
        no_match = "exit 0" if kind in ("slurm", "pbs") else f'fail "{self.texts["gone"]}"'
        for role, names in self.texts["commands"].items():
            self.set(**{role: "well"})
            for path in map(Path, names.split()):
                texts = self.texts | {"folder": Path.cwd(), "role": role, "no_match": no_match}
                path.write_text(SCRIPT.format(**texts))
                path.chmod(0o700)
        self.configure()

    def configure(self, **settings):
        usual = {"jobs": 2, "cores": 1, "memory": "1GB", "walltime": "10m", "host": "127.0.0.1"}
        cluster = ClusterSpec(kind=self.kind, **usual | settings)
        self.driver = batch_queue.BatchQueue(cluster, self.client, {})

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
