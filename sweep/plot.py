"""Plots of a sweep. Each draws on `ax`, or on a new figure, and returns the axes.

`errors`, `cost`, `cdf` and `bias` show a store's results. `solution` and `paths` simulate one run,
of a spec or of a store's problem. `sweep plot` writes any of them to a file.

Lines of errors differ in marker and dash as well as in colour, so they survive greyscale.
"""

from sweep._present.plots.errors import cost, errors
from sweep._present.plots.solutions import bias, cdf, paths, solution

__all__ = ["bias", "cdf", "cost", "errors", "paths", "solution"]
