"""Batches as Dask tasks, clusters and progress. Knows nothing of formulas."""
