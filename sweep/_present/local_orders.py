"""The result of `sweep.local_orders` as records, and as the table that papers print."""

from collections.abc import Sequence
from dataclasses import replace

import xarray as xr

from sweep._present.numbers import Estimate, estimates, order_interval, without_rounding
from sweep._present.records import keyed_table, point_records, setting_keys
from sweep._present.tables import DATA_FORMATS, Record, Table, as_data, rendered
from sweep._spec.reported import ERRORS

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


def _estimate(row: Record) -> Estimate:
    found = row["value"], row["value_low"], row["value_high"]
    return without_rounding(*found) if row["sigma"] == 0 else found


def _limits(row: Record) -> str:
    """The order's interval. An order that noise hides can still have a limit on one side."""
    low, high = row["order_low"], row["order_high"]
    return "-" if low is None and high is None else order_interval(low, high)


def _table(rows: list[Record], t: str | None) -> Table:
    first = rows[0]
    error, along = ERRORS[first["error"]], first["along"]
    keys = [*setting_keys(first), *error.dims, *{"N": "hN", "h": "Nh", "path": "N"}[along]]
    heading = f"|{error.label}|" if error.dims else error.label  # only these errors have a sign
    columns = {
        heading: estimates([_estimate(row) for row in rows]),
        "order": ["-" if row["order"] is None else f"{row['order']:.2f}" for row in rows],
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
    return rendered([_table(group, t) for group in groups if group], format, [_MEANING, *notes])
