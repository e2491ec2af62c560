"""Which jobs of a submission wait, run or have ended, from their reports and from the queue.

To take a live submission for a dead one loses no data: its files are then removed, which stops its
jobs. So a job counts as alive only while there is some sign of it, or while it may yet start.
"""

import os
import shlex
import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from sweep._queue_commands import (
    ENDED,
    QueueBusy,
    QueueCommands,
    QueueRefused,
    commands_at,
    job_number,
)
from sweep._store.files.archive import Archive
from sweep._store.files.folder import Files, Folder
from sweep._store.files.lease import StoreBusy
from sweep._store.submission import record
from sweep._store.submission.record import Job, Report, Submission

State = Literal["waiting", "running", "finished", "stopped", "failed", "cancelled"]

# A job on another machine is taken to be dead once its report is this old. If the queue cannot
# confirm that, we allow for a network disk's caches and for clocks that disagree.
_SILENT_SECONDS = 15
_SILENT_SECONDS_UNCONFIRMED = 120
_MOST_NAMED_JOBS = 8  # A refusal lists no more jobs than this.


@dataclass(frozen=True)
class JobStatus:
    job: Job
    report: Report | None
    state: State
    error: str = ""

    @property
    def may_write(self) -> bool:
        return self.state in ("waiting", "running")


def commands_of(submission: Submission) -> QueueCommands | None:
    if submission.queue is None:
        return None
    return commands_at(submission.queue, submission.destination)


def submission_of(files: Files) -> Submission | None:
    """The store's submission, unless it came along when another store was copied or zipped."""
    if isinstance(files, Archive):
        return None
    submission = record.read_submission(files)
    if submission is None or submission.store == files.url:
        return submission

    # Another machine may mount the same store at another path, so only a second file is a copy.
    key = submission.key("cells")
    if isinstance(files, Folder) and "://" not in submission.store:
        with suppress(OSError, ValueError):
            is_same = os.path.samefile(f"{submission.store}/{key}", f"{files.url}/{key}")
            return submission if is_same else None
        return submission
    return None


def job_statuses(files: Files, submission: Submission) -> list[JobStatus]:
    # The queue is asked first. A job that it has lost has written its last report by then.
    queue = _QueueView(submission)
    keys = [submission.key(job.name) for job in submission.jobs]
    now = time.time()  # Judging may take slow commands, which must not make a report seem old.
    reports = record.read(Report, files, keys)
    jobs = zip(submission.jobs, reports, strict=True)
    statuses = [queue.judge(job, report, now) for job, report in jobs]

    # To run out of time is no fault, unless no job is left to go on.
    if submission.outcome or any(status.may_write or status.error for status in statuses):
        return statuses
    return [_with_lack_of_time(status) for status in statuses]


def _with_lack_of_time(status: JobStatus) -> JobStatus:
    if status.report is None or status.report.state != "expired":
        return status
    error = "It ran out of time. Raise `renewals`, or `walltime` if one job finishes no batch."
    return replace(status, error=error)


class _QueueView:
    """What the queue says of one submission's jobs, with as few commands as will do."""

    def __init__(self, submission: Submission) -> None:
        self.submission = submission
        self.commands = commands_of(submission)
        self.any_alive = False
        self.stuck_shares: set[int] = set()

        # The numbers of the jobs in the queue, or None if it cannot be asked from this machine.
        self.queued: set[str] | None = None
        if self.commands and not submission.outcome:
            with suppress(QueueBusy, QueueRefused):
                self.queued = set(map(job_number, self.commands.find(submission.name)))

    def judge(self, job: Job, report: Report | None, now: float) -> JobStatus:
        if report is None:
            status = self._unstarted(job)
        elif report.state == "running":
            status = self._started(job, report, silence=now - report.beat)
        else:
            status = self._ended(job, report)
        self.any_alive |= status.may_write
        return status

    def _unstarted(self, job: Job) -> JobStatus:
        if self.submission.outcome:
            return JobStatus(job, None, "cancelled")

        if job.process and job.process.is_here:
            may_start = job.process.is_alive()
        elif self.commands is None:
            may_start = self._age < _SILENT_SECONDS_UNCONFIRMED
        elif self.queued is None:
            may_start = True  # Nothing can be known from here, and `cancel` frees the store.
        else:
            may_start = self._is_queued(job)

        reason = self._why_stuck(job) if may_start else ENDED
        if reason == ENDED:
            return JobStatus(job, None, "failed", "It ended before it began the sweep.")
        if reason:
            return JobStatus(job, None, "failed", f"It {reason}.")
        return JobStatus(job, None, "waiting")

    def _started(self, job: Job, report: Report, silence: float) -> JobStatus:
        """Judge a job whose last word was that it was running."""
        if report.process.is_here:
            is_alive = report.process.is_alive()
        elif self.queued is None and not self.submission.outcome:
            is_alive = silence < _SILENT_SECONDS_UNCONFIRMED
        else:
            is_alive = silence < _SILENT_SECONDS
        if is_alive:
            return JobStatus(job, report, "running", report.error)

        # Some queues cancel a job with SIGKILL, which leaves it no time for a last report.
        if self.submission.outcome == "cancelled":
            return JobStatus(job, report, "cancelled", report.error)

        # The queue may have suspended the job, or may start it again after pre-empting it.
        if self._is_queued(job) and not self._why_stuck(job):
            return JobStatus(job, report, "waiting", report.error)
        return JobStatus(job, report, "failed", report.error or "It was killed, or lost its node.")

    def _ended(self, job: Job, report: Report) -> JobStatus:
        if report.state == "interrupted":
            if self._is_queued(job) and not self._why_stuck(job):
                return JobStatus(job, report, "waiting", report.error)
            state: State = "cancelled" if self.submission.outcome == "cancelled" else "stopped"
            return JobStatus(job, report, state, report.error)
        if report.state == "expired":
            return JobStatus(job, report, "stopped", report.error)
        if report.state == "failed":
            return JobStatus(job, report, "failed", report.error)
        return JobStatus(job, report, "finished")

    @cached_property
    def _age(self) -> float:
        return time.time() - self.submission.submitted_at

    def _is_queued(self, job: Job) -> bool:
        if self.queued is None:
            return False
        if job.id:
            return job_number(job.id) in self.queued
        # Its id was never recorded, so it may be any job that the record does not account for.
        known = {job_number(other.id) for other in self.submission.jobs}
        return bool(self.queued - known)

    def _why_stuck(self, job: Job) -> str | None:
        """Why a job that the queue lists will never run, if it will not.

        That takes a command for each job, so it is asked only until one job is found to be alive.
        """
        if job.share in self.stuck_shares:
            return "waits for a job that cannot run"
        if self.any_alive or self.queued is None or not job.id:
            return None

        assert self.commands is not None
        try:
            reason = self.commands.why_lost(job.id)
        except (QueueBusy, QueueRefused):
            return None
        if reason and reason != ENDED:
            self.stuck_shares.add(job.share)
        return reason


