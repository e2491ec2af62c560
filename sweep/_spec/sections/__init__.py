"""The tables of a sweep file or a cluster file, each checked alone.

Start with `section.py`, which is their base and words their refusals. `model.py`, `grid.py`,
`scheme.py`, `measure.py` and `cluster.py` each hold one table. `initial.py` reads the forms of
model.initial. `data.py` and `functions.py` hold the arrays and the Python functions that a setting
may have as its value.
"""
