"""Running, resuming and repairing a sweep.

Each of these checks what is asked (`_checks.py`), grows the store to make room for it, and then
computes the batches that the store lacks. The last two steps hold the store's lease, which keeps
other writers out.
"""

import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from sweep._checks import CheckedSweep, check_repair, check_resume, check_sweep, require_study
from sweep._exceptions import InputError, warn_user
from sweep._execution.cluster.workers import Workers
from sweep._execution.coordinator import Coordinator, fill
from sweep._execution.references import put_references
from sweep._execution.replay import confirm_stored_runs
from sweep._process_state import warnings_kept
from sweep._signals import tidying_before_death
from sweep._spec.function_file import FunctionFile
from sweep._spec.load import SpecLike, load
from sweep._spec.schema import Spec
from sweep._spec.sections.cluster import ClusterSpec, load_cluster
from sweep._store import reading
from sweep._store.files.folder import Files, StoreLike, locate
from sweep._store.manifest import KEY
from sweep._store.misfit import suggesting_a_new_store
from sweep._store.store import readable, variant_folders
from sweep._store.study import Study, describe, read_study
from sweep._store.submission.jobs import refuse_if_submitted, submission_of
from sweep._store.verify import Damage
from sweep._store.writer import StudyWriter, writing
from sweep._streams import surviving_lost_streams
from sweep._target import rounds_to_precision


