"""Our results beside those that Bencheikh and Jourdain published."""

import math
from collections.abc import Iterator
from dataclasses import replace

from sweep._present.numbers import figure, with_precision
from sweep._present.tables import Record, Table
from sweep._spec.sections.model import Model
from sweep._spec.sections.scheme import Scheme
from sweep._spec.values import show_step
from sweep._spec.workflows import PAPER_TABLES, Published, published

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


def _verdict(ours: float | None, precision: float | None, theirs: Published) -> str:
    if ours is None or precision is None:
        return "-"
    allowed = 2 * math.hypot(precision, theirs.precision)
    return "agrees" if abs(ours - theirs.estimate) <= allowed else "DIFFERS"


def _with_ratio(value: float | None, precision: float | None, last: float | None) -> list[str]:
    """The cells of an estimate, and of the factor by which it fell from the last row's."""
    return [with_precision(value, precision), figure(last / value if last and value else None, 3)]


def comparison(table: str, rows: list[Record]) -> Table:
    """One of the paper's tables, beside those records of ours that are for the same cells."""
    error, along = table.split("-")
    ours = {(row["N"], row["h"]): row for row in rows}
    lines, ours_before, theirs_before = [], None, None
    for (N, h), theirs in published(table).items():
        if row := ours.get((N, h)):
            value, precision = row[f"{error}_error"], row[f"{error}_precision"]
            line = [str(N) if along == "N" else show_step(h), str(row["runs"])]
            line += _with_ratio(value, precision, ours_before) + _with_ratio(*theirs, theirs_before)
            lines.append([*line, _verdict(value, precision, theirs)])
            ours_before, theirs_before = value, theirs.estimate
    return Table([along, "runs", "ours", "ratio", "published", "ratio", "verdict"], lines)


def title(table: str) -> str:
    error, along = table.split("-")
    return f"{error.capitalize()} error against {along}"


def comparisons(settings: Record, rows: list[Record]) -> Iterator[Table]:
    """A comparison with each published table of which this sweep has two rows or more."""
    papers_scheme = settings["scheme"].keys() <= Scheme().model_dump().keys()
    if papers_scheme and settings["model"] == Model().model_dump(mode="json"):
        for table in PAPER_TABLES:
            found = comparison(table, [row for row in rows if row["sigma2"] == 0.2])
            if len(found.rows) > 1:
                yield replace(found, title=f"{title(table)}, beside the published values")
