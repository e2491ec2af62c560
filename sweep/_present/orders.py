"""What `sweep rates` shows: the fitted orders, or the local orders that papers print.

A line is the set of cells that differ only along one axis. A fitted order has a record for each
line, and a local order has one for each point.
"""

from collections import Counter, defaultdict
from dataclasses import replace

import xarray as xr

from sweep._analysis.checks import strong_or_w1
from sweep._analysis.errors import error_table
from sweep._analysis.orders.local_orders import local_table
from sweep._analysis.orders.rates import default_axes, default_rates, rate_table
from sweep._analysis.results import results
from sweep._analysis.selection import at_time, is_tied
from sweep._exceptions import InputError
from sweep._present.numbers import Estimate, estimates, order_interval, without_rounding
from sweep._present.records import cell_keys, keyed_table, point_records, shown, viscosity_key
from sweep._present.remarks import W1_IN_PLACE_OF_PSI, remarks_on, without_caution_on_psi
from sweep._present.tables import MISSING, Column, Listing, Record, Table
from sweep._remarks import Kind, Remark
from sweep._spec.reported import ERRORS

# Any other key of an order's record is a setting of a study.
_NOT_SETTINGS = {"error", "along", "proved", "N", "h", "sigma", "sigma2", "nu", "t"}
_NOT_SETTINGS |= {"function", "observable", "order", "order_low", "order_high", "settled"}
_NOT_SETTINGS |= {"points", "floor", "note", "remarks", "value", "value_low", "value_high"}

# A brief table has a letter and a short note for each kind of remark.
_BRIEF_NOTES = {
    Kind.NOT_SETTLED: ("s", "Not settled: this grid does not show the asymptotic order yet."),
    Kind.STAIRCASE: (
        "e",
        "Not settled: an error that falls faster than the noise's, such as the staircase's own 1/N "
        "from the start, still hides it. Add larger N.",
    ),
    Kind.WIDENED: ("w", "The interval was widened, as the local orders still drift a little."),
    Kind.FLOOR: ("f", "The fit allows for a floor."),
    Kind.LOST_IN_NOISE: ("n", "Points that are lost in noise were left out."),
    Kind.LEFT_OUT: ("p", "Other points were left out. --all says which, and why."),
    Kind.TRY_CONTROL: ("c", "Setting control = true under [measure] would resolve them."),
    Kind.BELOW_PROVED: ("b", "The interval lies below the proved order."),
    Kind.PSI_IS_OFF: ("t", "The paper's estimator is off the exact W1 here: fit w1."),
}
_FIT_HEADINGS = ["error", "order", "95% interval", "settled", "proved", "points", "note"]

# In a record `error` is the error's name, so the variables that hold its size are renamed.
_VALUE_NAMES = {"error": "value", "error_low": "value_low", "error_high": "value_high"}
# A table of local orders names these axes of the grid. The one that varies comes last.
_GRID_KEYS = {"N": ["h", "N"], "h": ["N", "h"], "path": ["N"]}
_MEANING_OF_LOCAL = (
    "Each order comes from its row and the one before it, and assumes no model. It is left out "
    "where either error is not resolved."
)


def orders_listing(
    store: str,
    error: str | None = None,
    along: str | None = None,
    t: str | None = None,
    brief: bool = True,
    local: bool = False,
) -> Listing:
    """A store's orders of convergence: fitted along each line, or `local` to each point."""
    errors = error_table(results(store))
    fits = default_rates(errors, error, along, t)
    lines = rate_records(*fits)
    if not any(map(_has_enough_points, lines)):
        remedy = "Add values of N or h, or finish the sweep"
        if is_tied(errors):
            remedy = "Use --along path"
        raise InputError(
            f"{store}: no line of the grid has two points, which an order needs. {remedy}."
        )
    remarks = remarks_on(errors, [fit.error for fit in fits])

    def listing_of(fits: list[xr.Dataset]) -> Listing:
        if local:
            return local_listing([local_table(errors, fit.error, fit.along, t) for fit in fits], t)
        return fitted_listing(rate_records(*fits), brief)

    listing = replace(listing_of(fits), remarks=remarks)
    is_psi_off = "w1" in (strong_or_w1(errors), strong_or_w1(at_time(errors, t)))
    if error or not brief or not is_psi_off:
        return listing

    # The records keep the orders of Ψ, which a program may look for.
    *earlier, last = listing_of(_with_w1_for_psi(fits, errors, t)).tables
    last = replace(last, notes=[W1_IN_PLACE_OF_PSI, *last.notes])
    return without_caution_on_psi(replace(listing, tables=[*earlier, last]))


