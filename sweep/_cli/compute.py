"""The commands that compute batches."""

import json
import math
import shlex
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sweep._cli.app import (
    ClusterOption,
    EngineName,
    EngineOption,
    FileArgument,
    Format,
    FormatOption,
    FunctionsOption,
    JsonOption,
    SchedulerOption,
    SetOption,
    StoreArgument,
    StoreOption,
    WorkersOption,
    app,
    default_store,
)
from sweep._cli.show import error_records, print_errors

if TYPE_CHECKING:
    from sweep._execution.cluster.workers import Workers
    from sweep._present.tables import Record
    from sweep._spec.function_file import FunctionFile
    from sweep._spec.schema import Spec

# These keep each table's first rows at the published size, which give the same verdicts sooner.
_QUICK = {
    "strong-N": "N=[250,1000,4000]",
    "strong-h": "h=[1/2,1/4]",
    "weak-N": "N=[100]",
    "weak-h": "h=[1/2]",
}


@contextmanager
def open_workers(
    engine: EngineName, workers: int | None, scheduler: str | None, cluster: Path | None
) -> Iterator["Workers"]:
    """The workers that the options ask for. Ctrl-C closes them and exits with code 130."""
    try:
        from sweep._execution.cluster.workers import Workers
        from sweep._spec.sections.cluster import load_cluster

        queue = load_cluster(cluster) if cluster else None
        with Workers(engine.value, None, workers, scheduler, queue) as started:
            yield started
    except KeyboardInterrupt:
        print("Interrupted. Finished batches are kept: run it again to go on.", file=sys.stderr)
        raise typer.Exit(130) from None


def run_functions(path: Path | None) -> "FunctionFile | None":
    """Run the file that `--functions` gives, if it gives one."""
    from sweep._spec.function_file import FunctionFile

    return FunctionFile.run(path) if path else None


@contextmanager
def _noting_warnings() -> Iterator[set[str]]:
    """Yield the set of warnings shown meanwhile, so that a table need not repeat them."""
    shown: set[str] = set()
    usual = warnings.showwarning

    def show(message: Warning | str, *where: Any, **more: Any) -> None:
        shown.add(str(message))
        usual(message, *where, **more)

    warnings.showwarning = show
    try:
        yield shown
    finally:
        warnings.showwarning = usual


def _this_command_with(store: str) -> str:
    """The command that is running, with this store in place of its own, quoted for a shell."""
    command, *arguments = sys.argv[1:]
    kept = []
    words = iter(arguments)
    for word in words:
        if word == "--store":
            next(words, None)
        elif not word.startswith("--store="):
            kept.append(word)
    end_of_options = kept.index("--") if "--" in kept else len(kept)
    kept[end_of_options:end_of_options] = ["--store", store]
    return shlex.join(["sweep", command, *kept])


def _run_into(store: str, workers: "Workers", spec: "Spec") -> None:
    from sweep._run import run_on
    from sweep._store.files.folder import locate

    print(f"Store: {locate(store).url}", file=sys.stderr)
    run_on(workers, spec, store)


@app.command()
def run(
    file: FileArgument,
    store: StoreOption = None,
    overrides: SetOption = None,
    functions: FunctionsOption = None,
    engine: EngineOption = EngineName.auto,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    cluster: ClusterOption = None,
    format: FormatOption = Format.table,
) -> None:
    """Compute what the store lacks of a sweep, then print the errors."""
    from sweep._spec.load import load
    from sweep._store.misfit import suggesting_a_new_store

    spec, store = load(file, overrides or (), run_functions(functions)), default_store(file, store)
    with (
        suggesting_a_new_store(store, _this_command_with),
        open_workers(engine, workers, scheduler, cluster) as started,
        _noting_warnings() as warned,
    ):
        _run_into(store, started, spec)
    print_errors(store, format, warned=warned)


@app.command()
def resume(
    store: StoreArgument,
    functions: FunctionsOption = None,
    engine: EngineOption = EngineName.auto,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    cluster: ClusterOption = None,
    format: FormatOption = Format.table,
) -> None:
    """Finish everything that was ever asked of a store."""
    with open_workers(engine, workers, scheduler, cluster) as started, _noting_warnings() as warned:
        from sweep._run import resume_on

        resume_on(started, store, functions=run_functions(functions))
    print_errors(store, format, warned=warned)


def _records_of(spec: "Spec", store: str) -> list["Record"]:
    """The errors of a sweep with one variant and one sigma. Its store may have gained others."""
    from sweep._execution.layout import requests
    from sweep._store.study import open_study

    catalogue, [request] = requests(spec._expansion, open_study(store))
    labels = catalogue.labels(request.folder)
    [sigma] = spec.grid.sigma
    return [
        row
        for row in error_records(store)
        if labels.items() <= row.items() and math.isclose(row["sigma2"], sigma**2)
    ]


@app.command()
def paper(
    folder: Annotated[str, typer.Argument(metavar="[DIR]", help="For the four stores.")] = "paper",
    quick: Annotated[bool, typer.Option("--quick", help="Only each table's first rows.")] = False,
    engine: EngineOption = EngineName.auto,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    cluster: ClusterOption = None,
) -> None:
    """Reproduce the paper's four tables beside the published values."""
    from sweep._present.paper import DISAGREEMENTS, comparison, title
    from sweep._present.tables import as_text
    from sweep._spec.load import load
    from sweep._spec.workflows import PAPER_TABLES, shipped

    with open_workers(engine, workers, scheduler, cluster) as started:
        for table in PAPER_TABLES:
            store = f"{folder.rstrip('/')}/{table}.zarr"
            spec = load(shipped(f"{table}.toml"), [_QUICK[table]] if quick else [])
            _run_into(store, started, spec)
            text = as_text(comparison(table, _records_of(spec, store)))
            print(f"{title(table)}\n\n{text}\n", flush=True)
    print(DISAGREEMENTS)


@app.command()
def plan(
    file: FileArgument,
    store: StoreOption = None,
    overrides: SetOption = None,
    functions: FunctionsOption = None,
    engine: EngineOption = EngineName.auto,
    workers: WorkersOption = None,
    as_json: JsonOption = False,
) -> None:
    """Estimate time, memory, bytes and files from a short calibration."""
    from sweep._plan import estimate
    from sweep._present.status import render_plan
    from sweep._run import announce, equation_of
    from sweep._spec.load import load
    from sweep._store.misfit import suggesting_a_new_store

    spec = load(file, overrides or (), run_functions(functions))
    equation = equation_of(spec)
    if not as_json:
        print(f"Equation: {equation}", flush=True)
    announce(spec)
    store = default_store(file, store)
    with suggesting_a_new_store(store, _this_command_with):
        found = estimate.plan(spec, store, engine.value, workers)
    print(json.dumps(found | {"equation": equation}, indent=1) if as_json else render_plan(found))


@app.command()
def init(file: FileArgument = Path("sweep.toml")) -> None:
    """Write a commented sweep file to start from."""
    from sweep._cli.output import creating
    from sweep._spec.workflows import shipped

    with creating(file) as path:
        path.write_bytes(shipped("template.toml").read_bytes())
    print(f"Wrote {file}. Edit it, then: sweep run {file}")
