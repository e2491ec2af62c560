"""Keeping a number of queue jobs alive for the length of a sweep.

dask-jobqueue's clusters do not notice a job that ends before its workers connect, and do not
reliably replace expired ones. So its jobs are driven from here, around a plain scheduler.
"""

import itertools
import os
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep._exceptions import InputError, RunError
from sweep._execution.local import interrupts_deferred, start_cluster
from sweep._execution.progress import say
from sweep._execution.queue_job import is_queued, make_job
from sweep._spec.cluster import ClusterSpec

if TYPE_CHECKING:
    from distributed import Client, Security

_RESTART_SECONDS = 60  # for a job's workers to come back before the job is given up


@dataclass
class _SubmittedJob:
    job: Any  # from dask-jobqueue, which has no type stubs
    connected: bool = False
    last_seen: float = field(default_factory=time.monotonic)  # last had a worker, or was submitted
    asked: float = field(default_factory=time.monotonic)  # when we last asked the queue

    def has_ended(self, cluster: ClusterSpec, now: float) -> bool:
        """Whether a job without workers has ended. The longer it waits, the less often we ask."""
        if self.connected and now - self.last_seen > _RESTART_SECONDS:
            return True
        if now - self.asked < min(2 + (now - self.last_seen) / 4, 120):
            return False
        self.asked = now
        return not is_queued(cluster, self.job.job_id)


class BatchQueue:
    def __init__(self, cluster: ClusterSpec, client: "Client", keys: dict[str, str]) -> None:
        self.cluster, self.client, self._keys = cluster, client, keys
        self._address: str = client.scheduler.address  # type: ignore[union-attr, assignment]
        self._jobs: list[_SubmittedJob] = []
        self._serial = itertools.count()
        self._failed_jobs = 0  # jobs that ended since a batch last finished
        self._batches = 0
        self._next_check = 0.0

    def supervise(self, batches_done: int) -> None:
        """Replace the jobs that have ended."""
        if batches_done != self._batches:
            self._batches, self._failed_jobs = batches_done, 0
        if (now := time.monotonic()) < self._next_check:
            return
        self._next_check = now + 1
        workers = self.client.scheduler_info(n_workers=-1)["workers"].values()
        present = {str(worker["name"]).split("-")[0] for worker in workers}
        for entry in list(self._jobs):
            if entry.job.name in present:
                entry.connected, entry.last_seen = True, now
            elif entry.has_ended(self.cluster, now):
                say(f"Job {entry.job.job_id} has ended, and is being replaced.")
                self._cancel(entry)
                self._failed_jobs += 1
        if self._failed_jobs >= 3 * self.cluster.jobs:
            raise RunError(
                f"{self._failed_jobs} jobs in a row ended without finishing a batch. Read their "
                f"logs in {self.cluster.log_directory}. Check `python`, `interface` and `walltime`."
            )
        self._submit_missing_jobs()

    def _submit_missing_jobs(self) -> None:
        while len(self._jobs) < self.cluster.jobs:
            number = next(self._serial)
            job = make_job(self.cluster, self._address, f"job{number}", self._keys)
            try:
                with interrupts_deferred():  # else Ctrl-C could leave a job that we cannot cancel
                    self.client.sync(job.start)
                    self._jobs.append(_SubmittedJob(job))
            except (OSError, RuntimeError, ValueError) as error:
                reason = str(error).rpartition("stderr:")[2].strip()
                message = f"`{job.submit_command}` did not take the job: {reason}"
                if number == 0:
                    raise InputError(f"{message}\nCheck the cluster file.") from None
                say(f"{message}\nTrying again in a minute.")
                self._next_check += 60
                self._failed_jobs += not self._jobs
                return

    def _cancel(self, entry: _SubmittedJob) -> None:
        self._jobs.remove(entry)
        with suppress(OSError):
            self.client.sync(entry.job.close)

    def close(self) -> None:
        with interrupts_deferred():
            for entry in list(self._jobs):
                self._cancel(entry)


def _write_keys(security: "Security", folder: str) -> dict[str, str]:
    """Write the workers' TLS files, and return their paths by command-line flag."""
    files = {}
    for role, text in security.get_tls_config_for_role("worker").items():
        if role != "ciphers":
            path = Path(folder, role).resolve()
            path.write_text(text)
            files[f"--tls-{role.replace('_', '-')}"] = str(path)
    return files


@contextmanager
def batch_queue(cluster: ClusterSpec) -> Iterator[BatchQueue]:
    from distributed import Security

    where = {"host": cluster.host or socket.gethostname()}
    if cluster.interface and not cluster.host:
        where = {"interface": cluster.interface}
    with ExitStack() as stack:
        try:
            os.makedirs(cluster.log_directory, exist_ok=True)
            security, keys = None, {}
            if cluster.tls:
                security = Security.temporary()
                # Workers read their keys from here. Only the user can enter it.
                folder = tempfile.TemporaryDirectory(prefix="keys-", dir=cluster.log_directory)
                keys = _write_keys(security, stack.enter_context(folder))
            client = start_cluster(stack, n_workers=0, security=security, **where)
        except ImportError:
            raise InputError("--cluster needs rank-sweep's `hpc` extra. Install it.") from None
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(
                f"The scheduler cannot start: {error}. Check host, interface and log_directory."
            ) from None
        queue = BatchQueue(cluster, client, keys)
        stack.callback(queue.close)
        yield queue
