"""Keeping a number of queue jobs alive for the length of a sweep.

dask-jobqueue's clusters do not notice a job that ends before its workers connect, and do not
reliably replace expired ones. So its jobs are driven from here, around a plain scheduler.

A busy controller may queue a job and yet give no answer. So the job is looked for by its name
before it is submitted again. A directive of the user's that renames the job defeats this.
"""

import itertools
import os
import secrets
import tempfile
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from sweep._exceptions import InputError, RunError
from sweep._execution.cluster.local import raise_open_file_limit, start_cluster
from sweep._execution.queues.address import scheduler_host
from sweep._execution.queues.script import make_job
from sweep._progress import clock, say
from sweep._queue_commands import QueueBusy, QueueRefused, commands_for
from sweep._signals import interrupts_deferred
from sweep._spec.sections.cluster import ClusterSpec

if TYPE_CHECKING:
    from distributed import Client, Security

_RESTART_SECONDS = 60  # A job's workers have this long to come back before the job is given up.
_CANCEL_SECONDS = 120  # Once the sweep is over, the queue has this long to accept a cancellation.
_RETRY_SECONDS = 60  # A command that the queue refused is tried again after this long.
_LONGEST_SILENCE = 120  # The queue is never left unasked for more seconds than this.
_FAILURES_PER_JOB = 3  # The sweep stops when each job was replaced this often with no batch done.


@dataclass
class _Job:
    worker_name: str
    last_seen: float  # when it last had a worker, or was submitted
    asked: float  # when we last asked the queue about it
    # The name finds a job whose id we never learnt. Older PBS allows 15 characters.
    name: str = field(default_factory=lambda: f"sweep-{secrets.token_hex(4)}")
    id: str = ""
    in_doubt: bool = False  # a submission gave no id, so the queue may hold a copy unknown to us
    connected: bool = False

    def __str__(self) -> str:
        return self.id or f"named {self.name}"


class BatchQueue:
    """The jobs of one sweep. Its owner calls `supervise` often, and `close` at the end."""

    def __init__(self, cluster: ClusterSpec, client: "Client", keys: dict[str, str]) -> None:
        self.cluster = cluster
        self.client = client
        self._keys = keys
        self._address: str = client.scheduler.address  # type: ignore[union-attr, assignment]
        self._commands = commands_for(cluster)
        self._jobs: list[_Job] = []
        self._to_cancel: deque[_Job] = deque()
        self._serial = itertools.count()
        self._accepted_any = False
        self._failed_jobs = 0  # jobs that ended since a batch last finished
        self._batches = 0
        self._next_check = 0.0
        self._next_submission = 0.0
        self._next_cancellation = 0.0
        self._delay = 0  # seconds for which a busy controller is left alone

    @property
    def advice(self) -> str:
        """The advice on where to look when no worker comes."""
        return (
            f"The jobs may be waiting in the queue. If they are running, read their logs in "
            f"{self.cluster.log_directory}, and check that they can reach {self._address}."
        )

    def supervise(self, batches_done: int) -> None:
        """Replace the jobs that have ended."""
        if batches_done != self._batches:
            self._batches = batches_done
            self._failed_jobs = 0
        now = time.monotonic()
        if now < self._next_check:
            return
        self._next_check = now + 1

        try:
            self._drop_ended_jobs(now)
            if self._failed_jobs >= _FAILURES_PER_JOB * self.cluster.jobs:
                raise RunError(
                    f"{self._failed_jobs} jobs in a row ended without finishing a batch. "
                    f"Read their logs in {self.cluster.log_directory}. "
                    "Check `python`, `interface` and `walltime`."
                )
            if now >= self._next_submission:
                self._submit_missing_jobs()
        except QueueBusy as error:
            # Stopping at the first such command keeps one that hangs from being run for every job.
            self._delay = min(2 * self._delay or 2, _LONGEST_SILENCE)
            self._next_check = time.monotonic() + self._delay
            say(f"{error}\nThe queue is busy. Its jobs are kept, and it will be asked again.")
            return

        if now >= self._next_cancellation:
            failure = self._cancel_jobs()
            if failure:
                self._next_cancellation = time.monotonic() + _RETRY_SECONDS

    def _drop_ended_jobs(self, now: float) -> None:
        workers = self.client.scheduler_info(n_workers=-1)["workers"].values()
        # A job's workers are named like job3-0 and job3-1.
        present = {str(worker["name"]).split("-")[0] for worker in workers}
        absent_jobs = []
        for job in self._jobs:
            if job.worker_name in present:
                job.connected = True
                job.last_seen = now
            else:
                absent_jobs.append(job)

        for job in absent_jobs:
            reason = self._why_lost(job, now)
            if reason:
                say(f"Job {job} {reason}, and is being replaced.")
                # Even a job that seems to have ended is cancelled, since we may be wrong.
                self._to_cancel.append(job)
                self._jobs.remove(job)
                self._failed_jobs += 1

    def _why_lost(self, job: _Job, now: float) -> str | None:
        """The reason to give up a job that has no worker, or None if one may still come."""
        seconds_absent = now - job.last_seen
        if job.connected and seconds_absent > _RESTART_SECONDS:
            return "has ended"

        # The longer a job waits, the less often the queue is asked about it.
        interval = min(2 + seconds_absent / 4, _LONGEST_SILENCE)
        if not job.id or now - job.asked < interval:
            return None
        job.asked = now
        try:
            reason = self._commands.why_lost(job.id)
        except QueueRefused as error:
            say(f"{error}\nJob {job} is assumed to be still in the queue.")
            return None
        self._delay = 0
        return reason

    def _submit_missing_jobs(self) -> None:
        now = time.monotonic()
        while len(self._jobs) < self.cluster.jobs:
            worker_name = f"job{next(self._serial)}"
            self._jobs.append(_Job(worker_name, last_seen=now, asked=now))

        unsubmitted = [job for job in self._jobs if not job.id]
        for job in unsubmitted:
            try:
                self._submit(job)
            except QueueRefused as error:
                if not self._accepted_any:
                    raise refused_job(error, self.cluster) from None
                say(f"The queue did not take the job. {error}\nTrying again in a minute.")
                self._next_submission = time.monotonic() + _RETRY_SECONDS
                if not any(other.id for other in self._jobs):
                    self._failed_jobs += 1
                return

    def _submit(self, job: _Job) -> None:
        """Submit the job, unless an earlier try that got no answer has queued it after all."""
        if job.in_doubt:
            with suppress(QueueRefused):
                job.id = self._id_by_name(job)
        if not job.id and not job.connected:
            self._send(job)

        if job.id:
            job.last_seen = time.monotonic()
            job.asked = job.last_seen
            self._accepted_any = True
            self._delay = 0
        else:  # Its workers are here, but the queue does not know it by this name.
            self._next_submission = time.monotonic() + _RETRY_SECONDS

    def _send(self, job: _Job) -> None:
        """Give the job's script to the queue, and note the job's id."""
        maker = make_job(self.cluster, self._address, job.worker_name, self._keys, job.name)
        with interrupts_deferred():  # Otherwise a signal could leave a job that we cannot cancel.
            try:
                job.id = self._commands.submit(maker.job_script())
            except QueueBusy:
                job.in_doubt = True
                raise
            if not job.id:
                job.in_doubt = True

        if not job.id:
            job.id = self._id_by_name(job)
        if not job.id:
            raise QueueRefused(f"`{self._commands.submit_command}` printed no job id.")

    def _id_by_name(self, job: _Job) -> str:
        ids = self._commands.find(job.name)
        return ids[0] if ids else ""

    def _cancel_jobs(self) -> RunError | None:
        """Try each job once, or until the controller is busy. Return the last failure."""
        failure: RunError | None = None
        for job in list(self._to_cancel):
            self._to_cancel.rotate(-1)  # The next try then starts with another job.
            try:
                if job.id:
                    self._commands.cancel(job.id)
                if job.in_doubt:
                    for copy_id in self._commands.find(job.name):
                        self._commands.cancel(copy_id)
                self._to_cancel.remove(job)
            except QueueBusy as error:
                return error
            except QueueRefused as error:
                failure = error
        return failure

    def close(self) -> None:
        """Cancel every job, waiting for a busy controller, and name those that are left."""
        try:
            with interrupts_deferred():
                self._to_cancel.extend(job for job in self._jobs if job.id or job.in_doubt)
                self._jobs.clear()
                failure = self._cancel_jobs()
            if failure:
                say(f"{failure}\nTrying to cancel for {clock(_CANCEL_SECONDS)}. Ctrl-C gives up.")
            deadline = time.monotonic() + _CANCEL_SECONDS
            delay = 1
            while self._to_cancel and time.monotonic() < deadline:
                time.sleep(delay)
                delay = min(2 * delay, 10)
                self._cancel_jobs()
        finally:
            self._name_uncancelled_jobs()

    def _name_uncancelled_jobs(self) -> None:
        ids = [job.id for job in self._to_cancel if job.id]
        if ids:
            command = self._commands.cancel_by_hand(ids)
            say(f"Some jobs could not be cancelled. Run `{command}`.")
        for job in self._to_cancel:
            if job.in_doubt:
                say(
                    f"A job named {job.name} may be in the queue, and could not be cancelled. "
                    f"Look for it with `{self._commands.find_command} {job.name}`."
                )


