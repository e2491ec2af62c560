"""The result of `sweep.errors` as records and as tables."""

import json
import math
from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep._present.tables import RENDERERS, Table, as_csv
from sweep._spec.schema import Cell
from sweep._spec.values import show_step

if TYPE_CHECKING:
    import xarray as xr

CELL_HEADER = ["N", "h", "sigma2"]


def _plain(values: Any, labels: list[list[Any]]) -> Any:
    """Nested dicts by label, with None for NaN, which JSON lacks."""
    if labels:
        return {str(key): _plain(v, labels[1:]) for key, v in zip(labels[0], values, strict=True)}
    return values.item() if np.isfinite(values) else None


def records(errors: "xr.Dataset", cells: Collection[Cell]) -> list[dict[str, Any]]:
    """One dict for each of these cells, with N varying fastest and h falling."""
    N, h, sigma, sigma2 = (errors[name].values.tolist() for name in ("N", "h", "sigma", "sigma2"))
    columns = {
        str(name): (v.values, [errors[dim].values.tolist() for dim in v.dims[3:]])
        for name, v in errors.data_vars.items()
    }
    return [
        {"N": N[i], "h": h[j], "sigma": sigma[k], "sigma2": sigma2[k]}
        | {name: _plain(values[i, j, k], labels) for name, (values, labels) in columns.items()}
        for k in range(len(sigma))
        for j in reversed(range(len(h)))
        for i in range(len(N))
        if Cell(N[i], h[j], sigma[k]) in cells
    ]


def cell_columns(record: dict[str, Any]) -> list[str]:
    return [str(record["N"]), show_step(record["h"]), f"{record['sigma2']:.10g}"]


def figure(value: float | None, digits: int = 4) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:#.{digits}g}".rstrip(".")


def with_precision(value: float | None, precision: float | None) -> str:
    return figure(value) if precision is None else f"{figure(value)} ± {figure(precision, 2)}"


def error_tables(rows: list[dict[str, Any]]) -> Iterator[tuple[str, Table]]:
    """Titled tables: the main one first."""
    header = [*CELL_HEADER, "runs", "strong error", "exact W1", "weak error"]
    lines = [
        [*cell_columns(r), str(r["runs"])]
        + [with_precision(r[f"{e}_error"], r[f"{e}_precision"]) for e in ("strong", "w1", "weak")]
        for r in rows
    ]
    yield "Errors at T", Table(header, lines)


def _flat(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        name = f"{prefix}[{key}]" if prefix else key
        yield from _flat(value, name) if isinstance(value, dict) else [(name, value)]


def render(rows: list[dict[str, Any]], format: str) -> str:
    if format == "json":
        return json.dumps(rows, indent=1)
    if format == "csv":
        return as_csv([dict(_flat(row)) for row in rows])
    (_, main), *others = error_tables(rows)
    show = RENDERERS[format]
    return "\n\n".join([show(main), *(f"{title}\n\n{show(table)}" for title, table in others)])
