"""All that the commands which only read need of a sweep's results."""

from typing import NamedTuple

import xarray as xr

from sweep._store.dataset import study_dataset
from sweep._store.files import StoreLike
from sweep._store.provenance import provenance
from sweep._store.study import open_study


class Contents(NamedTuple):
    url: str
    dataset: xr.Dataset
    asked: dict[tuple[object, ...], int]  # batches, by each cell's labels, N, h and sigma

    def provenance(self) -> xr.Dataset:
        return provenance(self.url)


def open_contents(location: StoreLike) -> Contents:
    study = open_study(location)
    asked = {
        (*labels.values(), *cell): batches
        for labels, store in study.labelled()
        for cell, batches in store.manifest.wanted().items()
    }
    return Contents(study.files.url, study_dataset(study), asked)
