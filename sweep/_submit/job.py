"""The program that a submitted job runs: `python -m sweep._submit.job FOLDER SHARE RENEWAL`.

It keeps the job's report up to date, and stops the work when the submission ends or the walltime
is near. The work itself is in `work.py`, which is imported only if there is any to do.
"""

import _thread
import os
import signal
import socket
import sys
import threading
import time
import traceback
from contextlib import suppress
from pathlib import Path
from types import FrameType

import psutil

from sweep._exceptions import InputError, SweepError
from sweep._execution.cluster.quick_exit import skip_garbage_collection_at_exit
from sweep._execution.progress import say
from sweep._store.files.folder import locate
from sweep._store.files.process import Process
from sweep._store.submission import record
from sweep._store.submission.record import Job, Report
from sweep._submit.parcel import Envelope

_WATCH_SECONDS = 1.0  # The job checks this often whether it should stop.
_BEAT_SECONDS = 4.0  # It rewrites its report this often.
_CLOSING_SECONDS = 45.0  # If it has not closed this long after it was told to stop, it exits.

# A network file system takes a moment to show a new file.
_LOOKS_FOR_SUBMISSION = 8
_SECONDS_BETWEEN_LOOKS = 0.5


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


def _has_work(running: RunningJob) -> bool:
    for _ in range(_LOOKS_FOR_SUBMISSION):
        if running.files.exists(running.key("ended")):
            say("The submission has ended, so there is nothing to do.")
            return False
        if running.is_open():
            return True
        time.sleep(_SECONDS_BETWEEN_LOOKS)
    say(
        f"{running.files.url} does not have this submission. Either it was removed, or "
        f"{socket.gethostname()} does not see the store. It must be on a disk that every node "
        "mounts at that path, or on s3:// with credentials on the nodes."
    )
    return False


def _require_same_code(envelope: Envelope) -> None:
    from sweep._execution.job import fingerprint

    here = f"rank-sweep {fingerprint()} on {sys.implementation.cache_tag}"
    submitted = f"rank-sweep {envelope.fingerprint} on {envelope.python}"
    if here != submitted:
        raise InputError(
            f"This job runs {here}, but the sweep was submitted from {submitted}. Check `python` "
            "in the cluster file, and do not upgrade while jobs wait. Then submit it again."
        )


def main(folder: Path, job: Job) -> int:
    """Do this job's part of the sweep, and return its exit code."""
    skip_garbage_collection_at_exit()
    envelope = Envelope.read(folder)
    running = RunningJob(envelope, job)
    say(f"{job.name} of {envelope.name} runs on {socket.gethostname()}, for {envelope.store}.")
    if not _has_work(running):
        return 0

    has_failed = False
    try:
        try:
            running.start()
            _require_same_code(envelope)
            from sweep._submit.work import work

            work(running, folder)
        finally:
            running.ignore_interrupts()
    except KeyboardInterrupt:
        pass
    except Exception as error:
        has_failed = _is_own_failure(running)
        if has_failed and isinstance(error, SweepError):
            running.note_error(str(error))
        elif has_failed:
            traceback.print_exc()
            running.note_error(f"{type(error).__name__}: {error}")
    running.close(has_failed)
    return int(has_failed)


def _is_own_failure(running: RunningJob) -> bool:
    """Whether an exception counts against this job, and was not caused by the submission's end."""
    try:
        if running.is_open():
            return True
        submission = record.read_submission(running.files)
    except OSError:
        return True
    was_refused = submission is not None and submission.outcome == "failed"
    return was_refused and bool(running.report.error)


if __name__ == "__main__":
    _, folder_name, share, renewal = sys.argv
    sys.exit(main(Path(folder_name), Job(share=int(share), renewal=int(renewal))))
