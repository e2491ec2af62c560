"""The application, and the arguments that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sweep._version import VERSION

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(asked: bool) -> None:
    if asked:
        print(f"rank-sweep {VERSION}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Show the version.")
    ] = False,
) -> None:
    """Measure how a rank-based particle method converges.

    Exit codes: 0 done, 1 failed batches or a damaged store, 2 bad input, 130 interrupted.
    """


class EngineName(StrEnum):
    auto = "auto"
    numpy = "numpy"
    numba = "numba"


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"
    markdown = "markdown"
    latex = "latex"


FileArgument = Annotated[Path, typer.Argument(metavar="FILE", help="A sweep file.")]
StoreArgument = Annotated[str, typer.Argument(metavar="STORE", help="A store's path or URL.")]
StoreOption = Annotated[
    str | None,
    typer.Option(metavar="PATH", help="Default: FILE's name with .zarr, in this folder."),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Override a key of FILE, or choose from its list."
    ),
]
EngineOption = Annotated[EngineName, typer.Option(help="Both engines give the same numbers.")]
FormatOption = Annotated[Format, typer.Option(case_sensitive=False, help="How to print results.")]
WorkersOption = Annotated[
    int | None,
    typer.Option(metavar="N", help="Local processes. Default: one a core, or none for small work."),
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use a running Dask scheduler.")
]
ClusterOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Get workers from a batch queue.")
]
FunctionsOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE.py", help="Run this file, to find steps and observables by name."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def default_store(file: Path, store: str | None) -> str:
    return f"{file.stem}.zarr" if store is None else store
