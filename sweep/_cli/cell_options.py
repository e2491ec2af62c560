"""The options that choose a cell of a store and a time, for `sweep profile` and `sweep plot`."""

from typing import Annotated

import typer

from sweep._exceptions import InputError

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


def chosen(settings: list[str] | None, **options: float | str | None) -> dict[str, float | str]:
    """The options that were given and the pairs of `--set`, as keywords that choose cells."""
    found = {name: value for name, value in options.items() if value is not None}
    for setting in settings or []:
        name, _, value = (part.strip() for part in setting.partition("="))
        if not (name and value):
            raise InputError(f"--set {setting} needs a name and a value, as in drift=average.")
        if name in found:
            raise InputError(f"{name} is given twice. Give it once.")
        found[name] = value
    return found
