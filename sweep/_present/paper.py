"""Our results beside those that Bencheikh and Jourdain published."""

import math
from dataclasses import replace

from sweep._present.numbers import figure, with_precision
from sweep._present.tables import MISSING, Record, Table
from sweep._spec.sections.model import Model
from sweep._spec.sections.scheme import Scheme
from sweep._spec.values import show_step
from sweep._spec.workflows import PAPER_TABLES, Published, published
from sweep._store.manifest import StoredSettings

DISAGREEMENTS = """\
A row agrees when the estimates differ by at most 2*sqrt(ours^2 + published^2), in precisions.

The paper's text and its tables disagree in two places. We have not seen the authors' code, so
the causes are inferences.
1. Ties. The text gives all particles that start at one point the highest rank (ties = "max").
   The tables are only reproduced with distinct consecutive ranks (ties = "ordinal").
2. The weak error against N. The scheme as written has a bias up to five times smaller than
   published. The table is reproduced when ranks count from zero (rank_base = 0), as here.
   weak-N-as-written.toml runs the scheme of the text.
The published precision 3.9306e-6 (weak error, h = 1/32) is read as a misprint of 3.9306e-5."""

_PAPERS_SIGMA2 = 0.2  # All the published tables have this noise.
_MIN_SHARED_ROWS = 2  # A report shows a published table if the sweep has this many of its rows.


def title(name: str) -> str:
    """The title of the published table that has this name, such as "strong-N"."""
    error, along = name.split("-")
    return f"{error.capitalize()} error against {along}"


def comparison(name: str, records: list[Record]) -> Table:
    """One of the paper's tables, beside those records of ours that are for the same cells."""
    error, along = name.split("-")
    by_cell = {(record["N"], record["h"]): record for record in records}

    rows = []
    our_previous = None
    their_previous = None
    for (N, h), theirs in published(name).items():
        record = by_cell.get((N, h))
        if record is None:
            continue
        ours = record[f"{error}_error"]
        precision = record[f"{error}_precision"]

        row = [str(N) if along == "N" else show_step(h)]
        row.append(str(record["runs"]))
        row += _with_ratio(ours, precision, our_previous)
        row += _with_ratio(theirs.estimate, theirs.precision, their_previous)
        row.append(_verdict(ours, precision, theirs))
        rows.append(row)

        our_previous = ours
        their_previous = theirs.estimate
    return Table([along, "runs", "ours", "ratio", "published", "ratio", "verdict"], rows)


def comparisons(settings: StoredSettings, records: list[Record]) -> list[Table]:
    """A comparison with each published table of which this sweep has enough rows."""
    has_papers_keys = settings.scheme.keys() <= Scheme().model_dump().keys()
    has_papers_model = settings.model == Model().model_dump(mode="json")
    if not (has_papers_keys and has_papers_model):
        return []

    records = [record for record in records if record["sigma2"] == _PAPERS_SIGMA2]
    tables = []
    for name in PAPER_TABLES:
        table = comparison(name, records)
        if len(table.rows) >= _MIN_SHARED_ROWS:
            tables.append(replace(table, title=f"{title(name)}, beside the published values"))
    return tables


def _with_ratio(value: float | None, precision: float | None, previous: float | None) -> list[str]:
    """The cells of an estimate, and of the factor by which it fell from the previous row's."""
    ratio = previous / value if previous and value else None
    return [with_precision(value, precision), figure(ratio, 3)]


def _verdict(ours: float | None, precision: float | None, theirs: Published) -> str:
    """The rule that `DISAGREEMENTS` states for whether two estimates agree."""
    if ours is None or precision is None:
        return MISSING
    allowed = 2 * math.hypot(precision, theirs.precision)
    if abs(ours - theirs.estimate) <= allowed:
        return "agrees"
    return "DIFFERS"
