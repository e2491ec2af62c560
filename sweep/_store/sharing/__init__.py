"""Merging stores, and writing and reading exports. Start with `merge.py` or `exported.py`."""
