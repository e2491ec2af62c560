"""Running and resuming a sweep."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import xarray as xr

from sweep._exceptions import SweepWarning
from sweep._execution.coordinator import Coordinator
from sweep._execution.layout import asked, largest_request, request
from sweep._execution.workers import Workers
from sweep._model.control_tables import control_cautions
from sweep._model.hypotheses import failed_hypotheses
from sweep._spec.load import SpecLike, load
from sweep._spec.problem import data_in
from sweep._spec.schema import Spec
from sweep._store import dataset
from sweep._store.files import StoreLike
from sweep._store.spec import stored_spec, with_stored_flux
from sweep._store.store import find_store, open_store
from sweep._store.verify import Damage
from sweep._store.writer import grown, writing
from sweep._target import run_to_precision


def run(
    spec: SpecLike,
    store: StoreLike,
    client: object = None,
    engine: str = "auto",
    *,
    workers: int | None = None,
    progress: bool = True,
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
    with Workers(engine, client, workers) as pool:
        run_on(pool, checked, store, progress)
    return dataset.open(store)


def resume(
    store: StoreLike,
    client: object = None,
    engine: str = "auto",
    *,
    workers: int | None = None,
    progress: bool = True,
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
    with Workers(engine, client, workers) as pool:
        resume_on(pool, store, progress)
    return dataset.open(store)


def say_what_was_read(spec: Spec) -> None:
    for data in data_in(spec.model):
        if data.note:
            print(data.note, file=sys.stderr)


def run_on(workers: Workers, spec: Spec, location: StoreLike, progress: bool = True) -> None:
    if progress:
        say_what_was_read(spec)
    grown(*largest_request(spec, find_store(location)))  # any refusal comes before the first write
    for note in failed_hypotheses(spec) + control_cautions(spec):
        warnings.warn(note, SweepWarning, stacklevel=3)
    with writing(location) as writer:
        store = writer.store if writer.manifest else None
        spec = with_stored_flux(spec, store)
        coordinator = Coordinator(writer, spec, workers, progress, asked(spec))
        coordinator.fill(*request(spec, store))
        if spec.target:
            run_to_precision(coordinator, spec)


@contextmanager
def _reopened(
    workers: Workers, location: StoreLike, why: str, progress: bool
) -> Iterator[Coordinator]:
    open_store(location)
    with writing(location) as writer:
        spec = stored_spec(writer.store)
        request(spec, writer.store)  # refuses a store made with another random stream
        yield Coordinator(writer, spec, workers, progress, {why: True})


def resume_on(workers: Workers, location: StoreLike, progress: bool = True) -> None:
    with _reopened(workers, location, "resume", progress) as coordinator:
        manifest = coordinator.writer.store.manifest
        coordinator.fill(manifest, manifest.wanted())
        for target in manifest.targets:
            run_to_precision(coordinator, stored_spec(coordinator.writer.store, **target))


def repair_on(workers: Workers, location: StoreLike, damage: Damage, progress: bool = True) -> None:
    with _reopened(workers, location, "repair", progress) as coordinator:
        coordinator.repair(damage)