def refused_job(error: QueueRefused, cluster: ClusterSpec) -> InputError:
    """The error for a sweep's first job, whose refusal points to a fault in the cluster file."""
    remedy = "Check the cluster file."
    if "parallel environment" in str(error):
        remedy = (
            "Choose one from `qconf -spl` that keeps a job on one node, and add "
            f'"-pe NAME {cluster.cores}" to job_extra_directives.'
        )
    return InputError(f"The queue did not take the job. {error}\n{remedy}")


def _write_keys(security: "Security", folder: str) -> dict[str, str]:
    """Write the workers' TLS files, and return their paths by command-line flag."""
    files = {}
    for role, text in security.get_tls_config_for_role("worker").items():
        if role != "ciphers":
            path = Path(folder, role).resolve()
            path.write_text(text)
            flag = "--tls-" + role.replace("_", "-")
            files[flag] = str(path)
    return files


@contextmanager
def batch_queue(cluster: ClusterSpec) -> Iterator[BatchQueue]:
    from distributed import Security

    host = scheduler_host(cluster)
    shortage = raise_open_file_limit(cluster.jobs * cluster.cores)
    if shortage:
        say(shortage)  # This is no refusal, since the jobs may never all run at once.

    with ExitStack() as stack:
        try:
            os.makedirs(cluster.log_directory, exist_ok=True)
            security = None
            keys = {}
            if cluster.tls:
                security = Security.temporary()
                # Workers read their keys from here. Only the user can enter it.
                with interrupts_deferred():
                    folder = tempfile.TemporaryDirectory(prefix="keys-", dir=cluster.log_directory)
                    keys = _write_keys(security, stack.enter_context(folder))
            client = start_cluster(stack, n_workers=0, security=security, host=host)
        except ImportError:
            raise InputError(
                "--cluster needs rank-sweep's `hpc` extra. In its clone, run: pip install '.[hpc]'"
            ) from None
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(
                f"The scheduler cannot start: {error}. Check host, interface and log_directory."
            ) from None
        queue = BatchQueue(cluster, client, keys)
        stack.callback(queue.close)
        yield queue
