"""Checking a sweep, and handing it to jobs that need nothing more from this process."""

import os
import shlex
import shutil
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from dask.utils import parse_bytes

from sweep._batch.cost import batch_memory, batch_work
from sweep._checks import CheckedSweep, check_resume
from sweep._exceptions import InputError
from sweep._execution.cluster.workers import Workers
from sweep._execution.coordinator import Missing, missing_batches
from sweep._execution.job import fingerprint
from sweep._execution.replay import confirm_stored_runs
from sweep._execution.shipping import pickled_with_code
from sweep._present.status import Status
from sweep._progress import say
from sweep._queue_commands import destination_of
from sweep._run import checked_and_leased, cluster_from, coordinators_for, grow_store, reopened
from sweep._signals import tidying_before_death
from sweep._spec.function_file import FunctionFile
from sweep._spec.load import SpecLike, load
from sweep._spec.schema import Spec
from sweep._spec.sections.cluster import ClusterSpec
from sweep._spec.sections.grid import Cell
from sweep._store.files import lease
from sweep._store.files.folder import PRIVATE, SCRATCH, Files, Folder, StoreLike, inside, locate
from sweep._store.manifest import Manifest
from sweep._store.metadata import stored_viscosity
from sweep._store.misfit import suggesting_a_new_store
from sweep._store.store import Store
from sweep._store.study import Study
from sweep._store.submission import record
from sweep._store.submission.jobs import cancel_queued_jobs
from sweep._store.submission.record import Job, PlannedCell, PlannedCells, Submission
from sweep._store.writer import StudyWriter, grown
from sweep._streams import surviving_lost_streams
from sweep._submit.follow import status
from sweep._submit.launch import planned_jobs, queue_jobs, start_detached
from sweep._submit.parcel import Envelope, Parcel, write_private
from sweep._submit.work import history_of

_DETACHED_LOGS = "sweep-logs"  # This is also a cluster file's default.


def submit(
    spec: SpecLike | StoreLike,
    store: StoreLike | None = None,
    *,
    engine: str = "auto",
    workers: int | None = None,
    cluster: str | os.PathLike[str] | None = None,
) -> Status:
    """Check a sweep, start it elsewhere, and return at once.

    The work goes on after this process has ended. Editing the sweep file or the functions
    afterwards changes nothing. Follow it with `status` or `wait`, and stop it with `cancel`.

    A module that a function imports in its body is not copied, so leave that as it is.

    Parameters
    ----------
    spec : path, dict or Spec
        The sweep: a sweep file, or its keys. A store in its place is resumed.
    store : str or path, optional
        The store's folder, or a URL such as ``s3://bucket/name``. For a sweep file, the default is
        the file's name with ``.zarr``, in the current folder.
    engine : {"auto", "numpy", "numba"}
        How the batches are computed. All give the same numbers.
    workers : int, optional
        The number of processes that compute, on this machine. The default is one for each core.
    cluster : path, optional
        A cluster file. Its jobs are queued, in place of a detached process on this machine.

    Returns
    -------
    Status
        What `status` gives for the store just afterwards.

    Examples
    --------
    >>> spec = {"runs": 4, "batch_size": 2, "grid": {"N": 10, "h": 0.5, "sigma": 1}}
    >>> sweep.submit(spec, "submitted.zarr").batches_total
    2
    >>> sweep.wait("submitted.zarr", progress=False).sizes["run"]
    4
    """
    resources = Resources.checked(engine, workers, cluster)
    if names_a_store(spec):
        assert isinstance(spec, str | os.PathLike)
        if store is not None:
            raise InputError(f"{spec} is a store, which is resumed. Give no second store.")
        with tidying_before_death(), surviving_lost_streams():
            submit_store(spec, resources)
        return _announced(spec)

    if store is None:
        if not isinstance(spec, str | os.PathLike):
            raise InputError("Give a store for this sweep, such as store='results.zarr'.")
        store = f"{Path(spec).stem}.zarr"
    sweep = load(spec)
    with (
        tidying_before_death(),
        surviving_lost_streams(),
        suggesting_a_new_store(store, lambda name: f"sweep.submit(spec, {name!r})"),
    ):
        command = _command_for(spec, locate(store).url, resources)
        submit_sweep(sweep, store, resources, command)
    return _announced(store)


