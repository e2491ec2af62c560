"""Orders of convergence, from a table of errors.

Start with `rates.py`, which fits one `line.py` of the grid at a time. `power_law.py` has the model
that is fitted, and judges whether its order still drifts. `causes.py` has what is known apart from
the fit: where the noise is still hidden, and where h sets no floor. `local_orders.py` needs no
model, and only compares neighbouring cells.
"""
