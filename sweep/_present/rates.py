"""The result of `sweep.rates` as records and as a table."""

import json
import math
import re
from collections import Counter

import numpy as np
import xarray as xr

from sweep._present.records import shown
from sweep._present.tables import Record, Table, as_csv, rendered

_FIT = {"error", "along", "proved", "order", "order_low", "order_high", "points", "floor", "note"}
_GRID = {"N", "h", "sigma", "sigma2", "nu", "t", "function", "observable"}

# A short table has a letter for each kind of remark. The first pattern that matches decides.
_REMARKS = {
    "Below the proved": ("b", "The interval lies below the proved order."),
    "floor that|for a floor|for the floor": ("f", "The fit allows for a floor."),
    "noise floor": ("n", "Points that are lost in noise were left out."),
    "Turn on": ("c", "Setting control = true under [measure] would resolve them."),
    "Left out": ("p", "Points were left out, as too coarse or as having no error bar."),
    "leaves out the tails": (
        "t",
        "The paper's estimator leaves out the tails, which matter: fit w1.",
    ),
    "power law|upper limit": ("w", "The interval is wide, as the points are few or scattered."),
}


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


def order_interval(low: float | None, high: float | None) -> str:
    finite = [end if end is not None and math.isfinite(end) else None for end in (low, high)]
    ends = [
        f"{v:.2f}" if v is not None else end for v, end in zip(finite, ("-inf", "inf"), strict=True)
    ]
    return f"[{', '.join(ends)}]"


def _remarks(note: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for sentence in re.split(r"(?<=\.) (?=[A-ZΨ])", note):
        found |= dict([v for pattern, v in _REMARKS.items() if re.search(pattern, sentence)][:1])
    return found


def _missing(rows: list[Record]) -> list[str]:
    """One sentence for each error and axis, on the lines of the grid that gave no order."""
    lines = Counter((row["error"], row["along"]) for row in rows)
    lacking: dict[tuple[str, str], list[str]] = {}
    for row in rows:
        if row["order"] is None:
            lacking.setdefault((row["error"], row["along"]), []).append(row["note"])
    sentences = []
    for (error, along), notes in lacking.items():
        why = notes[0].partition("No order: ")[2].partition(". ")[0].rstrip(".")
        share = f" on {len(notes)} of {lines[error, along]} lines" * (lines[error, along] > 1)
        advice = " Set control = true under [measure]." * ("Turn on" in notes[0])
        sentences.append(f"No {error} order along {along}{share}: {why}.{advice}")
    return sentences


def rates_table(rows: list[Record], brief: bool = False) -> Table:
    """Measured orders come first. `brief` keeps only those, and shortens their notes."""
    measured = [row for row in rows if row["order"] is not None]
    listed = measured if brief else measured + [row for row in rows if row["order"] is None]
    settings = [key for key in rows[0] if key not in _FIT | _GRID]
    viscosity = "nu" if "nu" in rows[0] else "sigma2"
    lines = []
    notes: dict[str, str] = {}
    for row in listed:
        other = {"N": "h", "h": "N"}.get(row["along"])
        marks = _remarks(row["note"]) if brief else {}
        if row["note"] and not brief:
            known = next((mark for mark, note in notes.items() if note == row["note"]), None)
            marks = {known or str(len(notes) + 1): row["note"]}
        notes |= marks
        lines.append(
            [
                *(shown(key, row[key]) for key in [*settings, viscosity]),
                row["along"],
                f"{other} = {shown(other, row[other])}" if other else "-",
                f"{row['error']} {row.get('function', row.get('observable', ''))}".strip(),
                "-" if row["order"] is None else f"{row['order']:.2f}",
                "-"
                if row["order"] is None
                else order_interval(row["order_low"], row["order_high"]),
                f"{row['proved']:g}" if row["proved"] else "-",
                str(row["points"]),
                ",".join(marks),
            ]
        )
    keys = [*settings, viscosity, "along", "at"]
    header = [*keys, "error", "order", "95% interval", "proved", "points", "note"]
    footnotes = [f"{mark}: {note}" for mark, note in notes.items()] + _missing(rows) * brief
    return Table(header, lines, footnotes, "Orders of convergence", len(keys))


def render_rates(rows: list[Record], format: str, brief: bool = True) -> str:
    if format == "json":
        return json.dumps(rows, indent=1)
    if format == "csv":
        return as_csv(rows)
    table = rates_table(rows, brief and any(row["order"] is not None for row in rows))
    return rendered([table], format)
