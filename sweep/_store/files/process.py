"""Naming a process in a file, so that a later reader can tell whether it still lives."""

import os
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple

import psutil

_BIRTH_ROUNDING_SECONDS = 1  # Two readings of a process's start may be rounded differently.


class Process(NamedTuple):
    machine: str
    pid: int
    birth: int | None  # when it started, which tells it from a later process with its id

    @staticmethod
    def of(pid: int) -> "Process":
        """The process that has this id on this machine now."""
        return Process(_machine(), pid, _start_time(pid))

    @property
    def host(self) -> str:
        return self.machine.partition(" ")[0]

    @property
    def is_here(self) -> bool:
        """Whether it is a process of this machine. Nothing can be seen of any other."""
        return self.machine == _machine()

    def is_alive(self) -> bool:
        birth = _start_time(self.pid)
        if birth is None or self.birth is None:
            return False
        return abs(birth - self.birth) <= _BIRTH_ROUNDING_SECONDS

    def is_suspended(self) -> bool:
        """Whether Ctrl-Z or a debugger has stopped it, so that it may go on later."""
        try:
            status = psutil.Process(self.pid).status()
        except psutil.Error:
            return False
        return status in (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP)

    def shows_badge(self, name: str) -> bool:
        """Whether it is seen to be inside `showing_badge(name)`. Another user's never is."""
        folder = f"/proc/{self.pid}/fd"
        with suppress(OSError):
            for descriptor in os.listdir(folder):
                with suppress(OSError):  # The file may have been closed since the listing.
                    if os.readlink(f"{folder}/{descriptor}").startswith(f"/memfd:{name}"):
                        return True
        return False


@contextmanager
def showing_badge(name: str) -> Iterator[None]:
    """On Linux, hold an empty file in memory, whose name other processes of this machine can see.

    Unlike a heartbeat it needs no thread to run, and unlike a file in a store it can always go.
    """
    with ExitStack() as stack:
        if hasattr(os, "memfd_create"):
            with suppress(OSError):
                stack.callback(os.close, os.memfd_create(name))
        yield


def _machine() -> str:
    """The host and its namespace of process ids, since containers may share a host name."""
    host = socket.gethostname()
    try:
        namespace = os.readlink("/proc/self/ns/pid")
    except OSError:
        return host
    return f"{host} {namespace}"


def _start_time(pid: int) -> int | None:
    """When the process with this id started, or None if there is none."""
    try:
        process = psutil.Process(pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return None
        started = process.create_time()
        if psutil.LINUX:  # There, only the time since boot stays the same when the clock is set.
            started -= psutil.boot_time()
        return round(started)
    except psutil.Error:
        return None
