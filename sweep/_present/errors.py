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
    if value == 0:
        return "0"
    return "-" if value is None or math.isnan(value) else f"{value:#.{digits}g}".rstrip(".")


def with_precision(value: float | None, precision: float | None) -> str:
    return figure(value) if precision is None else f"{figure(value)} ± {figure(precision, 2)}"


_TITLES = {
    "strong": "strong error",
    "w1": "exact W1",
    "weak": "weak error",
    "l2": "squared L2",
    "cdf": "sup of mean |F^N - F|",
    "chaos": "chaos",
    "chaos_squared": "chaos squared",
    "drift_gap": "between drifts",
    "drift_gap_squared": "between drifts, squared",
}
_NOISE = (
    "* Noise dominates the weak error, so its estimate and precision mislead: trust the interval. "
    "The last column is roughly how many runs would resolve it, unless it is smaller still."
)


def _estimates(record: dict[str, Any], *kinds: str) -> list[str]:
    return [with_precision(record[f"{k}_error"], record[f"{k}_precision"]) for k in kinds]


def _main_table(lead: list[str], rows: list[tuple[list[str], dict[str, Any]]]) -> Table:
    header = [*lead, "runs", *(_TITLES[k] for k in ("strong", "w1", "weak")), "weak 95% interval"]
    lines = []
    for first, r in rows:
        limits = f"[{figure(r['weak_low'], 3)}, {figure(r['weak_high'], 3)}]"
        noisy = (r["weak_runs_needed"] or 0) > r["runs"]
        lines.append(
            [
                *(*first, str(r["runs"]), *_estimates(r, "strong", "w1", "weak")),
                "-" if r["weak_high"] is None else limits,
                f"* {r['weak_runs_needed']:.0f}" if noisy else "",
            ]
        )
    if any(line[-1] for line in lines):
        return Table([*header, "needs"], lines, [_NOISE])
    return Table(header, [line[:-1] for line in lines])


def _each_time(record: dict[str, Any]) -> Iterator[tuple[list[str], dict[str, Any]]]:
    for t in record["strong_error_t"]:
        now = {name[:-2]: value[t] for name, value in record.items() if name.endswith("_t")}
        yield [*cell_columns(record), f"{float(t):g}"], record | now
    worst = {name[:-4]: value for name, value in record.items() if name.endswith("_sup")}
    yield [*cell_columns(record), "sup"], record | worst


def _simple_table(rows: list[dict[str, Any]], *kinds: str) -> Table:
    lines = [cell_columns(r) + _estimates(r, *kinds) for r in rows]
    return Table(CELL_HEADER + [_TITLES[kind] for kind in kinds], lines)


def error_tables(rows: list[dict[str, Any]], brief: bool = False) -> Iterator[tuple[str, Table]]:
    """Titled tables. `brief` leaves out the errors that the sweep file did not ask for."""
    yield "Errors at T", _main_table(CELL_HEADER, [(cell_columns(r), r) for r in rows])
    if not brief:
        yield "Other norms at T", _simple_table(rows, "l2", "cdf")
    if "strong_error_t" in rows[0]:
        timed = [line for r in rows for line in _each_time(r)]
        yield "Errors at each time", _main_table([*CELL_HEADER, "t"], timed)
    if names := list(rows[0].get("test_bias", ())):
        lines = [
            cell_columns(r)
            + [with_precision(r["test_bias"][n], r["test_precision"][n]) for n in names]
            for r in rows
        ]
        yield "Bias of the test functions at T", Table(CELL_HEADER + names, lines)
    if "drift_gap_error" in rows[0]:
        kinds = "chaos", "chaos_squared", "drift_gap", "drift_gap_squared"
        yield "Propagation of chaos", _simple_table(rows, *kinds)


def _flat(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        name = f"{prefix}[{key}]" if prefix else key
        yield from _flat(value, name) if isinstance(value, dict) else [(name, value)]


def render(rows: list[dict[str, Any]], format: str, brief: bool = True) -> str:
    if format == "json":
        return json.dumps(rows, indent=1)
    if format == "csv":
        return as_csv([dict(_flat(row)) for row in rows])
    (_, main), *others = error_tables(rows, brief)
    show = RENDERERS[format]
    return "\n\n".join([show(main), *(f"{title}\n\n{show(table)}" for title, table in others)])
