"""Noise, steps and the measurements of a run. Knows nothing of Dask, Zarr or files."""
