"""Upper limits, which stand for the points whose interval reaches zero."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.transforms import ScaledTranslation

from sweep._arrays import Array
from sweep._present.plots.series import SERIES, Style

# This marker is an arrow that starts just under the point, and points down.
ARROW = Path(
    [(0, -0.25), (0, -1), (-0.22, -0.7), (0, -1), (0.22, -0.7)],
    [Path.MOVETO, Path.LINETO, Path.MOVETO, Path.LINETO, Path.LINETO],
)
_HEAD, _TAIL = "upper limit", "its arrow"  # mark the two artists of a line's limits
_WIDTH, _HEIGHT = 8, 18  # the points that one limit takes up
_MAX_SPREAD = 72  # Limits further apart than these points would seem to belong to another x.


def draw_limits(ax: Axes, x: Array, y: Array, style: Style) -> None:
    """Draw a line's limits, thinly joined, as its own hollow marker with an arrow down from it."""
    if np.isfinite(y).any():
        own = {key: style[key] for key in ("color", "marker", "ls")}
        ax.plot(x, y, linewidth=0.5, ms=6, mfc="white", gid=_HEAD, **own)
        ax.plot(x, y, ls="none", marker=ARROW, ms=26, mfc="none", color=own["color"], gid=_TAIL)


def spread_limits(ax: Axes) -> None:
    """Move sideways each line of limits that would cover other points. No value is changed."""
    lines = {
        gid: [one for one in ax.lines if one.get_gid() == gid] for gid in (_HEAD, _TAIL, SERIES)
    }
    if not lines[_HEAD]:
        return
    ax.margins(y=0.08)  # the lowest arrow needs room
    ax.autoscale_view()
    # A lane holds the points that move together. The first stays put, and has the resolved points.
    lanes, lane_of = [np.concatenate([_in_points(ax, line) for line in lines[SERIES]])], []
    for line in lines[_HEAD]:
        here = _in_points(ax, line)
        free = (i for i, taken in enumerate(lanes) if not _overlap(here, taken))
        lane_of.append(lane := next(free, len(lanes)))
        lanes[lane : lane + 1] = [np.concatenate([here, *lanes[lane : lane + 1]])]
    step = min(_WIDTH, _MAX_SPREAD / len(lanes)) / 72  # inches
    ax.margins(x=0.05 + 1.5 * step * (len(lanes) // 2) * ax.figure.dpi / ax.bbox.width)
    for head, tail, lane in zip(lines[_HEAD], lines[_TAIL], lane_of, strict=True):
        places = (lane + 1) // 2 if lane % 2 else -(lane // 2)  # 0, 1, −1, 2, −2 and so on
        shift = ScaledTranslation(step * places, 0, ax.figure.dpi_scale_trans)
        for line in head, tail:
            line.set_transform(ax.transData + shift)


def _in_points(ax: Axes, line: Line2D) -> Array:
    xy = np.asarray(line.get_xydata())
    return ax.transData.transform(xy[np.isfinite(xy).all(axis=1)]) * 72 / ax.figure.dpi


def _overlap(a: Array, b: Array) -> bool:
    return bool((abs(a[:, None] - b) < (_WIDTH, _HEIGHT)).all(axis=-1).any())