def _with_w1_for_psi(fits: list[xr.Dataset], errors: xr.Dataset, t: str | None) -> list[xr.Dataset]:
    """The fits, with one of the exact W1 in the place of each one of Ψ."""
    replaced = []
    for fit in fits:
        if fit.error == "strong":
            replaced.append(rate_table(errors, "w1", fit.along, t))
        elif fit.error != "w1":
            replaced.append(fit)
    return replaced


def result_listing(
    result: xr.Dataset,
    t: float | str | None,
    remarks: list[Remark],
    remarks_by_note: dict[str, list[Remark]],
) -> Listing:
    """The listing of what `sweep.rates` or `sweep.local_orders` gave, or of a selection from it."""
    no_points = "No line of these results has any point, so there is no table of orders."
    if "settled" not in result:
        listing = local_listing([result], t)
        if not listing.tables:
            raise InputError(no_points)
        return replace(listing, remarks=remarks)

    lines = []
    knows_every_note = True
    for line in point_records(result):
        note = line["note"]
        if note and note not in remarks_by_note:
            # The kinds of its remarks are lost, so the note is shown whole.
            knows_every_note = False
            line["remarks"] = [Remark(Kind.LEFT_OUT, note)]
        else:
            line["remarks"] = remarks_by_note.get(note, [])
        if line["points"] or _has_left_out_points(line):
            lines.append(line)
    if not lines:
        raise InputError(no_points)
    return replace(fitted_listing(lines, brief=knows_every_note), remarks=remarks)


# Fitted orders


def rate_records(*fits: xr.Dataset) -> list[Record]:
    """One record for each line that has any point, in these results of `rate_table`."""
    lines = []
    for fit in fits:
        for line in point_records(fit):
            line["remarks"] = line["remarks"].items
            if line["points"] or _has_left_out_points(line):
                lines.append(line)
    return lines


def _has_left_out_points(line: Record) -> bool:
    return any(remark.kind in (Kind.LEFT_OUT, Kind.LOST_IN_NOISE) for remark in line["remarks"])


def _has_enough_points(line: Record) -> bool:
    """Whether the line has an order, or has points whose remarks say why it has none."""
    return line["points"] > 1 or _has_left_out_points(line)


def _has_order(record: Record) -> bool:
    return record.get("order") is not None


def fitted_listing(lines: list[Record], brief: bool = True) -> Listing:
    """The listing of these lines. If none has an order, a brief table would be empty."""
    table = rates_table(lines, brief and any(map(_has_order, lines)))
    records = []
    for line in lines:
        record = dict(line)
        del record["remarks"]  # Their sentences are in the record's note.
        records.append(record)
    return Listing([table], records)


def rates_table(lines: list[Record], brief: bool = False) -> Table:
    """The table of orders, measured ones first. `brief` keeps only those, with short notes."""
    lines = _without_repeats(lines)
    listed = list(filter(_has_order, lines))
    if not brief:
        listed += [line for line in lines if not _has_order(line)]

    settings = _setting_keys(lines[0])
    mark_remarks = _mark_with_letters if brief else _mark_with_numbers
    marks_by_note: dict[str, str] = {}
    rows = []
    for line in listed:
        marks = mark_remarks(line, marks_by_note)
        row = [shown(key, line[key]) for key in settings]
        row += [line["along"], _fixed_axis(line), _error_name(line)]
        row += _fit_cells(line)
        row.append(",".join(dict.fromkeys(marks)))
        rows.append(row)

    notes = [f"{mark}: {note}" for note, mark in marks_by_note.items()]
    if brief:
        notes += _notes_on_missing_orders(lines)
    keys = [*settings, "along", "at"]
    header = keys + _FIT_HEADINGS
    return Table(header, rows, notes, "Orders of convergence", keys=len(keys), marks=("note",))


