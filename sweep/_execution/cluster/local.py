"""A cluster of processes on this machine, listening on loopback only.

While such a cluster lives, this process has its workers' Dask settings and environment variables,
such as OMP_NUM_THREADS=1. They are restored when the last cluster closes.
"""

import logging
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import ModuleSpec
from typing import TYPE_CHECKING, Any

import dask
import psutil

from sweep._exceptions import UnfitMachine
from sweep._execution.cluster.quick_exit import skip_garbage_collection_at_exit
from sweep._execution.dask_internals import SET_BY_NANNIES, machine_memory
from sweep._process_state import SharedChange
from sweep._signals import interrupts_deferred, terminal_signals_blocked
from sweep._streams import flush_standard_streams

if TYPE_CHECKING:
    from distributed import Client

# Dask's own setting makes glibc return every temporary array to the system, and fault it back in.
MALLOC = {
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_ARENA_MAX": "1",  # batches run on changing threads, which would each keep memory
}

LOOPBACK = "127.0.0.1:0"

# The scheduler's process holds sockets and pipes for each worker, and opens the store's files.
_FILES_PER_WORKER = 10
_SPARE_FILES = 32
_GENEROUS_FILES = 2**16
_MACOS_FILES = 10240  # macOS may refuse more than this, even where it reports no hard limit.

# By default Dask's self-monitoring takes a tenth of a core from two workers, for a dashboard that
# is off. Memory can be watched slowly too, since each batch's need is checked before it starts.
_LESS_MONITORING = {
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.monitor-interval": "1s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.cycle": "10s",
}


def raise_open_file_limit(workers: int) -> str | None:
    """Raise this process's soft limit. If it is still too low for these workers, say why."""
    if sys.platform == "win32":
        return None
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return None
    needed = psutil.Process().num_fds() + _SPARE_FILES + _FILES_PER_WORKER * workers
    generous = max(_GENEROUS_FILES, 2 * needed)
    for wanted in generous, _MACOS_FILES:
        limit = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        with suppress(ValueError, OSError):
            if limit > soft:
                resource.setrlimit(resource.RLIMIT_NOFILE, (limit, hard))
                soft = limit
    if soft >= needed:
        return None
    return (
        f"{workers} workers need about {needed} open files, and this process may have only {soft}. "
        "Use fewer workers, or have the hard limit (`ulimit -Hn`) raised."
    )


@SharedChange
@contextmanager
def _settings_for_scheduler() -> Iterator[None]:
    """Serve no web pages, and keep Dask's log quiet until the last of our clusters has closed."""
    with ExitStack() as stack:
        stack.enter_context(dask.config.set({"distributed.scheduler.http.routes": []}))
        for handler in logging.getLogger("distributed").handlers:
            if isinstance(handler, logging.StreamHandler):
                stack.callback(handler.setLevel, handler.level)
                handler.setLevel(logging.CRITICAL)
        yield


def start_cluster(stack: ExitStack, **options: Any) -> "Client":
    """A client of a scheduler in this process, with no dashboard. The stack closes both."""
    from distributed import Client, LocalCluster

    stack.enter_context(_settings_for_scheduler)
    flush_standard_streams()
    with interrupts_deferred(), terminal_signals_blocked():
        cluster = LocalCluster(
            dashboard_address=LOOPBACK,
            worker_dashboard_address=LOOPBACK,
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
            **options,
        )
        stack.enter_context(cluster)
        client = Client(cluster, set_as_default=False)
        stack.callback(client.close)
    return client


@contextmanager
def local_client(
    workers: int, memory: int | None = None, lifetime: float | None = None
) -> Iterator["Client"]:
    """A client of local workers, which share `memory` bytes and live for `lifetime` seconds."""
    shortage = raise_open_file_limit(workers)
    if shortage:
        raise UnfitMachine(shortage)

    total_memory = machine_memory()
    if memory:
        total_memory = min(memory, total_memory)
    with ExitStack() as stack:
        stack.enter_context(_settings_for_workers)
        client = start_cluster(
            stack,
            host="127.0.0.1",
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=total_memory // workers,
            lifetime=lifetime,
        )
        client.run(skip_garbage_collection_at_exit, on_error="ignore")
        yield client


@SharedChange
@contextmanager
def _settings_for_workers() -> Iterator[None]:
    """Set what local workers inherit. It must last, since a worker may restart at any time."""
    import distributed  # noqa: F401 (it adds its defaults to Dask's settings)

    environment = dask.config.get("distributed.nanny.pre-spawn-environ") | MALLOC
    settings = {
        "distributed.nanny.pre-spawn-environ": environment,
        # Otherwise a worker that is slow to restart, or dies again, is dropped for good.
        "distributed.deploy.lost-worker-timeout": "365d",
        # Pausing frees nothing, as workers hold no results, so a paused one might never resume.
        "distributed.worker.memory.pause": False,
    } | _LESS_MONITORING
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(settings))
        _restore_on_exit(stack, [*environment, *SET_BY_NANNIES])
        _hide_main_module(stack)
        yield


def _restore_on_exit(stack: ExitStack, variables: Iterable[str]) -> None:
    """Dask would leave its workers' environment variables set in this process."""
    for name in variables:
        if name in os.environ:
            stack.callback(os.environ.update, {name: os.environ[name]})
        else:
            stack.callback(os.environ.pop, name, None)


def _hide_main_module(stack: ExitStack) -> None:
    """Keep workers from importing the user's script, which then needs no `__main__` guard.

    multiprocessing skips a main module whose spec has this name. Tasks use nothing from it.
    """
    main = sys.modules["__main__"]
    usual_spec = getattr(main, "__spec__", None)
    stack.callback(setattr, main, "__spec__", usual_spec)
    main.__spec__ = ModuleSpec("__main__", None)
