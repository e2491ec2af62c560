"""The functions of `sweep.plot`.

`axes.py`, `series.py` and `limits.py` hold what they share, and `files.py` saves them.
"""
