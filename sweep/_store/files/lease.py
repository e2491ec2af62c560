"""One writer at a time, without file locks, which clusters and object stores may not have.

A writer keeps a file in `_sweep/writers` and rewrites it every few seconds. A dead writer's file
is removed at once on its own machine, and elsewhere after it has been seen not to change. Tasks
write only while their coordinator's file exists, so a writer whose file was removed stops.
"""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple

import psutil

from sweep._exceptions import InputError
from sweep._retry import is_transient, retrying
from sweep._store.files.folder import PRIVATE, SCRATCH, Files

FOLDER = f"{PRIVATE}/writers"

_HEARTBEAT_SECONDS = 2.0
_DEAD_AFTER_SECONDS = 10.0  # A writer on another machine is dead once it has missed five beats.
_POLL_SECONDS = 0.25  # Meanwhile its file is read this often.
_GIVE_WAY_SECONDS = 1  # A writer that started after us has this long to see us and leave.
_BIRTH_ROUNDING_SECONDS = 1  # Two readings of a process's start may be rounded differently.


class _Owner(NamedTuple):
    """The contents of a writer's file."""

    machine: str
    pid: int
    birth: Any  # when its process started, as `_start_time` gives it
    since: str  # when it asked for the lease, in UTC and in the ISO form, which sorts by time
    beat: float  # when it last rewrote the file


@contextmanager
def lease(files: Files) -> Iterator[str]:
    """Become the store's only writer, or refuse. Yields the key of this writer's file."""
    key = f"{FOLDER}/{uuid.uuid4().hex}"
    pid = os.getpid()
    since = datetime.now(UTC).isoformat()
    me = _Owner(_machine(), pid, _start_time(pid), since, beat=0.0)
    stop = threading.Event()

    def renew() -> None:
        contents = me._replace(beat=time.time())._asdict()
        files.write_once({key: json.dumps(contents).encode()})

    def keep_renewing() -> None:
        while not stop.wait(_HEARTBEAT_SECONDS):
            # No failure may end the heartbeat, and a batch's write will report one that lasts.
            # The next beat is the retry, so that a lease removed meanwhile is not put back.
            with suppress(BaseException):
                if files.exists(key):
                    renew()

    heartbeat = threading.Thread(target=keep_renewing, daemon=True)
    heartbeat.start()
    try:
        files.make_folders([SCRATCH, FOLDER])
        retrying(renew, _may_succeed_again)
        _remove_dead_writers_or_refuse(files, key, since)
        yield key
    finally:
        stop.set()
        heartbeat.join()
        with suppress(OSError):
            files.remove(key)


def _may_succeed_again(error: OSError) -> bool:
    """Whether the first write of our file is worth repeating after this error.

    A writer that has just won the store clears SCRATCH, perhaps with our file's draft in it. Then
    the renaming fails, and only that error names two files.
    """
    draft_was_lost = isinstance(error, FileNotFoundError) and error.filename2 is not None
    return is_transient(error) or draft_was_lost


def _remove_dead_writers_or_refuse(files: Files, our_key: str, our_start: str) -> None:
    keys = {f"{FOLDER}/{name}" for name in files.names(FOLDER)}
    for key in keys - {our_key}:
        owner = _read_owner(files, key)
        if owner and owner.since > our_start:  # Of two that start together, the later gives way.
            time.sleep(_GIVE_WAY_SECONDS)
            owner = _read_owner(files, key)
        if owner and _is_alive(files, key, owner):
            host = owner.machine.split()[0]
            to_the_second = owner.since[: len("2000-01-01T00:00:00")]
            raise InputError(
                f"{files.url} is being written by process {owner.pid} on {host}, since "
                f"{to_the_second} UTC. Wait for it, stop it, or use another store."
            )
        files.remove(key)


def _read_owner(files: Files, key: str) -> _Owner | None:
    """The contents of a writer's file, or None if it is gone or damaged."""
    try:
        [text] = files.read([key])
        contents = json.loads(text or "")
        return _Owner._make(contents[field] for field in _Owner._fields)
    except (ValueError, KeyError, TypeError):
        return None


def _is_alive(files: Files, key: str, owner: _Owner) -> bool:
    if owner.machine == _machine():
        birth = _start_time(owner.pid)
        return birth is not None and abs(birth - owner.birth) <= _BIRTH_ROUNDING_SECONDS

    # Another machine's clock may differ from ours, so watch for a beat instead of reading its time.
    deadline = time.monotonic() + _DEAD_AFTER_SECONDS
    while time.monotonic() < deadline:
        latest = _read_owner(files, key)
        if latest != owner:
            return latest is not None
        time.sleep(_POLL_SECONDS)
    return False


def _machine() -> str:
    """The host and its namespace of process ids, since containers may share a host name."""
    host = socket.gethostname()
    try:
        namespace = os.readlink("/proc/self/ns/pid")
    except OSError:
        return host
    return f"{host} {namespace}"


def _start_time(pid: int) -> int | None:
    """When a process started, which tells it from a later one with its id. None if it ended."""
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
