"""The program that a submitted job runs: `python -m sweep._submit.job FOLDER SHARE RENEWAL`.

The work itself is in `work.py`, which is imported only if there is any to do.
"""

import socket
import sys
import time
import traceback
from pathlib import Path

from sweep._exceptions import InputError, SweepError
from sweep._execution.cluster.quick_exit import skip_garbage_collection_at_exit
from sweep._progress import say
from sweep._store.submission import record
from sweep._store.submission.record import Job
from sweep._submit.parcel import Envelope
from sweep._submit.running import RunningJob

# A network file system takes a moment to show a new file.
_LOOKS_FOR_SUBMISSION = 8
_SECONDS_BETWEEN_LOOKS = 0.5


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
