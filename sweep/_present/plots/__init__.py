"""The functions of `sweep.plot`. `axes.py` and `series.py` hold what they share."""
