"""The result of `sweep.local_orders` as records, and as the table that papers print."""

from collections.abc import Sequence
from dataclasses import replace

import xarray as xr

from sweep._analysis.orders.local_orders import local_table
from sweep._analysis.orders.rates import default_axes, default_errors
from sweep._present.numbers import Estimate, estimates, order_interval, without_rounding
from sweep._present.records import (
    cell_header,
    keyed_table,
    point_records,
    setting_keys,
    without_repeats,
)
from sweep._present.tables import DATA_FORMATS, Record, Table, as_data, rendered
from sweep._spec.reported import ERRORS

Orders = dict[str, tuple[str, list[str]]]  # for each error, the heading and cells of a column

# In a record, as in those of the fitted orders, `error` is the error's name.
_VALUES = {"error": "value", "error_low": "value_low", "error_high": "value_high"}
_MEANING = (
    "Each order comes from its row and the one before it, and assumes no model. It is left out "
    "where either error is not resolved."
)


def local_records(local: xr.Dataset) -> list[Record]:
    """One record for each point that has an error, line by line, and from coarse to fine."""
    dim = "h" if local.attrs["along"] == "h" else "N"
    local = local.rename(_VALUES).sortby(dim, ascending=dim == "N")
    if dim == "N" and "h" in local.dims:
        local = local.sortby("h", ascending=False)
    other = [name for name in ("N", "h") if name != dim and name in local.dims]
    rows = point_records(local.transpose(..., *other, dim))
    return [row for row in rows if row["value"] is not None]


def _order(row: Record) -> str:
    return "-" if row.get("order") is None else f"{row['order']:.2f}"


def order_columns(table: xr.Dataset, rows: list[Record]) -> Orders:
    """The local orders to print beside these cells' errors: in N if it varies, and else in h."""
    keys, found = cell_header(rows[0]), {}
    for along in default_axes(table)[:1]:
        for name in default_errors(table, along):
            points = local_records(local_table(table, name, along, None))
            by_cell = {tuple(point[key] for key in keys): point for point in points}
            cells = [_order(by_cell.get(tuple(row[key] for key in keys), {})) for row in rows]
            found[name] = f"order in {'h' if along == 'h' else 'N'}", cells
    return found


def _estimate(row: Record) -> Estimate:
    found = row["value"], row["value_low"], row["value_high"]
    return without_rounding(*found) if row["sigma"] == 0 else found


def _limits(row: Record) -> str:
    """The order's interval. An order that noise hides can still have a limit on one side."""
    low, high = row["order_low"], row["order_high"]
    return "-" if low is None and high is None else order_interval(low, high)


def _table(rows: list[Record], t: str | None) -> Table:
    rows = without_repeats(rows)
    first = rows[0]
    error, along = ERRORS[first["error"]], first["along"]
    keys = [*setting_keys(first), *error.dims, *{"N": "hN", "h": "Nh", "path": "N"}[along]]
    keys = [key for key in keys if first[key] is not None]
    heading = f"|{error.label}|" if error.dims else error.label  # only these errors have a sign
    columns = {
        heading: estimates([_estimate(row) for row in rows]),
        "order": [_order(row) for row in rows],
        "95% interval": [_limits(row) for row in rows],
    }
    title = f"Local orders of {error.name} along {along}" + (f" at t = {t}" if t else "")
    shown = [*keys, "h"] if along == "path" else keys
    return replace(keyed_table(title, rows, shown, columns), keys=len(keys))


def render_local(
    groups: list[list[Record]], format: str, t: str | None = None, notes: Sequence[str] = ()
) -> str:
    """Each group holds the records of one error along one axis, and has a table of its own."""
    if format in DATA_FORMATS:
        return as_data([row for group in groups for row in group], format)
    tables = [_table(group, t) for group in groups if group]
    on_points = dict.fromkeys(row["note"] for group in groups for row in group if row["note"])
    return rendered(tables, format, [_MEANING, *on_points, *notes])
