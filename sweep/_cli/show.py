"""The commands that read a store and show what is in it."""

import json
from collections.abc import Collection
from pathlib import Path
from typing import Annotated

import typer

from sweep._cli.app import Format, FormatOption, JsonOption, StoreArgument, app
from sweep._exceptions import InputError
from sweep._present.tables import DATA_FORMATS, Record
from sweep._remarks import Remark, warn
from sweep._spec.reported import ERRORS


def as_notes(remarks: list[Remark], format: Format) -> list[str]:
    """The notes under a table. JSON and CSV have no place for them, so there they go to stderr."""
    if format in DATA_FORMATS:
        warn(remarks, stacklevel=1)
        return []
    return [f"Caution: {remark.sentence}" for remark in remarks]


def error_records(location: str) -> list[Record]:
    """The errors of each cell that was asked for."""
    from sweep._analysis import errors as analysis
    from sweep._present.records import records
    from sweep._store.reading import open_contents

    found = open_contents(location)
    return records(analysis.errors(found.dataset), found.asked)


def print_errors(
    store: str, format: Format, brief: bool = True, warned: Collection[str] = ()
) -> None:
    """Print a store's errors. `warned` holds the warnings that are already on stderr."""
    from sweep._analysis.errors import error_table
    from sweep._analysis.results import allows_control, results
    from sweep._present.errors import render
    from sweep._present.local_orders import order_columns
    from sweep._present.records import records
    from sweep._present.remarks import all_remarks
    from sweep._store.reading import open_contents

    found = open_contents(store)
    table = error_table(results(found.dataset))
    remarks = all_remarks(table)
    if format != Format.markdown:  # a document must stand alone
        remarks = [remark for remark in remarks if remark.sentence not in warned]
    rows, notes = records(table, found.asked), as_notes(remarks, format)
    orders = order_columns(table, rows) if format == Format.latex else None
    print(render(rows, format.value, brief, notes, allows_control(table), orders))


@app.command()
def errors(
    store: StoreArgument,
    format: FormatOption = Format.table,
    everything: Annotated[
        bool, typer.Option("--all", help="Add W1 with its tails, and other norms.")
    ] = False,
) -> None:
    """Print the errors of the batches finished so far."""
    print_errors(store, format, brief=not everything)


@app.command()
def status(store: StoreArgument, as_json: JsonOption = False) -> None:
    """Show how far a store has got."""
    from sweep._present.status import render_status
    from sweep._store.reading import open_contents

    found = open_contents(store).status()
    print(json.dumps(found, indent=1) if as_json else render_status(found))
    if found["batches_damaged"]:
        raise typer.Exit(1)


@app.command()
def rates(
    store: StoreArgument,
    error: Annotated[
        str | None, typer.Option(help=f"One of {', '.join(ERRORS)}. Default: strong and weak.")
    ] = None,
    along: Annotated[
        str | None, typer.Option(help="N, h, or path where h follows N. Default: what varies.")
    ] = None,
    t: Annotated[str | None, typer.Option("--t", help="One of the sweep's times, or sup.")] = None,
    format: FormatOption = Format.table,
    everything: Annotated[
        bool, typer.Option("--all", help="Add lines with no order, and whole notes.")
    ] = False,
    local: Annotated[
        bool, typer.Option("--local", help="Print each error, and its order from the one before.")
    ] = False,
) -> None:
    """Print orders of convergence with 95% intervals."""
    from sweep._analysis.errors import error_table
    from sweep._analysis.orders.local_orders import local_table
    from sweep._analysis.orders.rates import default_rates
    from sweep._analysis.results import results
    from sweep._analysis.selection import is_tied
    from sweep._present.local_orders import local_records, render_local
    from sweep._present.rates import has_left_out_points, rate_records, render_rates
    from sweep._present.remarks import remarks_on

    fits = default_rates(table := error_table(results(store)), error, along, t)
    rows = [row for fit in fits for row in rate_records(fit)]
    if not any(row["points"] > 1 or has_left_out_points(row) for row in rows):
        fault = "no line of the grid has two points, which an order needs"
        fix = "Use --along path" if is_tied(table) else "Add values of N or h, or finish the sweep"
        raise InputError(f"{store}: {fault}. {fix}.")
    notes = as_notes(remarks_on(table, [fit.error for fit in fits]), format)
    if local:
        groups = [local_records(local_table(table, fit.error, fit.along, t)) for fit in fits]
        print(render_local(groups, format.value, t, notes))
    else:
        print(render_rates(rows, format.value, not everything, notes))


@app.command()
def report(
    stores: Annotated[
        list[str],
        typer.Argument(metavar="STORE...", help="A section for each, and plots that compare them."),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE.html", help="Replaces only a report.")
    ] = Path("report.html"),
) -> None:
    """Write one self-contained page of plots, tables, rates and provenance."""
    from sweep._cli.output import begins_with, creating
    from sweep._present import report as page
    from sweep._store.reading import open_contents

    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: a report is a web page. End its name with .html.")
    opened = [open_contents(store) for store in stores]
    with creating(output, replace=begins_with(output, page.MARK)) as path:
        path.write_text(page.report(opened), "utf-8")
    print(f"Wrote {output}.")
