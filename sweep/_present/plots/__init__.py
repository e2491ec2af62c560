"""The functions of `sweep.plot`.

Start with `errors.py`, which draws errors against N, h, time or cost, or with `solutions.py`, which
draws one cell along x. For the plots of errors, `lines.py` styles and draws the lines, `guides.py`
draws the dotted slope, `cautions.py` finds the variants that each caution concerns, and `notes.py`
puts those under the legend. `axes.py` holds what all the plots share, `fonts.py` finds fonts for
users' labels, and `files.py` saves the plots.
"""
