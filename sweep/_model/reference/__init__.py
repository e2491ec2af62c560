"""The exact solution. `solve.py` chooses between Cole and Hopf's formula and two solvers."""
