"""From a store's dataset to errors, intervals and orders, knowing nothing of how runs were made.

Start with `errors.py`. `reduce.py` builds the Dask graph that gives it each cell's `summary.py`
statistics. `intervals.py`, `weak.py` and `bins.py` make the intervals, and `checks.py` remarks on
the result. `selection.py` picks one error from the table, and `orders/` fits its orders.
`compare.py` pairs the runs of a study's variants, and `solution.py` gives one cell's mean of u.
"""
