"""The lines of a plot of errors: which there are, how they are told apart, and how one is drawn.

A line's data has the variables of `measured`: the error's `value`, its interval from `low` to
`high`, and whether it is `noisy`. A point whose interval reaches zero is drawn as an upper limit.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.transforms import ScaledTranslation

from sweep._arrays import Array
from sweep._present.plots.axes import COLOURS, GREY, SYMBOLS, literal
from sweep._present.records import shown
from sweep._store.description import Description

Style = dict[str, Any]  # A style holds Matplotlib's keyword arguments.

# A channel is a way to tell lines apart. Each has these values, and the clearest comes first.
_CHANNELS: dict[str, list[Any]] = {
    "color": COLOURS,
    "marker": list("os^DvPX"),
    "ls": ["-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2))],
}

# These ids mark our artists, so that a later call on the same axes can find them.
_LINE_ID = "series"
_LIMIT_ID = "upper limit"
_ARROW_ID = "its arrow"

# This marker is an arrow that starts just under the point, and points down.
ARROW = Path(
    [(0, -0.25), (0, -1), (-0.22, -0.7), (0, -1), (0.22, -0.7)],
    [Path.MOVETO, Path.LINETO, Path.MOVETO, Path.LINETO, Path.LINETO],
)

_POINTS_PER_INCH = 72
# One upper limit with its arrow takes up this many points.
_LIMIT_WIDTH = 8
_LIMIT_HEIGHT = 18
_MAX_SPREAD = 72  # Limits further apart than this many points would seem to belong to another x.


@dataclass
class Line:
    data: xr.Dataset  # It holds only the points with a positive value.
    label: str
    style: Style


@dataclass(frozen=True)
class Series:
    """The lines of one call, and how the legend explains them.

    Few lines each get their own colour, marker and dash, and their own entry in the legend. Among
    many, each channel stands for one dimension, and the legend has a key to the dimensions.
    """

    lines: list[Line]
    key: list[Style]  # This is empty if the lines have their own entries.

    def draw_key(self, ax: Axes) -> None:
        for style in self.key:
            ax.plot([], [], **style)


# Choosing the lines


def series(ax: Axes, data: xr.Dataset, along: str, label: str | None) -> Series:
    """Each line along an axis that has any point, with its style and a label of what differs."""
    dims = [str(dim) for dim in data.value.dims if dim != along]
    varying = [dim for dim in dims if data.sizes[dim] > 1]
    dims_in_label = varying
    if not varying and not label:
        dims_in_label = [dim for dim in dims if dim in ("N", "h", "function")]

    # Lines that share their axes with those of another call must have their own entries.
    drawn_before = len(_artists(ax, _LINE_ID))
    channels = {}
    if not drawn_before and not label:
        channels = _channel_of_each_dimension(data, varying)

    lines: list[Line] = []
    for place, points in _positive_points(data, dims, along):
        words = [str(label)] if label else []
        words += [name_of_value(data, dim, place[dim]) for dim in dims_in_label]
        text = literal(", ".join(words))
        if channels:
            # The legend leaves out a label that begins with an underscore.
            lines.append(Line(points, f"_{text}", _style_by_dimension(place, channels)))
        else:
            lines.append(Line(points, text, _style_by_number(drawn_before + len(lines))))
    return Series(lines, _key(data, channels))


def _positive_points(
    data: xr.Dataset, dims: list[str], along: str
) -> Iterator[tuple[dict[str, int], xr.Dataset]]:
    """Each line's index along `dims`, and its points that a log axis can show, if it has any."""
    shape = [data.sizes[dim] for dim in dims]
    for index in np.ndindex(*shape):
        place = dict(zip(dims, index, strict=True))
        line = data.isel(place)
        is_positive = line.value.values > 0
        if is_positive.any():
            yield place, line.isel({along: is_positive})


def _channel_of_each_dimension(data: xr.Dataset, varying: list[str]) -> dict[str, str]:
    """The channel for each dimension, or none if the lines are few or the channels too small."""
    line_count = math.prod(data.sizes[dim] for dim in varying)
    if line_count <= len(COLOURS) or not 1 < len(varying) <= len(_CHANNELS):
        return {}

    longest_first = sorted(varying, key=data.sizes.__getitem__, reverse=True)
    channels = dict(zip(longest_first, _CHANNELS, strict=False))
    for dim, channel in channels.items():
        if data.sizes[dim] > len(_CHANNELS[channel]):
            return {}
    return channels


def _style_by_number(number: int) -> Style:
    style = {}
    for channel, values in _CHANNELS.items():
        style[channel] = values[number % len(values)]
    return style


def _style_by_dimension(place: dict[str, int], channels: dict[str, str]) -> Style:
    style = {"marker": "o", "ls": "-"}
    for dim, channel in channels.items():
        style[channel] = _CHANNELS[channel][place[dim]]
    return style


def _key(data: xr.Dataset, channels: dict[str, str]) -> list[Style]:
    """An entry of the legend for each value of each dimension that has a channel."""
    entries = []
    for dim, channel in channels.items():
        for index in range(data.sizes[dim]):
            entry = {"color": GREY, "ls": "none" if channel == "marker" else "-"}
            entry[channel] = _CHANNELS[channel][index]
            entry["label"] = literal(name_of_value(data, dim, index))
            entries.append(entry)
    return entries