def _command_for(spec: SpecLike | StoreLike, url: str, resources: "Resources") -> str:
    """What to type in order to submit this sweep again."""
    if isinstance(spec, str | os.PathLike):
        file = os.path.abspath(os.path.expanduser(spec))
        return shlex.join(["sweep", "submit", file, "--store", url, *resources.options()])
    keywords = [f"{name}={value!r}" for name, value in resources.chosen().items()]
    return f"sweep.submit({', '.join(['spec', repr(url), *keywords])})"


def _announced(store: StoreLike) -> Status:
    """Say how to follow the sweep, and return its status."""
    current = status(store)
    if current.jobs:
        name = repr(os.fspath(store))
        say(f"Submitted. The logs are in {os.path.dirname(current.jobs[0]['log'])}")
        say(f"To follow it: sweep.status({name}) or sweep.wait({name})")
        say(f"To stop it: sweep.cancel({name})")
    return current


def names_a_store(source: object) -> bool:
    """Whether this argument is the place of a store, and not a sweep."""
    if not isinstance(source, str | os.PathLike):
        return False
    text = os.fspath(source)
    if "://" in text or text.rstrip("/").lower().endswith((".zarr", ".zip", ".nc")):
        return True
    return os.path.isdir(os.path.expanduser(text))


@dataclass(frozen=True)
class Resources:
    """Where a submitted sweep is to run."""

    engine: str
    workers: int | None
    cluster: ClusterSpec | None
    cluster_file: str = ""

    @staticmethod
    def checked(
        engine: str, workers: int | None, cluster_file: str | os.PathLike[str] | None
    ) -> "Resources":
        cluster = cluster_from(cluster_file)
        if cluster and workers is not None:
            raise InputError("Give either workers or a cluster file, whose `cores` says as much.")
        # Making this starts nothing, and refuses an unknown engine or an impossible count.
        count = Workers(engine, count=workers, cluster=cluster).count
        path = os.path.abspath(os.path.expanduser(cluster_file)) if cluster_file else ""
        return Resources(engine, count, cluster, path)

    @property
    def shares(self) -> int:
        return self.cluster.jobs if self.cluster else 1

    def chosen(self) -> dict[str, str | int]:
        """Those of these resources that are not the default, as keywords of `submit`."""
        keywords: dict[str, str | int] = {}
        if self.engine != "auto":
            keywords["engine"] = self.engine
        if self.cluster:
            keywords["cluster"] = self.cluster_file
        elif self.workers is not None:
            keywords["workers"] = self.workers
        return keywords

    def options(self) -> list[str]:
        """The same, as options of `sweep submit`."""
        options = []
        for name, value in self.chosen().items():
            options += [f"--{name}", str(value)]
        return options


def submit_sweep(
    spec: Spec,
    location: StoreLike,
    resources: Resources,
    command: str,
    functions: FunctionFile | None = None,
) -> None:
    """Submit what the store lacks of this sweep. `command` would do the same again."""
    if spec.target:
        _refuse_target_for_several_jobs(resources)
    with (
        _leaving_no_empty_store(locate(location)),
        checked_and_leased(spec, location, verbose=True) as (owner, sweep),
    ):
        _submit(owner, sweep, resources, functions, command)


def submit_store(
    location: StoreLike, resources: Resources, functions: FunctionFile | None = None
) -> None:
    """Submit what the store lacks of all that it was ever asked for."""
    with reopened(location, functions) as owner:
        sweep = check_resume(owner.study, functions)
        if any(request.targets for request in sweep.requests):
            _refuse_target_for_several_jobs(resources)
        _submit(owner, sweep, resources, functions, command="")


@contextmanager
def _leaving_no_empty_store(files: Files) -> Iterator[None]:
    """Taking the lease creates a new store's folders. A refusal after that removes them again."""
    is_new = isinstance(files, Folder) and not os.path.lexists(files.url)
    try:
        yield
    except BaseException:
        if is_new:
            # Only empty folders can be removed, so this stops at once if another writer has come.
            with suppress(OSError):
                for folder in lease.FOLDER, record.FOLDER, SCRATCH, PRIVATE, "":
                    with suppress(FileNotFoundError):
                        Path(files.url, folder).rmdir()
        raise


