"""One problem without a sweep: its particles, its exact solution, and its scheme with N = ∞.

Start with `simulate.py`, `reference.py` or `mean_field_error.py`. Each first calls `choice.py`,
which turns a spec or a store (`stored.py`), and the keywords given with it, into one variant at one
cell. `selector.py` matches those keywords with labels, here and for the analysis and the plots.
"""
