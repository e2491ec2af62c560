"""The commands that look after stores."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from sweep._cli.compute import open_workers, run_functions
from sweep._cli.options import (
    ClusterOption,
    EngineName,
    EngineOption,
    FunctionsOption,
    SchedulerOption,
    StoreArgument,
    WorkersOption,
)
from sweep._exceptions import InputError, SweepWarning
from sweep._present.output import creating
from sweep._process_state import ignoring_warnings

_MAX_DAMAGE_LINES = 50  # `verify` lists at most this many losses, and as many missing references.
_NETCDF_SUFFIXES = ("", ".nc", ".nc4", ".netcdf", ".cdf", ".h5", ".hdf5")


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

    function_file = run_functions(functions)
    if repair:
        locate(store)  # This refuses a zip or an export, which cannot be written.
    # Opening a damaged store warns of its losses, which are listed below in any case.
    with ignoring_warnings(SweepWarning):
        contents = open_contents(store)

    findings = contents.verify()
    absent = [name for damage in findings.damage.values() for name in damage.absent]
    _print_damage(findings.losses, absent)
    if findings.error and not repair:
        raise findings.error
    needs_repair = findings.losses or (repair and absent)
    if not needs_repair:
        print(f"All {findings.checked} finished batches are sound.", *findings.caveats, sep="\n")
        return

    from sweep._run import repair_on

    with open_workers(engine, workers, scheduler, cluster) as started:
        repair_on(started, store, findings.damage, functions=function_file)
    study = read_study(locate(store))
    if study.lost():
        raise study.loss()
    print("Repaired.")


def _print_damage(losses: Sequence[str], absent: list[str]) -> None:
    for loss in losses[:_MAX_DAMAGE_LINES]:
        print(loss, flush=True)
    unlisted = len(losses) - _MAX_DAMAGE_LINES
    if unlisted > 0:
        print(f"and {unlisted} more")
    for name in absent[:_MAX_DAMAGE_LINES]:
        print(f"{name} is missing; no result is lost, and --repair solves it again")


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

    copied = merging.merge(stores, into, batch_size)
    print(f"Copied {copied} batches into {into}.")


def export(
    store: StoreArgument,
    file: Annotated[Path, typer.Argument(metavar="FILE.nc", help="It must not exist yet.")],
) -> None:
    """Write a store's results and provenance as one NetCDF file."""
    from sweep._store.sharing.export import export as write_export
    from sweep._store.study import open_study

    if file.suffix.lower() not in _NETCDF_SUFFIXES:
        raise InputError(
            f"{file}: an export is a NetCDF file, so name it {file.with_suffix('.nc')}. "
            "For a table, use `sweep errors STORE --format csv`."
        )
    study = open_study(store)
    with creating(file) as path:
        write_export(study, path)
    print(f"Wrote {file}.")
