"""What a job does for its sweep. Any job may die at any point, and another repeats the step.

1. The first job to take the store's lease solves the references and grows the store.
2. Every job computes batches, with no lease. `shares.py` keeps them out of each other's way.
3. The first job to see no batch missing takes the lease again, computes whatever has been lost
   since or a target adds, and ends the submission. A job that is alone does all its batches here.
"""

import json
import pickle
import random
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import dask

from sweep._exceptions import InputError, RunError, UnfitMachine
from sweep._execution.cluster.workers import Workers
from sweep._execution.coordinator import missing_batches
from sweep._execution.dispatch import compute, compute_supplied
from sweep._execution.tasks import Tasks
from sweep._progress import Progress, say
from sweep._run import compute_batches, coordinators_for, grow_store
from sweep._store.files.lease import StoreBusy, seems_held
from sweep._store.study import Study
from sweep._store.submission import record
from sweep._store.writer import StudyWriter, writing
from sweep._submit.parcel import PARCEL, Parcel
from sweep._submit.running import RunningJob
from sweep._submit.shared_batches import SharedBatches

# A job that waits for the lease tries for it after a random pause. The pauses grow with the number
# of jobs, and after each collision, since jobs that try at the same moment may all be refused.
_LEAST_PAUSE_SECONDS = 0.2
_PAUSE_SECONDS_PER_JOB = 0.05
_MOST_DOUBLINGS = 4
_LOOK_SECONDS = 1.0  # During a pause it checks this often whether it still needs the lease.

# A dead job's lease seems held for as long as its node's clock was ahead of ours. So one or other
# of the waiting jobs tries for the lease about this often, even if it seems held.
_TRUST_SECONDS = 30.0

_LOG_SECONDS = 60.0  # A job's log gets a line of progress this often.


def work(job: RunningJob, folder: Path) -> None:
    envelope = job.envelope
    sys.path += [path for path in envelope.import_path if path not in sys.path]
    parcel: Parcel = pickle.loads((folder / PARCEL).read_bytes())

    # The user's settings may name a scheduler, but a job uses only the cores of its own node.
    dask.config.set({"scheduler-address": None})
    workers = Workers(
        envelope.engine,
        count=envelope.workers,
        memory=envelope.memory,
        lifetime=envelope.lifetime,
        on_failure=job.note_error,
    )

    with workers:
        try:
            _take_steps(job, parcel, workers)
        finally:
            job.ignore_interrupts()  # The submission's end must not cut short the cluster's close.


def _take_steps(job: RunningJob, parcel: Parcel, workers: Workers) -> None:
    def is_unprepared() -> bool:
        return job.is_open() and not job.files.exists(job.key("ready"))

    _under_lease(job, is_unprepared, partial(_prepare, job, parcel, workers))
    if not job.is_open():
        return
    job.update(computing_since=time.time())
    if job.envelope.shares > 1:
        _compute_shares(job, parcel, workers)
    _under_lease(job, job.is_open, partial(_finish, job, parcel, workers))


def _under_lease(
    job: RunningJob, is_needed: Callable[[], bool], step: Callable[[StudyWriter], None]
) -> None:
    """Take this step under the store's lease, or wait until it is no longer needed."""
    jobs = job.envelope.shares
    collisions = 0
    trusted_until = _end_of_trust(jobs)
    while is_needed():
        is_free = not seems_held(job.files)
        if is_free or time.monotonic() > trusted_until:
            try:
                with writing(job.files.url, submission=job.envelope.name) as owner:
                    if is_needed():
                        step(owner)
                return
            except StoreBusy:
                if is_free:
                    collisions += 1
                trusted_until = _end_of_trust(jobs)

        longest_pause = _LEAST_PAUSE_SECONDS + _PAUSE_SECONDS_PER_JOB * jobs
        longest_pause *= 2 ** min(collisions, _MOST_DOUBLINGS)
        _pause_while(is_needed, random.uniform(_LEAST_PAUSE_SECONDS, longest_pause))


def _end_of_trust(jobs: int) -> float:
    """When this job will next try for a lease that seems held. The jobs spread their tries."""
    return time.monotonic() + _TRUST_SECONDS * random.uniform(1, jobs)


