"""The commands that take a sweep file or compute batches."""

import math
import shlex
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sweep._cli.options import (
    INTERRUPTED,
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
    default_store,
)
from sweep._cli.show import print_errors
from sweep._present import formats
from sweep._present.output import creating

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
        raise typer.Exit(INTERRUPTED) from None


def run_functions(path: Path | None) -> "FunctionFile | None":
    """Run the file that `--functions` gives, if it gives one."""
    from sweep._spec.function_file import FunctionFile

    return FunctionFile.run(path) if path else None


@contextmanager
def _noting_warnings() -> Iterator[set[str]]:
    """Yield the set of warnings shown meanwhile, so that a table need not repeat them."""
    shown: set[str] = set()
    usual_showwarning = warnings.showwarning

    def note_and_show(message: Warning | str, *args: Any, **kwargs: Any) -> None:
        shown.add(str(message))
        usual_showwarning(message, *args, **kwargs)

    warnings.showwarning = note_and_show
    try:
        yield shown
    finally:
        warnings.showwarning = usual_showwarning


def this_command_with(store: str) -> str:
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

    spec = load(file, overrides or (), run_functions(functions))
    store = default_store(file, store)
    with (
        suggesting_a_new_store(store, this_command_with),
        open_workers(engine, workers, scheduler, cluster) as started,
        _noting_warnings() as warned,
    ):
        _run_into(store, started, spec)
    print_errors(store, format, warned=warned)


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
    from sweep._analysis.errors import errors
    from sweep._execution.layout import requests
    from sweep._present.records import cell_records
    from sweep._store.reading import open_contents
    from sweep._store.study import open_study

    catalogue, [request] = requests(spec._expansion, open_study(store))
    labels = catalogue.labels(request.folder)
    [sigma] = spec.grid.sigma

    contents = open_contents(store)
    records = []
    for record in cell_records(errors(contents.dataset), contents.asked):
        is_of_variant = labels.items() <= record.items()
        if is_of_variant and math.isclose(record["sigma2"], sigma**2):
            records.append(record)
    return records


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
    from sweep._spec.load import load
    from sweep._spec.workflows import PAPER_TABLES, shipped

    with open_workers(engine, workers, scheduler, cluster) as started:
        for name in PAPER_TABLES:
            store = f"{folder.rstrip('/')}/{name}.zarr"
            overrides = [_QUICK[name]] if quick else []
            spec = load(shipped(f"{name}.toml"), overrides)
            _run_into(store, started, spec)

            table = comparison(name, _records_of(spec, store))
            print(f"{title(name)}\n\n{formats.as_text(table)}\n", flush=True)
    print(DISAGREEMENTS)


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
    import psutil

    from sweep._checks import equation_of
    from sweep._plan.plan import plan_since
    from sweep._present.status import render_plan
    from sweep._spec.load import load
    from sweep._store.misfit import suggesting_a_new_store

    spec = load(file, overrides or (), run_functions(functions))
    if not as_json:  # The equation can be checked while the rehearsal goes on.
        print(f"Equation: {equation_of(spec)}", flush=True)

    started = psutil.Process().create_time()  # `sweep run` will start Python and import too.
    store = default_store(file, store)
    with suggesting_a_new_store(store, this_command_with):
        costs = asdict(plan_since(started, spec, store, engine.value, workers))
    print(formats.as_json(costs) if as_json else render_plan(costs))


def init(file: FileArgument = Path("sweep.toml")) -> None:
    """Write a commented sweep file to start from."""
    from sweep._spec.workflows import shipped

    template = shipped("template.toml")
    with creating(file) as path:
        path.write_bytes(template.read_bytes())
    print(f"Wrote {file}. Edit it, then: sweep run {file}")
