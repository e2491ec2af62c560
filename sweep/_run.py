"""Running and resuming a sweep."""

import itertools
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from sweep._cautions import problem_remarks
from sweep._exceptions import InputError
from sweep._execution.cluster.workers import Workers
from sweep._execution.coordinator import Coordinator, fill
from sweep._execution.dispatch import CellBatches
from sweep._execution.layout import Request, asked, check_stream, history_entry, requests
from sweep._execution.replay import confirm_stored_runs
from sweep._execution.restore import restore_variants
from sweep._execution.shipping import packed, require_functions
from sweep._kernel.corrections import as_begun, faults_held
from sweep._kernel.trials import try_functions
from sweep._remarks import Remark, warn
from sweep._spec.load import SpecLike, load
from sweep._spec.schema import Spec, variants
from sweep._spec.sections.cluster import ClusterSpec, load_cluster
from sweep._spec.sections.model import data_in
from sweep._spec.variant import Variant, user_functions
from sweep._store import dataset
from sweep._store.files.folder import StoreLike, locate
from sweep._store.manifest import Manifest
from sweep._store.spec import stored_spec
from sweep._store.study import describe, open_study, read_study
from sweep._store.verify import Damage, discard
from sweep._store.writer import writing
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
    grid or more runs extends the store.

    Parameters
    ----------
    spec : path, dict or Spec
        The sweep: a sweep file, or its keys.
    store : str or path
        The store's folder, or a URL such as ``s3://bucket/name``. It is created if need be.
    client : distributed.Client, optional
        Where the batches run. The default is the current Dask client, or else a local cluster
        that is closed afterwards.
    engine : {"auto", "numpy", "numba"}
        How the batches are computed. All give the same numbers; "auto" uses Numba if it can.
    workers : int, optional
        The number of local processes to start, in place of a client. A local cluster has one
        for each core by default.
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
    >>> results = sweep.run(spec, "first.zarr", progress=False)
    >>> results.N.values.tolist(), results.sizes["run"]
    ([10, 20], 4)
    >>> sweep.run(spec | {"runs": 6}, "first.zarr", progress=False).sizes["run"]
    6
    """
    checked = load(spec)
    with Workers(engine, client, workers, cluster=_queue(cluster)) as pool:
        run_on(pool, checked, store, progress)
    return dataset.open(store)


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
        Where the batches run. The default is the current Dask client, or else a local cluster
        that is closed afterwards.
    engine : {"auto", "numpy", "numba"}
        How the batches are computed. All give the same numbers; "auto" uses Numba if it can.
    workers : int, optional
        The number of local processes to start, in place of a client. A local cluster has one
        for each core by default.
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
    return dataset.open(store)


def _queue(file: str | os.PathLike[str] | None) -> ClusterSpec | None:
    if file is not None and not isinstance(file, str | os.PathLike):
        raise InputError("cluster is a cluster file's path. For a Dask cluster, give its client.")
    return None if file is None else load_cluster(Path(file).expanduser())


def announce(spec: Spec, progress: bool = True, found: Sequence[Request] = ()) -> None:
    """Say what data files held, try the user's functions, and warn of what falls short.

    `found` is what the sweep asks of its store, which may hold a fault of an earlier release.
    """
    for data in data_in(variants(spec)[0].model) if progress else ():
        if data.note:
            print(data.note, file=sys.stderr)
    begun = [as_begun(one.spec, one.manifest.corrections) for one in found] or variants(spec)
    for variant in begun:
        require_functions(variant, "This sweep")
        try_functions(variant)
        packed(variant)
    notes = (problem_remarks(v) for v in begun)
    faults = (_faults_of(one.spec, one.manifest) for one in found)
    warn(itertools.chain(*notes, *faults), stacklevel=4)


def _faults_of(spec: Variant, manifest: Manifest) -> list[Remark]:
    return faults_held(spec, manifest.corrections, manifest.wanted())


def run_on(workers: Workers, spec: Spec, location: StoreLike, progress: bool = True) -> None:
    found = requests(spec._expansion, read_study(locate(location)))[
        1
    ]  # refusals come before any write
    announce(spec, progress, found)
    with writing(location) as owner:
        catalogue, wanted = requests(spec._expansion, owner.study, warn=False)
        entry, coordinators, last = history_entry(asked(variants(spec)[0])), [], None
        for folder, variant, *_ in wanted:
            label = describe(catalogue.labels(folder))
            last = Coordinator(owner.variant(folder), variant, workers.engine, entry, label, last)
            coordinators.append(last)
        most = [(one, request.most) for one, request in zip(coordinators, wanted, strict=True)]
        confirm_stored_runs(owner.study, most, "step" in catalogue.dimensions, workers)
        groups, rounds = [], []
        for one, request in zip(coordinators, wanted, strict=True):
            groups += one.grow(request.manifest, request.wanted)
            rounds += [rounds_to_precision(one, one.spec)] if spec.target else []
        owner.commit(catalogue)
        _fill_in_rounds(groups, rounds, spec, workers, progress)


def _fill_in_rounds(
    groups: list[CellBatches],
    rounds: list[Iterator[list[CellBatches]]],
    spec: Spec | Variant,
    workers: Workers,
    progress: bool,
) -> None:
    """These batches first, and then each round of the targets, for all the variants at once."""
    fill(groups, spec.measure.control, workers, progress)
    for parts in itertools.zip_longest(*rounds):
        groups = [group for part in parts for group in part or ()]
        fill(groups, spec.measure.control, workers, progress)


@contextmanager
def _reopened(engine: str, location: StoreLike, why: str) -> Iterator[dict[str, Coordinator]]:
    """A coordinator for each variant, by its folder."""
    open_study(locate(location).url)  # a zip, an export and an empty place are refused first
    with writing(location) as owner:
        catalogue, entry, found = owner.study.catalogue, history_entry({why: True}), {}
        for folder, store in owner.study.stores.items():
            check_stream(store, spec := stored_spec(store))
            label = describe(catalogue.labels(folder))
            found[folder] = Coordinator(owner.variant(folder), spec, engine, entry, label)
        faults = (_faults_of(one.spec, one.writer.store.manifest) for one in found.values())
        warn(itertools.chain(*faults), stacklevel=5)
        owner.commit(catalogue)
        yield found


def resume_on(workers: Workers, location: StoreLike, progress: bool = True) -> None:
    restore_variants(location, workers.engine)
    with _reopened(workers.engine, location, "resume") as coordinators:
        groups, rounds = [], []
        for one in coordinators.values():
            store = one.writer.store
            require_functions(one.spec, one.writer.root.url)
            groups += one.grow(store.manifest, store.manifest.wanted())
            targets = [stored_spec(store, **target) for target in store.manifest.targets]
            rounds.append(itertools.chain(*(rounds_to_precision(one, t) for t in targets)))
        _fill_in_rounds(groups, list(rounds), one.spec, workers, progress)


def repair_on(
    workers: Workers, location: StoreLike, damage: Mapping[str, Damage], progress: bool = True
) -> None:
    """`damage` is by the variant's folder."""
    with _reopened(workers.engine, location, "repair") as coordinators:
        damaged = [folder for folder, found in damage.items() if found.batches]
        stuck = [folder for folder in damaged if user_functions(coordinators[folder].spec)]
        for folder in stuck:  # `sweep.run` notices missing chunks, but not altered ones
            discard(coordinators[folder].writer.store, damage[folder])
        for folder in stuck:
            require_functions(coordinators[folder].spec, os.fspath(location))
        groups = [group for f, found in damage.items() for group in coordinators[f].repair(found)]
        _fill_in_rounds(groups, [], next(iter(coordinators.values())).spec, workers, progress)
