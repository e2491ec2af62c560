"""Flux, initial law and reference solution. Knows nothing of Dask or Zarr."""
