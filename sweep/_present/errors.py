"""The result of `sweep.errors` as records and as tables."""

import json
import math
from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING

import numpy as np

from sweep._arrays import Array
from sweep._present.tables import RENDERERS, Record, Table, as_csv
from sweep._spec.reported import ERRORS, ReportedError
from sweep._spec.values import show_step
from sweep._store.study import Study
from sweep._time_axis import supremum, timed

if TYPE_CHECKING:
    import xarray as xr


def _plain(values: Array, labels: list[list[object]]) -> object:
    """Nested dicts by label, with None for NaN, which JSON lacks."""
    if labels:
        return {str(key): _plain(v, labels[1:]) for key, v in zip(labels[0], values, strict=True)}
    return values.item() if np.isfinite(values) else None


def asked_cells(study: Study) -> set[tuple[object, ...]]:
    """The labels, N, h and sigma of each cell that a sweep asked for."""
    return {
        (*labels.values(), *c)
        for labels, store in study.labelled()
        for c in store.manifest.indices()
    }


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


def cell_header(record: Record) -> list[str]:
    """The settings that were lists, which stand first in a record, and then the grid."""
    keys = list(record)
    return [*keys[: keys.index("N")], "N", "h", "nu" if "nu" in record else "sigma2"]


def shown(name: str, value: object) -> str:
    """A setting or a value of the grid."""
    if isinstance(value, float):
        return show_step(value) if name == "h" else f"{value:.10g}"
    return str(value)


def cell_columns(record: Record) -> list[str]:
    return [shown(name, record[name]) for name in cell_header(record)]


def figure(value: float | None, digits: int = 4) -> str:
    if value == 0:
        return "0"
    return "-" if value is None or math.isnan(value) else f"{value:#.{digits}g}".rstrip(".")


def with_precision(value: float | None, precision: float | None) -> str:
    return figure(value) if precision is None else f"{figure(value)} ± {figure(precision, 2)}"


OF_U = "The distances are those of u, between the two states: |u_R - u_L| times those of F."
_NOISE = (
    "* Noise dominates the weak error, so only its interval means anything. The last column is "
    "roughly how many runs would resolve it, unless it is smaller still."
)
_TRY_CONTROL = (
    "Before adding runs, set control = true under [measure], in a new store. It usually divides "
    "the weak error's variance by a thousand or more."
)


def _estimates(record: Record, kinds: list[ReportedError]) -> list[str]:
    return [with_precision(record[kind.variable], record[kind.precision]) for kind in kinds]


def _with_interval(record: Record, name: str) -> list[str]:
    low, high, _, value, _ = (record[key] for key in ERRORS[name].interval)
    return [figure(value), "-" if high is None else f"[{figure(low, 3)}, {figure(high, 3)}]"]


def _main_table(lead: list[str], rows: list[tuple[list[str], Record]]) -> Table:
    controlled = "weak_N_error" in rows[0][1]
    kinds = [
        e for e in ERRORS.values() if e.is_w1 and not e.option and (e.per_run or not controlled)
    ]
    header = [*lead, "runs", *(kind.label for kind in kinds), "weak 95% interval"]
    if controlled:
        header[-1:] = ["weak error", "95% interval", "due to h", "due to N", "95% interval"]
    lines = []
    for first, r in rows:
        weak = _with_interval(r, "weak")[1:]
        if controlled:
            weak = [
                *_with_interval(r, "weak"),
                figure(r["weak_h_error"]),
                *_with_interval(r, "weak_N"),
            ]
        needed = max(r["weak_runs_needed"] or 0, r.get("weak_N_runs_needed") or 0)
        needs = f"* {needed:.0f}" if needed > r["runs"] else ""
        lines.append([*first, str(r["runs"]), *_estimates(r, kinds), *weak, needs])
    of_u = [OF_U] * ("nu" in rows[0][1])
    if any(line[-1] for line in lines):
        return Table([*header, "needs"], lines, [*of_u, _NOISE, *[_TRY_CONTROL] * (not controlled)])
    return Table(header, [line[:-1] for line in lines], of_u)


def _each_time(record: Record) -> Iterator[tuple[list[str], Record]]:
    for t in record[timed("strong_error")]:
        now = {name: record[timed(name)][t] for name in record if timed(name) in record}
        yield [*cell_columns(record), f"{float(t):g}"], record | now
    worst = {name: record[supremum(name)] for name in record if supremum(name) in record}
    yield [*cell_columns(record), "sup"], record | worst


def _simple_table(rows: list[Record], option: str) -> Table:
    """The errors that this key of [measure] asks for, other than those of the main table."""
    kinds = [error for error in ERRORS.values() if error.option == option and not error.is_w1]
    lines = [cell_columns(r) + _estimates(r, kinds) for r in rows]
    return Table(cell_header(rows[0]) + [kind.label for kind in kinds], lines)


def error_tables(rows: list[Record], brief: bool = False) -> Iterator[tuple[str, Table]]:
    """Titled tables. `brief` leaves out the errors that the sweep file did not ask for."""
    yield "Errors at T", _main_table(cell_header(rows[0]), [(cell_columns(r), r) for r in rows])
    if not brief:
        yield "Other norms at T", _simple_table(rows, "")
    if timed("strong_error") in rows[0]:
        each = [line for r in rows for line in _each_time(r)]
        yield "Errors at each time", _main_table([*cell_header(rows[0]), "t"], each)
    for error in ERRORS.values():
        if error.dims and (names := list(rows[0].get(error.variable, ()))):
            lines = [
                cell_columns(r)
                + [with_precision(r[error.variable][n], r[error.precision][n]) for n in names]
                for r in rows
            ]
            yield f"{error.label.capitalize()} at T", Table(cell_header(rows[0]) + names, lines)
    if "drift_gap_error" in rows[0]:
        yield "Propagation of chaos", _simple_table(rows, "chaos")


def _flat(record: Record, prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in record.items():
        name = f"{prefix}[{key}]" if prefix else key
        yield from _flat(value, name) if isinstance(value, dict) else [(name, value)]


def render(rows: list[Record], format: str, brief: bool = True) -> str:
    if format == "json":
        return json.dumps(rows, indent=1)
    if format == "csv":
        return as_csv([dict(_flat(row)) for row in rows])
    (_, main), *others = error_tables(rows, brief)
    show = RENDERERS[format]
    return "\n\n".join([show(main), *(f"{title}\n\n{show(table)}" for title, table in others)])
