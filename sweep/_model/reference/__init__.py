"""The exact solution. `solve.py` chooses between Cole and Hopf's formula and three solvers.

`quantiles.py` is for monotone data, `grid.py` for signed data, and `inviscid.py` for σ = 0.
"""
