"""What `sweep errors` shows: the tables of each cell's errors."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from sweep._analysis.checks import strong_or_w1
from sweep._analysis.errors import error_table
from sweep._analysis.results import allows_control, results
from sweep._analysis.selection import checked_error
from sweep._exceptions import InputError
from sweep._present.numbers import (
    Estimate,
    estimates,
    figure,
    interval,
    is_within_last_digit,
    with_precision,
    without_rounding,
)
from sweep._present.orders import local_order_columns
from sweep._present.records import cell_keys, cell_records, keyed_table
from sweep._present.remarks import (
    W1_IN_PLACE_OF_PSI,
    all_remarks,
    remarks_on_columns,
    without_caution_on_psi,
)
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


def errors_listing(
    contents: Contents,
    brief: bool = True,
    for_paper: bool = False,
    chosen: Sequence[str] | None = None,
) -> Listing:
    """The errors of each cell that was asked of a store. `cells_listing` explains the options."""
    errors = error_table(results(contents.dataset))
    return cells_listing(errors, cell_records(errors, contents.asked), brief, for_paper, chosen)


def cells_listing(
    errors: xr.Dataset,
    records: list[Record],
    brief: bool = True,
    for_paper: bool = False,
    chosen: Sequence[str] | None = None,
    when: str = "T",
) -> Listing:
    """The listing of these cells of a table of errors.

    `brief` leaves out the tables that the sweep file did not ask for. A table `for_paper` has each
    error's local order beside it, and does not rely on marks to say that a value is noise. `chosen`
    names the only errors to list. `when` is the time of the errors, for the titles.
    """
    shown = _shown_errors(records, chosen)
    orders = {}
    if for_paper:
        orders = local_order_columns(errors, records, _with_orders(shown, chosen))
    can_control = allows_control(errors)
    tables = error_tables(records, brief, can_control, for_paper, orders, chosen, when)

    if chosen is not None:
        remarks = remarks_on_columns(errors, [error.name for error in shown])
        return Listing(tables, [_narrowed(record, shown) for record in records], remarks)
    listing = Listing(tables, records, all_remarks(errors))
    if brief and ERRORS["strong"] not in shown:
        return without_caution_on_psi(listing)
    return listing


def error_tables(
    records: list[Record],
    brief: bool = False,
    can_control: bool = True,
    for_paper: bool = False,
    orders: dict[str, Column] | None = None,
    chosen: Sequence[str] | None = None,
    when: str = "T",
) -> list[Table]:
    """The tables of these cells. `orders` holds a column to put beside each error that it names."""
    shown = _shown_errors(records, chosen)
    tables = []
    if _in_main_table(records, chosen):
        title = f"Errors at {when}"
        tables.append(_main_table(title, records, chosen, can_control, for_paper, orders or {}))
    if not brief:
        tables.append(_other_estimates(records, shown))
    if any(timed(error.variable) in records[0] for error in _in_main_table(records, chosen)):
        tables.append(_table_by_time(records, chosen, for_paper, notes_above=tables[0].notes))

    for error in shown:
        if error.dims:
            tables.append(_table_by_function(error, records, when))
    columns = [_error_column(error, records) for error in shown if error.over_paths]
    if columns:
        tables.append(_table("Propagation of chaos", records, columns))
    return tables


def tidy_errors(records: list[Record], chosen: Sequence[str] | None = None) -> list[Record]:
    """Each cell's labels, and the value and the interval of each error that its tables show."""
    variables = []
    for error in _shown_errors(records, chosen):
        variables.append(error.variable)
        if error.has_interval and _is_controlled(records):
            variables.append(error.binned)
        variables += [error.low, error.high]

    rows = []
    for record in records:
        row = {key: record[key] for key in [*cell_keys(record), "runs"]}
        for name in variables:
            if isinstance(record[name], dict):
                row |= {f"{name}[{label}]": value for label, value in record[name].items()}
            else:
                row[name] = record[name]
        rows.append(row)
    return rows


def runs_needed(record: Record, errors: Iterable[ReportedError] = ERRORS.values()) -> int:
    """The runs that would lift these errors of a cell out of the noise, or 0 if it has enough."""
    needed = max((record.get(error.runs_needed) or 0 for error in errors), default=0)
    if needed > record["runs"]:
        return round(needed)
    return 0


# Which errors are shown


def _shown_errors(records: list[Record], chosen: Sequence[str] | None) -> list[ReportedError]:
    """The chosen errors, or else the strong and weak ones and those that the sweep asked for."""
    if chosen is None:
        asked_for = [error for error in ERRORS.values() if error.option]
        shown = [ERRORS[_strong_or_w1(records)], ERRORS["weak"]]
        shown += [error for error in asked_for if _is_measured(error, records)]
    elif not chosen:
        raise InputError("The list of errors is empty. Name one, such as w1, or leave it out.")
    else:
        shown = list(dict.fromkeys(map(checked_error, chosen)))

    for error in shown:
        if error.option and not _is_measured(error, records):
            raise InputError(
                f"These results have no {error.variable}. Ask for {error.option} under [measure]."
            )
        lost = _needed_variables(error) - records[0].keys()
        if lost:
            raise InputError(
                f"The table needs {min(lost)}. Keep all the variables, and choose the columns by "
                'name, as in sweep.table(results, ["w1"]).'
            )
    return shown


def _strong_or_w1(records: list[Record]) -> str:
    """Which of the two strong errors to show for these rows."""
    columns = {}
    for name in records[0].keys() & {"strong_error", "w1_error"}:
        columns[name] = ("row", np.array([record[name] for record in records], float))
    return strong_or_w1(xr.Dataset(columns))


