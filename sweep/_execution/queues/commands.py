"""Submitting, finding and cancelling jobs with a queue's own commands.

These commands fail alike for a job that has gone, for a refusal and for a busy controller, so only
their text tells which. dask-jobqueue's own calls discard some of it, and have no time limit.
"""

import os
import re
import signal
import subprocess
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from sweep._exceptions import RunError
from sweep._spec.sections.cluster import ClusterSpec

_COMMAND_SECONDS = 30.0  # after which a command is killed


class QueueRefused(RunError):
    """A command failed, and its text does not say that the controller is busy."""


class QueueBusy(RunError):
    """A command got no answer. It may have taken effect all the same."""


_BUSY = re.compile(
    r"timed? ?out\b|temporarily (un|dis)|try again|please wait|still trying|not responding"
    r"|(unable to|cannot|can't|could not|failed to) (contact|connect|communicate|send|receive)"
    r"|connection (refused|reset|failure)|communication\w* (\w+ )?(failure|error)"
    r"|zero bytes were|standby mode|unexpected (missing socket|message received)"  # SLURM
    r"|end of file|premature end of message|server (is )?(busy|shutting down)"  # PBS
    r"|commlib error|gdi request"  # SGE
    r"|(lsf|lim) is down|failed in an lsf library call",
    re.IGNORECASE,
)
_JOB_ID = re.compile(
    r"^(?:(?:.*Submitted batch job|Your job|job_number:) +|Job <)?"
    r"(\d+(?:\.[\w.:@-]+)?)"  # PBS appends the server, without which it asks only the default one
    r"(?:(?:;| on cluster )([\w.-]+)|(?=[.;>]| *$| \(| on ))",
    re.MULTILINE,
)
_ON_CLUSTER = " on cluster "  # joins a SLURM job's number and its cluster, in the job's id
_CLUSTER_HEADING = re.compile(r"^CLUSTER: (\S+)\n?", re.MULTILINE)
_ENDED = "has ended"
# These variables of the user's would hide our jobs, spare them, rename them or make sbatch block.
_IGNORED_VARIABLES = re.compile(r"SQUEUE_\w+|SCANCEL_\w+|SBATCH_(JOB_NAME|WAIT|ARRAY_INX)")


class QueueCommands(NamedTuple):
    submit_command: str  # takes a job script's path
    state_command: str  # takes a job's id
    find_command: str  # takes a job's name, and prints the ids of the jobs that have it
    cancel_command: str  # takes a job's id
    ended: str  # matches the state command's output for a job that has ended
    stuck: str  # matches its line on a job that stays in the queue but will never run
    gone: str  # matches what a command says of a job that has ended, or has been forgotten

    def submit(self, script: str) -> str:
        """The new job's id, or "" if the queue took the job but printed no id."""
        if self.submit_command == "bsub":  # it obeys a script's directives only on standard input
            output = _call([self.submit_command], script)
        else:
            with tempfile.NamedTemporaryFile("w", suffix=".sh", encoding="utf-8") as file:
                file.write(script)
                file.flush()
                output = _call([self.submit_command, file.name])
        ids = _job_ids(output)
        return ids[-1] if ids else ""

    def why_lost(self, job_id: str) -> str | None:
        """Why no worker will come from this job, or None if one still may."""
        state = self._ask(self.state_command, job_id)
        if not state.strip() or re.search(self.ended, state, re.MULTILINE):
            return _ENDED
        if found := re.search(self.stuck, state, re.MULTILINE):
            return f"cannot run ({' '.join(found[0].split())})"
        return None

    def find(self, name: str) -> list[str]:
        # squeue heads each cluster's jobs with the cluster's name, if it was told where to look.
        output = _CLUSTER_HEADING.split(self._output([*self.find_command.split(), name]))
        lists = zip(["", *output[1::2]], output[::2], strict=True)
        return [job_id for cluster, text in lists for job_id in _job_ids(text, cluster)]

    def cancel(self, job_id: str) -> None:
        try:
            self._ask(self.cancel_command, job_id)
        except QueueRefused:
            if self.why_lost(job_id) != _ENDED:
                raise

    def cancel_by_hand(self, job_ids: Iterable[str]) -> str:
        """The shell command that cancels these jobs."""
        numbers: dict[str, list[str]] = {}
        for job_id in sorted(job_ids):
            *command, number = _words(self.cancel_command, job_id)
            numbers.setdefault(" ".join(command), []).append(number)
        return "; ".join(" ".join([command, *jobs]) for command, jobs in numbers.items())

    def _ask(self, command: str, job_id: str) -> str:
        return _CLUSTER_HEADING.sub("", self._output(_words(command, job_id)))

    def _output(self, command: list[str]) -> str:
        """The command's output, which is empty if the job has gone."""
        try:
            return _call(command)
        except QueueRefused as error:
            if re.search(self.gone, str(error), re.IGNORECASE):
                return ""
            raise


