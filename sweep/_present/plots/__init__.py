"""The functions of `sweep.plot`.

Start with `errors.py`, which draws errors against N, h, time or cost, or with `solutions.py`, which
draws one cell along x. `lines.py` styles and draws the lines of errors, `axes.py` holds what all
the plots share, and `files.py` saves them.
"""
