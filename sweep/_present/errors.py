"""The tables of errors."""

import json
from collections.abc import Callable, Iterator
from dataclasses import replace

from sweep._present.numbers import figure, interval, plus_minus
from sweep._present.records import cell_columns, cell_header, flat
from sweep._present.tables import Record, Table, as_csv, rendered
from sweep._spec.reported import ERRORS, ReportedError
from sweep._time_axis import supremum, timed

OF_U = "The distances are those of u: |u_R - u_L| times those of F."
_NOISE = (
    "* Noise dominates the weak error, so only its interval means anything. "
    "About this many runs would resolve it, unless it is smaller still."
)
_TRY_CONTROL = (
    "Before adding runs, set control = true under [measure], in a new store. It usually divides "
    "the weak error's variance by a thousand or more."
)

_Columns = dict[str, Callable[[Record], str]]


def _estimate(error: ReportedError) -> _Columns:
    return {error.label: lambda r: plus_minus(r[error.variable], r[error.precision])}


def _controlled(name: str) -> Callable[[Record], str]:
    low, high, _, value, _ = ERRORS[name].interval
    return lambda r: plus_minus(r[value], r[high] and max(r[high] - r[value], r[value] - r[low]))


def _runs_needed(record: Record) -> str:
    needed = max(record["weak_runs_needed"] or 0, record.get("weak_N_runs_needed") or 0)
    return f"* {needed:.0f}" if needed > record["runs"] else ""


def _table(title: str, rows: list[Record], columns: _Columns, *notes: str) -> Table:
    further = [key for key in ("t", "runs") if key in rows[0]]
    lines = [
        [*cell_columns(r), *(str(r[key]) for key in further), *(f(r) for f in columns.values())]
        for r in rows
    ]
    keys = cell_header(rows[0]) + further
    return Table([*keys, *columns], lines, list(notes), title, len(keys))


def _main_table(title: str, rows: list[Record]) -> Table:
    columns, notes = _estimate(ERRORS["strong"]), [OF_U] * ("nu" in rows[0])
    if controlled := "weak_N_error" in rows[0]:
        columns["weak error"] = _controlled("weak")
        columns["due to h"] = lambda r: figure(r["weak_h_error"], 3)
        columns["due to N"] = _controlled("weak_N")
    else:
        columns["weak error"] = lambda r: figure(r["weak_error"], 3)
        columns["its 95% interval"] = lambda r: interval(r["weak_low"], r["weak_high"])
    if any(map(_runs_needed, rows)):
        columns["needs"] = _runs_needed
        notes += [_NOISE] + [_TRY_CONTROL] * (not controlled)
    return _table(title, rows, columns, *notes)


def _each_time(record: Record) -> Iterator[Record]:
    for t in record[timed("strong_error")]:
        now = {name: record[timed(name)][t] for name in record if timed(name) in record}
        yield record | now | {"t": f"{float(t):g}"}
    yield record | {k: record[supremum(k)] for k in record if supremum(k) in record} | {"t": "sup"}


def _asked_for(option: str) -> _Columns:
    kinds = [error for error in ERRORS.values() if error.option == option]
    return {label: column for kind in kinds for label, column in _estimate(kind).items()}


def _by_name(error: ReportedError, name: str) -> Callable[[Record], str]:
    return lambda r: plus_minus(r[error.variable][name], r[error.precision][name])


def error_tables(rows: list[Record], brief: bool = False) -> Iterator[Table]:
    """`brief` leaves out the further errors that the sweep file did not ask for."""
    yield (main := _main_table("Errors at T", rows))
    if not brief:
        others = _asked_for("")
        others["the paper's weak estimate"] = others.pop("weak error")
        del others["strong error"]
        yield _table("Other estimates at T", rows, others)
    if timed("strong_error") in rows[0]:
        each = _main_table("Errors at each time", [at for r in rows for at in _each_time(r)])
        yield replace(each, notes=[note for note in each.notes if note not in main.notes])
    for error in ERRORS.values():
        if error.dims and (names := rows[0].get(error.variable)):
            columns = {name: _by_name(error, name) for name in names}
            yield _table(f"{error.label.capitalize()} at T", rows, columns)
    if "drift_gap_error" in rows[0]:
        yield _table("Propagation of chaos", rows, _asked_for("chaos"))


def render(rows: list[Record], format: str, brief: bool = True) -> str:
    if format == "json":
        return json.dumps(rows, indent=1)
    if format == "csv":
        return as_csv([dict(flat(row)) for row in rows])
    return rendered(list(error_tables(rows, brief)), format)
