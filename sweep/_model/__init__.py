"""The conservation law ∂t F + ∂x Λ(F) = (σ²/2) ∂xx F, the paper's equation (1.4), and its solution.

Start with `problem.py`. A `Problem` joins the flux and any diffusion d(F) from `flux/`, the data
from `initial/`, the line or the period from `domain.py`, and the `Numerics` that its store needs.
The data and the exact solution from `reference/` are both kept as the table of `profile.py`.

`mean_field.py` is the scheme with infinitely many particles. `tables.py` and `control_tables.py`
gather what a store keeps of all this for the workers. `equation.py` tells the user which equation
is solved, and whether the paper covers it. This package knows nothing of Dask or Zarr.
"""
