"""Starting the jobs of a submission: through a batch queue, or as one detached process."""

import os
import shlex
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from sweep._exceptions import InputError, RunError, warn_user
from sweep._execution.queues.batch_queue import refused_job
from sweep._execution.queues.script import standalone_script
from sweep._progress import say
from sweep._queue_commands import QueueBusy, QueueCommands, QueueRefused, commands_for, job_number
from sweep._signals import interrupts_deferred
from sweep._spec.sections.cluster import ClusterSpec
from sweep._store.files.process import Process
from sweep._store.submission.record import Job, Submission

# After each of these pauses, in seconds, a job is offered again to a queue that did not answer.
_PAUSES_FOR_BUSY_QUEUE = (2, 4, 8, 16, 30)

# This program starts the job and exits. So the job is no child of the terminal or of the kernel,
# which may end their children when they end, and it never lingers as a zombie of theirs.
_DETACH = """
import subprocess, sys
job = subprocess.Popen(
    sys.argv[1:], stdin=subprocess.DEVNULL, stdout=sys.stderr, start_new_session=True
)
print(job.pid)
"""


def planned_jobs(cluster: ClusterSpec | None) -> list[Job]:
    """The jobs in the order in which they are queued, so that each follows its predecessor."""
    if cluster is None:
        return [Job(share=0)]
    jobs = []
    for renewal in range(cluster.renewals + 1):
        jobs += [Job(share=share, renewal=renewal) for share in range(cluster.jobs)]
    return jobs


def _job_command(python: str, submission: Submission, job: Job) -> list[str]:
    # With -P, a file called sweep.py in the user's folder cannot be taken for this package.
    program = [python, "-P", "-m", "sweep._submit.job"]
    return [*program, submission.logs, str(job.share), str(job.renewal)]


def start_detached(submission: Submission) -> list[Job]:
    [job] = submission.jobs
    command = _job_command(sys.executable, submission, job)

    # The job must find this very package, even if only the caller's `sys.path` leads to it.
    environment = dict(os.environ)
    package_parent = Path(__file__).parents[2]
    if not package_parent.name.endswith("-packages"):
        paths = [str(package_parent), environment.get("PYTHONPATH", "")]
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))

    try:
        with open(submission.log_of(job), "ab") as log:
            detach = [sys.executable, "-I", "-S", "-c", _DETACH, *command]
            pid = int(subprocess.check_output(detach, stderr=log, env=environment))
    except (OSError, subprocess.CalledProcessError) as error:
        reason = getattr(error, "strerror", None) or f"see {submission.log_of(job)}"
        raise RunError(f"The process could not be started: {reason}.") from None
    return [job.model_copy(update={"id": str(pid), "process": Process.of(pid)})]


def job_script(cluster: ClusterSpec, submission: Submission, job: Job, after: str = "") -> str:
    """The script of one job. `after` is the id of the job that must have ended before it starts."""
    folder = os.getcwd()
    command = _job_command(cluster.python, submission, job)
    for text in folder, *command:
        # A queue reads any line that looks like a directive, even inside the shell's quotes.
        if not text.isprintable():
            raise InputError(
                f"{text!r} cannot stand in a job script, since it has a line break or another "
                "control character. Use another path."
            )

    body = [
        f"exec >> {shlex.quote(submission.log_of(job))} 2>&1",
        f"cd {shlex.quote(folder)}",
        *cluster.job_script_prologue,
        f"exec {shlex.join(command)}",
    ]
    queue_logs = f"{cluster.log_directory}/{submission.name}"
    return standalone_script(cluster, submission.name, queue_logs, body, after)


def queue_jobs(cluster: ClusterSpec, submission: Submission) -> Iterator[Job]:
    """Queue the jobs, and yield each with its id. A queue that takes only some is warned of."""
    commands = commands_for(cluster)
    latest_of_share: dict[int, str] = {}
    known_numbers: set[str] = set()
    for count, job in enumerate(submission.jobs):
        script = job_script(cluster, submission, job, after=latest_of_share.get(job.share, ""))
        try:
            job_id = _submit(commands, script, submission.name, known_numbers)
        except (QueueRefused, QueueBusy) as error:
            if count > 0:
                warn_user(
                    f"The queue took only {count} of the {len(submission.jobs)} jobs, and those "
                    f"will share the whole sweep. {error}"
                )
                return
            if isinstance(error, QueueRefused):
                raise refused_job(error, cluster) from None
            raise RunError(f"The queue is not answering. {error} Try again later.") from None

        latest_of_share[job.share] = job_id
        known_numbers.add(job_number(job_id))
        yield job.model_copy(update={"id": job_id})


def _submit(commands: QueueCommands, script: str, name: str, known_numbers: set[str]) -> str:
    """Queue one job, and return its id. A try that got no answer may have queued it after all."""

    def unaccounted_id() -> str:
        ids = [job_id for job_id in commands.find(name) if job_number(job_id) not in known_numbers]
        return ids[0] if ids else ""

    pauses = iter(_PAUSES_FOR_BUSY_QUEUE)
    in_doubt = False
    while True:
        try:
            job_id = unaccounted_id() if in_doubt else ""
            in_doubt = True
            with interrupts_deferred():  # A killed command might still queue its job, too late.
                job_id = job_id or commands.submit(script) or unaccounted_id()
        except QueueBusy as error:
            pause = next(pauses, None)
            if pause is None:
                raise
            say(f"{error}\nThe queue is busy, and will be asked again in {pause} s.")
            time.sleep(pause)
            continue
        if not job_id:
            raise QueueRefused(f"`{commands.submit_command}` printed no job id.")
        return job_id
