"""The result of `sweep.rates` as records and as a table."""

import json
import math

import numpy as np
import xarray as xr

from sweep._present.tables import RENDERERS, Record, Table, as_csv
from sweep._spec.values import show_step


def rate_records(rates: xr.Dataset) -> list[Record]:
    """One for each line of the grid that has any point. None stands for NaN and for no limit."""
    rows = []
    for at in np.ndindex(rates.order.shape):
        line = rates.isel(dict(zip(rates.order.dims, at, strict=True)))
        row = dict(rates.attrs) | {str(k): line[k].item() for k in (*line.coords, *line.data_vars)}
        if row["points"] or "Left out" in row["note"]:
            unknown = [k for k, v in row.items() if isinstance(v, float) and not math.isfinite(v)]
            rows.append(row | dict.fromkeys(unknown))
    return rows


def _fixed(value: float | None, otherwise: str) -> str:
    return otherwise if value is None else f"{value:.2f}"


def rates_table(rows: list[Record]) -> Table:
    lines, notes = [], list(dict.fromkeys(filter(None, (row["note"] for row in rows))))
    for row in rows:
        limits = f"[{_fixed(row['order_low'], '-inf')}, {_fixed(row['order_high'], 'inf')}]"
        lines.append(
            [
                f"{row['error']} {row.get('function', '')}".strip(),
                row["along"],
                f"h = {show_step(row['h'])}" if row["along"] == "N" else f"N = {row['N']}",
                f"{row['sigma2']:.10g}",
                _fixed(row["order"], "-"),
                "-" if row["order"] is None else limits,
                f"{row['proved']:g}",
                str(row["points"]),
                f"({notes.index(row['note']) + 1})" if row["note"] else "",
            ]
        )
    header = ["error", "along", "at", "sigma2", "order", "95% interval", "proved", "points", "note"]
    return Table(header, lines, [f"({n}) {note}" for n, note in enumerate(notes, 1)])


def render_rates(rows: list[Record], format: str) -> str:
    if format == "json":
        return json.dumps(rows, indent=1)
    return as_csv(rows) if format == "csv" else RENDERERS[format](rates_table(rows))
