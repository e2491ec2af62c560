"""All that the commands which only read need of a sweep's results."""

from typing import NamedTuple

import xarray as xr

from sweep._store.dataset import study_dataset, with_viscosities
from sweep._store.files.folder import ExportFile, StoreLike, locate_to_read
from sweep._store.sharing.exported import read_export
from sweep._store.sharing.provenance import provenance
from sweep._store.study import open_study


class Contents(NamedTuple):
    url: str
    dataset: xr.Dataset
    asked: dict[tuple[object, ...], int]  # batches, by each cell's labels, N, h and sigma

    def provenance(self) -> xr.Dataset:
        return provenance(self.url)


def open_contents(location: StoreLike) -> Contents:
    """From a store, its zip or its export."""
    if isinstance(file := locate_to_read(location), ExportFile):
        export = read_export(file.url)
        return Contents(file.url, with_viscosities(export.results), export.asked)
    study = open_study(location)
    return Contents(study.files.url, study_dataset(study), study.asked())
