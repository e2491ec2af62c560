"""What is measured on the runs.

Start with `measure.py`, which measures them at one time. `chaos.py` and `control.py` follow whole
paths, and only when a sweep asks for them. `grid.py` has the control's operations on its grid.
"""
