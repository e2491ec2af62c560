"""Following and stopping a sweep from any process that sees its store."""

import numbers
import os
import shlex
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

from sweep._exceptions import InputError, RunError, warn_user
from sweep._present.status import Status, status_line, status_notes
from sweep._progress import drawing
from sweep._spec.sections.grid import Cell
from sweep._store import reading
from sweep._store.files.archive import Archive
from sweep._store.files.folder import ExportFile, Files, StoreLike, locate, locate_to_read
from sweep._store.files.lease import seems_held
from sweep._store.manifest import JsonObject
from sweep._store.reading import open_contents
from sweep._store.status import CellStatus, cell_record, cell_statuses, status_record
from sweep._store.store import readable
from sweep._store.study import Study, open_study, read_study
from sweep._store.submission import record
from sweep._store.submission.jobs import (
    JobStatus,
    cancel_queued_jobs,
    cancel_unneeded_jobs,
    job_statuses,
    submission_of,
)
from sweep._store.submission.record import PlannedCell, PlannedCells, Submission
from sweep._store.writer import write_failure

if TYPE_CHECKING:
    import xarray as xr

# `wait` looks often at first, and ever more seldom, since each look also asks the queue.
_LEAST_PAUSE_SECONDS = 0.25
_LONGEST_PAUSE_SECONDS = 30
_PAUSE_PER_SECOND_WAITED = 0.05
_PAUSE_PER_SECOND_LOOKING = 4

_STOPPING_SECONDS = 60  # `cancel` waits this long for the running jobs to close.
_MIN_TIMED_BATCHES = 3  # With fewer finished, the pace says little about the time left.
_LOG_TAIL_BYTES = 2000

_Cells = dict[tuple[str, Cell], CellStatus]  # by the variant's folder and the cell


def status(store: StoreLike) -> Status:
    """How far a store has got, and whether anything is still working on it.

    It works from any machine that sees the store, even before a submitted job has started.

    Parameters
    ----------
    store : str or path
        The store's folder or URL, its zip, or its export.

    Returns
    -------
    Status
        It prints as ``sweep status`` does, and has the keys of ``--json`` as attributes:

        - `batches_done`, `batches_total`, `batches_damaged`, `batch_size` and `cells`. While
          `run` is still creating the store there are no cells, and `batch_size` is None;
        - `running`, which is true while any process or job may still write;
        - `jobs`, a list of each submitted job's name, id, state, host, log and error;
        - `seconds_left`, or None while that cannot be estimated;
        - `error` and `log`, which are the jobs' first error and where to read more;
        - `stopped_short`, and `continue_with`, the command that goes on in that case.

    Examples
    --------
    >>> spec = {"runs": 4, "batch_size": 2, "grid": {"N": 10, "h": 0.5, "sigma": 1}}
    >>> _ = sweep.run(spec, "followed.zarr", progress=False)
    >>> state = sweep.status("followed.zarr")
    >>> state.batches_done, state.running
    (2, False)
    """
    files = locate_to_read(store)
    if isinstance(files, ExportFile | Archive):
        return _plain_status(store, running=False, can_resume=False)

    # Writers are looked for before batches are counted. In the other order, a sweep that finished
    # in between would seem to have stopped short.
    with readable(files):
        is_leased = seems_held(files)
        submission = submission_of(files)
        if submission is None:
            if is_leased and not read_study(files).stores:
                return Status(**_no_batches(), running=True)
            return _plain_status(store, is_leased, can_resume=True)
        jobs = job_statuses(files, submission)
        latest = submission_of(files)
        if latest and latest != submission:  # It ended, or gained its ids, during that look.
            submission = latest
            jobs = job_statuses(files, submission)
        running = is_leased or seems_held(files) or any(job.may_write for job in jobs)
        return _submitted_status(files, submission, jobs, running)


def _no_batches() -> JsonObject:
    """The counts for a store that is still being created."""
    return status_record([], batch_size=0) | {"batch_size": None}


def _plain_status(store: StoreLike, running: bool, can_resume: bool) -> Status:
    contents = open_contents(store)
    batches = contents.status()
    stopped_short = not running and batches["batches_done"] < batches["batches_total"]
    command = _resume_command(locate(store)) if stopped_short and can_resume else None
    return Status(**batches, running=running, stopped_short=stopped_short, continue_with=command)


def _resume_command(files: Files) -> str:
    """A store keeps no code, so it cannot say which file has the user's functions."""
    words = ["sweep", "resume", files.url]
    manifests = read_study(files).manifests()
    if any(manifest.settings.has_user_functions for manifest in manifests):
        words += ["--functions", "FILE.py"]
    return shlex.join(words)


