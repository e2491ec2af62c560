"""The fitted orders as records and as a table."""

from collections import Counter
from collections.abc import Sequence

import xarray as xr

from sweep._present.numbers import order_interval
from sweep._present.records import point_records, setting_keys, shown, without_repeats
from sweep._present.tables import DATA_FORMATS, Record, Table, as_data, rendered
from sweep._remarks import Kind

# A short table has a letter for each kind of remark.
_LETTERS = {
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


def has_left_out_points(row: Record) -> bool:
    return any(remark.kind in (Kind.LEFT_OUT, Kind.LOST_IN_NOISE) for remark in row["remarks"])


def rate_records(rates: xr.Dataset) -> list[Record]:
    """One record for each line of a `rate_table` that has any point."""
    rows = [row | {"remarks": row["remarks"].items} for row in point_records(rates)]
    return [row for row in rows if row["points"] or has_left_out_points(row)]


def _missing(rows: list[Record]) -> list[str]:
    """A note for each error and axis that says why lines of the grid gave no order."""
    lines = Counter((row["error"], row["along"]) for row in rows)
    lacking: Counter[tuple[str, str, str]] = Counter()
    for row in rows:
        if row["order"] is None:
            kinds = Kind.NO_ORDER, Kind.TRY_CONTROL
            why = [r.sentence for kind in kinds for r in row["remarks"] if r.kind is kind]
            lacking[row["error"], row["along"], " ".join(why)] += 1
    sentences = []
    for (error, along, reason), count in lacking.items():
        share = f", on {count} of {lines[error, along]} lines" if lines[error, along] > 1 else ""
        sentences.append(f"{error} along {along}{share}. {reason}")
    return sentences


def _fit_columns(row: Record) -> list[str]:
    if row["order"] is None:
        return ["-"] * 3
    limits = order_interval(row["order_low"], row["order_high"])
    return [f"{row['order']:.2f}", limits, "yes" if row["settled"] else "no"]


def rates_table(rows: list[Record], brief: bool = False) -> Table:
    """The table of orders, measured ones first. `brief` keeps only those, with short notes."""
    rows = without_repeats(rows)
    measured = [row for row in rows if row["order"] is not None]
    listed = measured if brief else measured + [row for row in rows if row["order"] is None]
    settings = setting_keys(rows[0])
    lines = []
    notes: dict[str, str] = {}
    for row in listed:
        other = {"N": "h", "h": "N"}.get(row["along"])
        if brief:
            marks = dict(_LETTERS[r.kind] for r in row["remarks"] if r.kind in _LETTERS)
            notes |= marks
        else:
            marks = {}
            for _, sentence in row["remarks"]:
                known = next((mark for mark, note in notes.items() if note == sentence), None)
                marks[known or str(len(notes) + 1)] = sentence
                notes |= marks
        lines.append(
            [
                *(shown(key, row[key]) for key in settings),
                row["along"],
                f"{other} = {shown(other, row[other])}" if other and row[other] else "-",
                f"{row['error']} {row.get('function', row.get('observable', ''))}".strip(),
                *_fit_columns(row),
                f"{row['proved']:g}" if row["proved"] else "-",
                str(row["points"]),
                ",".join(marks),
            ]
        )
    keys = [*settings, "along", "at"]
    header = [*keys, "error", "order", "95% interval", "settled", "proved", "points", "note"]
    footnotes = [f"{mark}: {note}" for mark, note in notes.items()]
    footnotes += _missing(rows) if brief else []
    return Table(header, lines, footnotes, "Orders of convergence", len(keys), ("note",))


def render_rates(
    rows: list[Record], format: str, brief: bool = True, notes: Sequence[str] = ()
) -> str:
    if format in DATA_FORMATS:
        return as_data([{k: v for k, v in row.items() if k != "remarks"} for row in rows], format)
    table = rates_table(rows, brief and any(row["order"] is not None for row in rows))
    return rendered([table], format, notes)
