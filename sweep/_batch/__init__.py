"""One Monte Carlo batch: a group of runs of one cell, which is computed and stored together.

Start with `experiment.py`, which takes a batch's runs through the kernel and measures them.
`variables.py` names and describes the arrays that a batch leaves in the store. Before any batch is
run, `cost.py` estimates its work and memory, and `trials.py` tries the user's own functions.

Nothing here knows of Dask or Zarr.
"""