def _submitted_status(
    files: Files, submission: Submission, jobs: Sequence[JobStatus], running: bool
) -> Status:
    study = read_study(files)
    if study.stores and (study.lost() or study.rebuilt):
        study = open_study(files.url)  # This warns of what was lost.
    cells = cell_statuses(study) if study.stores else {}

    planned = _planned_cells(submission, study)
    seconds_left = None
    if planned:
        cells = _once_grown(cells, planned)
        batches = status_record(list(cells.values()), planned.batch_size)
        progress = [(cell, cells[cell.folder, cell.cell].done) for cell in planned.cells]
        lacks_batches = any(done < cell.batches for cell, done in progress)
        if not submission.has_target:
            seconds_left = _seconds_left(progress, jobs)
    else:
        batches = open_contents(files.url).status() if study.stores else _no_batches()
        lacks_batches = batches["batches_done"] < batches["batches_total"]
        lacks_batches |= not files.exists(submission.key("ready"))

    target_is_open = submission.has_target and submission.outcome != "finished"
    stopped_short = not running and (lacks_batches or target_is_open)
    first_error = _first_error(jobs)
    return Status(
        **batches,
        running=running,
        stopped_short=stopped_short,
        continue_with=_command_that_goes_on(files, submission) if stopped_short else None,
        jobs=[_job_record(submission, job) for job in jobs],
        seconds_left=seconds_left,
        error=_explained(submission, first_error) if first_error else None,
        log=submission.log_of(first_error.job) if first_error else None,
    )


def _planned_cells(submission: Submission, study: Study) -> PlannedCells | None:
    """The submitted cells, unless their file is damaged or no longer describes the store.

    An earlier release knows of no submissions, and so may have added variants since.
    """
    [planned] = record.read(PlannedCells, study.files, [submission.key("cells")])
    if planned is None or not planned.cells:
        return None
    folders = {*study.stores, *(cell.folder for cell in planned.cells)}
    dimensions = {tuple(labels) for labels in planned.labels.values()}
    return planned if folders <= planned.labels.keys() and len(dimensions) == 1 else None


def _once_grown(stored: _Cells, planned: PlannedCells) -> _Cells:
    """The cells as the store will show them once a job has added the submitted ones."""
    totals = {key: cell.total for key, cell in stored.items()}
    for submitted in planned.cells:
        key = (submitted.folder, submitted.cell)
        totals[key] = max(totals.get(key, 0), submitted.batches)

    def table_order(key: tuple[str, Cell]) -> tuple[object, ...]:
        folder, cell = key
        labels = planned.labels[folder].values()
        return [(isinstance(label, str), label) for label in labels], cell

    cells = {}
    for folder, cell in sorted(totals, key=table_order):
        names = cell_record(planned.labels[folder], cell, planned.viscosity)
        known = stored.get((folder, cell), CellStatus(names, total=0, done=0))
        cells[folder, cell] = known._replace(record=names, total=totals[folder, cell])
    return cells


def _job_record(submission: Submission, job: JobStatus) -> JsonObject:
    return {
        "name": job.job.name,
        "id": job.job.id,
        "state": job.state,
        "host": job.report.process.host if job.report else None,
        "log": submission.log_of(job.job),
        "error": job.error or None,
    }


def _first_error(jobs: Sequence[JobStatus]) -> JobStatus | None:
    """The job that reported an error first, or else the first that died without a word."""
    reported = [(job.report.error_time, job) for job in jobs if job.report and job.report.error]
    if reported:
        return min(reported, key=lambda pair: pair[0])[1]
    return next((job for job in jobs if job.error), None)


def _explained(submission: Submission, job: JobStatus) -> str:
    """A job's error. For one that never began, the end of its log usually has the cause."""
    message = f"{job.job.name}: {job.error}"
    if job.report is not None or not os.path.isfile(submission.log_of(job.job)):
        return message
    try:
        with open(submission.log_of(job.job), "rb") as log:
            log.seek(max(0, log.seek(0, 2) - _LOG_TAIL_BYTES))
            lines = log.read(_LOG_TAIL_BYTES).decode(errors="replace").strip().splitlines()
    except (OSError, ValueError):
        return message
    return f"{message} Its log ends: {lines[-1]}" if lines else message


def _seconds_left(
    progress: Sequence[tuple[PlannedCell, int]], jobs: Sequence[JobStatus]
) -> float | None:
    """The time that the running jobs need, if they keep the pace of all the jobs so far.

    `progress` has each submitted cell, with the number of its batches that are done.
    """
    batches_gained = 0
    work_gained = 0.0
    work_left = 0.0
    for cell, batches_done in progress:
        left = max(0, cell.batches - batches_done)
        batches_gained += cell.missing - left
        work_gained += (cell.missing - left) * cell.work
        work_left += left * cell.work

    job_seconds = 0.0
    for job in jobs:
        if job.report and job.report.computing_since:
            # A running job has gone on working since its last report.
            until = time.time() if job.state == "running" else job.report.beat
            job_seconds += max(until, job.report.beat) - job.report.computing_since

    running = sum(job.state == "running" for job in jobs)
    if not running or batches_gained < _MIN_TIMED_BATCHES or min(job_seconds, work_gained) <= 0:
        return None
    return work_left / work_gained * job_seconds / running


