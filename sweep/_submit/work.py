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
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import dask
import numpy as np

from sweep._arrays import Array
from sweep._exceptions import InputError, RunError
from sweep._execution.cluster.workers import Workers
from sweep._execution.coordinator import TaskMaker, missing_batches
from sweep._execution.dispatch import Tasks, compute, compute_supplied
from sweep._execution.job import TaskContext
from sweep._execution.progress import Progress, say
from sweep._execution.worker.task import Outcome
from sweep._run import compute_batches, coordinators_for, grow_store
from sweep._store.files.lease import StoreBusy, seems_held
from sweep._store.manifest import Index
from sweep._store.store import Store, readable
from sweep._store.study import Study, describe
from sweep._store.submission import record
from sweep._store.writer import StudyWriter, writing
from sweep._submit.parcel import PARCEL, Parcel
from sweep._submit.shares import Shares, share_of_each

if TYPE_CHECKING:
    from sweep._submit.job import RunningJob

# A job that waits for the lease looks again after a random pause. The pauses grow with the number
# of jobs, so that few of them try for it at once.
_LEAST_PAUSE_SECONDS = 0.2
_PAUSE_SECONDS_PER_JOB = 0.05
_LOG_SECONDS = 60.0  # A job's log gets a line of progress this often.


def work(job: "RunningJob", folder: Path) -> None:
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

    def is_unprepared() -> bool:
        return not job.files.exists(job.key("ready"))

    with workers:
        _under_lease(job, is_unprepared, partial(_prepare, job, parcel, workers))
        job.update(computing_since=time.time())
        if envelope.shares > 1:
            _compute_shares(job, parcel, workers)
        _under_lease(job, job.is_open, partial(_finish, job, parcel, workers))


def _under_lease(
    job: "RunningJob", is_needed: Callable[[], bool], step: Callable[[StudyWriter], None]
) -> None:
    """Take this step under the store's lease, or wait until another job has taken it."""
    longest_pause = _LEAST_PAUSE_SECONDS + _PAUSE_SECONDS_PER_JOB * job.envelope.shares
    while is_needed():
        if not seems_held(job.files):
            try:
                with writing(job.files.url, submission=job.envelope.name) as owner:
                    if is_needed() and job.is_open():
                        step(owner)
            except StoreBusy:
                pass
            if not is_needed():
                return
        time.sleep(random.uniform(_LEAST_PAUSE_SECONDS, longest_pause))


def history_of(study: Study) -> frozenset[str]:
    """A mark of each call that has added batches to the study."""
    entries = [entry for store in study.stores.values() for entry in store.manifest.history]
    return frozenset(json.dumps(entry, sort_keys=True) for entry in entries)


def _prepare(job: "RunningJob", parcel: Parcel, workers: Workers, owner: StudyWriter) -> None:
    """Solve the references and grow the store, and then let the other jobs begin."""
    say("This job solves the references and grows the store.")
    try:
        _require_unchanged(parcel, owner.study)
        coordinators = grow_store(owner, parcel.sweep, workers)
    except InputError as refusal:
        job.note_error(str(refusal))
        if not _is_about_this_node(refusal):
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


def _is_about_this_node(refusal: InputError) -> bool:
    """Whether the refusal came from the disk or from this job's own workers."""
    return isinstance(refusal.__context__, OSError) or str(refusal).startswith("Worker ")


def _require_unchanged(parcel: Parcel, study: Study) -> None:
    """Refuse a store that an earlier release, which knows of no submissions, has added to."""
    own_entry = json.dumps(parcel.sweep.history_entry, sort_keys=True)
    if history_of(study) - parcel.history - {own_entry}:
        raise InputError(
            f"Another writer has changed {study.files.url} since the sweep was submitted. "
            "Submit it again."
        )


def _finish(job: "RunningJob", parcel: Parcel, workers: Workers, owner: StudyWriter) -> None:
    coordinators = coordinators_for(owner, parcel.sweep, workers.engine)
    for coordinator, request in zip(coordinators, parcel.sweep.requests, strict=True):
        store = coordinator.writer.store
        coordinator.pending = list(missing_batches(store, request.wanted))
        if parcel.sweep.history_entry in store.manifest.history:
            coordinator.history_entry = None
    compute_batches(coordinators, parcel.sweep, workers, progress=True)
    owner.record_finished()
    _end(job, "finished")


