"""Standard streams that are closed, broken or full. What cannot be shown must not stop the work.

The command owns its process, and replaces both streams with ones that never fail. In a user's
program the streams are the user's, so there each of our own writes is guarded instead.
"""

import io
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO

# A stream raises these if its file fails, if it was closed, and if it is None.
_STREAM_ERRORS = (OSError, ValueError, AttributeError)
_STDERR_DESCRIPTOR = 2

_discarding = threading.Lock()


class GuardedStderr:
    """The present stderr, as a file that drops the text which it cannot write."""

    def __init__(self) -> None:
        self._stream = sys.stderr
        self.encoding = getattr(self._stream, "encoding", None) or "utf-8"

    def write(self, text: str) -> None:
        with suppress(*_STREAM_ERRORS):
            self._stream.write(text)
        self.flush()

    def flush(self) -> None:
        _flush_or_discard(self._stream)

    def isatty(self) -> bool:
        try:
            return self._stream.isatty()
        except _STREAM_ERRORS:
            return False


def flush_standard_streams() -> None:
    """Leave both streams empty. multiprocessing starts no process if it fails to flush them."""
    failure = _flush_or_discard(sys.stdout)
    if failure:
        GuardedStderr().write(cut_short(failure) + "\n")
    _flush_or_discard(sys.stderr)


def cut_short(failure: OSError) -> str:
    """The message for a write to stdout that failed."""
    return f"The output was cut short: {failure.strerror}."


def _flush_or_discard(stream: TextIO) -> OSError | None:
    """Empty the stream's buffer, and return the error if its text was lost.

    Text that stayed there would fail every later flush, and at last change Python's exit code.
    """
    try:
        stream.flush()
    except OSError as error:
        with suppress(*_STREAM_ERRORS):
            _discard_buffer(stream)
        return error
    except _STREAM_ERRORS:
        pass
    return None


def _discard_buffer(stream: TextIO) -> None:
    """Flush into the null device. The stream then gets its file back, since that may recover."""
    descriptor = stream.fileno()
    with _discarding, open(os.devnull, "wb") as null_device:
        usual_file = os.dup(descriptor)
        try:
            os.dup2(null_device.fileno(), descriptor)
            stream.flush()
        finally:
            os.dup2(usual_file, descriptor)
            os.close(usual_file)


def _fill_closed_descriptors() -> None:
    """Open the null device as any standard stream that is closed.

    Otherwise a store's file or a worker's pipe would take that number, and receive stray messages.
    """
    descriptor = os.open(os.devnull, os.O_RDWR)
    while descriptor <= _STDERR_DESCRIPTOR:  # The system always gives the lowest free number.
        os.set_inheritable(descriptor, True)
        descriptor = os.open(os.devnull, os.O_RDWR)
    os.close(descriptor)


@contextmanager
def surviving_lost_streams() -> Iterator[None]:
    """Keep a warning that cannot be shown from stopping this block, or failing the program."""
    _fill_closed_descriptors()
    with ExitStack() as stack:
        if getattr(sys.stderr, "closed", False):  # Python's warnings forgive all faults but this.
            stack.enter_context(redirect_stderr(io.StringIO()))
        stack.callback(GuardedStderr().flush)
        yield


class _ForgivingFile(io.FileIO):
    """A file that notes a failed write, and raises nothing."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        try:
            return os.write(self.fileno(), data)
        except OSError as error:
            self.failure = self.failure or error
            return len(data)


def _forgiving(stream: TextIO | None) -> TextIO:
    """A stream to the same place that never fails. One that has no file is returned as it is."""
    if stream is None:
        return io.StringIO()
    if not isinstance(stream, io.TextIOWrapper):
        return stream
    stream.reconfigure(errors="replace")

    # A console on Windows has a raw file of its own kind, and `python -u` leaves out the buffer.
    raw_file = getattr(stream.buffer, "raw", stream.buffer)
    if not isinstance(raw_file, io.FileIO):
        return stream
    file = _ForgivingFile(stream.fileno(), "w", closefd=False)
    file.name = raw_file.name
    by_line = stream.line_buffering or stream.write_through
    buffer = io.BufferedWriter(file)
    return io.TextIOWrapper(buffer, stream.encoding, "replace", line_buffering=by_line)


@contextmanager
def forgiving_streams() -> Iterator[list[OSError]]:
    """Give a command streams that never fail. Afterwards the list holds stdout's error, if any."""
    _fill_closed_descriptors()
    stdout = _forgiving(sys.stdout)
    stderr = _forgiving(sys.stderr)
    failures: list[OSError] = []
    with redirect_stdout(stdout), redirect_stderr(stderr):
        try:
            yield failures
        finally:
            stdout.flush()
            stderr.flush()
            file = getattr(getattr(stdout, "buffer", None), "raw", None)
            if isinstance(file, _ForgivingFile) and file.failure:
                failures.append(file.failure)
