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

import psutil

from sweep._exceptions import InputError
from sweep._retry import is_transient, retrying
from sweep._store.files.folder import PRIVATE, SCRATCH, Files
from sweep._store.manifest import JsonObject

FOLDER = f"{PRIVATE}/writers"
_HEARTBEAT_SECONDS = 2.0
_DEAD_AFTER_SECONDS = 10.0


def _machine() -> str:
    """The host and its namespace of process ids, since containers may share a host name."""
    with suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def _start_time(pid: int) -> int | None:
    """When a process started, which tells it from a later one with its id. None if it ended."""
    try:
        process = psutil.Process(pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return None
        # On Linux only the time since boot stays the same when the clock is set.
        return round(process.create_time() - (psutil.boot_time() if psutil.LINUX else 0))
    except psutil.Error:
        return None


def _owner(files: Files, key: str) -> JsonObject | None:
    try:
        owner = json.loads(files.read([key])[0] or "")
        return {k: owner[k] for k in ("machine", "pid", "birth", "since", "beat")}
    except (ValueError, KeyError, TypeError):
        return None


def _is_alive(files: Files, key: str, owner: JsonObject) -> bool:
    if owner["machine"] == _machine():
        birth = _start_time(owner["pid"])
        return birth is not None and abs(birth - owner["birth"]) <= 1
    deadline = time.monotonic() + _DEAD_AFTER_SECONDS
    while time.monotonic() < deadline:
        if (now := _owner(files, key)) != owner:
            return now is not None
        time.sleep(0.25)
    return False


def _remove_dead_writers_or_refuse(files: Files, mine: str, since: str) -> None:
    for key in {f"{FOLDER}/{name}" for name in files.names(FOLDER)} - {mine}:
        owner = _owner(files, key)
        if owner and owner["since"] > since:  # started together: the later one gives way
            time.sleep(1)
            owner = _owner(files, key)
        if owner and _is_alive(files, key, owner):
            raise InputError(
                f"{files.url} is being written by process {owner['pid']} on "
                f"{owner['machine'].split()[0]}, since {owner['since'][:19]} UTC. "
                "Wait for it, stop it, or use another store."
            )
        files.remove(key)


def _lost_draft(error: OSError) -> bool:
    """Whether an error is that of renaming a lost draft. Only a rename's error names two files."""
    return isinstance(error, FileNotFoundError) and error.filename2 is not None


@contextmanager
def lease(files: Files) -> Iterator[str]:
    """Become the store's only writer, or refuse. Yields the key of this writer's file."""
    key, pid, stop = f"{FOLDER}/{uuid.uuid4().hex}", os.getpid(), threading.Event()
    since = datetime.now(UTC).isoformat()
    me = {"machine": _machine(), "pid": pid, "birth": _start_time(pid), "since": since}

    def renew() -> None:
        files.write_once({key: json.dumps(me | {"beat": time.time()}).encode()})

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
        # A writer that has just won the store clears SCRATCH, perhaps with this file's draft in it.
        retrying(renew, lambda error: is_transient(error) or _lost_draft(error))
        _remove_dead_writers_or_refuse(files, key, since)
        yield key
    finally:
        stop.set()
        heartbeat.join()
        with suppress(OSError):
            files.remove(key)
