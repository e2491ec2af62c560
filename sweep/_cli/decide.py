"""The commands that compare a study's variants, and that give one cell's solution as data."""

from typing import Annotated

import typer

from sweep._cli import cell_options as cell
from sweep._cli.app import Format, FormatOption, StoreArgument, app
from sweep._cli.show import as_notes
from sweep._exceptions import InputError
from sweep._spec.reported import ERRORS


@app.command()
def compare(
    store: StoreArgument,
    dimension: Annotated[
        str, typer.Argument(metavar="DIMENSION", help="A setting that is a list, such as step.")
    ],
    error: Annotated[str, typer.Option(help=f"One of {', '.join(ERRORS)}.")] = "w1",
    baseline: Annotated[
        str | None, typer.Option(metavar="VALUE", help="Default: the first, in sorted order.")
    ] = None,
    t: cell.TimeOption = None,
    format: FormatOption = Format.table,
) -> None:
    """Say which of a study's variants is better, with 95% intervals."""
    from sweep._analysis.compare import comparison
    from sweep._analysis.errors import error_table
    from sweep._analysis.results import results
    from sweep._present.compare import render_comparison
    from sweep._present.remarks import remarks_on

    table = error_table(ds := results(store))
    found = comparison(ds, table, dimension, error, baseline, t)
    if not found.runs.where(found.verdict != "baseline", 0).any():
        fault = f"no cell has finished runs of both {found.baseline} and another {dimension}"
        raise InputError(f"{store}: {fault}. Finish the sweep with `sweep resume`.")
    notes = as_notes(remarks_on(table, [found.error]), format)
    print(render_comparison(found, format.value, t, notes))


@app.command()
def profile(
    store: StoreArgument,
    N: cell.NOption = None,
    h: cell.HOption = None,
    sigma: cell.SigmaOption = None,
    sigma2: cell.Sigma2Option = None,
    nu: cell.NuOption = None,
    t: cell.TimeOption = None,
    settings: cell.SettingsOption = None,
) -> None:
    """Print a cell's mean u, its 95% band and the exact u, as CSV."""
    from sweep._analysis.profiles import mean_solution, one_cell
    from sweep._present.tables import as_data

    given = cell.chosen(settings, N=N, h=h, sigma=sigma, sigma2=sigma2, nu=nu, t=t)
    time = given.pop("t", None)
    frame = mean_solution(one_cell(store, **given)[0], time).to_dataframe().reset_index()
    print(as_data(frame.astype(object).where(frame.notna(), None).to_dict("records"), "csv"))
