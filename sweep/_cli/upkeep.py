"""The commands that look after stores."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from sweep._cli.app import (
    ClusterOption,
    EngineName,
    EngineOption,
    FunctionsOption,
    SchedulerOption,
    StoreArgument,
    WorkersOption,
    app,
)
from sweep._cli.compute import open_workers, run_functions
from sweep._exceptions import InputError, SweepWarning

_MAX_DAMAGE_LINES = 50
_NETCDF_SUFFIXES = ("", ".nc", ".nc4", ".netcdf", ".cdf", ".h5", ".hdf5")


@app.command()
def verify(
    store: StoreArgument,
    repair: Annotated[bool, typer.Option("--repair", help="Recompute what is damaged.")] = False,
    functions: FunctionsOption = None,
    engine: EngineOption = EngineName.auto,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    cluster: ClusterOption = None,
) -> None:
    """Check every file of a store against its checksum."""
    from sweep._store.files.folder import locate
    from sweep._store.reading import open_contents
    from sweep._store.study import read_study

    file = run_functions(functions)
    if repair:
        locate(store)  # This refuses a zip or an export, which cannot be written.
    with warnings.catch_warnings(action="ignore", category=SweepWarning):  # losses are listed below
        contents = open_contents(store)
    found = contents.verify()
    for line in found.losses[:_MAX_DAMAGE_LINES]:
        print(line, flush=True)
    if len(found.losses) > _MAX_DAMAGE_LINES:
        print(f"and {len(found.losses) - _MAX_DAMAGE_LINES} more")
    absent = [name for damage in found.damage.values() for name in damage.absent]
    for name in absent[:_MAX_DAMAGE_LINES]:
        print(f"{name} is missing; no result is lost, and --repair solves it again")
    if found.error and not repair:
        raise found.error
    if not found.losses and not (repair and absent):
        print(f"All {found.checked} finished batches are sound.", *found.caveats, sep="\n")
    else:
        from sweep._run import repair_on

        with open_workers(engine, workers, scheduler, cluster) as started:
            repair_on(started, store, found.damage, functions=file)
        if (study := read_study(locate(store))).lost():
            raise study.loss()
        print("Repaired.")


@app.command()
def merge(
    stores: Annotated[list[str], typer.Argument(metavar="STORE...", help="These are only read.")],
    into: Annotated[str, typer.Option(metavar="STORE", help="A new store, or a compatible one.")],
    batch_size: Annotated[
        int | None,
        typer.Option(metavar="B", help="Regroup the runs. A multiple of each source's batch_size."),
    ] = None,
) -> None:
    """Gather stores with the same settings into one."""
    from sweep._store.sharing import merge as merging

    print(f"Copied {merging.merge(stores, into, batch_size)} batches into {into}.")


@app.command()
def export(
    store: StoreArgument,
    file: Annotated[Path, typer.Argument(metavar="FILE.nc", help="It must not exist yet.")],
) -> None:
    """Write a store's results and provenance as one NetCDF file."""
    from sweep._cli.output import creating
    from sweep._store.sharing.export import export as write_export
    from sweep._store.study import open_study

    if file.suffix.lower() not in _NETCDF_SUFFIXES:
        raise InputError(
            f"{file}: an export is a NetCDF file, so name it {file.with_suffix('.nc')}. "
            "For a table, use `sweep errors STORE --format csv`."
        )
    opened = open_study(store)
    with creating(file) as path:
        write_export(opened, path)
    print(f"Wrote {file}.")
