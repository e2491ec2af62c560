"""How a store's batches came to be, and the export that keeps this beside the results."""

import json
from pathlib import Path

import numpy as np
import xarray as xr

from sweep._store.dataset import study_dataset
from sweep._store.files.folder import StoreLike
from sweep._store.manifest import ENGINES, PROVENANCE, PROVENANCE_FIELDS
from sweep._store.reading import open_contents
from sweep._store.sharing.exported import ASKED
from sweep._store.sharing.netcdf import write_netcdf
from sweep._store.sharing.seal import seal
from sweep._store.study import Study

_NOTES = {
    "duration": "seconds spent computing the batch",
    "engine": "the engine that computed the batch",
    "finished": "Unix time at which the batch finished",
}


def study_provenance(study: Study, whole: xr.Dataset) -> xr.Dataset:
    """The provenance in a study's private dataset. Its history has each command only once."""
    ds = whole[PROVENANCE].assign_coords(field=PROVENANCE_FIELDS).to_dataset("field")
    names = np.array(["", *ENGINES])
    ds["engine"] = xr.apply_ufunc(
        names.take, ds.engine.fillna(-1).astype(int) + 1, dask="parallelized", output_dtypes=["U5"]
    )
    for name, variable in ds.data_vars.items():
        variable.attrs = {"long_name": _NOTES[str(name)]}
    entries = {json.dumps(e): e for store in study.stores.values() for e in store.manifest.history}
    history = sorted(entries.values(), key=lambda entry: str(entry["started"]))
    ds.attrs = {"history": json.dumps(history)} | whole.attrs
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
    return open_contents(store).provenance()


def export(study: Study, path: Path) -> None:
    """Write the study as one NetCDF-4 file, a chunk at a time, and end it with its digest."""
    ds = study_dataset(study, private=True)
    extra = study_provenance(study, ds)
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
