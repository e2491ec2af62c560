"""The arguments, options and exit codes that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sweep._exceptions import InputError

# These are the exit codes besides 0.
FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130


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

# These choose a cell of a store and a time.
NOption = Annotated[int | None, typer.Option("--N", metavar="N", help="The cell's particles.")]
HOption = Annotated[str | None, typer.Option("--h", metavar="H", help="Its step, such as 1/64.")]
SigmaOption = Annotated[float | None, typer.Option(metavar="X", help="Its noise's amplitude.")]
Sigma2Option = Annotated[float | None, typer.Option(metavar="X", help="Or that, squared.")]
NuOption = Annotated[float | None, typer.Option(metavar="X", help="Or its viscosity.")]
TimeOption = Annotated[
    str | None, typer.Option("--t", metavar="TIME", help="One of the sweep's times. Default: T.")
]
SettingsOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Its value along a dimension of a study."),
]


def default_store(file: Path, store: str | None) -> str:
    return f"{file.stem}.zarr" if store is None else store


def cell_choices(
    settings: list[str] | None, **options: float | str | None
) -> dict[str, float | str]:
    """The options that were given and the pairs of `--set`, as keywords that choose cells."""
    choices = {name: value for name, value in options.items() if value is not None}
    for setting in settings or []:
        name, _, value = setting.partition("=")
        name = name.strip()
        value = value.strip()
        if not (name and value):
            raise InputError(f"--set {setting} needs a name and a value, as in drift=average.")
        if name in choices:
            raise InputError(f"{name} is given twice. Give it once.")
        choices[name] = value
    return choices
