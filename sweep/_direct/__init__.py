"""One problem without a sweep: its particles, its exact solution, and its scheme with N = ∞.

`choice.py` turns a spec or a store, and the keywords given with it, into one variant at one cell.
"""
