"""One reader for a store, its zip and its export.

Dask and xarray are imported only when a dataset is asked for, so that `sweep status` starts soon.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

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
        """The lazy results. `variant_settings` gives each variant's settings from them."""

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

        return study_dataset(self.study)

    def provenance(self) -> "xr.Dataset":
        from sweep._store.dataset import study_dataset
        from sweep._store.sharing.provenance import study_provenance

        return study_provenance(self.study, study_dataset(self.study, private=True))

    def status(self) -> JsonObject:
        return study_status(self.study)

    def verify(self) -> Findings:
        return verify_study(self.study)


def open_contents(location: StoreLike) -> Contents:
    if isinstance(found := locate_to_read(location), ExportFile):
        from sweep._store.sharing.exported import Export

        return Export(found.url)
    study = open_study(location, stacklevel=4)
    return _StudyContents(study, found.url, study.asked())
