"""The result of `sweep.local_orders` as records, and as the table that papers print."""

import json
from collections.abc import Sequence

import xarray as xr

from sweep._present.numbers import estimates, order_interval
from sweep._present.records import point_records, setting_keys, shown
from sweep._present.tables import Record, Table, as_csv, rendered, with_notes
from sweep._spec.reported import ERRORS

# In a record, as in those of the fitted orders, `error` is the error's name.
_VALUES = {"error": "value", "error_low": "value_low", "error_high": "value_high"}
_MEANING = (
    "Each order comes from its row and the one before it, and assumes no model. It is left out "
    "where either error is not resolved."
)


def local_records(local: xr.Dataset) -> list[Record]:
    """One for each point that has an error, line by line, and from coarse to fine."""
    dim = "h" if local.attrs["along"] == "h" else "N"
    local = local.rename(_VALUES).sortby(dim, ascending=dim == "N")
    if dim == "N" and "h" in local.dims:
        local = local.sortby("h", ascending=False)
    other = [name for name in ("N", "h") if name != dim and name in local.dims]
    rows = point_records(local.transpose(..., *other, dim))
    return [row for row in rows if row["value"] is not None]


def _limits(row: Record) -> str:
    """An order that noise hides can still have a limit on one side."""
    low, high = row["order_low"], row["order_high"]
    return "-" if low is None and high is None else order_interval(low, high)


def _table(rows: list[Record], t: str | None) -> Table:
    first = rows[0]
    error, along = ERRORS[first["error"]], first["along"]
    keys = [*setting_keys(first), *error.dims, *{"N": "hN", "h": "Nh", "path": "N"}[along]]
    labels = keys + ["h"] * (along == "path")
    values = estimates([(row["value"], row["value_low"], row["value_high"]) for row in rows])
    lines = [
        [
            *(shown(key, row[key]) for key in labels),
            value,
            "-" if row["order"] is None else f"{row['order']:.2f}",
            _limits(row),
        ]
        for row, value in zip(rows, values, strict=True)
    ]
    title = f"Local orders of {error.name} along {along}" + (f" at t = {t}" if t else "")
    heading = f"|{error.label}|" if error.dims else error.label  # only these can be negative
    return Table([*labels, heading, "order", "95% interval"], lines, [], title, len(keys))


def render_local(
    groups: list[list[Record]], format: str, t: str | None = None, notes: Sequence[str] = ()
) -> str:
    """Each group holds the records of one error along one axis, and has a table of its own."""
    rows = [row for group in groups for row in group]
    if format == "json":
        return json.dumps(rows, indent=1)
    if format == "csv":
        return as_csv(rows)
    *first, last = (_table(group, t) for group in groups if group)
    return rendered([*first, with_notes(last, [_MEANING, *notes])], format)
