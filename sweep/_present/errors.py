"""What `sweep errors` shows: the tables of each cell's errors."""

from collections.abc import Iterator
from dataclasses import replace

from sweep._analysis.errors import error_table
from sweep._analysis.results import allows_control, results
from sweep._present.numbers import (
    Estimate,
    estimates,
    figure,
    interval,
    with_precision,
    without_rounding,
)
from sweep._present.orders import local_order_columns
from sweep._present.records import cell_keys, cell_records, keyed_table
from sweep._present.remarks import all_remarks
from sweep._present.tables import Column, Listing, Record, Table
from sweep._spec.reported import ERRORS, ReportedError
from sweep._store.reading import Contents
from sweep._time_axis import supremum, timed

# The error due to h is computed and not sampled. Its interval is shown only if it is wider than
# the value divided by this.
_NEGLIGIBLE_WIDTH_DIVISOR = 50

_OF_U = "The distances are those of u, in its own units."
_NOISE = (
    "* Noise dominates the weak error, so only its interval means anything. "
    "About this many runs would resolve it, unless it is smaller still."
)
_NOISE_FOR_PAPER = (
    "Noise dominates some weak errors, so only their intervals mean anything. "
    "About {runs} runs would resolve them, unless they are smaller still."
)
_TRY_CONTROL = (
    "Before adding runs, set control = true under [measure], in a new store. It usually divides "
    "the weak error's variance by a thousand or more."
)
_WIDENED = "! This row failed a check against its other errors, so its interval was widened."
_WIDENED_FOR_PAPER = "A row failed a check against its other errors, so its interval was widened."
_PAPERS_PRECISION = (
    "The paper's weak estimate has the paper's precision, which is not a 95% interval."
)


def errors_listing(contents: Contents, brief: bool = True, for_paper: bool = False) -> Listing:
    """The errors of each cell that was asked of a store.

    `brief` leaves out the tables that the sweep file did not ask for. A table `for_paper` has each
    error's local order beside it, and does not rely on marks to say that a value is noise.
    """
    errors = error_table(results(contents.dataset))
    remarks = all_remarks(errors)
    records = cell_records(errors, contents.asked)
    orders = local_order_columns(errors, records) if for_paper else {}
    tables = error_tables(records, brief, allows_control(errors), for_paper, orders)
    return Listing(tables, records, remarks)


def error_tables(
    records: list[Record],
    brief: bool = False,
    can_control: bool = True,
    for_paper: bool = False,
    orders: dict[str, Column] | None = None,
) -> list[Table]:
    """The tables of these cells. `orders` holds a column to put beside each error that it names."""
    measured = records[0]
    at_T = _main_table("Errors at T", records, can_control, for_paper, orders or {})
    tables = [at_T]

    if not brief:
        tables.append(_other_estimates(records))
    if timed("strong_error") in measured:
        tables.append(_table_by_time(records, for_paper, notes_above=at_T.notes))
    for error in ERRORS.values():
        if error.dims and measured.get(error.variable):
            tables.append(_table_by_function(error, records))
    if "drift_gap_error" in measured:
        columns = [_error_column(error, records) for error in _asked_for_by("chaos")]
        tables.append(_table("Propagation of chaos", records, columns))
    return tables


def runs_needed(record: Record) -> int:
    """The runs that would lift a cell's weak errors out of the noise, or 0 if it has enough."""
    for_whole_error = record["weak_runs_needed"] or 0
    for_part_due_to_N = record.get("weak_N_runs_needed") or 0
    needed = max(for_whole_error, for_part_due_to_N)
    if needed > record["runs"]:
        return round(needed)
    return 0


# The main table


def _main_table(
    title: str,
    records: list[Record],
    can_control: bool,
    for_paper: bool,
    orders: dict[str, Column],
) -> Table:
    """The strong and weak errors, with marks and notes on the rows that need care."""
    is_controlled = "weak_N_error" in records[0]
    columns = [_error_column(ERRORS["strong"], records)]
    columns += _order_of("strong", orders)
    if is_controlled:
        columns += _controlled_weak_columns(records, orders)
    else:
        columns += _plain_weak_columns(records, for_paper)
        columns += _order_of("weak", orders)

    notes = []
    if "nu" in records[0]:
        notes.append(_OF_U)

    needs = [runs_needed(record) for record in records]
    if any(needs):
        columns.append(Column("needs", [f"* {runs}" if runs else "" for runs in needs]))
        notes.append(_NOISE_FOR_PAPER.format(runs=max(needs)) if for_paper else _NOISE)
        if can_control and not is_controlled:
            notes.append(_TRY_CONTROL)

    checks = ["!" if record["weak_widened"] else "" for record in records]
    if any(checks):
        columns.append(Column("check", checks))
        notes.append(_WIDENED_FOR_PAPER if for_paper else _WIDENED)

    table = _table(title, records, columns)
    return replace(table, notes=notes, marks=("needs", "check"))


def _order_of(name: str, orders: dict[str, Column]) -> list[Column]:
    """The column of this error's local orders, or no column."""
    return [orders[name]] if name in orders else []


