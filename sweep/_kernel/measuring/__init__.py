"""What is measured on the runs.

Start with `measure.py`, which measures them at one time, with the passes over signed runs that are
in `signed.py`. `chaos.py` and `control.py` follow whole paths, and only when a sweep asks for them.
`grid.py` has the control's operations on its grid.
"""