def _command_that_goes_on(files: Files, submission: Submission) -> str:
    """The store can stand for the sweep once it has grown, unless it needs the user's functions."""
    store_knows_sweep = not submission.original_command or files.exists(submission.key("ready"))
    if store_knows_sweep and submission.resume_options is not None:
        return shlex.join(["sweep", "submit", files.url, *submission.resume_options])
    if submission.store != files.url:  # The store was moved, and the command has its old place.
        return shlex.join(["sweep", "submit", "FILE", "--store", files.url])
    return submission.original_command


def wait(store: StoreLike, timeout: float | None = None, *, progress: bool = True) -> "xr.Dataset":
    """Wait until nothing is working on a store, and return its results.

    Ctrl-C stops only the waiting. The work goes on.

    Parameters
    ----------
    store : str or path
        The store's folder, or a URL such as ``s3://bucket/name``.
    timeout : float, optional
        The most seconds to wait. By default there is no limit.
    progress : bool
        Whether to show the progress.

    Returns
    -------
    xarray.Dataset
        The whole store, as `sweep.open` returns it.

    Raises
    ------
    RunError
        If the work stopped short. The message has the first error, and the command that goes on.
    TimeoutError
        If the work is still going on after `timeout` seconds.

    Examples
    --------
    >>> spec = {"runs": 4, "batch_size": 2, "grid": {"N": 10, "h": 0.5, "sigma": 1}}
    >>> _ = sweep.run(spec, "awaited.zarr", progress=False)
    >>> bool(sweep.wait("awaited.zarr", timeout=60, progress=False).done.all())
    True
    """
    final = status_when_idle(store, timeout, progress)
    if final.stopped_short:
        raise RunError("\n".join(status_notes(final)))
    return reading.open(store)


def status_when_idle(store: StoreLike, timeout: float | None, progress: bool) -> Status:
    """The store's status once nothing may write to it any more."""
    is_number = isinstance(timeout, numbers.Real) and not isinstance(timeout, bool)
    if timeout is not None and not (is_number and timeout >= 0):
        raise InputError(f"timeout = {timeout!r} must be a number of seconds, 0 or more.")

    began = time.monotonic()
    last_drawn = -float("inf")
    with drawing(progress) as (draw, interval):
        while True:
            looked = time.monotonic()
            current = status(store)
            now = time.monotonic()
            if progress and (now - last_drawn >= interval or not current.running):
                share = current.batches_done / max(current.batches_total, 1)
                draw(share, status_line(current))
                last_drawn = now
            if not current.running:
                if current.jobs:
                    cancel_unneeded_jobs(locate(store))
                return current

            waited = now - began
            if timeout is not None and waited >= timeout:
                raise TimeoutError(f"The work goes on after {timeout:g} s: {status_line(current)}.")
            pause = min(_PAUSE_PER_SECOND_WAITED * waited, _LONGEST_PAUSE_SECONDS)
            pause = max(pause, _LEAST_PAUSE_SECONDS, _PAUSE_PER_SECOND_LOOKING * (now - looked))
            time.sleep(pause if timeout is None else min(pause, timeout - waited))


def cancel(store: StoreLike) -> Status:
    """Stop what was submitted to a store. Finished batches stay, and `submit` can go on later.

    The jobs stop even if their queue cannot be reached from this machine. A sweep that `run` is
    computing is not stopped.

    Parameters
    ----------
    store : str or path
        The store's folder, or a URL such as ``s3://bucket/name``.

    Returns
    -------
    Status
        What `status` gives once the jobs have stopped.

    Examples
    --------
    >>> spec = {"runs": 100, "grid": {"N": 10**5, "h": "1/4096", "sigma": 1}}
    >>> _ = sweep.submit(spec, "cancelled.zarr")
    >>> sweep.cancel("cancelled.zarr").running
    False
    """
    files = locate(store)
    with readable(files):
        submission = submission_of(files)
        is_unreadable = bool(record.file_names(files)) and not record.read_submission(files)
    if submission is None and not is_unreadable:
        current = status(store)
        if current.running:
            warn_user(
                f"Nothing was submitted to {files.url}. It is being written by `run` or "
                "`resume`, which stops with Ctrl-C."
            )
        return current

    try:
        if submission is None:
            record.remove_all(files)  # This stops the jobs, although we cannot tell which they are.
        elif not submission.outcome:
            record.end(files, submission, "cancelled")
    except OSError as error:
        raise write_failure(files.url, error) from None

    deadline = time.monotonic() + _STOPPING_SECONDS
    if submission:
        advice = cancel_queued_jobs(submission)
        if advice and not submission.outcome:
            warn_user(advice)
        _wait_for_detached_process(submission, deadline)

    try:
        return status_when_idle(store, max(0, deadline - time.monotonic()), progress=False)
    except TimeoutError:
        return status(store)


def _wait_for_detached_process(submission: Submission, deadline: float) -> None:
    """A process that is only just starting has no report, and yet may be about to write one."""
    for job in submission.jobs:
        if job.process and job.process.is_here:
            while job.process.is_alive() and time.monotonic() < deadline:
                time.sleep(_LEAST_PAUSE_SECONDS)
