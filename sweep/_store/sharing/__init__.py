"""Merging stores, and writing and reading exports.

`merge.py` decides what the union of some stores holds, and `regroup.py` copies their batches into
it. `export.py` writes a study as one NetCDF file, and `exported.py` checks and reads such a file.
"""
