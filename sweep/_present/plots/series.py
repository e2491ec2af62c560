"""The lines of a plot: which there are, what each is called, and how they are told apart."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sweep._present.plots.axes import COLOURS, SYMBOLS, literal
from sweep._present.records import shown
from sweep._store.metadata import viscosity_name

_MARKERS = list("os^DvPX")
_DASHES = ["-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2))]
_CHANNELS: dict[str, list[Any]] = {"color": COLOURS, "marker": _MARKERS, "ls": _DASHES}
SERIES = "series"  # marks our lines, so that a later call on the same axes can count them

Style = dict[str, Any]  # Matplotlib's keyword arguments


def _name(data: xr.Dataset, dim: str, i: int) -> str:
    if dim == "sigma":
        name = viscosity_name(data)
        return f"{SYMBOLS[name]} = {data[name].values[i]:g}"
    value = shown(dim, data[dim].values.tolist()[i])
    return value if dim in ("function", "observable") else f"{dim} = {value}"


def series(
    ax: Axes, data: xr.Dataset, along: str, label: str | None
) -> Iterator[tuple[xr.Dataset, Style]]:
    """Each line along an axis that has any point, with its style and a label of what differs.

    Few lines each get their own colour, marker and dash. Among many, each of those stands for one
    dimension, and the legend explains the dimensions and not the lines.
    """
    dims = [str(dim) for dim in data.value.dims if dim != along]
    varying = [dim for dim in dims if data.sizes[dim] > 1]
    named = varying or [dim for dim in dims if dim in ("N", "h", "function") and not label]
    n = sum(line.get_gid() == SERIES for line in ax.lines)
    ranked = sorted(varying, key=lambda dim: -data.sizes[dim])
    channels = dict(zip(ranked, _CHANNELS, strict=False))
    many = np.prod([data.sizes[dim] for dim in varying]) > len(COLOURS) and not (n or label)
    room = {dim: len(_CHANNELS[key]) for dim, key in channels.items()}
    by_dimension = many and len(ranked) > 1 and all(data.sizes[d] <= room.get(d, 0) for d in ranked)
    for at in np.ndindex(*(data.sizes[dim] for dim in dims)):
        place = dict(zip(dims, at, strict=True))
        line = data.isel(place)
        line = line.isel({along: line.value.values > 0})
        if line.sizes[along]:
            words = [_name(data, dim, place[dim]) for dim in named]
            text = literal(", ".join([str(label), *words] if label else words))
            style: Style = {key: kinds[n % len(kinds)] for key, kinds in _CHANNELS.items()}
            if by_dimension:
                chosen = {key: _CHANNELS[key][place[dim]] for dim, key in channels.items()}
                style = {"marker": "o", "ls": "-"} | chosen
                text = f"_{text}"  # the legend leaves out a label that begins so
            yield line, style | {"label": text, "gid": SERIES}
            n += 1
    for dim, key in channels.items() if by_dimension else ():
        for i in range(data.sizes[dim]):
            plain: Style = {"color": "0.3", "ls": "none" if key == "marker" else "-"}
            ax.plot([], [], **plain | {key: _CHANNELS[key][i]}, label=literal(_name(data, dim, i)))
