"""The exact solution. `solve.py` chooses between Cole and Hopf's formula and a solver."""