def name_of_value(data: xr.Dataset, dim: str, index: int) -> str:
    """The words for one value of a dimension, such as "h = 1/8"."""
    if dim == "sigma":
        viscosity = Description.of(data).viscosity
        value = data[viscosity].values[index]
        return f"{SYMBOLS[viscosity]} = {value:g}"
    labels = data[dim].values.tolist()
    text = shown(dim, labels[index])
    if dim in ("function", "observable"):
        return text
    return f"{dim} = {text}"


# Drawing them


def draw_line(ax: Axes, line: Line, against: str) -> None:
    """Draw a line against one of its variables. Points that noise dominates are hollow."""
    x = line.data[against].values
    value = line.data.value.values
    low = line.data.low.values
    high = line.data.high.values
    colour = line.style["color"]

    is_limit = low <= 0
    resolved = np.where(is_limit, np.nan, value)
    ax.plot(x, resolved, markersize=5, linewidth=1.2, label=line.label, gid=_LINE_ID, **line.style)

    has_bar = ~is_limit & np.isfinite(high)
    ax.vlines(x[has_bar], low[has_bar], high[has_bar], colors=colour, linewidths=1.2)

    is_hollow = line.data.noisy.values & ~is_limit
    ax.plot(x[is_hollow], value[is_hollow], line.style["marker"], color=colour, mfc="white", ms=6)

    # The limits are thinly joined. Each is the line's own hollow marker, with an arrow under it.
    limits = np.where(is_limit, high, np.nan)
    if np.isfinite(limits).any():
        ax.plot(x, limits, linewidth=0.5, ms=6, mfc="white", gid=_LIMIT_ID, **line.style)
        ax.plot(x, limits, ls="none", marker=ARROW, ms=26, mfc="none", color=colour, gid=_ARROW_ID)


def drawn_abscissas(ax: Axes) -> Array:
    """The distinct x of the lines of errors on these axes, from this call and earlier ones."""
    of_each_line = [np.asarray(line.get_xdata()) for line in _artists(ax, _LINE_ID)]
    return np.unique(np.concatenate([[], *of_each_line]))


def spread_limits(ax: Axes) -> None:
    """Move sideways each line of limits that would cover other points. No value is changed."""
    limits = _artists(ax, _LIMIT_ID)
    arrows = _artists(ax, _ARROW_ID)
    if not limits:
        return
    ax.margins(y=0.08)  # The lowest arrow needs room.
    ax.autoscale_view()

    lanes = _lanes(ax, limits)
    lane_count = max(lanes) + 1
    lane_inches = min(_LIMIT_WIDTH, _MAX_SPREAD / lane_count) / _POINTS_PER_INCH
    lanes_on_each_side = lane_count // 2
    room_in_pixels = 1.5 * lane_inches * lanes_on_each_side * ax.figure.dpi
    ax.margins(x=0.05 + room_in_pixels / ax.bbox.width)

    for limit, arrow, lane in zip(limits, arrows, lanes, strict=True):
        shift = ScaledTranslation(lane_inches * _offset(lane), 0, ax.figure.dpi_scale_trans)
        limit.set_transform(ax.transData + shift)
        arrow.set_transform(ax.transData + shift)


def _lanes(ax: Axes, limits: list[Line2D]) -> list[int]:
    """For each line of limits, the first lane in which it covers no other point.

    The points of a lane move together. Lane 0 stays put, and has all the resolved points.
    """
    resolved = [_in_points(ax, line) for line in _artists(ax, _LINE_ID)]
    occupants = [np.concatenate(resolved)]
    lanes = []
    for line in limits:
        points = _in_points(ax, line)
        lane = 0
        while lane < len(occupants) and _overlap(points, occupants[lane]):
            lane += 1
        if lane == len(occupants):
            occupants.append(points)
        else:
            occupants[lane] = np.concatenate([points, occupants[lane]])
        lanes.append(lane)
    return lanes


def _offset(lane: int) -> int:
    """The lanes lie on alternate sides, at 0, 1, −1, 2, −2 and so on."""
    distance = (lane + 1) // 2
    return distance if lane % 2 else -distance


def _artists(ax: Axes, artist_id: str) -> list[Line2D]:
    return [line for line in ax.lines if line.get_gid() == artist_id]


def _in_points(ax: Axes, line: Line2D) -> Array:
    """Where the line's finite points are on the figure, in typographic points."""
    xy = np.asarray(line.get_xydata())
    is_drawn = np.isfinite(xy).all(axis=1)
    pixels = ax.transData.transform(xy[is_drawn])
    return pixels * _POINTS_PER_INCH / ax.figure.dpi


def _overlap(points: Array, others: Array) -> bool:
    gaps = abs(points[:, None] - others)
    too_close = (gaps < (_LIMIT_WIDTH, _LIMIT_HEIGHT)).all(axis=-1)
    return bool(too_close.any())
