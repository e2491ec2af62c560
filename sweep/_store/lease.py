"""One writer at a time, without file locks, which clusters and object stores may not have.

A writer keeps a file in `_sweep/writers` and rewrites it every few seconds. A dead writer's file
is removed at once on its own machine, and elsewhere after it has been seen not to change. Tasks
write only while their coordinator's file exists, so a writer that was ousted stops.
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
from typing import Any

import psutil

from sweep._exceptions import InputError
from sweep._store.files import PRIVATE, SCRATCH, Files

FOLDER = f"{PRIVATE}/writers"
_BEAT = 2.0  # seconds
_SILENCE = 10.0


def _machine() -> str:
    """Names the space in which process ids mean something: containers may share a host name."""
    with suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def _birth(pid: int) -> int | None:
    """Tells a process from a later one with the same id. None if it has ended."""
    try:
        process = psutil.Process(pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return None
        # On Linux only the time since boot is proof against changes to the clock.
        return round(process.create_time() - (psutil.boot_time() if psutil.LINUX else 0))
    except psutil.Error:
        return None


def _owner(files: Files, key: str) -> dict[str, Any] | None:
    try:
        owner = json.loads(files.read([key])[0] or "")
        return {k: owner[k] for k in ("machine", "pid", "birth", "since", "beat")}
    except (ValueError, KeyError, TypeError):
        return None


def _is_alive(files: Files, key: str, owner: dict[str, Any]) -> bool:
    if owner["machine"] == _machine():
        birth = _birth(owner["pid"])
        return birth is not None and abs(birth - owner["birth"]) <= 1
    deadline = time.monotonic() + _SILENCE
    while time.monotonic() < deadline:
        if (now := _owner(files, key)) != owner:
            return now is not None
        time.sleep(0.25)
    return False


def _oust_or_refuse(files: Files, mine: str, since: str) -> None:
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


@contextmanager
def lease(files: Files) -> Iterator[str]:
    """Yields the key of this writer's file."""
    key, pid, stop = f"{FOLDER}/{uuid.uuid4().hex}", os.getpid(), threading.Event()
    since = datetime.now(UTC).isoformat()
    me = {"machine": _machine(), "pid": pid, "birth": _birth(pid), "since": since}

    def sign() -> None:
        files.write({key: json.dumps(me | {"beat": time.time()}).encode()})

    def beat() -> None:
        while not stop.wait(_BEAT):
            with suppress(OSError):  # a full disk is for the batches to report
                if files.exists(key):
                    sign()

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        files.make_folders([SCRATCH, FOLDER])
        sign()
        _oust_or_refuse(files, key, since)
        yield key
    finally:
        stop.set()
        heart.join()
        with suppress(OSError):
            files.remove(key)