def _end(job: "RunningJob", outcome: record.Outcome) -> None:
    job.ignore_interrupts()
    submission = record.read_submission(job.files)
    if submission and submission.name == job.envelope.name and not submission.outcome:
        record.end(job.files, submission, outcome)


def _compute_shares(job: "RunningJob", parcel: Parcel, workers: Workers) -> None:
    """Compute batches until none is missing, apart from any that fail."""
    supply = _SharedBatches(job, parcel)
    if supply.is_exhausted():
        return
    progress = Progress(len(supply.numbers), 1, partial(_log_progress, job), _LOG_SECONDS)
    failures = compute_supplied(supply, supply.groups[0].context, workers, progress)
    if failures and not supply.finished().all():
        raise RunError(f"Some batches were not computed. {failures[0]}")


def _log_progress(job: "RunningJob", share: float, text: str) -> None:
    say(f"This job has computed {job.report.batches_computed} batches.")


class _SharedBatches:
    """The `Supply` of a job's tasks. It turns the positions that `Shares` picks into batches."""

    def __init__(self, job: "RunningJob", parcel: Parcel) -> None:
        self.job = job
        self.tasks_made = 0
        self.positions: dict[float | None, int] = {}  # of the unfinished tasks, by their priorities

        # A group is the missing batches of one cell. Every job has them in this order.
        entries = sorted(self._groups(parcel), key=lambda entry: -entry[0].work)
        self.groups = [group for group, _, _ in entries]
        self.places = [(store, index) for _, store, index in entries]

        sizes = [len(group.items) for group in self.groups]
        self.group_of = np.repeat(np.arange(len(sizes)), sizes)
        self.numbers = np.array([batch for group in self.groups for batch in group.items], int)
        self.bounds = np.cumsum([0, *sizes])
        self.known_finished = np.zeros(len(self.numbers), bool)

        work = np.repeat([group.work for group in self.groups], sizes)
        share_of = share_of_each(work, job.envelope.shares)
        self.shares = Shares(share_of, job.job.share, job.envelope.workers or 1, self.finished)

    def _groups(self, parcel: Parcel) -> list[tuple[Tasks, Store, Index]]:
        envelope = self.job.envelope
        sweep = parcel.sweep
        entries = []
        for request, missing in zip(sweep.requests, parcel.missing, strict=True):
            if not missing:
                continue
            context = TaskContext(
                root=envelope.store,
                folder=request.folder,
                lease=self.job.key("open"),
                engine=envelope.engine,
                fingerprint=envelope.fingerprint,
                functions=sweep.functions[request.folder],
                shared=True,
            )
            store = context.open_store()
            label = describe(sweep.catalogue.labels(request.folder))
            maker = TaskMaker(request.variant, store.manifest, context, label)
            indices = store.manifest.indices()

            unmarked = [batches._replace(redo=False) for batches in missing]
            for batches, group in zip(unmarked, maker.batch_tasks(unmarked), strict=True):
                entries.append((group, store, indices[batches.cell]))
        return entries

    def finished(self) -> Array:
        """Whether each position is finished. It lists each variant that may still lack a batch."""
        markers = {}
        for number, (store, index) in enumerate(self.places):
            positions = slice(self.bounds[number], self.bounds[number + 1])
            if self.known_finished[positions].all():
                continue
            if store.files.url not in markers:
                with readable(store.files):
                    markers[store.files.url] = store.present("done")
            self.known_finished[positions] = markers[store.files.url][index][
                self.numbers[positions]
            ]
        return self.known_finished

    def next_tasks(self) -> Sequence[Tasks]:
        tasks = []
        for position in self.shares.take():
            # Falling priorities make Dask start the tasks in this order.
            self.tasks_made += 1
            task = replace(
                self.groups[self.group_of[position]],
                items=[int(self.numbers[position])],
                priority=-self.tasks_made,
                receive=partial(self._receive, -self.tasks_made),
            )
            self.positions[-self.tasks_made] = position
            tasks.append(task)
        return tasks

    def _receive(self, priority: float, outcome: Outcome) -> None:
        if outcome is not Outcome.SKIPPED:
            self.job.update(batches_computed=self.job.report.batches_computed + 1)
        position = self.positions.pop(priority)
        self.shares.ended(position, met_another_job=outcome is not Outcome.WRITTEN)

    def give_up(self, task: Tasks) -> None:
        self.shares.ended(self.positions.pop(task.priority))

    def is_exhausted(self) -> bool:
        return self.shares.is_exhausted()