def _is_measured(error: ReportedError, records: list[Record]) -> bool:
    measured = records[0]
    if error.option == "chaos":  # Every table has `chaos_error`, even if it was not measured.
        return ERRORS["drift_gap"].variable in measured
    if error.dims:
        return bool(measured.get(error.variable))
    return error.variable in measured


def _is_controlled(records: list[Record]) -> bool:
    return _is_measured(ERRORS["weak_N"], records)


def _needed_variables(error: ReportedError) -> set[str]:
    return {error.variable, error.low, error.high, *error.interval}


def _in_main_table(records: list[Record], chosen: Sequence[str] | None) -> list[ReportedError]:
    shown = _shown_errors(records, chosen)
    return [error for error in shown if not error.dims and not error.over_paths]


def _with_orders(shown: list[ReportedError], chosen: Sequence[str] | None) -> list[str]:
    """The errors that get local orders. By default, the weak error leaves them to its two parts."""
    names = [error.name for error in shown if not error.dims and not error.over_paths]
    if chosen is None and "weak_N" in names:
        names.remove("weak")
    return names


def _narrowed(record: Record, shown: list[ReportedError]) -> Record:
    """The record without the variables of the other errors."""
    unwanted = set()
    for error in ERRORS.values():
        if error not in shown:
            unwanted |= _needed_variables(error)
            unwanted |= {error.precision, error.unseen, f"{error.name}_widened"}
    unwanted |= {twin(name) for name in unwanted for twin in (timed, supremum)}
    return {key: value for key, value in record.items() if key not in unwanted}


# The main table


def _main_table(
    title: str,
    records: list[Record],
    chosen: Sequence[str] | None,
    can_control: bool,
    for_paper: bool,
    orders: dict[str, Column],
) -> Table:
    """The errors that are one number for a cell, with marks and notes on rows that need care."""
    shown = _in_main_table(records, chosen)
    columns = []
    for error in shown:
        columns += _columns_of(error, records, for_paper)
        columns += _order_of(error.name, orders)

    notes = []
    if "nu" in records[0]:
        notes.append(_OF_U)
    if chosen is None and ERRORS["w1"] in shown:
        notes.append(W1_IN_PLACE_OF_PSI)

    needs = [runs_needed(record, shown) for record in records]
    if any(needs):
        columns.append(Column("needs", [f"* {runs}" if runs else "" for runs in needs]))
        notes.append(_NOISE_FOR_PAPER.format(runs=max(needs)) if for_paper else _NOISE)
        if can_control and not _is_controlled(records):
            notes.append(_TRY_CONTROL)

    checks = ["!" if record.get("weak_widened") else "" for record in records]
    if any(checks) and any(error.has_interval for error in shown):
        columns.append(Column("check", checks))
        notes.append(_WIDENED_FOR_PAPER if for_paper else _WIDENED)

    table = _table(title, records, columns)
    return replace(table, notes=notes, marks=("needs", "check"))


def _columns_of(error: ReportedError, records: list[Record], for_paper: bool) -> list[Column]:
    """An error's columns. The control variate splits the weak error into parts due to h and N."""
    if error.name == "weak" and not _is_controlled(records):
        return _plain_weak_columns(records, for_paper)
    if error.name == "weak":
        return [Column("weak error", _binned_cells(error, records))]
    if error.name == "weak_h":
        return [Column("due to h", _due_to_h_cells(records))]
    if error.name == "weak_N":
        return [Column("due to N", _binned_cells(error, records))]
    return [_error_column(error, records)]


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
    # Without noise, only the reference's error parts the two ends.
    is_exact = is_within_last_digit(low, high, digits=3) and not record["weak_noise"]
    if is_exact and record["sigma"] == 0:
        return "no noise"
    return interval(low, high)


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


def _other_estimates(records: list[Record], shown: list[ReportedError]) -> Table:
    """The errors that every sweep measures and that the main table leaves out."""
    columns = []
    for error in ERRORS.values():
        if not error.option and error not in shown:
            columns.append(_error_column(error, records))

    papers = [with_precision(record["weak_error"], record["weak_precision"]) for record in records]
    columns.append(Column("the paper's weak estimate", papers))
    table = _table("Other estimates at T", records, columns)
    return replace(table, notes=[_PAPERS_PRECISION])


def _table_by_time(
    records: list[Record], chosen: Sequence[str] | None, for_paper: bool, notes_above: list[str]
) -> Table:
    by_time: list[Record] = []
    for record in records:
        by_time += _at_each_time(record)
    table = _main_table(
        "Errors at each time", by_time, chosen, can_control=False, for_paper=for_paper, orders={}
    )
    new_notes = [note for note in table.notes if note not in notes_above]
    return replace(table, notes=new_notes)


def _at_each_time(record: Record) -> Iterator[Record]:
    """A cell's record as it is at each time that was measured, and then at its largest."""
    timed_names = [name for name in record if timed(name) in record]
    for t in record[timed(timed_names[0])]:
        at_t = {name: record[timed(name)][t] for name in timed_names}
        at_t["t"] = f"{float(t):g}"
        yield record | at_t

    largest = {name: record[supremum(name)] for name in record if supremum(name) in record}
    largest["t"] = "sup"
    yield record | largest


def _table_by_function(error: ReportedError, records: list[Record], when: str) -> Table:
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
    return _table(f"{error.label.capitalize()} at {when}", records, columns)


# What the tables share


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
