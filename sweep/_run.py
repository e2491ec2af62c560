"""Running, resuming and repairing a sweep. Each makes a request of every variant for `_drive`."""

import itertools
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from sweep._batch.trials import try_functions
from sweep._cautions import problem_remarks
from sweep._corrections import faults_held, numerics_for
from sweep._exceptions import InputError
from sweep._execution.cluster.workers import Workers
from sweep._execution.coordinator import Coordinator, Missing, fill
from sweep._execution.layout import (
    Request,
    asked,
    history_entry,
    notes_on_new_dimensions,
    requests,
    unlisted_names,
    warn_of_many_files,
)
from sweep._execution.references import put_references
from sweep._execution.replay import confirm_stored_runs
from sweep._execution.restore import lost_requests, python_names, stored_requests
from sweep._execution.shipping import lacking_functions, packed, require_functions
from sweep._model.equation import equation, misleading_flux
from sweep._model.numerics import CURRENT
from sweep._remarks import Remark, warn
from sweep._spec.function_file import FunctionFile
from sweep._spec.load import SpecLike, load
from sweep._spec.schema import Spec, variants
from sweep._spec.sections.cluster import ClusterSpec, load_cluster
from sweep._spec.sections.grid import Cell
from sweep._spec.sections.model import data_in
from sweep._store import reading
from sweep._store.files.folder import StoreLike, locate
from sweep._store.manifest import JsonObject
from sweep._store.misfit import suggesting_a_new_store
from sweep._store.study import Catalogue, describe, open_study, read_study
from sweep._store.verify import Damage, discard
from sweep._store.writer import StudyWriter, writing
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
        work is done in this process, and more on a local cluster that is closed afterwards.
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
    checked = load(spec)
    with (
        suggesting_a_new_store(store, lambda name: f"sweep.run(spec, {name!r})"),
        Workers(engine, client, workers, cluster=_queue(cluster)) as pool,
    ):
        run_on(pool, checked, store, progress)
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
        work is done in this process, and more on a local cluster that is closed afterwards.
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
    with Workers(engine, client, workers, cluster=_queue(cluster)) as pool:
        resume_on(pool, store, progress)
    return reading.open(store)


def _queue(file: str | os.PathLike[str] | None) -> ClusterSpec | None:
    if file is not None and not isinstance(file, str | os.PathLike):
        raise InputError("cluster is a cluster file's path. For a Dask cluster, give its client.")
    return None if file is None else load_cluster(Path(file).expanduser())


def announce(spec: Spec, progress: bool = True, found: Sequence[Request] = ()) -> None:
    """Say what data files held, try the user's functions, and warn of what falls short.

    `found` is what the sweep asks of its store, which may hold a fault of an earlier release.
    """
    notes = (data.note for variant in variants(spec) for data in data_in(variant.model))
    for note in dict.fromkeys(filter(None, notes)) if progress else ():
        print(note, file=sys.stderr)
    begun = [(one.variant, numerics_for(one.variant, one.manifest.corrections)) for one in found]
    begun = begun or [(variant, CURRENT) for variant in variants(spec)]
    for variant, numerics in begun:
        require_functions(variant, "This sweep")
        try_functions(variant, numerics)
        packed(variant)
    warn(itertools.chain(*itertools.starmap(problem_remarks, begun), _faults(found)), stacklevel=4)


def _faults(found: Sequence[Request]) -> Iterator[Remark]:
    for one in found:
        yield from faults_held(one.variant, one.manifest.corrections, one.manifest.wanted())


def equation_of(spec: Spec) -> str:
    """The equation that a sweep solves, in one line."""
    return equation(variants(spec))


def run_on(workers: Workers, spec: Spec, location: StoreLike, progress: bool = True) -> None:
    # Taking the lease creates the folder, so the sweep is checked against the store before that.
    study = read_study(locate(location))
    catalogue, found = requests(spec._expansion, study)
    warn_of_many_files(study, found)
    if progress:
        print(f"Equation: {equation_of(spec)}", file=sys.stderr)
    announce(spec, progress, found)
    if progress:
        for note in notes_on_new_dimensions(spec._expansion, study, catalogue, found):
            print(note, file=sys.stderr)
    with writing(location) as owner:  # Another writer may have changed the store meanwhile.
        catalogue, found = requests(spec._expansion, owner.study)
        labels = unlisted_names(spec._expansion, catalogue)
        _drive(owner, catalogue, found, asked(variants(spec)[0]), workers, progress, labels)


