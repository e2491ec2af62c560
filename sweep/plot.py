"""Plots of a sweep. Each draws on `ax`, or on a new figure, and returns the axes.

`errors`, `cost`, `cdf` and `bias` show a store's results. `solution` and `paths` simulate one run.
Lines of errors differ in marker and dash as well as in colour, so they survive greyscale.
"""

from sweep._present.cell_plots import bias, cdf
from sweep._present.error_plots import cost, errors
from sweep._present.particle_plots import paths, solution

__all__ = ["bias", "cdf", "cost", "errors", "paths", "solution"]
