"""Where batches run. Nothing is started until there is a batch to run."""

import importlib.util
import multiprocessing
import sys
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import dask

from sweep._engines import check_name, get_engine
from sweep._exceptions import InputError, RunError
from sweep._execution.cluster.local import local_client
from sweep._execution.cluster.stalls import StallWatch
from sweep._execution.dask_internals import has_lost_all_workers
from sweep._execution.queues.batch_queue import BatchQueue, batch_queue
from sweep._progress import say
from sweep._spec import values
from sweep._spec.sections.cluster import ClusterSpec

if TYPE_CHECKING:
    from distributed import Client

MAX_WORKERS = 1024
SCHEDULER_LOST = "The scheduler was lost. Finished batches are safe: run it again to go on."


def current_client() -> "Client | None":
    """The Dask client in use, if any. Importing `distributed` just to ask would take a second."""
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return sys.modules["distributed"].get_client()
    return None


def usable_cores() -> int:
    """The cores that this process may use now, within its affinity and any container's quota."""
    from dask.system import cpu_count

    return int(cpu_count())


def _is_daemonic() -> bool:
    """Whether this process may have no children, as in a `multiprocessing.Pool`."""
    return multiprocessing.current_process().daemon


def check_python(client: "Client") -> None:
    """Refuse a cluster with another Python, which a function sent as bytecode could crash."""
    answer = client.get_versions()
    assert isinstance(answer, dict)  # An asynchronous client would give a coroutine.
    processes = {"The scheduler": answer["scheduler"]}
    for address, versions in answer["workers"].items():
        processes[f"Worker {address}"] = versions

    ours = f"{sys.version_info.major}.{sys.version_info.minor}"
    for name, versions in processes.items():
        major, minor, *_ = versions["host"]["python"].split(".")
        theirs = f"{major}.{minor}"
        if theirs != ours:
            raise InputError(
                f"{name} runs Python {theirs}, and this process runs Python {ours}. "
                "Use the same version for this process, the scheduler and every worker."
            )


@dataclass
class Workers(AbstractContextManager["Workers"]):
    """A client, a scheduler's address, a batch queue, or else `count` local processes.

    With none of these, small work is done in this process, and the rest by one process a core.
    """

    engine: str = "auto"
    client: Any = None  # the user's unchecked argument, or the Client that `connect` starts
    count: int | None = None
    scheduler: str | None = None
    cluster: ClusterSpec | None = None
    # A submitted job sets these three.
    memory: int | None = None  # the bytes that the local processes share
    lifetime: float | None = None  # the seconds for which they may live
    on_failure: Callable[[str], None] = say  # It is told of each task that is given up.
    _local: bool = False
    _queue: BatchQueue | None = None
    _stalls: StallWatch | None = None
    _stack: ExitStack = field(default_factory=ExitStack)

    def __post_init__(self) -> None:
        check_name(self.engine)
        options = [self.client, self.count, self.scheduler, self.cluster]
        chosen = [option for option in options if option is not None]
        if len(chosen) > 1:
            raise InputError("Give only one of a client, workers, scheduler and cluster.")
        if not chosen:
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
            get_engine("numba")  # This raises, with the remedy.

    @property
    def are_optional(self) -> bool:
        """Whether the user asked for no workers, and none have been started yet."""
        return self._local and self.count is None and self.client is None

    @property
    def must_stay_in_process(self) -> bool:
        """Whether this process may start no others, and the user asked for at most one worker."""
        return _is_daemonic() and self._local and self.count in (None, 1)

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def connect(self) -> "Client":
        """The client, once it has a worker and it is safe to send functions to its cluster."""
        if self.client is None:
            self.client = self._start()
        self._stalls = StallWatch(self.client, self._advice())

        self.supervise(0)
        if not self.client.nthreads():
            check_python(self.client)  # A wrong scheduler is refused without the wait.
            say("Waiting for workers.")
        while not self.client.nthreads():
            time.sleep(0.25)
            self.supervise(0)
        check_python(self.client)
        return self.client

    def supervise(self, batches_done: int) -> None:
        """Replace ended jobs, report stalls, and raise if the cluster is lost. Call it often."""
        if self.client.status != "running":
            raise RunError(SCHEDULER_LOST)
        if self._queue:
            self._queue.supervise(batches_done)
        elif self._local and has_lost_all_workers(self.client):
            raise RunError("The workers cannot restart. Finished batches are safe: run it again.")
        if self._stalls:
            self._stalls.check(batches_done)

    def _advice(self) -> str:
        """Where the user should look if there are no workers."""
        if self._queue:
            return self._queue.advice
        if self._local:
            return "They may be short of memory."
        return "Start some on the scheduler."

    def _start(self) -> "Client":
        from distributed import Client

        if self.cluster:
            self._queue = self._stack.enter_context(batch_queue(self.cluster))
            return self._queue.client
        if self.scheduler is None:
            count = self.count or usable_cores()
            if _is_daemonic():
                raise InputError(
                    f"workers = {count} cannot be started from a daemonic process, such as one of "
                    "a multiprocessing.Pool. Leave `workers` out to compute in this process, or "
                    "use concurrent.futures.ProcessPoolExecutor in place of the Pool."
                )
            return self._stack.enter_context(local_client(count, self.memory, self.lifetime))
        try:
            client = Client(self.scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"No scheduler answers at {self.scheduler}: {error}. Check the address, "
                "which looks like tcp://host:8786."
            ) from None
        self._stack.callback(client.close)
        return client
