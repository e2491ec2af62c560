"""Estimating a sweep's time, memory and disk space before it is run, for `sweep plan`.

Start with `plan` in `estimate.py`. It times a tiny sweep in a temporary store (`rehearsal.py`),
leaves out Numba's compiling (`compiling.py`), and scales the timings to the real sweep. A user's
own functions are timed apart, in `functions.py`. `size.py` counts the bytes and files.
"""
