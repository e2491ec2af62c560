"""Results as one plain dict for each cell, line or point, which JSON and the tables read."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from sweep._arrays import Array
from sweep._present.tables import Record, Table
from sweep._spec.values import show_step

if TYPE_CHECKING:
    import xarray as xr

Columns = dict[str, list[str]]  # the cells of each column, by its heading

_NOT_SETTINGS = {"error", "along", "proved", "N", "h", "sigma", "sigma2", "nu", "t"}
_NOT_SETTINGS |= {"function", "observable", "order", "order_low", "order_high", "settled"}
_NOT_SETTINGS |= {"points", "floor", "note", "remarks", "value", "value_low", "value_high"}


def _plain(values: Array, labels: list[list[object]]) -> object:
    """The values as nested dicts by label, with None for NaN, which JSON lacks."""
    if labels:
        return {str(key): _plain(v, labels[1:]) for key, v in zip(labels[0], values, strict=True)}
    return values.item() if np.isfinite(values) else None


def records(errors: "xr.Dataset", cells: Collection[tuple[object, ...]]) -> list[Record]:
    """One dict for each of these cells, with N varying fastest and h falling."""
    dims = [str(dim) for dim in errors.runs.dims]
    axes = [errors[dim].values.tolist() for dim in dims]
    others = {
        name: errors[name].values.tolist() for name in ("sigma2", "nu") if name in errors.coords
    }
    columns = {
        str(name): (v.values, [errors[dim].values.tolist() for dim in v.dims[len(dims) :]])
        for name, v in errors.data_vars.items()
    }
    rows = []
    for at in sorted(
        np.ndindex(errors.runs.shape), key=lambda at: (*at[:-3], at[-1], -at[-2], at[-3])
    ):
        cell = {dim: axis[i] for dim, axis, i in zip(dims, axes, at, strict=True)}
        if tuple(cell.values()) in cells:
            cell |= {name: values[at[-1]] for name, values in others.items()}
            rows.append(cell | {k: _plain(v[at], labels) for k, (v, labels) in columns.items()})
    return rows


def point_records(orders: "xr.Dataset", name: str = "order") -> list[Record]:
    """One dict for each element of the variable `name`. None stands for NaN and for no limit."""
    rows = []
    for at in np.ndindex(orders[name].shape):
        point = orders.isel(dict(zip(orders[name].dims, at, strict=True)))
        row = orders.attrs | {str(k): point[k].item() for k in (*point.coords, *point.data_vars)}
        unknown = [k for k, v in row.items() if isinstance(v, float) and not math.isfinite(v)]
        rows.append(row | dict.fromkeys(unknown))
    return rows


def setting_keys(record: Record) -> list[str]:
    """The keys of an order's record that name the settings of a study, and then the viscosity."""
    settings = [key for key in record if key not in _NOT_SETTINGS]
    return [*settings, "nu" if "nu" in record else "sigma2"]


def without_repeats(rows: list[Record]) -> list[Record]:
    """Records of orders, with `weak_h` along h given once, since it does not depend on N.

    Of the lines that differ only in N, the one with the most points stands for all.
    """

    def line(row: Record) -> tuple[object, ...] | None:
        repeats = (row["error"], row["along"]) == ("weak_h", "h")
        return tuple(row[key] for key in setting_keys(row)) if repeats else None

    points: defaultdict[object, Counter[int]] = defaultdict(Counter)
    for row in filter(line, rows):
        points[line(row)][row["N"]] += row.get("points", 1)
    kept = [r for r in rows if not line(r) or r["N"] == points[line(r)].most_common(1)[0][0]]
    return [row | {"N": None} if line(row) else row for row in kept]


def cell_header(record: Record) -> list[str]:
    """The settings that were lists, which stand first in a record, and then the grid."""
    keys = list(record)
    return [*keys[: keys.index("N")], "N", "h", "nu" if "nu" in record else "sigma2"]


def shown(name: str, value: object) -> str:
    """The text that shows a setting or a value of the grid."""
    if isinstance(value, float):
        return show_step(value) if name == "h" else f"{value:.10g}"
    return str(value)


def keyed_table(title: str, rows: list[Record], keys: list[str], columns: Columns) -> Table:
    """A table that shows these keys of each record, and then the columns."""
    lines = [
        [*(shown(key, row[key]) for key in keys), *values]
        for row, *values in zip(rows, *columns.values(), strict=True)
    ]
    return Table([*keys, *columns], lines, [], title, len(keys))