def _pause_while(condition: Callable[[], bool], seconds: float) -> None:
    while seconds > _LOOK_SECONDS:
        time.sleep(_LOOK_SECONDS)
        seconds -= _LOOK_SECONDS
        if not condition():
            return
    time.sleep(seconds)


def history_of(study: Study) -> frozenset[str]:
    """A mark of each call that has added batches to the study."""
    entries = [entry for store in study.stores.values() for entry in store.manifest.history]
    return frozenset(json.dumps(entry, sort_keys=True) for entry in entries)


def _prepare(job: RunningJob, parcel: Parcel, workers: Workers, owner: StudyWriter) -> None:
    """Solve the references and grow the store, and then let the other jobs begin."""
    say("This job solves the references and grows the store.")
    try:
        _require_unchanged(parcel, owner.study)
        _keep_earlier_references(job, parcel, owner)
        coordinators = grow_store(owner, parcel.sweep, workers)
    except UnfitMachine:
        raise  # A job on another node may do better.
    except InputError as refusal:
        job.note_error(str(refusal))
        _end(job, "failed")  # Every other job would wait its turn for the same refusal.
        raise

    mean_fields: list[Tasks] = []
    for coordinator in coordinators:
        mean_fields += coordinator.task_maker.mean_field_tasks(coordinator.pending)
        # Jobs go by the markers alone, so a batch that has lost a file must lose its marker too.
        store = coordinator.writer.store
        indices = store.manifest.indices()
        for cell, batches, redo in coordinator.pending:
            if redo:
                for batch in batches:
                    store.files.remove(store.manifest.chunk_key("done", indices[cell], batch))
    compute(mean_fields, workers)
    job.files.write({job.key("ready"): b"The store has grown, and its batches can begin.\n"})


def _keep_earlier_references(job: RunningJob, parcel: Parcel, owner: StudyWriter) -> None:
    """Keep the references that earlier jobs solved, since they may take more than one walltime.

    Only the submission's first job clears the tables that another sweep may have left behind.
    """
    owner.keeps_tables = job.files.exists(job.key("cleared"))
    for request in parcel.sweep.requests:
        owner.variant(request.folder)
    job.files.write({job.key("cleared"): b"Any tables of a new variant are this sweep's own.\n"})


def _require_unchanged(parcel: Parcel, study: Study) -> None:
    """Refuse a store that an earlier release, which knows of no submissions, has added to."""
    own_entry = json.dumps(parcel.sweep.history_entry, sort_keys=True)
    if history_of(study) - parcel.history - {own_entry}:
        raise InputError(
            f"Another writer has changed {study.files.url} since the sweep was submitted. "
            "Submit it again."
        )


def _finish(job: RunningJob, parcel: Parcel, workers: Workers, owner: StudyWriter) -> None:
    coordinators = coordinators_for(owner, parcel.sweep, workers.engine)
    for coordinator, request in zip(coordinators, parcel.sweep.requests, strict=True):
        store = coordinator.writer.store
        coordinator.pending = list(missing_batches(store, request.wanted))
        if parcel.sweep.history_entry in store.manifest.history:
            coordinator.history_entry = None
    compute_batches(coordinators, parcel.sweep, workers, progress=True)
    owner.record_finished()
    _end(job, "finished")


def _end(job: RunningJob, outcome: record.Outcome) -> None:
    job.ignore_interrupts()
    submission = record.read_submission(job.files)
    if submission and submission.name == job.envelope.name and not submission.outcome:
        record.end(job.files, submission, outcome)
    else:
        # The file may be damaged, or whoever ended the submission died before removing it.
        job.files.remove(job.key("open"))


def _compute_shares(job: RunningJob, parcel: Parcel, workers: Workers) -> None:
    """Compute batches until none is missing, apart from any that fail."""

    def count_batch() -> None:
        job.update(batches_computed=job.report.batches_computed + 1)

    def log_progress(share: float, text: str) -> None:
        say(f"This job has computed {job.report.batches_computed} batches.")

    supply = SharedBatches(job.envelope, parcel, job.job.share, count_batch)
    if supply.is_exhausted():
        return
    progress = Progress(len(supply), 1, log_progress, _LOG_SECONDS)
    failures = compute_supplied(supply, supply.context, workers, progress)
    if failures and not supply.list_finished().all():
        raise RunError(f"Some batches were not computed. {failures[0]}")