_COMMANDS = {
    "slurm": QueueCommands(
        "sbatch",
        "squeue -h -o %T,%r -j",
        "squeue -a -o %i -n",
        "scancel",
        ended="^(BOOT_FAIL|CANCELLED|COMPLETED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY|PREEMPTED"
        "|TIMEOUT)",
        stuck="^SPECIAL_EXIT|BadConstraints|DependencyNeverSatisfied|JobHoldMaxRequeue"
        "|(launch|env.retrieval).failed.requeued.held",
        gone="invalid job id|already completing or completed",
    ),
    "pbs": QueueCommands(
        "qsub",
        "qstat -f",
        "qselect -N",
        "qdel",
        ended=r"^ *job_state = [CFX]\b",
        stuck="^ *comment = (job held, too many failed attempts|Can Never Run).*",
        gone="unknown job id|job has finished",
    ),
    "sge": QueueCommands(
        "qsub",
        "qstat -j",
        "qstat -j",
        "qdel",
        ended="^Following jobs do not exist",
        stuck="^error reason.*|Job is in error state",  # plain qstat shows this state as Eqw
        gone="do(es)? not exist",
    ),
    "lsf": QueueCommands(
        "bsub",
        "bjobs -noheader -o stat",
        "bjobs -noheader -o jobid -J",
        "bkill",
        ended=r"\b(DONE|EXIT)\b",
        stuck=r"\bZOMBI\b",
        gone="> is not found|no (matching |unfinished )?job found|already finished",
    ),
}


def commands_for(cluster: ClusterSpec) -> QueueCommands:
    """The queue's commands, which look for a job by name where the cluster file sends it."""
    commands, where = _COMMANDS[cluster.kind], ""
    if cluster.kind == "slurm":
        given = re.findall(r"(?:^|\s)(?:-M|--clusters?\b)[= ]*['\"]?([\w.,-]+)", cluster.directives)
        names = os.getenv("SLURM_CLUSTERS") or os.getenv("SBATCH_CLUSTERS") or "".join(given[-1:])
        where = f"-M {names} " if names else ""
    elif cluster.kind == "pbs":
        given = re.findall(
            r"(?:^|\s)-q *\S*(@[\w.:-]+)", f"-q {cluster.queue}\n{cluster.directives}"
        )
        where = f"-q {given[-1]} " if given else ""
    program, options = commands.find_command.split(" ", 1)
    return commands._replace(find_command=f"{program} {where}{options}")


def _job_ids(output: str, cluster: str = "") -> list[str]:
    found = ((number, named or cluster) for number, named in _JOB_ID.findall(output))
    return [f"{number}{_ON_CLUSTER}{where}" if where else number for number, where in found]


def _words(command: str, job_id: str) -> list[str]:
    """The command for one job. Each of SLURM's clusters numbers its own jobs, so it is named."""
    number, _, cluster = job_id.partition(_ON_CLUSTER)
    program, *options = command.split()
    return [program, *(["-M", cluster] if cluster else []), *options, number]


def _call(command: list[str], script: str = "") -> str:
    """The command's output. Raises QueueBusy or QueueRefused, with the command's own words."""
    name, pipe = command[0], subprocess.PIPE
    env = {key: text for key, text in os.environ.items() if not _IGNORED_VARIABLES.fullmatch(key)}
    try:
        # Many sites wrap these commands in scripts. A process group lets us kill their children.
        process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=pipe, env=env, start_new_session=True
        )
    except OSError as error:
        failure = (
            QueueRefused if isinstance(error, FileNotFoundError | PermissionError) else QueueBusy
        )
        raise failure(f"`{name}` cannot be run: {error.strerror}.") from None
    with process:
        try:
            streams = process.communicate(script.encode(), _COMMAND_SECONDS)
        except subprocess.TimeoutExpired:
            raise QueueBusy(f"`{name}` gave no answer in {_COMMAND_SECONDS:g} s.") from None
        finally:
            if process.returncode is None:
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, signal.SIGKILL)
    output, errors = (stream.decode(errors="replace") for stream in streams)
    words = " ".join(f"{errors} {output}".split())
    # Some commands exit with 0 although they got no answer, and then print only their complaint.
    if process.returncode == 0 and (output.strip() or not _BUSY.search(errors)):
        return output
    failure = QueueBusy if process.returncode < 0 or _BUSY.search(words) else QueueRefused
    raise failure(f"`{name}` failed: {words or f'exit code {process.returncode}'}")
