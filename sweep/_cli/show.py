"""The commands that read a store and show what is in it. `sweep._present` makes what they print."""

import sys
import textwrap
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from sweep._cli.options import (
    Format,
    FormatOption,
    HOption,
    NOption,
    NuOption,
    SettingsOption,
    Sigma2Option,
    SigmaOption,
    StoreArgument,
    TimeOption,
    cell_choices,
)
from sweep._exceptions import InputError
from sweep._present import formats
from sweep._present.tables import Listing
from sweep._remarks import warn
from sweep._spec.reported import ERRORS


def _print_listing(listing: Listing, format: Format) -> None:
    """Print the listing. Whatever the format has no place for goes to stderr."""
    if format in formats.DATA_FORMATS:
        warn(listing.remarks + listing.remarks_on_records, stacklevel=1)
    elif format == Format.latex:  # This is for pasting into a paper, so it has no notes.
        width = formats.terminal_width()
        for table in listing.tables_with_cautions():
            for note in table.notes:
                print(textwrap.fill(note, width, subsequent_indent="  "), file=sys.stderr)
    print(formats.render(listing, format))


def print_errors(
    store: str,
    format: Format,
    brief: bool = True,
    warned: Collection[str] = (),
    chosen: list[str] | None = None,
) -> None:
    """Print a store's errors. `warned` holds the warnings that are already on stderr."""
    from sweep._present.errors import errors_listing
    from sweep._store.reading import open_contents

    for_paper = format == Format.latex
    listing = errors_listing(open_contents(store), brief, for_paper, chosen)
    if format != Format.markdown:  # A document must stand alone, so it repeats the warnings.
        new_remarks = [remark for remark in listing.remarks if remark.sentence not in warned]
        listing = replace(listing, remarks=new_remarks)
    _print_listing(listing, format)


def errors(
    store: StoreArgument,
    format: FormatOption = Format.table,
    everything: Annotated[
        bool, typer.Option("--all", help="Add W1 with its tails, and other norms.")
    ] = False,
    chosen: Annotated[
        list[str] | None,
        typer.Option(
            "--error", metavar="NAME", help=f"A column, and repeatable: {', '.join(ERRORS)}."
        ),
    ] = None,
) -> None:
    """Print the errors of the batches finished so far."""
    if chosen and everything:
        raise InputError("--all shows every error, and --error only those named. Give one of them.")
    print_errors(store, format, brief=not everything, chosen=chosen or None)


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
    from sweep._present.orders import orders_listing

    listing = orders_listing(store, error, along, t, brief=not everything, local=local)
    _print_listing(listing, format)


def compare(
    store: StoreArgument,
    dimension: Annotated[
        str, typer.Argument(metavar="DIMENSION", help="A setting that is a list, such as step.")
    ],
    error: Annotated[str, typer.Option(help=f"One of {', '.join(ERRORS)}.")] = "w1",
    baseline: Annotated[
        str | None, typer.Option(metavar="VALUE", help="Default: the first, in sorted order.")
    ] = None,
    t: TimeOption = None,
    format: FormatOption = Format.table,
) -> None:
    """Say which of a study's variants is better, with 95% intervals."""
    from sweep._present.compare import comparison_listing

    _print_listing(comparison_listing(store, dimension, error, baseline, t), format)


def profile(
    store: StoreArgument,
    N: NOption = None,
    h: HOption = None,
    sigma: SigmaOption = None,
    sigma2: Sigma2Option = None,
    nu: NuOption = None,
    t: TimeOption = None,
    settings: SettingsOption = None,
) -> None:
    """Print a cell's mean u, its 95% band and the exact u, as CSV."""
    from sweep._analysis.profiles import mean_solution, one_cell
    from sweep._present.records import profile_records

    choices = cell_choices(settings, N=N, h=h, sigma=sigma, sigma2=sigma2, nu=nu, t=t)
    time = choices.pop("t", None)
    selected, _ = one_cell(store, **choices)
    records = profile_records(mean_solution(selected, time))
    print(formats.as_csv(records))


def report(
    stores: Annotated[
        list[str],
        typer.Argument(metavar="STORE...", help="A section for each, and plots that compare them."),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE.html", help="Replaces only a report.")
    ] = Path("report.html"),
) -> None:
    """Write one page of findings, plots and tables, to send to a reader."""
    from sweep._present.report import page

    page.report(stores, output)
    print(f"Wrote {output}.")
