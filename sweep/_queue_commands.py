"""Submitting, finding and cancelling jobs with a queue's own commands.

These commands fail alike for a job that has gone, for a refusal and for a busy controller, so only
their text tells which. dask-jobqueue's own calls discard some of it, and have no time limit.
"""

import os
import re
import signal
import subprocess
import tempfile
from collections import defaultdict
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
_SLURM_CLUSTERS = re.compile(r"(?:^|\s)(?:-M|--clusters?\b)[= ]*['\"]?([\w.,-]+)")
_PBS_SERVER = re.compile(r"(?:^|\s)-q *\S*(@[\w.:-]+)")
ENDED = "has ended"
# These variables of the user's would hide our jobs, spare them, rename them or make sbatch block.
_IGNORED_VARIABLES = re.compile(r"SQUEUE_\w+|SCANCEL_\w+|SBATCH_(JOB_NAME|WAIT|ARRAY_INX)")


class QueueCommands(NamedTuple):
    """One kind of queue: its commands, and patterns for what they print."""

    submit_command: str  # takes a job script's path
    state_command: str  # takes a job's id
    find_command: str  # takes a job's name, and prints the ids of the jobs that have it
    cancel_command: str  # takes a job's id
    ended: str  # matches the state command's output for a job that has ended
    stuck: str  # matches its line on a job that stays in the queue but will never run
    gone: str  # matches what a command says of a job that has ended, or has been forgotten

    def submit(self, script: str) -> str:
        """The new job's id, or "" if the queue took the job but printed no id."""
        if self.submit_command == "bsub":  # It obeys a script's directives only on standard input.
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
            return ENDED
        complaint = re.search(self.stuck, state, re.MULTILINE)
        if complaint:
            return f"cannot run ({_on_one_line(complaint[0])})"
        return None

    def find(self, name: str) -> list[str]:
        """The ids of the jobs in the queue that have this name."""
        output = self._output([*self.find_command.split(), name])

        # squeue heads each cluster's jobs with the cluster's name, if it was told where to look.
        before_headings, *sections = _CLUSTER_HEADING.split(output)
        ids = _job_ids(before_headings)
        for cluster, listing in zip(sections[::2], sections[1::2], strict=True):
            ids += _job_ids(listing, cluster)
        return ids

    def cancel(self, job_id: str) -> None:
        try:
            self._ask(self.cancel_command, job_id)
        except QueueRefused:
            if self.why_lost(job_id) != ENDED:
                raise

    def cancel_by_hand(self, job_ids: Iterable[str]) -> str:
        """The shell command that cancels these jobs."""
        numbers_by_command: dict[str, list[str]] = defaultdict(list)
        for job_id in sorted(job_ids):
            *command, number = _words(self.cancel_command, job_id)
            numbers_by_command[" ".join(command)].append(number)
        lines = [" ".join([command, *numbers]) for command, numbers in numbers_by_command.items()]
        return "; ".join(lines)

    def _ask(self, command: str, job_id: str) -> str:
        output = self._output(_words(command, job_id))
        return _CLUSTER_HEADING.sub("", output)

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
    return commands_at(cluster.kind, destination_of(cluster))


def commands_at(kind: str, destination: str) -> QueueCommands:
    """The commands of this kind of queue, with the options that `destination_of` gave."""
    commands = _COMMANDS[kind]
    program, *options = commands.find_command.split()
    find_command = " ".join([program, *destination.split(), *options])
    return commands._replace(find_command=find_command)


def destination_of(cluster: ClusterSpec) -> str:
    """The options that point a search at another of SLURM's clusters, or of PBS's servers."""
    if cluster.kind == "slurm":
        in_directives = _SLURM_CLUSTERS.findall(cluster.directives)
        names = os.getenv("SLURM_CLUSTERS") or os.getenv("SBATCH_CLUSTERS")
        if not names and in_directives:
            names = in_directives[-1]
        if names:
            return f"-M {names}"
    if cluster.kind == "pbs":
        servers = _PBS_SERVER.findall(f"-q {cluster.queue}\n{cluster.directives}")
        if servers:
            return f"-q {servers[-1]}"
    return ""


def job_number(job_id: str) -> str:
    """The part of a job's id that every command prints alike. PBS abbreviates the rest at will."""
    return re.split(r"[. ]", job_id)[0]


def _job_ids(output: str, default_cluster: str = "") -> list[str]:
    """The ids in a command's output, each with its SLURM cluster if that is known."""
    ids = []
    for number, named_cluster in _JOB_ID.findall(output):
        cluster = named_cluster or default_cluster
        ids.append(f"{number}{_ON_CLUSTER}{cluster}" if cluster else number)
    return ids


def _words(command: str, job_id: str) -> list[str]:
    """The command for one job. Each of SLURM's clusters numbers its own jobs, so it is named."""
    number, _, cluster = job_id.partition(_ON_CLUSTER)
    program, *options = command.split()
    if cluster:
        options = ["-M", cluster, *options]
    return [program, *options, number]


def _on_one_line(text: str) -> str:
    return " ".join(text.split())


def _call(command: list[str], script: str = "") -> str:
    """The command's output. Raises QueueBusy or QueueRefused, with the command's own words."""
    program = command[0]
    with _start(command) as process:
        try:
            raw_output, raw_errors = process.communicate(script.encode(), _COMMAND_SECONDS)
        except subprocess.TimeoutExpired:
            raise QueueBusy(f"`{program}` gave no answer in {_COMMAND_SECONDS:g} s.") from None
        finally:
            if process.returncode is None:
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, signal.SIGKILL)
    output = raw_output.decode(errors="replace")
    errors = raw_errors.decode(errors="replace")

    # Some commands exit with 0 although they got no answer, and then print only their complaint.
    only_complained = not output.strip() and _BUSY.search(errors)
    if process.returncode == 0 and not only_complained:
        return output

    complaint = _on_one_line(f"{errors} {output}") or f"exit code {process.returncode}"
    was_killed = process.returncode < 0
    if was_killed or _BUSY.search(complaint):
        raise QueueBusy(f"`{program}` failed: {complaint}")
    raise QueueRefused(f"`{program}` failed: {complaint}")


def _start(command: list[str]) -> subprocess.Popen[bytes]:
    environment = {
        name: value for name, value in os.environ.items() if not _IGNORED_VARIABLES.fullmatch(name)
    }
    pipe = subprocess.PIPE
    try:
        # Many sites wrap these commands in scripts. A process group lets us kill their children.
        return subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment, start_new_session=True
        )
    except (FileNotFoundError, PermissionError) as error:
        raise QueueRefused(f"`{command[0]}` cannot be run: {error.strerror}.") from None
    except OSError as error:  # The machine is short of processes or memory, which may pass.
        raise QueueBusy(f"`{command[0]}` cannot be run: {error.strerror}.") from None