def _refuse_target_for_several_jobs(resources: Resources) -> None:
    if resources.shares > 1:
        raise InputError(
            f"A [target] cannot be submitted as {resources.shares} jobs, since one process must "
            "decide each round of batches. Set jobs = 1, with more cores or renewals, or use "
            "`sweep run --cluster`."
        )


def _submit(
    owner: StudyWriter,
    sweep: CheckedSweep,
    resources: Resources,
    functions: FunctionFile | None,
    command: str,
) -> None:
    """Start the jobs. They wait for the lease, which the caller holds until all are recorded."""
    files = owner.study.files
    manifests = [grown(request.manifest, request.wanted) for request in sweep.requests]
    missing = []
    for request, manifest in zip(sweep.requests, manifests, strict=True):
        store = Store(inside(files, request.folder), manifest)
        missing.append(list(missing_batches(store, request.wanted)))
    has_target = any(request.targets for request in sweep.requests)

    if not any(missing) and not has_target:
        with _this_process() as workers:
            grow_store(owner, sweep, workers)  # This still mends whatever else the store has lost.
        say("The store has every batch already, so no job was started.")
        return

    _check_memory(sweep, missing, resources.cluster)
    _confirm_functions(owner, sweep)
    parcel = Parcel(sweep, missing, history_of(owner.study))
    resume_options = _resume_options(owner.study, sweep, resources, functions)
    submission = _new_submission(files, resources, has_target, command, resume_options)
    all_logs = Path(submission.logs).parent
    had_logs = os.path.lexists(all_logs)

    try:
        _write_parcel(submission, parcel, resources)
        record.begin(files, submission, _planned_cells(owner.study, sweep, manifests, missing))
        if resources.cluster:
            jobs = _queue_unless_cancelled(files, resources.cluster, submission)
        else:
            jobs = start_detached(submission)
        # Writing the record again must not undo a `cancel` that came meanwhile.
        if files.exists(submission.key("open")):
            record.write(
                files, submission.key("open"), submission.model_copy(update={"jobs": jobs})
            )
    except BaseException:  # Ctrl-C too must leave no job behind.
        _withdraw(files, submission)
        if not had_logs:
            with suppress(OSError):
                all_logs.rmdir()
        raise


def _queue_unless_cancelled(
    files: Files, cluster: ClusterSpec, submission: Submission
) -> list[Job]:
    """Queue the jobs. That can take minutes, and `cancel` misses those that come after it."""
    jobs = []
    for job in queue_jobs(cluster, submission):
        jobs.append(job)
        if not files.exists(submission.key("open")):
            cancel_queued_jobs(submission)
            break
    return jobs


def _this_process() -> AbstractContextManager[Workers]:
    """Workers for a moment's work, which is done in this process unless a client is open."""
    return Workers("auto")


def _check_memory(
    sweep: CheckedSweep, missing: list[list[Missing]], cluster: ClusterSpec | None
) -> None:
    """Refuse now what every job would refuse once it had waited in the queue."""
    if cluster is None:
        return
    available = parse_bytes(cluster.memory) / cluster.cores
    for request, cells in zip(sweep.requests, missing, strict=True):
        for cell, _, _ in cells:
            needed = batch_memory(request.variant, cell, request.manifest.batch_size)
            if needed > available:
                raise InputError(
                    f"A batch at {cell.shown_in(request.variant.grid.noise_key)} needs about "
                    f"{needed / 1e9:.2f} GB of memory, and each core of a job has "
                    f"{available / 1e9:.2f} GB. Ask for more memory, or for fewer cores."
                )