def resume_on(
    workers: Workers,
    location: StoreLike,
    progress: bool = True,
    functions: FunctionFile | None = None,
) -> None:
    with _reopened(location, functions) as (owner, found):
        for request in found:
            require_functions(request.variant, owner.study.files.url)
            warn(misleading_flux(request.variant.model), stacklevel=3)
        _drive(owner, owner.study.catalogue, found, {"resume": True}, workers, progress)


def repair_on(
    workers: Workers,
    location: StoreLike,
    damage: Mapping[str, Damage],
    progress: bool = True,
    functions: FunctionFile | None = None,
) -> None:
    """Compute the damaged batches and the lost variants again. `damage` is keyed by folder."""
    with _reopened(location, functions) as (owner, found):
        stores, repairs = owner.study.stores, []
        for request in found:
            batches: Mapping[Cell, Iterable[int]] = {c: range(n) for c, n in request.wanted.items()}
            if store := stores.get(request.folder):
                damaged = damage.get(request.folder, Damage())
                batches = {store.manifest.cell(at): bad for at, bad in damaged.batches.items()}
                if lacking_functions(request.variant):
                    discard(store, damaged)  # `sweep.run` notices missing chunks, not altered ones
            only = [Missing(cell, sorted(numbers), redo=True) for cell, numbers in batches.items()]
            repairs.append(request._replace(targets=(), only=only))
        for request in repairs:
            if request.only:
                require_functions(request.variant, os.fspath(location))
        _drive(owner, owner.study.catalogue, repairs, {"repair": True}, workers, progress)


@contextmanager
def _reopened(
    location: StoreLike, functions: FunctionFile | None
) -> Iterator[tuple[StudyWriter, list[Request]]]:
    """Take the lease of an existing study, and read from it what each variant was asked for."""
    files = locate(location)
    if not any(lost_requests(read_study(files), functions)):
        open_study(files.url)  # This refuses an empty place, and warns of what cannot be restored.
    with writing(location) as owner:
        found = [*stored_requests(owner.study, functions), *lost_requests(owner.study, functions)]
        for one in found if functions else ():
            try_functions(one.variant, numerics_for(one.variant, one.manifest.corrections))
        warn(_faults(found), stacklevel=5)
        owner.commit(owner.study.catalogue)
        yield owner, found


def _drive(
    owner: StudyWriter,
    catalogue: Catalogue,
    found: Sequence[Request],
    reason: JsonObject,
    workers: Workers,
    progress: bool,
    labels: Mapping[str, str] | None = None,
) -> None:
    """Bring every variant up to its request.

    `reason` and the `labels` of formulas and files go into the history of those that grow.
    """
    entry, coordinators = history_entry(reason), []
    if labels:
        entry["names"] = labels
    if names := python_names(request.variant for request in found):
        entry["functions"] = names
    for request in found:
        writer, label = owner.variant(request.folder), describe(catalogue.labels(request.folder))
        coordinators.append(Coordinator(writer, request.variant, workers.engine, entry, label))
    pairs = list(zip(coordinators, found, strict=True))
    most = [(one, request.most) for one, request in pairs]
    confirm_stored_runs(owner.study, most, "step" in catalogue.dimensions, workers)
    put_references(pairs, owner.study.stores.values(), workers)
    rounds = []
    for one, request in pairs:
        one.grow(request.manifest, request.wanted, request.only)
        rounds.append(itertools.chain(*(rounds_to_precision(one, t) for t in request.targets)))
    owner.commit(catalogue)
    fill(coordinators, workers, progress)
    for _ in itertools.zip_longest(*rounds):  # All the variants take each round together.
        fill(coordinators, workers, progress)