def _mark_with_letters(line: Record, marks_by_note: dict[str, str]) -> list[str]:
    """Return a letter for each kind of remark on the line, and enter their short notes."""
    marks = []
    for remark in line["remarks"]:
        if remark.kind in _BRIEF_NOTES:
            letter, note = _BRIEF_NOTES[remark.kind]
            marks_by_note[note] = letter
            marks.append(letter)
    return marks


def _mark_with_numbers(line: Record, marks_by_note: dict[str, str]) -> list[str]:
    """Return a number for each remark on the line, and enter the sentences that are new."""
    marks = []
    for remark in line["remarks"]:
        next_number = str(len(marks_by_note) + 1)
        marks.append(marks_by_note.setdefault(remark.sentence, next_number))
    return marks


def _fixed_axis(line: Record) -> str:
    """The value of N or h that is held fixed along the line, such as "h = 1/8"."""
    axis = {"N": "h", "h": "N"}.get(line["along"])
    if axis is None or not line[axis]:
        return MISSING
    return f"{axis} = {shown(axis, line[axis])}"


def _error_name(line: Record) -> str:
    """The error's name, followed by that of its test function or observable if it has one."""
    function = line.get("function", line.get("observable", ""))
    return f"{line['error']} {function}".strip()


def _fit_cells(line: Record) -> list[str]:
    """The cells under the headings from "order" to "points"."""
    limits = MISSING
    settled = MISSING
    if _has_order(line):
        limits = order_interval(line["order_low"], line["order_high"])
        settled = "yes" if line["settled"] else "no"
    proved = f"{line['proved']:g}" if line["proved"] else MISSING
    return [_order_cell(line), limits, settled, proved, str(line["points"])]


def _notes_on_missing_orders(lines: list[Record]) -> list[str]:
    """A note for each error and axis that says why lines of the grid gave no order."""
    totals: Counter[str] = Counter()
    without_order: Counter[tuple[str, str]] = Counter()
    for line in lines:
        subject = f"{line['error']} along {line['along']}"
        totals[subject] += 1
        if not _has_order(line):
            without_order[subject, _why_no_order(line)] += 1

    notes = []
    for (subject, reason), count in without_order.items():
        total = totals[subject]
        share = f", on {count} of {total} lines" if total > 1 else ""
        notes.append(f"{subject}{share}. {reason}")
    return notes


def _why_no_order(line: Record) -> str:
    """The cause, and then the remedy if there is one."""
    sentences = []
    for kind in Kind.NO_ORDER, Kind.TRY_CONTROL:
        sentences += [remark.sentence for remark in line["remarks"] if remark.kind is kind]
    return " ".join(sentences)


# Local orders


def local_listing(local_orders: list[xr.Dataset], t: float | str | None = None) -> Listing:
    """A table for each of these results of `local_table`, which are of one error along one axis."""
    tables = []
    records = []
    for local in local_orders:
        points = _local_records(local)
        if points:
            tables.append(_local_orders_table(points, t))
            records += points

    if tables:
        notes_on_points = dict.fromkeys(point["note"] for point in records if point["note"])
        tables[-1] = replace(tables[-1], notes=[_MEANING_OF_LOCAL, *notes_on_points])
    return Listing(tables, records)


