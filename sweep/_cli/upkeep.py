"""The commands that look after stores."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from sweep._cli.app import (
    ClusterOption,
    Engine,
    EngineOption,
    SchedulerOption,
    StoreArgument,
    WorkersOption,
    app,
)
from sweep._cli.compute import open_workers
from sweep._exceptions import InputError, SweepWarning

_MAX_DAMAGE_LINES = 50
_NETCDF_SUFFIXES = ("", ".nc", ".nc4", ".netcdf", ".cdf", ".h5", ".hdf5")


@app.command()
def verify(
    store: StoreArgument,
    repair: Annotated[bool, typer.Option("--repair", help="Recompute what is damaged.")] = False,
    engine: EngineOption = Engine.auto,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    cluster: ClusterOption = None,
) -> None:
    """Check every file of a store against its checksum."""
    from sweep._store.files.folder import ExportFile, locate, locate_to_read
    from sweep._store.study import describe, open_study, read_study
    from sweep._store.verify import damage_lines, find_damage

    if isinstance(file := locate(store) if repair else locate_to_read(store), ExportFile):
        from sweep._store.sharing.exported import read_export

        export = read_export(file.url)
        print(f"All {int(export.results.done.sum())} finished batches are sound.")
        if not export.has_digest:
            print(
                "This export has no digest, so its settings and history were only partly checked."
            )
        return
    with warnings.catch_warnings(action="ignore", category=SweepWarning):  # losses are listed below
        study = open_study(store)
    damage = {folder: find_damage(one) for folder, one in study.stores.items()}
    lines = [f"{key} is missing or damaged" for key in study.stale_files()]
    lines += [
        f"the variant with {describe(study.catalogue.labels(f))} is missing" for f in study.lost()
    ]
    for folder, found in damage.items():
        lines += damage_lines(study.catalogue.labels(folder), study.stores[folder], found)
    for line in lines[:_MAX_DAMAGE_LINES]:
        print(line, flush=True)
    if len(lines) > _MAX_DAMAGE_LINES:
        print(f"and {len(lines) - _MAX_DAMAGE_LINES} more")
    absent = [name for found in damage.values() for name in found.absent]
    for name in absent[:_MAX_DAMAGE_LINES]:
        print(f"{name} is missing; no result is lost, and --repair solves it again")
    if not lines and not (repair and absent):
        print(f"All {sum(found.checked for found in damage.values())} finished batches are sound.")
    elif not repair:
        raise next(iter(study.stores.values())).damage("part of it")
    else:
        from sweep._execution.restore import restore_variants
        from sweep._run import repair_on

        with open_workers(engine, workers, scheduler, cluster) as started:
            repair_on(started, store, damage | restore_variants(store, started.engine))
        if (study := read_study(study.files)).lost():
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
    from sweep._store.sharing import provenance
    from sweep._store.study import open_study

    if file.suffix.lower() not in _NETCDF_SUFFIXES:
        raise InputError(
            f"{file}: an export is a NetCDF file, so name it {file.with_suffix('.nc')}. "
            "For a table, use `sweep errors STORE --format csv`."
        )
    opened = open_study(store)
    with creating(file) as path:
        provenance.export(opened, path)
    print(f"Wrote {file}.")
