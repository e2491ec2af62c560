"""The tables of errors."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace

from sweep._present.numbers import Estimate, estimates, figure, interval, with_precision
from sweep._present.records import cell_columns, cell_header, flat
from sweep._present.tables import Record, Table, as_csv, rendered, with_notes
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
_WIDENED = "! This row failed a check against its other errors, so its interval was widened."

_Columns = dict[str, list[str]]


def _estimate(error: ReportedError, record: Record) -> Estimate:
    return record[error.variable], record[error.low], record[error.high]


def _columns(errors: list[ReportedError], rows: list[Record]) -> _Columns:
    return {error.label: estimates([_estimate(error, r) for r in rows]) for error in errors}


def _controlled(name: str, rows: list[Record]) -> list[str]:
    low, high, _, value, _ = ERRORS[name].interval
    return estimates([(r[value], r[low], r[high]) for r in rows])


def _due_to_h(rows: list[Record]) -> list[str]:
    """This error is computed and not sampled, so its interval is shown only where it matters."""
    column = [_estimate(ERRORS["weak_h"], r) for r in rows]
    if any(value and (high or 0) - (low or 0) > value / 50 for value, low, high in column):
        return estimates(column)
    return [figure(value, 3) for value, _, _ in column]


def runs_needed(record: Record) -> int:
    """The runs that would lift a cell's weak errors out of the noise, or 0 if it has enough."""
    needed = max(record["weak_runs_needed"] or 0, record.get("weak_N_runs_needed") or 0)
    return round(needed) if needed > record["runs"] else 0


def _table(title: str, rows: list[Record], columns: _Columns, *notes: str) -> Table:
    further = [key for key in ("t", "runs") if key in rows[0]]
    lines = [
        [*cell_columns(r), *(str(r[key]) for key in further), *values]
        for r, *values in zip(rows, *columns.values(), strict=True)
    ]
    keys = cell_header(rows[0]) + further
    return Table([*keys, *columns], lines, list(notes), title, len(keys))


def _main_table(title: str, rows: list[Record]) -> Table:
    columns, notes = _columns([ERRORS["strong"]], rows), [OF_U] * ("nu" in rows[0])
    if controlled := "weak_N_error" in rows[0]:
        columns["weak error"] = _controlled("weak", rows)
        columns["due to h"] = _due_to_h(rows)
        columns["due to N"] = _controlled("weak_N", rows)
    else:
        columns["weak error"] = [figure(r["weak_error"], 3) for r in rows]
        columns["its 95% interval"] = [interval(r["weak_low"], r["weak_high"]) for r in rows]
    if any(needs := list(map(runs_needed, rows))):
        columns["needs"] = [f"* {runs}" if runs else "" for runs in needs]
        notes += [_NOISE] + [_TRY_CONTROL] * (not controlled)
    if any(r["weak_widened"] for r in rows):
        columns["check"] = ["!" if r["weak_widened"] else "" for r in rows]
        notes.append(_WIDENED)
    return _table(title, rows, columns, *notes)


def _each_time(record: Record) -> Iterator[Record]:
    for t in record[timed("strong_error")]:
        now = {name: record[timed(name)][t] for name in record if timed(name) in record}
        yield record | now | {"t": f"{float(t):g}"}
    yield record | {k: record[supremum(k)] for k in record if supremum(k) in record} | {"t": "sup"}


def _asked_for(option: str) -> list[ReportedError]:
    return [error for error in ERRORS.values() if error.option == option]


def _other_estimates(rows: list[Record]) -> Table:
    others = [error for error in _asked_for("") if error.name not in ("strong", "weak")]
    papers = [with_precision(r["weak_error"], r["weak_precision"]) for r in rows]
    columns = _columns(others, rows) | {"the paper's weak estimate": papers}
    note = "The paper's weak estimate has the paper's precision, which is not a 95% interval."
    return _table("Other estimates at T", rows, columns, note)


def _by_name(error: ReportedError, name: str, rows: list[Record]) -> list[str]:
    return estimates(
        [(r[error.variable][name], r[error.low][name], r[error.high][name]) for r in rows]
    )


def error_tables(rows: list[Record], brief: bool = False) -> Iterator[Table]:
    """`brief` leaves out the further errors that the sweep file did not ask for."""
    yield (main := _main_table("Errors at T", rows))
    if not brief:
        yield _other_estimates(rows)
    if timed("strong_error") in rows[0]:
        each = _main_table("Errors at each time", [at for r in rows for at in _each_time(r)])
        yield replace(each, notes=[note for note in each.notes if note not in main.notes])
    for error in ERRORS.values():
        if error.dims and (names := rows[0].get(error.variable)):
            columns = {name: _by_name(error, name, rows) for name in names}
            yield _table(f"{error.label.capitalize()} at T", rows, columns)
    if "drift_gap_error" in rows[0]:
        yield _table("Propagation of chaos", rows, _columns(_asked_for("chaos"), rows))


def render(rows: list[Record], format: str, brief: bool = True, notes: Sequence[str] = ()) -> str:
    if format == "json":
        return json.dumps(rows, indent=1)
    if format == "csv":
        return as_csv([dict(flat(row)) for row in rows])
    *first, last = error_tables(rows, brief)
    return rendered([*first, with_notes(last, notes)], format)