def refuse_if_submitted(files: Files) -> None:
    """Raise StoreBusy if a job of a submitted sweep may still write to this store."""
    submission = submission_of(files)
    if submission is None or submission.outcome:
        return
    live = [status.job for status in job_statuses(files, submission) if status.may_write]
    if not live:
        return

    ids = ", ".join(job.id or job.name for job in live[:_MOST_NAMED_JOBS])
    if len(live) > _MOST_NAMED_JOBS:
        ids += f" and {len(live) - _MOST_NAMED_JOBS} more"
    if submission.queue is None:
        writers = f"process {ids}"
    else:
        writers = f"{submission.queue} {'jobs' if len(live) > 1 else 'job'} {ids}"
    store = shlex.quote(files.url)
    raise StoreBusy(
        f"{files.url} is being written by a sweep that was submitted at {submission.since}, as "
        f"{writers}. Wait for it with `sweep status {store} --wait`, stop it with "
        f"`sweep cancel {store}`, or use another store."
    )


def remove_dead_submissions(files: Files) -> None:
    """Make way for the writer that holds the lease, unless a sweep was submitted just now."""
    refuse_if_submitted(files)
    submission = submission_of(files)
    if submission:  # Once the record has gone, nothing knows of the jobs that it left in the queue.
        _cancel_leftovers(files, submission)
    record.remove_all(files)


def cancel_unneeded_jobs(files: Files) -> None:
    """Take what is left of a finished or refused sweep out of the queue, if that can be done.

    Jobs never call the queue, so they cannot do this for their successors. One that stays in the
    queue does no harm, and ends within seconds of starting.
    """
    submission = submission_of(files)
    if submission and submission.outcome in ("finished", "failed"):
        _cancel_leftovers(files, submission)


def _cancel_leftovers(files: Files, submission: Submission) -> None:
    # A job that has finished is about to exit, and the queue should not record it as cancelled.
    keys = [submission.key(job.name) for job in submission.jobs]
    reports = record.read(Report, files, keys)
    exiting = set()
    for job, report in zip(submission.jobs, reports, strict=True):
        if report and report.state == "finished":
            exiting.add(job_number(job.id))
    cancel_queued_jobs(submission, spared=exiting)


def cancel_queued_jobs(submission: Submission, spared: Collection[str] = ()) -> str | None:
    """Take a submission's jobs out of the queue. Return the advice if that cannot be done."""
    commands = commands_of(submission)
    if commands is None:
        return None
    try:
        # The latest go first, or cancelling a job would release its successor.
        for job_id in sorted(commands.find(submission.name), key=_position, reverse=True):
            if job_number(job_id) not in spared:
                commands.cancel(job_id)
    except (QueueBusy, QueueRefused) as error:
        by_hand = commands.cancel_by_hand(job.id for job in submission.jobs if job.id)
        remedy = f"run `{by_hand}`" if by_hand else f"cancel the jobs named {submission.name}"
        return (
            f"{error} The jobs can no longer write, and each ends within seconds of starting. To "
            f"take them out of the queue, {remedy} on a machine that reaches it."
        )
    return None


def _position(job_id: str) -> int:
    return int(job_number(job_id))
