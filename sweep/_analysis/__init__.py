"""From a store's dataset to errors, intervals and orders, knowing nothing of how runs were made.

Start with `errors.py`. `reduce.py` builds the Dask graph that gives it each cell's `summary.py`
statistics, and `weak.py` has the weak error's interval. `rates.py` fits orders to the result,
one `line.py` of the grid at a time, with the model of `power_law.py`.
"""
