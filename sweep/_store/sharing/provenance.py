"""How a store's batches came to be, and the export that keeps this beside the results."""

import json
from pathlib import Path

import numpy as np
import xarray as xr

from sweep._store.dataset import study_dataset, with_viscosities
from sweep._store.files.folder import ExportFile, StoreLike, locate_to_read
from sweep._store.manifest import ENGINES, PROVENANCE, PROVENANCE_FIELDS, JsonObject
from sweep._store.sharing.exported import ASKED, read_export
from sweep._store.sharing.netcdf import write_netcdf
from sweep._store.sharing.seal import seal
from sweep._store.study import Study, open_study

_NOTES = {
    "duration": "seconds spent computing the batch",
    "engine": "the engine that computed the batch",
    "finished": "Unix time at which the batch finished",
}


def history(study: Study) -> list[JsonObject]:
    """Each command that computed something, once, however many variants it worked on."""
    entries = (entry for store in study.stores.values() for entry in store.manifest.history)
    distinct = {json.dumps(entry): entry for entry in entries}
    return sorted(distinct.values(), key=lambda entry: str(entry["started"]))


def _provenance(study: Study, record: xr.DataArray) -> xr.Dataset:
    ds = record.assign_coords(field=PROVENANCE_FIELDS).to_dataset("field")
    names = np.array(["", *ENGINES])
    ds["engine"] = xr.apply_ufunc(
        names.take, ds.engine.fillna(-1).astype(int) + 1, dask="parallelized", output_dtypes=["U5"]
    )
    for name, variable in ds.data_vars.items():
        variable.attrs = {"long_name": _NOTES[str(name)]}
    ds.attrs = {"history": json.dumps(history(study))}
    return ds


def provenance(store: StoreLike) -> xr.Dataset:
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
    if isinstance(file := locate_to_read(store), ExportFile):
        return with_viscosities(read_export(file.url).provenance)
    opened = open_study(store)
    ds = study_dataset(opened, private=True)
    return _provenance(opened, ds[PROVENANCE]).assign_attrs(ds.attrs)


def export(study: Study, path: Path) -> None:
    """One NetCDF-4 file, written a chunk at a time, and ended with its digest."""
    ds = study_dataset(study, private=True)
    extra = _provenance(study, ds[PROVENANCE])
    ds = ds.drop_vars(PROVENANCE).assign(extra.data_vars).assign_attrs(extra.attrs)
    ds["engine"] = ds.engine.compute()
    ds.attrs[ASKED] = json.dumps([[*cell, batches] for cell, batches in study.asked().items()])
    encoding = {
        name: {"zlib": True, "fletcher32": True, "chunksizes": variable.data.chunksize}
        for name, variable in ds.data_vars.items()
        if variable.chunks
    }
    write_netcdf(ds, path, encoding)
    seal(path)