def run(
    spec: SpecLike,
    store: StoreLike,
    client: object = None,
    engine: str = "auto",
    *,
    workers: int | None = None,
    progress: bool = True,
    cluster: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Compute the batches of a sweep that the store lacks.

    Calling it again after an interruption goes on from where it stopped. Calling it with a larger
    grid or more runs extends the store. Another value of a setting that may be a list, such as
    the flux or the splitting, is added as a variant.

    Parameters
    ----------
    spec : path, dict or Spec
        The sweep: a sweep file, or its keys.
    store : str or path
        The store's folder, or a URL such as ``s3://bucket/name``. It is created if need be.
    client : distributed.Client, optional
        Where the batches run. The default is the current Dask client. Without one, a few seconds'
        work is done on threads of this process, and more on a local cluster that is then closed.
    engine : {"auto", "numpy", "numba"}
        How the batches are computed. All give the same numbers. "auto" uses Numba if it can,
        unless NumPy would finish before Numba had loaded.
    workers : int, optional
        The number of local processes to start, in place of a client, however small the work.
        A local cluster has one for each core by default.
    progress : bool
        Whether to state the equation, and then show the progress.
    cluster : path, optional
        A cluster file, to get workers from a batch queue in place of a client.

    Returns
    -------
    xarray.Dataset
        The whole store, as `sweep.open` returns it.

    Examples
    --------
    >>> spec = {"runs": 4, "batch_size": 2, "grid": {"N": [20, 10], "h": 0.5, "sigma": 1}}
    >>> results = sweep.run(spec, "first.zarr", progress=False)
    >>> results.N.values.tolist(), results.sizes["run"]
    ([10, 20], 4)
    >>> sweep.run(spec | {"runs": 6}, "first.zarr", progress=False).sizes["run"]
    6
    """
    with (
        warnings_kept,
        tidying_before_death(),
        surviving_lost_streams(),
        suggesting_a_new_store(store, lambda name: f"sweep.run(spec, {name!r})"),
        Workers(engine, client, workers, cluster=cluster_from(cluster)) as pool,
    ):
        run_on(pool, load(spec), store, progress)
    return reading.open(store)


def resume(
    store: StoreLike,
    client: object = None,
    engine: str = "auto",
    *,
    workers: int | None = None,
    progress: bool = True,
    cluster: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Finish everything that has ever been asked of a store. The sweep file is not needed.

    Parameters
    ----------
    store : str or path
        The store's folder, or a URL such as ``s3://bucket/name``.
    client : distributed.Client, optional
        Where the batches run. The default is the current Dask client. Without one, a few seconds'
        work is done on threads of this process, and more on a local cluster that is then closed.
    engine : {"auto", "numpy", "numba"}
        How the batches are computed. All give the same numbers. "auto" uses Numba if it can,
        unless NumPy would finish before Numba had loaded.
    workers : int, optional
        The number of local processes to start, in place of a client, however small the work.
        A local cluster has one for each core by default.
    progress : bool
        Whether to show the progress.
    cluster : path, optional
        A cluster file, to get workers from a batch queue in place of a client.

    Returns
    -------
    xarray.Dataset
        The whole store, as `sweep.open` returns it.

    Examples
    --------
    >>> spec = {"runs": 4, "batch_size": 2, "grid": {"N": [20, 10], "h": 0.5, "sigma": 1}}
    >>> _ = sweep.run(spec, "resumed.zarr", progress=False)
    >>> bool(sweep.resume("resumed.zarr", progress=False).done.all())
    True
    """
    with (
        warnings_kept,
        tidying_before_death(),
        surviving_lost_streams(),
        Workers(engine, client, workers, cluster=cluster_from(cluster)) as pool,
    ):
        resume_on(pool, store, progress)
    return reading.open(store)


def cluster_from(file: str | os.PathLike[str] | None) -> ClusterSpec | None:
    """The checked cluster file that a public function was given, if it was given one."""
    if file is None:
        return None
    if not isinstance(file, str | os.PathLike):
        raise InputError("cluster is a cluster file's path. For a Dask cluster, give its client.")
    return load_cluster(Path(file).expanduser())


def run_on(workers: Workers, spec: Spec, location: StoreLike, progress: bool = True) -> None:
    """Compute what the store lacks of this sweep."""
    with checked_and_leased(spec, location, progress) as (owner, sweep):
        coordinators = grow_store(owner, sweep, workers, progress)
        compute_batches(coordinators, sweep, workers, progress)


def resume_on(
    workers: Workers,
    location: StoreLike,
    progress: bool = True,
    functions: FunctionFile | None = None,
) -> None:
    """Compute what the store lacks of all that it was ever asked for."""
    with reopened(location, functions) as owner:
        sweep = check_resume(owner.study, functions)
        coordinators = grow_store(owner, sweep, workers, progress)
        compute_batches(coordinators, sweep, workers, progress)


def repair_on(
    workers: Workers,
    location: StoreLike,
    damage: Mapping[str, Damage],
    progress: bool = True,
    functions: FunctionFile | None = None,
) -> None:
    """Compute the damaged batches and the lost variants again. `damage` is keyed by folder."""
    with reopened(location, functions) as owner:
        sweep = check_repair(owner.study, damage, functions, os.fspath(location))
        coordinators = grow_store(owner, sweep, workers, progress)
        compute_batches(coordinators, sweep, workers, progress)


@contextmanager
def checked_and_leased(
    spec: Spec, location: StoreLike, verbose: bool
) -> Iterator[tuple[StudyWriter, CheckedSweep]]:
    """Check a sweep against its store, and then take the store's lease.

    The check comes first because taking the lease creates the folder, and a refused sweep should
    leave nothing behind. It is repeated only if another writer changed the store in between.
    """
    study = read_study(locate(location))
    unlisted = _unlisted_manifests(study)
    sweep = check_sweep(spec, study, verbose)
    with writing(location) as owner:
        if owner.study != study or _unlisted_manifests(owner.study) != unlisted:
            sweep = check_sweep(spec, owner.study, verbose=False)
        yield owner, sweep


def _unlisted_manifests(study: Study) -> list[bytes | None]:
    """The manifests of any variants whose creation was cut short, which the catalogue lacks.

    A `Study` leaves these out, so comparing two studies would miss a writer that began a variant.
    """
    with readable(study.files):
        unlisted = [folder for folder in variant_folders(study.files) if folder not in study.stores]
        return study.files.read([f"{folder}/{KEY}" for folder in unlisted])


@contextmanager
def reopened(location: StoreLike, functions: FunctionFile | None) -> Iterator[StudyWriter]:
    """Take the lease of an existing study, and restore its catalogue if that was damaged."""
    files = locate(location)
    with readable(files):
        refuse_if_submitted(files)
    require_study(location, functions)
    _warn_of_unbegun_submission(files)
    with writing(location) as owner:
        owner.commit(owner.study.catalogue)
        yield owner


def _warn_of_unbegun_submission(files: Files) -> None:
    """A store does not know what a submitted sweep asked of it until a job has grown it."""
    with readable(files):
        submission = submission_of(files)
        if submission and submission.original_command and not files.exists(submission.key("ready")):
            warn_user(
                f"The sweep that was submitted at {submission.since} never began, so it is not "
                "part of what is resumed. Submit or run it again from its file or script."
            )


def coordinators_for(owner: StudyWriter, sweep: CheckedSweep, engine: str) -> list[Coordinator]:
    """A coordinator for each of the sweep's requests, in their order."""
    coordinators = []
    for request in sweep.requests:
        coordinator = Coordinator(
            owner.variant(request.folder),
            request.variant,
            engine,
            functions=sweep.functions[request.folder],
            history_entry=sweep.history_entry,
            label=describe(sweep.catalogue.labels(request.folder)),
        )
        coordinators.append(coordinator)
    return coordinators


def grow_store(
    owner: StudyWriter, sweep: CheckedSweep, workers: Workers, progress: bool = True
) -> list[Coordinator]:
    """Give the store its references and its new cells, so that only the batches are missing.

    Each coordinator that is returned holds the batches that its variant lacks.
    """
    coordinators = coordinators_for(owner, sweep, workers.engine)
    variants = list(zip(coordinators, sweep.requests, strict=True))

    # A store holds no code, so a user's functions must repeat some stored runs before it grows.
    # If the study lists several of the user's steps, each answers only for the runs with its name.
    steps_are_listed = "step" in sweep.catalogue.dimensions
    confirm_stored_runs(owner.study, variants, steps_are_listed, workers)
    put_references(variants, owner.study.stores.values(), workers, progress)

    for coordinator, request in variants:
        coordinator.grow(request.manifest, request.wanted, request.only)
    owner.commit(sweep.catalogue)
    return coordinators


def compute_batches(
    coordinators: Sequence[Coordinator], sweep: CheckedSweep, workers: Workers, progress: bool
) -> None:
    """Compute the missing batches, and then as many more as any target precision needs."""
    fill(coordinators, workers, progress)

    # Each step of one of these iterators adds a round of batches to one variant.
    rounds = []
    for coordinator, request in zip(coordinators, sweep.requests, strict=True):
        of_each_target = [rounds_to_precision(coordinator, target) for target in request.targets]
        rounds.append(itertools.chain(*of_each_target))
    for _ in itertools.zip_longest(*rounds):  # All the variants take each round together.
        fill(coordinators, workers, progress)
