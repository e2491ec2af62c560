"""The initial data as a table, in `law.py`. The other files help with formulas and SciPy's laws."""
