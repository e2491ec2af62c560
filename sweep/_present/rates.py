"""The result of `sweep.rates` as records and as a table."""

import json
import math

import numpy as np
import xarray as xr

from sweep._present.errors import shown
from sweep._present.tables import RENDERERS, Record, Table, as_csv

_NOT_SETTINGS = [
    "error",
    "along",
    "proved",
    "N",
    "h",
    "sigma",
    "sigma2",
    "nu",
    "t",
    "function",
    "observable",
    "order",
    "order_low",
    "order_high",
    "points",
    "floor",
    "note",
]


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
    settings = [key for key in rows[0] if key not in _NOT_SETTINGS]
    viscosity = "nu" if "nu" in rows[0] else "sigma2"
    for row in rows:
        limits = f"[{_fixed(row['order_low'], '-inf')}, {_fixed(row['order_high'], 'inf')}]"
        other = {"N": "h", "h": "N"}.get(row["along"])
        lines.append(
            [
                *(shown(key, row[key]) for key in settings),
                f"{row['error']} {row.get('function', row.get('observable', ''))}".strip(),
                row["along"],
                f"{other} = {shown(other, row[other])}" if other else "-",
                shown(viscosity, row[viscosity]),
                _fixed(row["order"], "-"),
                "-" if row["order"] is None else limits,
                f"{row['proved']:g}" if row["proved"] else "-",
                str(row["points"]),
                f"({notes.index(row['note']) + 1})" if row["note"] else "",
            ]
        )
    header = [
        "error",
        "along",
        "at",
        viscosity,
        "order",
        "95% interval",
        "proved",
        "points",
        "note",
    ]
    return Table(settings + header, lines, [f"({n}) {note}" for n, note in enumerate(notes, 1)])


def render_rates(rows: list[Record], format: str) -> str:
    if format == "json":
        return json.dumps(rows, indent=1)
    return as_csv(rows) if format == "csv" else RENDERERS[format](rates_table(rows))
