"""The initial data as a table: from a law in `law.py`, and from u₀ itself in `from_u.py`.

The other files help with formulas and SciPy's laws.
"""
