"""One writer at a time, without file locks, which clusters and object stores may not have.

A writer keeps a file in `_sweep/writers` and rewrites it every few seconds. A dead writer's file
is removed at once if its process is known to have ended, and otherwise after it has been seen not
to change. Tasks write only while their coordinator's file exists, so a writer whose file was
removed stops.
"""

import json
import os
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import NamedTuple

from sweep._exceptions import InputError
from sweep._retry import is_transient, retrying
from sweep._store.files.folder import PRIVATE, SCRATCH, Files
from sweep._store.files.process import Process, showing_badge

FOLDER = f"{PRIVATE}/writers"

_HEARTBEAT_SECONDS = 2.0
_DEAD_AFTER_SECONDS = 10.0  # A writer that has missed five beats has gone.
_POLL_SECONDS = 0.25  # Meanwhile its file is read this often.
_GIVE_WAY_SECONDS = 1  # A writer that started after us has this long to see us and leave.

# The keys of the leases that this process holds now. It may have failed to remove an earlier one.
_held: set[str] = set()


class StoreBusy(InputError):
    """Another process or a submitted sweep is writing to the store."""


class _Owner(NamedTuple):
    """The contents of a writer's file."""

    machine: str
    pid: int
    birth: int | None
    since: str  # when it asked for the lease, in UTC and in the ISO form, which sorts by time
    beat: float  # when it last rewrote the file

    @property
    def process(self) -> Process:
        return Process(self.machine, self.pid, self.birth)


@contextmanager
def lease(files: Files) -> Iterator[str]:
    """Become the store's only writer, or refuse. Yields the key of this writer's file."""
    key = f"{FOLDER}/{uuid.uuid4().hex}"
    since = datetime.now(UTC).isoformat()
    me = _Owner(*Process.of(os.getpid()), since, beat=0.0)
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
    _held.add(key)
    try:
        with showing_badge(key):
            files.make_folders([SCRATCH, FOLDER])
            retrying(renew, may_succeed_again)
            _remove_dead_writers_or_refuse(files, key, since)
            yield key
    finally:
        _held.discard(key)
        stop.set()
        heartbeat.join()
        with suppress(OSError):
            files.remove(key)


def may_succeed_again(error: OSError) -> bool:
    """Whether a write of a file about a process is worth repeating after this error.

    A writer that has just won the store clears SCRATCH, perhaps with that file's draft in it. Then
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
            host = owner.process.host
            to_the_second = owner.since[: len("2000-01-01T00:00:00")]
            raise StoreBusy(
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


def seems_held(files: Files) -> bool:
    """Whether a writer seems to hold the lease. It waits for nothing, and so trusts the clocks."""
    for name in files.names(FOLDER):
        key = f"{FOLDER}/{name}"
        owner = _read_owner(files, key)
        if owner is None:
            continue
        verdict = _verdict_from_process(key, owner.process)
        if verdict is None:
            verdict = time.time() - owner.beat < _DEAD_AFTER_SECONDS
        if verdict:
            return True
    return False


def _verdict_from_process(key: str, process: Process) -> bool | None:
    """Whether a writer holds its lease, or None if only its heartbeat can tell.

    A process that lives may have finished writing long ago, if it could not remove its file then.
    """
    if not process.is_here:
        return None
    if not process.is_alive():
        return False
    if process.pid == os.getpid():
        return key in _held

    # A writer misses its beats while it is suspended, or while a long call keeps Python's lock.
    if process.shows_badge(key) or process.is_suspended():
        return True
    return None


def _is_alive(files: Files, key: str, owner: _Owner) -> bool:
    verdict = _verdict_from_process(key, owner.process)
    if verdict is not None:
        return verdict

    # Another machine's clock may differ from ours, so watch for a beat instead of reading its time.
    deadline = time.monotonic() + _DEAD_AFTER_SECONDS
    while time.monotonic() < deadline:
        latest = _read_owner(files, key)
        if latest != owner:
            return latest is not None
        time.sleep(_POLL_SECONDS)
    return False
