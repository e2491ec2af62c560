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
from typing import Any

from sweep._exceptions import InputError, RunError
from sweep._execution.local import interrupts_held, start_cluster
from sweep._execution.progress import say
from sweep._execution.queue_job import is_queued, make_job
from sweep._spec.cluster import ClusterSpec

_RESTART = 60  # seconds for a job's workers to come back before the job is given up


@dataclass
class _Submitted:
    job: Any
    connected: bool = False
    heard: float = field(default_factory=time.monotonic)  # its submission, or its last worker
    asked: float = field(default_factory=time.monotonic)  # when the queue was last asked about it

    def is_over(self, cluster: ClusterSpec, now: float) -> bool:
        """For a job with no worker. The longer it waits, the less often the queue is asked."""
        if self.connected and now - self.heard > _RESTART:
            return True
        if now - self.asked < min(2 + (now - self.heard) / 4, 120):
            return False
        self.asked = now
        return not is_queued(cluster, self.job.job_id)


class BatchQueue:
    def __init__(self, cluster: ClusterSpec, client: Any, keys: dict[str, str]) -> None:
        self.cluster, self.client, self._keys = cluster, client, keys
        self._jobs: list[_Submitted] = []
        self._serial = itertools.count()
        self._fruitless = 0  # jobs that ended since a batch last finished
        self._batches = 0
        self._next_look = 0.0

    def tend(self, batches_done: int) -> None:
        """Replace the jobs that have ended."""
        if batches_done != self._batches:
            self._batches, self._fruitless = batches_done, 0
        if (now := time.monotonic()) < self._next_look:
            return
        self._next_look = now + 1
        workers = self.client.scheduler_info(n_workers=-1)["workers"].values()
        present = {str(worker["name"]).split("-")[0] for worker in workers}
        for entry in list(self._jobs):
            if entry.job.name in present:
                entry.connected, entry.heard = True, now
            elif entry.is_over(self.cluster, now):
                say(f"Job {entry.job.job_id} has ended, and is being replaced.")
                self._cancel(entry)
                self._fruitless += 1
        if self._fruitless >= 3 * self.cluster.jobs:
            raise RunError(
                f"{self._fruitless} jobs in a row ended without finishing a batch. Read their logs "
                f"in {self.cluster.log_directory}. Check `python`, `interface` and `walltime`."
            )
        self._top_up()

    def _top_up(self) -> None:
        while len(self._jobs) < self.cluster.jobs:
            number = next(self._serial)
            job = make_job(self.cluster, self.client.scheduler.address, f"job{number}", self._keys)
            try:
                with interrupts_held():  # or a job could be queued without our knowing its id
                    self.client.sync(job.start)
                    self._jobs.append(_Submitted(job))
            except (OSError, RuntimeError, ValueError) as error:
                reason = str(error).rpartition("stderr:")[2].strip()
                message = f"`{job.submit_command}` did not take the job: {reason}"
                if number == 0:
                    raise InputError(f"{message}\nCheck the cluster file.") from None
                say(f"{message}\nTrying again in a minute.")
                self._next_look += 60
                self._fruitless += not self._jobs
                return

    def _cancel(self, entry: _Submitted) -> None:
        self._jobs.remove(entry)
        with suppress(OSError):
            self.client.sync(entry.job.close)

    def close(self) -> None:
        with interrupts_held():
            for entry in list(self._jobs):
                self._cancel(entry)


def _write_keys(security: Any, folder: str) -> dict[str, str]:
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