def _confirm_functions(owner: StudyWriter, sweep: CheckedSweep) -> None:
    """Refuse a changed function now if cheap runs show it. The first job checks the others."""
    if not owner.study.stores or not any(sweep.functions.values()):
        return
    with _this_process() as workers:
        coordinators = coordinators_for(owner, sweep, workers.engine)
        variants = list(zip(coordinators, sweep.requests, strict=True))
        steps_are_listed = "step" in sweep.catalogue.dimensions
        confirm_stored_runs(owner.study, variants, steps_are_listed, workers, quickly=True)


def _resume_options(
    study: Study, sweep: CheckedSweep, resources: Resources, functions: FunctionFile | None
) -> list[str] | None:
    """The options with which `sweep submit STORE` would go on, or None if it might be refused."""
    for folder, store in study.stores.items():
        if store.manifest.targets and resources.shares > 1:
            return None
        if store.manifest.settings.has_user_functions and folder not in sweep.functions:
            return None  # A variant that this sweep leaves out may need other functions.

    if not any(sweep.functions.values()):
        return resources.options()
    if functions is None:
        return None
    return ["--functions", str(functions.path.expanduser().absolute()), *resources.options()]


def _new_submission(
    files: Files,
    resources: Resources,
    has_target: bool,
    command: str,
    resume_options: list[str] | None,
) -> Submission:
    cluster = resources.cluster
    name = record.new_name()
    logs = Path(cluster.log_directory if cluster else _DETACHED_LOGS, name).absolute()
    if logs.resolve().is_relative_to(files.url):
        remedy = "Set log_directory to another place" if cluster else "Submit from another folder"
        raise InputError(
            f"{logs.parent} is inside the store. It is to hold a copy of the sweep's code, which "
            f"a store never does. {remedy}."
        )

    return Submission.model_validate(
        {
            "name": name,
            "store": files.url,
            "submitted_at": time.time(),
            "queue": cluster.kind if cluster else None,
            "destination": destination_of(cluster) if cluster else "",
            "logs": str(logs),
            "jobs": planned_jobs(cluster),
            "has_target": has_target,
            "original_command": command,
            "resume_options": resume_options,
        }
    )


def _write_parcel(submission: Submission, parcel: Parcel, resources: Resources) -> None:
    cluster = resources.cluster
    envelope = Envelope(
        name=submission.name,
        store=submission.store,
        fingerprint=fingerprint(),
        python=sys.implementation.cache_tag,
        import_path=[os.path.abspath(path) for path in sys.path],
        engine=resources.engine,
        shares=resources.shares,
        workers=cluster.cores if cluster else resources.workers,
        memory=parse_bytes(cluster.memory) if cluster else None,
        lifetime=cluster.worker_lifetime if cluster else None,
    )
    try:
        write_private(Path(submission.logs), envelope, pickled_with_code(parcel))
    except OSError as error:
        remedy = "Set log_directory" if cluster else "Submit from a folder that you can write to"
        raise InputError(
            f"{submission.logs} cannot be written: {error.strerror or error}. It is to hold the "
            f"logs and a copy of the sweep. {remedy}."
        ) from None


def _planned_cells(
    study: Study, sweep: CheckedSweep, manifests: list[Manifest], missing: list[list[Missing]]
) -> PlannedCells:
    batch_size = manifests[0].batch_size
    cells = []
    for request, lacking in zip(sweep.requests, missing, strict=True):
        missing_counts: Counter[Cell] = Counter()
        for cell, batches, _ in lacking:
            missing_counts[cell] += len(batches)

        for cell, count in sorted(request.wanted.items()):
            planned = PlannedCell(
                folder=request.folder,
                cell=cell,
                batches=count,
                missing=missing_counts[cell],
                work=batch_work(request.variant, cell, batch_size),
            )
            cells.append(planned)

    return PlannedCells.model_validate(
        {
            "batch_size": batch_size,
            "viscosity": stored_viscosity(*study.manifests(), *manifests),
            "labels": {
                folder: sweep.catalogue.labels(folder) for folder in sweep.catalogue.variants
            },
            "cells": cells,
        }
    )


def _withdraw(files: Files, submission: Submission) -> None:
    """Undo a submission that could not be completed."""
    with suppress(OSError):
        record.remove_all(files)
    cancel_queued_jobs(submission)
    shutil.rmtree(submission.logs, ignore_errors=True)
