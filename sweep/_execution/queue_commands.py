"""Submitting, finding and cancelling jobs with a queue's own commands.

These commands fail alike for a job that has gone, for a refusal and for a busy controller, so only
their text tells which. dask-jobqueue's own calls discard some of it, and have no time limit.
"""

import os
import re
import signal
import subprocess
import tempfile
from contextlib import suppress
from typing import NamedTuple

from sweep._exceptions import RunError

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
    r"^(?:(?:.*Submitted batch job|Your job|job_number:) +|Job <)?(\d+)(?=[.;>]| *$| \(| on )",
    re.MULTILINE,
)


class QueueCommands(NamedTuple):
    submit_command: str  # takes a job script's path
    state_command: str  # takes a job's id
    find_command: str  # takes a job's name, and prints the ids of the jobs that have it
    cancel_command: str  # takes a job's id
    ended_states: str  # the words by which the state command says that a job has ended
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
        ids = _JOB_ID.findall(output)
        return ids[-1] if ids else ""

    def has_ended(self, job_id: str) -> bool:
        words = self._ask(self.state_command, job_id).split()
        return not words or not set(words).isdisjoint(self.ended_states.split())

    def find(self, name: str) -> list[str]:
        return _JOB_ID.findall(self._ask(self.find_command, name))

    def cancel(self, job_id: str) -> None:
        try:
            self._ask(self.cancel_command, job_id)
        except QueueRefused:
            if not self.has_ended(job_id):
                raise

    def _ask(self, command: str, job: str) -> str:
        """The command's output, which is empty if the job has gone."""
        try:
            return _call([*command.split(), job])
        except QueueRefused as error:
            if re.search(self.gone, str(error), re.IGNORECASE):
                return ""
            raise


COMMANDS = {
    "slurm": QueueCommands(
        "sbatch",
        "squeue -h -o %T -j",
        "squeue -h -o %i -n",
        "scancel",
        "BOOT_FAIL CANCELLED COMPLETED DEADLINE FAILED NODE_FAIL OUT_OF_MEMORY TIMEOUT",
        "invalid job id|already completing or completed",
    ),
    "pbs": QueueCommands(
        "qsub", "qstat", "qselect -N", "qdel", "C F", "unknown job id|job has finished"
    ),
    "sge": QueueCommands("qsub", "qstat -j", "qstat -j", "qdel", "", "do(es)? not exist"),
    "lsf": QueueCommands(
        "bsub",
        "bjobs -noheader -o stat",
        "bjobs -noheader -o jobid -J",
        "bkill",
        "DONE EXIT",
        "> is not found|no (matching |unfinished )?job found|already finished",
    ),
}


def _call(command: list[str], script: str = "") -> str:
    """The command's output. Raises QueueBusy or QueueRefused, with the command's own words."""
    name, pipe = command[0], subprocess.PIPE
    try:
        # Many sites wrap these commands in scripts. A process group lets us kill their children.
        process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=pipe, start_new_session=True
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
