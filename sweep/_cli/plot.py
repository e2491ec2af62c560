"""`sweep plot`, which writes one of the plots of `sweep.plot` to a file."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from sweep._cli.options import (
    HOption,
    NOption,
    NuOption,
    SettingsOption,
    Sigma2Option,
    SigmaOption,
    StoreArgument,
    cell_choices,
)
from sweep._exceptions import InputError
from sweep._present.output import creating


class Kind(StrEnum):
    errors = "errors"
    cost = "cost"
    cdf = "cdf"
    bias = "bias"
    solution = "solution"
    paths = "paths"


# Every kind takes the options that choose cells. These are the options that each has besides.
_OPTIONS = {
    Kind.errors: ("error", "along", "t", "no_notes"),
    Kind.cost: ("error", "no_notes"),
    Kind.cdf: (),
    Kind.bias: (),
    Kind.solution: ("run", "t"),
    Kind.paths: ("run",),
}


def plot(
    store: StoreArgument,
    kind: Annotated[
        Kind, typer.Argument(metavar="KIND", help="errors, cost, cdf, bias, solution or paths.")
    ],
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="FILE", help="A .pdf, .svg or .png. Replaces only a plot."
        ),
    ],
    error: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="For errors and cost. Default: strong, or w1 if that is 10% off."
        ),
    ] = None,
    along: Annotated[
        str | None,
        typer.Option(metavar="AXIS", help="For errors: N, h, path or t. Default: what varies."),
    ] = None,
    t: Annotated[
        str | None,
        typer.Option("--t", metavar="TIME", help="For errors, or for solution, as in 0,0.5,1."),
    ] = None,
    run: Annotated[
        int | None, typer.Option(metavar="NUMBER", help="For solution and paths. Default: 0.")
    ] = None,
    no_notes: Annotated[
        bool, typer.Option("--no-notes", help="For errors and cost: leave out the cautions.")
    ] = False,
    N: NOption = None,
    h: HOption = None,
    sigma: SigmaOption = None,
    sigma2: Sigma2Option = None,
    nu: NuOption = None,
    settings: SettingsOption = None,
) -> None:
    """Write a plot as PDF, SVG or PNG.

    errors and cost draw every cell that the options leave. cdf and bias draw one cell's results.
    solution and paths simulate one run, and take a sweep file too.
    """
    from sweep._present.plots import files

    format = output.suffix.lower().removeprefix(".")
    if format not in files.FORMATS:
        raise InputError(f"{output}: a plot's name must end with .pdf, .svg or .png.")
    keywords = _plot_keywords(
        kind, error=error, along=along, t=t, run=run, no_notes=no_notes or None
    )
    choices = cell_choices(settings, N=N, h=h, sigma=sigma, sigma2=sigma2, nu=nu)

    with creating(output, replace=files.is_plot(output)) as path:
        chosen = files.chosen_plot(store, kind, choices, keywords)
        path.write_bytes(files.rendered(chosen.draw, format))
    if chosen.statement:
        print(f"{chosen.statement} --error strong draws that estimator.")
    print(f"Wrote {output}.")


def _plot_keywords(kind: Kind, **options: Any) -> dict[str, Any]:
    """The options that were given, as keywords of this kind's function in `sweep.plot`."""
    keywords = {name: value for name, value in options.items() if value is not None}
    for name in keywords:
        if name not in _OPTIONS[kind]:
            kinds = " and ".join(other for other in Kind if name in _OPTIONS[other])
            flag = "--" + name.replace("_", "-")
            raise InputError(f"{flag} is for {kinds}, and not for {kind}. Leave it out.")

    if keywords.pop("no_notes", False):
        keywords["notes"] = False
    if kind is Kind.solution and "t" in keywords:
        keywords["times"] = keywords.pop("t").split(",")
    return keywords
