"""The exact solution. `solve.py` chooses between Cole and Hopf's formula and three solvers.

`quantiles.py` is for monotone data, `grid.py` for signed data, and `inviscid.py` for σ = 0.
`narrow_features.py` keeps the formula's table from stepping over a narrow bump, and
`self_check.py` tests whatever they give against what the equation conserves.
"""
