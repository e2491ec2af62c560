"""The conservation law ∂t F + ∂x Λ(F) = (σ²/2) ∂xx F, the paper's equation (1.4), and its solution.

Start with `flux.py`, which has Λ and the particles' drift, and `initial.py`, which has the initial
law. `reference.py` then finds F, by `cole_hopf.py` if Λ is quadratic and by `pde.py` otherwise.
Laws and solutions are both kept as the piecewise-linear table of `profile.py`. `mean_field.py` is
the scheme with infinitely many particles.

Positions are in a moving frame, which starts at the initial median and travels at Λ(1) − Λ(0).
This package knows nothing of Dask or Zarr.
"""
