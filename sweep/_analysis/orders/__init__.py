"""Orders of convergence, from a table of errors. Start with `rates.py` or `local_orders.py`."""
