"""Progress, warnings and tables that cannot be shown do not stop the work."""

import io
import os
import pty
import subprocess
import sys
from contextlib import redirect_stderr

import pytest

import sweep
from support import SWEEP, markers, small, write_toml
from sweep._progress import say, showing

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")

SPEC = small(N=5, h=0.5)  # It has three batches.


def full():
    return open("/dev/full", "w")


def broken():
    reading_end, writing_end = os.pipe()
    os.close(reading_end)
    return open(writing_end, "w")


def closed():
    stream = io.StringIO()
    stream.close()
    return stream


@pytest.mark.parametrize("lost", [full, broken, closed, lambda: None])
def test_a_sweep_finishes_without_stderr(tmp_path, lost, capsys):
    stream = lost()
    with redirect_stderr(stream):
        assert sweep.run(SPEC, tmp_path / "store").done.all()
    assert not capsys.readouterr().out
    if stream:
        stream.close()  # This would raise if any text had been left in its buffer.


def test_the_bar_outlives_its_terminal(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    screen, device = pty.openpty()
    with (
        open(device, "w") as terminal,
        redirect_stderr(terminal),
        showing(batches=2, work=2, visible=True) as progress,
    ):
        assert os.read(screen, 100).startswith(b"\x1b")
        os.close(screen)
        progress.advance(1)
        say("A message.")
        progress.advance(1)
    assert progress.batches_done == 2


def test_messages_return_when_stderr_recovers():
    reading_end, writing_end = os.pipe2(os.O_NONBLOCK)
    with open(reading_end, "rb") as pipe, open(writing_end, "w") as stream, redirect_stderr(stream):
        os.write(writing_end, bytes(2**21))  # This fills the pipe.
        say("lost")
        pipe.read()
        say("shown")
        assert pipe.read() == b"shown\n"


def in_shell(command, redirections, folder):
    """Run a command with buffered streams, as a user has them, and these redirections."""
    environment = os.environ | {"PYTHONUNBUFFERED": ""}
    words = ["sh", "-c", f'exec "$@" {redirections}', "sh", *command]
    return subprocess.run(words, cwd=folder, env=environment, capture_output=True, timeout=300)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("redirections", "code"), [("<&- >&- 2>&-", 0), (">/dev/full 2>/dev/full", 1)]
)
def test_the_command_finishes_its_work_without_either_stream(tmp_path, redirections, code):
    write_toml(tmp_path / "s.toml", SPEC)
    (tmp_path / "loud.py").write_text("print('Loading.', flush=True)\n")
    command = [*SWEEP, "run", "s.toml", "--store", "store", "--functions", "loud.py"]
    assert in_shell(command, redirections, tmp_path).returncode == code
    assert len(markers(tmp_path / "store")) == 3


@pytest.mark.parametrize("harm", ["pass", "sys.stderr.close()", "os.close(2)"])
def test_a_warning_that_cannot_be_shown_does_not_fail_a_script(tmp_path, harm):
    code = f"""
import os, sys, warnings
from sweep._streams import surviving_lost_streams
{harm}
with surviving_lost_streams():
    warnings.warn("A warning.")
print("went on")
"""
    result = in_shell([sys.executable, "-c", code], "2>/dev/full", tmp_path)
    assert (result.returncode, result.stdout) == (0, b"went on\n")


@pytest.mark.slow
def test_text_that_is_stuck_in_a_scripts_streams_does_not_keep_workers_from_starting(tmp_path):
    code = f"""
import warnings, sweep
print("Starting.")
warnings.warn("A warning.")
sweep.run({SPEC}, "store", engine="numpy", workers=1, progress=False)
"""
    result = in_shell([sys.executable, "-c", code], ">/dev/full 2>/dev/full", tmp_path)
    assert result.returncode == 0
    assert len(markers(tmp_path / "store")) == 3
