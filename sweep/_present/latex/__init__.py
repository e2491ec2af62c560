"""Tables as LaTeX that needs no package and fits a page of `article`.

Start with `as_latex` in `tabular.py`, which arranges a table on the page. `text.py` escapes each
cell, and measures it.
"""
