"""From a store's dataset to errors, intervals and orders, knowing nothing of how runs were made.

Start with `errors.py`. `reduce.py` builds the Dask graph that gives it each cell's `summary.py`
statistics. `intervals.py`, `weak.py` and `bins.py` make the intervals, and `checks.py` remarks on
the result. `local_orders.py` compares neighbouring cells. `rates.py` fits orders, one `line.py` of
the grid at a time, with the model of `power_law.py`, and `drift.py` judges whether they settle.
"""
