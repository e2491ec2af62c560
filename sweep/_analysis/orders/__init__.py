"""Orders of convergence, from a table of errors.

`local_orders.py` compares neighbouring cells. `rates.py` fits orders, one `line.py` of the grid at
a time, with the model of `power_law.py`, and `drift.py` judges whether they settle. `causes.py`
has what is known apart from the fit: where the noise is still hidden, and where h sets no floor.
"""
