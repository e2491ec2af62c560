"""The dotted line in a plot of errors, whose slope the eye compares with those of the data."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sweep._present.plots.axes import is_in_legend

_USUAL_ORDERS = (0.25, 0.5, 1, 1.5, 2, 3, 4)
_LEAST_ORDER = 0.125  # An error with a lower order is nearer to a constant than to any usual slope.
_COLOUR = "0.4"  # No other line has this colour.
_GUIDE_HEIGHT = 0.7  # A guide is drawn at this share of the nearest point's value.


def draw_guide(
    ax: Axes,
    data: xr.Dataset,
    dim: str,
    *,
    proved: float,
    is_covered: xr.DataArray,
    measured: float | None,
) -> None:
    """Draw the proved order under the lines that it covers, or else the nearest usual order."""
    resolved = data.value.where(data.low > 0)
    lowest_covered = _lowest(resolved.where(is_covered), dim)
    if 0 < proved < np.inf and lowest_covered.size > 1:
        _draw_under(ax, lowest_covered, dim, proved, f"proved order {proved:g}")
        return

    lowest = _lowest(resolved, dim)
    if measured is not None and measured >= _LEAST_ORDER and lowest.size > 1:
        order = min(_USUAL_ORDERS, key=lambda usual: abs(usual - measured))
        _draw_under(ax, lowest, dim, order, f"guide at order {order:g}")


def _lowest(values: xr.DataArray, dim: str) -> xr.DataArray:
    other_dims = set(values.dims) - {dim}
    return values.min(other_dims).dropna(dim)


def _draw_under(ax: Axes, points: xr.DataArray, dim: str, order: float, label: str) -> None:
    if is_in_legend(ax, label):
        return
    # The guides of several calls on one axes differ in the spacing of their dots.
    earlier_guides = sum(line.get_color() == _COLOUR for line in ax.lines)
    dots = (0, (1, 1.65 + 3 * earlier_guides)) if earlier_guides else ":"

    x = points[dim].values.astype(float)
    slope = -order if dim == "N" else order
    guide = x**slope
    touching = (points.values / guide).min()
    ax.plot(x, _GUIDE_HEIGHT * guide * touching, ls=dots, color=_COLOUR, label=label)
