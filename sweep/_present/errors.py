"""The tables of errors."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from sweep._present.local_orders import Orders
from sweep._present.numbers import (
    Estimate,
    estimates,
    figure,
    interval,
    with_precision,
    without_rounding,
)
from sweep._present.records import Columns, cell_header, keyed_table
from sweep._present.tables import DATA_FORMATS, Record, Table, as_data, rendered
from sweep._spec.reported import ERRORS, ReportedError
from sweep._time_axis import supremum, timed

OF_U = "The distances are those of u, in its own units."
_NOISE = (
    "* Noise dominates the weak error, so only its interval means anything. "
    "About this many runs would resolve it, unless it is smaller still."
)
_NOISE_UNMARKED = (
    "Noise dominates some weak errors, so only their intervals mean anything. "
    "About {} runs would resolve them, unless they are smaller still."
)
_TRY_CONTROL = (
    "Before adding runs, set control = true under [measure], in a new store. It usually divides "
    "the weak error's variance by a thousand or more."
)
_WIDENED = "! This row failed a check against its other errors, so its interval was widened."


def _estimate(error: ReportedError, record: Record) -> Estimate:
    found = record[error.variable], record[error.low], record[error.high]
    return found if record["sigma"] or error.dims else without_rounding(*found)


def _weak_interval(record: Record) -> str:
    _, low, high = _estimate(ERRORS["weak"], record)
    is_certain = record["sigma"] == 0 and low is not None and low == high
    return "no noise" if is_certain else interval(low, high)


def _columns(errors: list[ReportedError], rows: list[Record]) -> Columns:
    return {error.label: estimates([_estimate(error, r) for r in rows]) for error in errors}


def _controlled(name: str, rows: list[Record]) -> list[str]:
    low, high, _, value, _ = ERRORS[name].interval
    return estimates([(r[value], r[low], r[high]) for r in rows])


def _due_to_h(rows: list[Record]) -> list[str]:
    """The error due to h is computed and not sampled, so its interval is shown only if wide."""
    column = [_estimate(ERRORS["weak_h"], r) for r in rows]
    if any(value and (high or 0) - (low or 0) > value / 50 for value, low, high in column):
        return estimates(column)
    return [figure(value, 3) for value, _, _ in column]


def runs_needed(record: Record) -> int:
    """The runs that would lift a cell's weak errors out of the noise, or 0 if it has enough."""
    needed = max(record["weak_runs_needed"] or 0, record.get("weak_N_runs_needed") or 0)
    return round(needed) if needed > record["runs"] else 0


def _table(title: str, rows: list[Record], columns: Columns, *notes: str) -> Table:
    keys = cell_header(rows[0]) + [key for key in ("t", "runs") if key in rows[0]]
    return replace(keyed_table(title, rows, keys, columns), notes=list(notes))


def _main_table(
    title: str, rows: list[Record], can_control: bool = False, orders: Orders | None = None
) -> Table:
    """With `orders` the table is for a paper, which has no marks to say that a value is noise."""

    def order_of(name: str) -> Columns:
        heading, values = (orders or {}).get(name, ("", []))
        # Trailing spaces keep the headings of several such columns apart.
        return {heading + " " * len(columns): values} if values else {}

    columns, notes = _columns([ERRORS["strong"]], rows), [OF_U] if "nu" in rows[0] else []
    columns |= order_of("strong")
    if controlled := "weak_N_error" in rows[0]:
        columns["weak error"] = _controlled("weak", rows)
        columns["due to h"] = _due_to_h(rows)
        columns |= order_of("weak_h")
        columns["due to N"] = _controlled("weak_N", rows)
        columns |= order_of("weak_N")
    else:
        hidden = [orders is not None and (runs_needed(r) or r["weak_noise"] is None) for r in rows]
        values = [None if hide else r["weak_error"] for r, hide in zip(rows, hidden, strict=True)]
        columns["weak error"] = [figure(value, 3) for value in values]
        heading = "weak error's 95% interval" if all(hidden) else "its 95% interval"
        columns[heading] = [_weak_interval(r) for r in rows]
        columns |= order_of("weak")
    if any(needs := list(map(runs_needed, rows))):
        columns["needs"] = [f"* {runs}" if runs else "" for runs in needs]
        notes.append(_NOISE if orders is None else _NOISE_UNMARKED.format(max(needs)))
        notes += [_TRY_CONTROL] if can_control and not controlled else []
    if any(r["weak_widened"] for r in rows):
        columns["check"] = ["!" if r["weak_widened"] else "" for r in rows]
        notes.append(_WIDENED if orders is None else _WIDENED.replace("! This", "A"))
    table = _table(title, rows, columns, *notes)
    return replace(table, header=[name.strip() for name in table.header], marks=("needs", "check"))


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


def error_tables(
    rows: list[Record], brief: bool = False, can_control: bool = True, orders: Orders | None = None
) -> Iterator[Table]:
    """The tables of errors. `brief` leaves out those that the sweep file did not ask for."""
    yield (main := _main_table("Errors at T", rows, can_control, orders))
    if not brief:
        yield _other_estimates(rows)
    if timed("strong_error") in rows[0]:
        by_time = [at for r in rows for at in _each_time(r)]
        each = _main_table("Errors at each time", by_time, orders=None if orders is None else {})
        yield replace(each, notes=[note for note in each.notes if note not in main.notes])
    for error in ERRORS.values():
        if error.dims and (names := rows[0].get(error.variable)):
            found: list[tuple[Any, ...]] = [_estimate(error, r) for r in rows]
            columns = {n: estimates([(v[n], lo[n], hi[n]) for v, lo, hi in found]) for n in names}
            yield _table(f"{error.label.capitalize()} at T", rows, columns)
    if "drift_gap_error" in rows[0]:
        yield _table("Propagation of chaos", rows, _columns(_asked_for("chaos"), rows))


def render(
    rows: list[Record],
    format: str,
    brief: bool = True,
    notes: Sequence[str] = (),
    can_control: bool = True,
    orders: Orders | None = None,
) -> str:
    if format in DATA_FORMATS:
        return as_data(rows, format)
    return rendered(error_tables(rows, brief, can_control, orders), format, notes)
