"""The initial data as a table. Start with `law.py`, which builds it from a law.

`from_u.py` builds it from u₀ itself, and `scipy_laws.py` helps with SciPy's slow or fragile laws.
"""
