"""A lease blocks a store for just as long as its process is writing."""

import signal
import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest

from support import wait_for
from sweep._store.files import lease
from sweep._store.files.folder import Folder

# This writer never beats, like one whose other threads are starved by a long call.
WRITER = """
import sys
from sweep._store.files import lease
from sweep._store.files.folder import Folder

lease._HEARTBEAT_SECONDS = 3600
Folder.remove = lambda files, key: None
with lease.lease(Folder(sys.argv[1])):
    print("writing", flush=True)
    input()
print("finished", flush=True)
input()
"""


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "_DEAD_AFTER_SECONDS", 0.01)
    return Folder(str(tmp_path))


@contextmanager
def other_writer(files):
    command = [sys.executable, "-c", WRITER, files.url]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline() == b"writing\n"
            yield process
        finally:
            process.kill()


def assert_refused(files):
    with pytest.raises(lease.StoreBusy), lease.lease(files):
        pass
    assert lease.seems_held(files)


def assert_taken_over(files):
    assert len(files.names(lease.FOLDER)) == 1
    with lease.lease(files):
        pass
    assert not files.names(lease.FOLDER)


def test_a_process_is_blocked_by_its_own_lease_only_while_it_holds_it(files):
    with lease.lease(files) as key:
        assert_refused(files)
        [contents] = files.read([key])
    files.write({key: contents})
    assert not lease.seems_held(files)
    assert_taken_over(files)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere only the heartbeat can tell")
def test_a_busy_writer_keeps_the_store_until_it_has_finished(files):
    with other_writer(files) as process:
        assert_refused(files)
        process.stdin.write(b"\n")
        process.stdin.flush()
        assert process.stdout.readline() == b"finished\n"
        assert_taken_over(files)


def test_a_suspended_writer_keeps_the_store(files, monkeypatch):
    monkeypatch.setattr(lease.Process, "shows_badge", lambda process, name: False)
    with other_writer(files) as process:
        process.send_signal(signal.SIGSTOP)
        wait_for(lambda: psutil.Process(process.pid).status() == psutil.STATUS_STOPPED)
        assert_refused(files)
