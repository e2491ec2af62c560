"""Running and resuming a sweep."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import xarray as xr

from sweep._exceptions import SweepWarning
from sweep._execution.campaign import Campaign
from sweep._execution.layout import asked, largest_request, request
from sweep._execution.workers import Workers
from sweep._model.hypotheses import failed_hypotheses
from sweep._spec.load import SpecLike, load
from sweep._spec.schema import Spec
from sweep._store import dataset
from sweep._store.files import StoreLike
from sweep._store.spec import stored_spec
from sweep._store.store import find_store, open_store
from sweep._store.verify import Damage
from sweep._store.writer import grown, writing
from sweep._target import pursue


def run(
    spec: SpecLike,
    store: StoreLike,
    client: object = None,
    engine: str = "auto",
    *,
    workers: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Compute what the store lacks of this sweep, and return the store as `sweep.open` does.

    Batches run on `client`, else on the current Dask client, else on a local cluster of `workers`
    processes (by default one for each core) that is closed afterwards. Calling it again resumes,
    and a larger grid or more runs extends the store.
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
    """Like `run`, for everything that has ever been asked of this store."""
    with Workers(engine, client, workers) as pool:
        resume_on(pool, store, progress)
    return dataset.open(store)


def run_on(workers: Workers, spec: Spec, location: StoreLike, progress: bool = True) -> None:
    grown(*largest_request(spec, find_store(location)))  # any refusal comes before the first write
    for note in failed_hypotheses(spec):
        warnings.warn(note, SweepWarning, stacklevel=3)
    with writing(location) as writer:
        campaign = Campaign(writer, spec, workers, progress, asked(spec))
        campaign.fill(*request(spec, writer.store if writer.manifest else None))
        if spec.target:
            pursue(campaign, spec)


@contextmanager
def _reopened(
    workers: Workers, location: StoreLike, why: str, progress: bool
) -> Iterator[Campaign]:
    open_store(location)
    with writing(location) as writer:
        spec = stored_spec(writer.store)
        request(spec, writer.store)  # refuses a store made with another random stream
        yield Campaign(writer, spec, workers, progress, {why: True})


def resume_on(workers: Workers, location: StoreLike, progress: bool = True) -> None:
    with _reopened(workers, location, "resume", progress) as campaign:
        manifest = campaign.writer.store.manifest
        campaign.fill(manifest, manifest.wanted())
        for target in manifest.targets:
            pursue(campaign, stored_spec(campaign.writer.store, **target))


def repair_on(workers: Workers, location: StoreLike, damage: Damage, progress: bool = True) -> None:
    with _reopened(workers, location, "repair", progress) as campaign:
        campaign.repair(damage)
