"""Upper limits, which stand for the points whose interval reaches zero."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.transforms import ScaledTranslation

from sweep._arrays import Array

# This marker is an arrow that starts just under the point, and points down.
ARROW = Path(
    [(0, -0.25), (0, -1), (-0.22, -0.7), (0, -1), (0.22, -0.7)],
    [Path.MOVETO, Path.LINETO, Path.MOVETO, Path.LINETO, Path.LINETO],
)
_HEAD, _TAIL = "upper limit", "its arrow"  # mark the two artists of a line's limits
_WIDTH, _HEIGHT = 8, 18  # the points that one limit takes up
_MAX_SPREAD = 72  # Limits further apart than these points would seem to belong to another x.


def draw_limits(ax: Axes, x: Array, y: Array, marker: str, colour: str) -> None:
    """Draw each limit as its line's own marker, hollow, with an arrow down from it."""
    if len(x):
        ax.plot(x, y, ls="none", marker=marker, ms=6, mfc="white", color=colour, gid=_HEAD)
        ax.plot(x, y, ls="none", marker=ARROW, ms=26, mfc="none", color=colour, gid=_TAIL)


def spread_limits(ax: Axes) -> None:
    """Set side by side the lines whose limits would cover each other. No value is changed."""
    heads, tails = ([line for line in ax.lines if line.get_gid() == g] for g in (_HEAD, _TAIL))
    if not heads:
        return
    ax.margins(y=0.08)  # the lowest arrow needs room
    ax.autoscale_view()
    lanes: list[Array] = []  # the places, in points, of the limits that move together
    lane_of = []
    for line in heads:
        here = _in_points(ax, line)
        free = (i for i, taken in enumerate(lanes) if not _overlap(here, taken))
        lane_of.append(lane := next(free, len(lanes)))
        lanes[lane : lane + 1] = [np.concatenate([here, *lanes[lane : lane + 1]])]
    step = min(_WIDTH, _MAX_SPREAD / len(lanes))
    ax.margins(x=0.05 + step * (len(lanes) - 1) / 2 / (0.7 * ax.bbox.width * 72 / ax.figure.dpi))
    for head, tail, lane in zip(heads, tails, lane_of, strict=True):
        inches = step * (lane - (len(lanes) - 1) / 2) / 72
        for line in head, tail:
            line.set_transform(
                ax.transData + ScaledTranslation(inches, 0, ax.figure.dpi_scale_trans)
            )


def _in_points(ax: Axes, line: Line2D) -> Array:
    return ax.transData.transform(line.get_xydata()) * 72 / ax.figure.dpi


def _overlap(a: Array, b: Array) -> bool:
    return bool((abs(a[:, None] - b) < (_WIDTH, _HEIGHT)).all(axis=-1).any())
