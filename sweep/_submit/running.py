"""A running job keeps its report up to date, and stops when its submission or its time ends."""

import _thread
import os
import signal
import threading
import time
from contextlib import suppress
from types import FrameType

import psutil

from sweep._progress import say
from sweep._store.files.folder import locate
from sweep._store.files.process import Process
from sweep._store.submission import record
from sweep._store.submission.record import Job, Report
from sweep._submit.parcel import Envelope

_WATCH_SECONDS = 1.0  # The job checks this often whether it should stop.
_BEAT_SECONDS = 4.0  # It rewrites its report this often.
_CLOSING_SECONDS = 45.0  # If it has not closed this long after it was told to stop, it exits.


class RunningJob:
    """One job's link with its submission. A thread of its own writes the report and watches."""

    def __init__(self, envelope: Envelope, job: Job) -> None:
        self.envelope = envelope
        self.job = job
        self.files = locate(envelope.store)
        self.report = Report(process=Process.of(os.getpid()), beat=time.time())

        self._deadline = float("inf")
        if envelope.lifetime:
            age = time.time() - psutil.Process().create_time()
            self._deadline = time.monotonic() + envelope.lifetime - age
        self._stopping_since: float | None = None
        self._closed = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)

    def key(self, part: str) -> str:
        return record.key_of(self.envelope.name, part)

    def is_open(self) -> bool:
        return self.files.exists(self.key("open"))

    def update(self, **changes: object) -> None:
        """Change the report. The next beat writes it."""
        self.report = self.report.model_copy(update=changes)

    def note_error(self, message: str) -> None:
        """Log an error. The report keeps the first."""
        if message != self.report.error:
            say(message)
        if not self.report.error:
            self.update(error=message, error_time=time.time())

    def start(self) -> None:
        for name in "SIGINT", "SIGTERM", "SIGHUP":
            if hasattr(signal, name):
                signal.signal(getattr(signal, name), self._interrupt)
        self._write_report()
        self._watcher.start()

    def ignore_interrupts(self) -> None:
        """The job is about to close by itself, and must not be disturbed in that."""
        if self._stopping_since is None:
            self._stopping_since = time.monotonic()

    def close(self, has_failed: bool) -> None:
        """Write the last report."""
        self._closed.set()
        if self._watcher.is_alive():
            self._watcher.join()

        with suppress(OSError):
            submission = record.read_submission(self.files)
            if submission is None or submission.name != self.envelope.name:
                return  # The submission was removed, and the store must stay an ordinary one.
            if submission.outcome == "finished":
                self.update(state="finished")
            elif has_failed and submission.outcome != "cancelled":
                self.update(state="failed")
            elif time.monotonic() >= self._deadline:
                self.update(state="expired")
            else:
                self.update(state="interrupted")
            say(f"This job has ended. Its state is: {self.report.state}.")
            self._write_report()

    def _interrupt(self, number: int, frame: FrameType | None) -> None:
        if self._stopping_since is None:
            self.ignore_interrupts()
            raise KeyboardInterrupt

    def _write_report(self) -> None:
        report = self.report.model_copy(update={"beat": time.time()})
        record.write(self.files, self.key(self.job.name), report)

    def _watch(self) -> None:
        last_beat = time.monotonic()
        while not self._closed.wait(_WATCH_SECONDS):
            now = time.monotonic()
            if self._stopping_since is not None and now - self._stopping_since > _CLOSING_SECONDS:
                os._exit(1)  # Dask's workers end when their parent does.
            if now >= self._deadline:
                _thread.interrupt_main()

            # The disk may be having a bad moment. A batch's write reports a failure that lasts.
            with suppress(OSError):
                if not self.is_open():
                    _thread.interrupt_main()
                elif now - last_beat >= _BEAT_SECONDS:
                    last_beat = now
                    self._write_report()
