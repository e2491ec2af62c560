"""The commands that read a store and show what is in it."""

import json
from pathlib import Path
from typing import Annotated

import typer

from sweep._cli.app import Format, FormatOption, JsonOption, StoreArgument, app
from sweep._exceptions import InputError
from sweep._present.tables import Record
from sweep._spec.reported import ERRORS


def error_records(location: str) -> list[Record]:
    """The errors of each cell that was asked for."""
    from sweep._analysis import errors as analysis
    from sweep._present.records import records
    from sweep._store.reading import open_contents

    found = open_contents(location)
    return records(analysis.errors(found.dataset), found.asked)


@app.command()
def errors(
    store: StoreArgument,
    format: FormatOption = Format.table,
    everything: Annotated[
        bool, typer.Option("--all", help="Add W1 with its tails, and other norms.")
    ] = False,
) -> None:
    """Print the errors of the batches finished so far."""
    from sweep._present.errors import render

    print(render(error_records(store), format.value, brief=not everything))


@app.command()
def status(
    store: StoreArgument,
    as_json: JsonOption = False,
) -> None:
    """Show how far a store has got."""
    from sweep._present.status import render_status
    from sweep._store.status import status_at

    found = status_at(store)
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
) -> None:
    """Print orders of convergence with 95% intervals."""
    from sweep._analysis import errors as analysis
    from sweep._analysis.rates import default_rates
    from sweep._analysis.selection import is_tied
    from sweep._present.rates import rate_records, render_rates

    found = default_rates(table := analysis.errors(store), error, along, t)
    rows = [row for rates in found for row in rate_records(rates)]
    if not any(row["points"] > 1 or "Left out" in row["note"] for row in rows):
        advice = (
            "Use --along path." if is_tied(table) else "Add values of N or h, or finish the sweep."
        )
        raise InputError(
            f"{store}: no line of the grid has two points, which an order needs. {advice}"
        )
    print(render_rates(rows, format.value, brief=not everything))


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