def _plain_weak_columns(records: list[Record], for_paper: bool) -> list[Column]:
    """The weak error and its interval. A paper has no marks, so noise is left out of it."""
    values = []
    shows_a_value = False
    for record in records:
        if for_paper and _may_be_noise(record):
            values.append(figure(None))
        else:
            values.append(figure(record["weak_error"], 3))
            shows_a_value = True

    heading = "its 95% interval" if shows_a_value else "weak error's 95% interval"
    intervals = [_weak_interval(record) for record in records]
    return [Column("weak error", values), Column(heading, intervals)]


def _may_be_noise(record: Record) -> bool:
    return runs_needed(record) > 0 or record["weak_noise"] is None


def _weak_interval(record: Record) -> str:
    _, low, high = _estimate(ERRORS["weak"], record)
    is_exact = low is not None and low == high
    if is_exact and record["sigma"] == 0:
        return "no noise"
    return interval(low, high)


def _controlled_weak_columns(records: list[Record], orders: dict[str, Column]) -> list[Column]:
    """The weak error, and its parts due to h and to N, which the control variate separates."""
    columns = [Column("weak error", _binned_cells(ERRORS["weak"], records))]
    columns.append(Column("due to h", _due_to_h_cells(records)))
    columns += _order_of("weak_h", orders)
    columns.append(Column("due to N", _binned_cells(ERRORS["weak_N"], records)))
    columns += _order_of("weak_N", orders)
    return columns


def _binned_cells(error: ReportedError, records: list[Record]) -> list[str]:
    """A weak error as it is estimated from the bins, with its interval."""
    column = []
    for record in records:
        binned = record[error.binned]
        column.append(Estimate(binned, record[error.low], record[error.high]))
    return estimates(column)


def _due_to_h_cells(records: list[Record]) -> list[str]:
    column = [_estimate(ERRORS["weak_h"], record) for record in records]
    if any(map(_has_wide_interval, column)):
        return estimates(column)
    return [figure(estimate.value, 3) for estimate in column]


def _has_wide_interval(estimate: Estimate) -> bool:
    if not estimate.value:
        return False
    width = (estimate.high or 0) - (estimate.low or 0)
    return width > estimate.value / _NEGLIGIBLE_WIDTH_DIVISOR


# The further tables


def _other_estimates(records: list[Record]) -> Table:
    """The errors that every sweep measures and that the main table leaves out."""
    columns = []
    for error in _asked_for_by(""):
        if error.name not in ("strong", "weak"):
            columns.append(_error_column(error, records))

    papers = [with_precision(record["weak_error"], record["weak_precision"]) for record in records]
    columns.append(Column("the paper's weak estimate", papers))
    table = _table("Other estimates at T", records, columns)
    return replace(table, notes=[_PAPERS_PRECISION])


def _table_by_time(records: list[Record], for_paper: bool, notes_above: list[str]) -> Table:
    by_time: list[Record] = []
    for record in records:
        by_time += _at_each_time(record)
    table = _main_table(
        "Errors at each time", by_time, can_control=False, for_paper=for_paper, orders={}
    )
    new_notes = [note for note in table.notes if note not in notes_above]
    return replace(table, notes=new_notes)


def _at_each_time(record: Record) -> Iterator[Record]:
    """A cell's record as it is at each time that was measured, and then at its largest."""
    timed_names = [name for name in record if timed(name) in record]
    for t in record[timed("strong_error")]:
        at_t = {name: record[timed(name)][t] for name in timed_names}
        at_t["t"] = f"{float(t):g}"
        yield record | at_t

    largest = {name: record[supremum(name)] for name in record if supremum(name) in record}
    largest["t"] = "sup"
    yield record | largest


def _table_by_function(error: ReportedError, records: list[Record]) -> Table:
    """A table with a column for each test function, or for each observable."""
    columns = []
    for name in records[0][error.variable]:
        column = []
        for record in records:
            value = record[error.variable][name]
            low = record[error.low][name]
            high = record[error.high][name]
            column.append(Estimate(value, low, high))
        columns.append(Column(name, estimates(column)))
    return _table(f"{error.label.capitalize()} at T", records, columns)


# What the tables share


def _asked_for_by(option: str) -> list[ReportedError]:
    """The errors that this key of [measure] asks for. With "", those that are always measured."""
    return [error for error in ERRORS.values() if error.option == option]


def _estimate(error: ReportedError, record: Record) -> Estimate:
    estimate = Estimate(record[error.variable], record[error.low], record[error.high])
    if record["sigma"] == 0:
        return without_rounding(estimate)
    return estimate


def _error_column(error: ReportedError, records: list[Record]) -> Column:
    column = [_estimate(error, record) for record in records]
    return Column(error.label, estimates(column))


def _table(title: str, records: list[Record], columns: list[Column]) -> Table:
    keys = cell_keys(records[0])
    for key in "t", "runs":
        if key in records[0]:
            keys.append(key)
    return keyed_table(title, records, keys, columns)
