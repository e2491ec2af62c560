"""Plots of a sweep. Each draws on `ax`, or on a new figure, and returns the axes.

`ds` is a store or its dataset; `errors` and `cost` also take the result of `sweep.errors`.
Every series differs in marker and dash as well as in colour, so the plots survive greyscale.
"""

from sweep._present.plots import bias, cdf, cost, errors

__all__ = ["bias", "cdf", "cost", "errors"]