def local_order_columns(
    errors: xr.Dataset, cells: list[Record], names: list[str]
) -> dict[str, Column]:
    """These errors' local orders, to print beside the cells: in N if it varies, and else in h."""
    axes = default_axes(errors)
    if not axes:
        return {}
    along = axes[0]
    heading = "order in h" if along == "h" else "order in N"
    keys = cell_keys(cells[0])

    columns = {}
    constant_part = "weak_N" if along == "h" else "weak_h"
    for name in names:
        if name == constant_part:
            continue
        points = _local_records(local_table(errors, name, along, None))
        orders = {_values(point, keys): _order_cell(point) for point in points}
        column = [orders.get(_values(cell, keys), MISSING) for cell in cells]
        columns[name] = Column(heading, column)
    return columns


def _local_records(local: xr.Dataset) -> list[Record]:
    """One record for each point that has an error, line by line, and from coarse to fine."""
    local = local.rename(_VALUE_NAMES)
    if "h" in local.dims:
        local = local.sortby("h", ascending=False)
    if local.attrs["along"] == "h":
        grid_dims = ["N", "h"]
    else:
        grid_dims = ["h", "N"]
        if "N" in local.dims:
            local = local.sortby("N")

    local = local.transpose(..., *(dim for dim in grid_dims if dim in local.dims))
    return [point for point in point_records(local) if point["value"] is not None]


def _local_orders_table(points: list[Record], t: float | str | None) -> Table:
    points = _without_repeats(points)
    first = points[0]
    error = ERRORS[first["error"]]
    along = first["along"]

    title = f"Local orders of {error.name} along {along}"
    if t is not None:
        title += f" at t = {t}"
    keys = [*_setting_keys(first), *error.dims, *_GRID_KEYS[along]]
    keys = [key for key in keys if first[key] is not None]

    columns = []
    if along == "path":
        columns.append(Column("h", [shown("h", point["h"]) for point in points]))
    # Only the errors of test functions and of observables have a sign.
    heading = f"|{error.label}|" if error.dims else error.label
    columns.append(Column(heading, estimates([_local_error(point) for point in points])))
    columns.append(Column("order", [_order_cell(point) for point in points]))
    columns.append(Column("95% interval", [_local_interval(point) for point in points]))
    return keyed_table(title, points, keys, columns)


def _local_error(point: Record) -> Estimate:
    estimate = Estimate(point["value"], point["value_low"], point["value_high"])
    if point["sigma"] == 0:
        return without_rounding(estimate)
    return estimate


def _local_interval(point: Record) -> str:
    """The order's interval. An order that noise hides can still have a limit on one side."""
    low = point["order_low"]
    high = point["order_high"]
    if low is None and high is None:
        return MISSING
    return order_interval(low, high)


# What both kinds of order share


def _order_cell(record: Record) -> str:
    if not _has_order(record):
        return MISSING
    return f"{record['order']:.2f}"


def _values(record: Record, keys: list[str]) -> tuple[object, ...]:
    return tuple(record[key] for key in keys)


def _setting_keys(record: Record) -> list[str]:
    """The keys of an order's record that name the settings of a study, and then the viscosity."""
    settings = [key for key in record if key not in _NOT_SETTINGS]
    return [*settings, viscosity_key(record)]


def _without_repeats(records: list[Record]) -> list[Record]:
    """The records, with an error that does not depend on N given only once along h.

    Of the lines that differ only in N, the one with the most points stands for all.
    """
    points_by_N: defaultdict[object, Counter[int]] = defaultdict(Counter)
    for record in filter(_is_free_of_N, records):
        settings = _values(record, _setting_keys(record))
        points_by_N[settings][record["N"]] += record.get("points", 1)

    kept = []
    for record in records:
        if not _is_free_of_N(record):
            kept.append(record)
            continue
        settings = _values(record, _setting_keys(record))
        [(fullest_N, _)] = points_by_N[settings].most_common(1)
        if record["N"] == fullest_N:
            kept.append(record | {"N": None})
    return kept


def _is_free_of_N(record: Record) -> bool:
    error = ERRORS[record["error"]]
    return record["along"] == "h" and not error.depends_on_N
