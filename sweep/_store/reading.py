"""One reader for a store, its zip and its export, with `sweep.open` and `sweep.provenance`.

Dask and xarray are imported only when a dataset is asked for, so that `sweep status` starts soon.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

from sweep._process_state import warnings_kept
from sweep._store.files.folder import ExportFile, StoreLike, locate_to_read
from sweep._store.manifest import JsonObject
from sweep._store.status import study_status
from sweep._store.study import Asked, Study, open_study
from sweep._store.verify import Findings, verify_study

if TYPE_CHECKING:
    import xarray as xr


class Contents(Protocol):
    """What can be read of a sweep, in whichever form it is kept."""

    url: str
    asked: Asked

    @property
    def dataset(self) -> "xr.Dataset":
        """The lazy results. `Description.of` gives each variant's settings from them."""

    def provenance(self) -> "xr.Dataset":
        """How and when each batch was computed."""

    def status(self) -> JsonObject:
        """How far each cell has got, as `sweep status --json` prints it."""

    def verify(self) -> Findings:
        """Check everything against its checksum."""


@dataclass
class _StudyContents:
    """The `Contents` of a store in a folder, a bucket or a zip."""

    study: Study
    url: str
    asked: Asked

    @cached_property
    def dataset(self) -> "xr.Dataset":
        from sweep._store.dataset import study_dataset

        with warnings_kept:
            return study_dataset(self.study)

    def provenance(self) -> "xr.Dataset":
        from sweep._store.dataset import study_dataset, study_provenance

        private_dataset = study_dataset(self.study, private=True)
        return study_provenance(self.study, private_dataset)

    def status(self) -> JsonObject:
        return study_status(self.study)

    def verify(self) -> Findings:
        return verify_study(self.study)


def open_contents(location: StoreLike) -> Contents:
    """Open a store, its zip or its export. Warnings point at the caller of the public function."""
    place = locate_to_read(location)
    if isinstance(place, ExportFile):
        from sweep._store.sharing.exported import Export

        return Export(place.url)
    study = open_study(location, stacklevel=4)
    return _StudyContents(study, place.url, study.asked())


def open(store: StoreLike) -> "xr.Dataset":
    """Open a store's results, without computing or changing anything.

    Parameters
    ----------
    store : str or path
        The store's folder, its zip, its exported ``.nc`` file, or a URL such as
        ``s3://bucket/name``.

    Returns
    -------
    xarray.Dataset
        The store as it is now: lazy and read-only, with sorted coordinates. Select by `sigma`,
        `sigma2` or `nu`. Unfinished batches read as NaN or 0, and `done` says which they are.
        Reading a damaged batch raises `DamagedStoreError`. Each setting that was a list is a
        dimension.

    Examples
    --------
    >>> spec = {"runs": 4, "batch_size": 2, "grid": {"N": [20, 10], "h": 0.5, "sigma": 1}}
    >>> _ = sweep.run(spec, "opened.zarr", progress=False)
    >>> sweep.open("opened.zarr").done.sel(N=10, h=0.5, sigma=1).values.tolist()
    [True, True]
    """
    from sweep._store.long_names import stored_for_user

    with warnings_kept:
        return stored_for_user(open_contents(store).dataset)


def provenance(store: StoreLike) -> "xr.Dataset":
    """How and when each batch of a store was computed.

    Parameters
    ----------
    store : str or path
        The store's folder, its zip, its exported ``.nc`` file, or a URL such as
        ``s3://bucket/name``.

    Returns
    -------
    xarray.Dataset
        Each batch's `duration` in seconds, its `engine`, and the Unix time at which it `finished`,
        read lazily. The attribute `spec` holds the settings that all runs share, as JSON. The
        attribute `history`, also JSON, gives the start, request and library versions of each
        command that computed something.

    Examples
    --------
    >>> spec = {"runs": 4, "batch_size": 2, "grid": {"N": [20, 10], "h": 0.5, "sigma": 1}}
    >>> _ = sweep.run(spec, "traced.zarr", engine="numpy", progress=False)
    >>> sweep.provenance("traced.zarr").engine.sel(N=10).values.ravel().tolist()
    ['numpy', 'numpy']
    """
    from sweep._store.long_names import stored_for_user

    with warnings_kept:
        return stored_for_user(open_contents(store).provenance())
