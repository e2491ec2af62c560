"""From a store's dataset to errors, intervals and orders, knowing nothing of how runs were made.

Start with `errors.py`. It takes a dataset that `results.py` has checked, and `reduce.py` builds the
Dask graph that gives it each cell's `summary.py` statistics. `intervals.py` and `weak.py` make the
intervals, `reference_margins.py` widens them for the reference's own error, and `checks.py`
remarks on the result.

`selection.py` takes one error from that table, and `orders/` fits its orders. `compare.py` pairs
the runs of a study's variants, and `profiles.py` gives one cell's mean of u along x.
"""
