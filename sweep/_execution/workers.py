"""Where batches run. Nothing is started until there is a batch to run."""

import importlib.util
import sys
import time
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import dask

from sweep._exceptions import InputError, RunError
from sweep._execution.batch_queue import BatchQueue, batch_queue
from sweep._execution.local import is_deserted, local_client
from sweep._execution.progress import say
from sweep._kernel.engines import check_name, get_engine
from sweep._spec import values
from sweep._spec.cluster import ClusterSpec

MAX_WORKERS = 1024
LOST = "The scheduler was lost. Finished batches are safe: run it again to go on."


def current_client() -> Any:
    """The Dask client in use, if any. Importing `distributed` just to ask would take a second."""
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].get_client()
    except ValueError:
        return None


@dataclass
class Workers:
    """A client, a scheduler's address, a batch queue, or else `count` local processes."""

    engine: str = "auto"
    client: Any = None
    count: int | None = None
    scheduler: str | None = None
    cluster: ClusterSpec | None = None
    _local: bool = False
    _queue: BatchQueue | None = None
    _stack: ExitStack = field(default_factory=ExitStack)

    def __post_init__(self) -> None:
        check_name(self.engine)
        ways = sum(w is not None for w in (self.client, self.count, self.scheduler, self.cluster))
        if ways > 1:
            raise InputError("Give only one of a client, workers, scheduler and cluster.")
        if ways == 0:
            self.client = current_client()
            self.scheduler = dask.config.get("scheduler-address", None)
        if self.client is not None and not hasattr(self.client, "compute"):
            raise InputError("client must be a distributed.Client. Wrap a cluster in one.")
        if self.count is not None:
            try:
                self.count = values.whole(self.count, 1, MAX_WORKERS)
            except ValueError as error:
                raise InputError(f"workers = {self.count} {error}") from None
        self._local = not (self.client or self.scheduler or self.cluster)
        if self._local and self.engine == "numba" and not importlib.util.find_spec("numba"):
            get_engine("numba")  # raises, with the remedy

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def connect(self) -> Any:
        """The client, once it has a worker."""
        if self.client is None:
            self.client = self._start()
        self.tend(0)
        if not self.client.nthreads():
            say("Waiting for workers.")
        while not self.client.nthreads():
            time.sleep(0.25)
            self.tend(0)
        return self.client

    def tend(self, batches_done: int) -> None:
        """To be called often while batches run."""
        if self.client.status != "running":
            raise RunError(LOST)
        if self._queue:
            self._queue.tend(batches_done)
        elif self._local and is_deserted(self.client):
            raise RunError("The workers cannot restart. Finished batches are safe: run it again.")

    def _start(self) -> Any:
        from dask.system import CPU_COUNT
        from distributed import Client

        if self.cluster:
            self._queue = self._stack.enter_context(batch_queue(self.cluster))
            return self._queue.client
        if self.scheduler is None:
            return self._stack.enter_context(local_client(self.count or CPU_COUNT))
        try:
            client = Client(self.scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"No scheduler answers at {self.scheduler}: {error}. Check the address, "
                "which looks like tcp://host:8786."
            ) from None
        self._stack.callback(client.close)
        return client
