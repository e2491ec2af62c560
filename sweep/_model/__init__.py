"""The conservation law ∂t F + ∂x Λ(F) = (σ²/2) ∂xx F, the paper's equation (1.4), and its solution.

Start with `problem.py`, which joins the flux and any diffusion d(F) from `flux/` to the data from
`initial/`. That data may also fall, or be periodic. It and the exact solution from `reference/` are
kept as the piecewise-linear table of `profile.py`. `mean_field.py` is the scheme with infinitely
many particles. `tables.py` and `control_tables.py` gather what a store keeps of all this for the
workers. This package knows nothing of Dask or Zarr.
"""
