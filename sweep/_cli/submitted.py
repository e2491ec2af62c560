"""The commands that submit a sweep, follow it and cancel it."""

import os
import shlex
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from sweep._cli.compute import run_functions, this_command_with
from sweep._cli.options import (
    FAILED,
    INTERRUPTED,
    EngineName,
    EngineOption,
    FunctionsOption,
    JsonOption,
    SetOption,
    StoreArgument,
    StoreOption,
    WorkersOption,
    default_store,
)
from sweep._exceptions import InputError
from sweep._present import formats


def submit(
    source: Annotated[
        str, typer.Argument(metavar="FILE|STORE", help="A sweep file, or a store to resume.")
    ],
    store: StoreOption = None,
    overrides: SetOption = None,
    functions: FunctionsOption = None,
    engine: EngineOption = EngineName.auto,
    workers: WorkersOption = None,
    cluster: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Queue jobs, in place of a local process.")
    ] = None,
) -> None:
    """Check a sweep and start it elsewhere, so that you can log out."""
    from sweep._present.status import status_notes
    from sweep._spec.load import load
    from sweep._store.files.folder import locate
    from sweep._store.misfit import suggesting_a_new_store
    from sweep._submit import follow
    from sweep._submit.submit import Resources, names_a_store, submit_store, submit_sweep

    resources = Resources.checked(engine.value, workers, cluster)
    if names_a_store(source):
        if store is not None or overrides:
            raise InputError(f"{source} is a store, which is resumed. Leave out --store and --set.")
        store = source
        submit_store(store, resources, run_functions(functions))
    else:
        function_file = run_functions(functions)
        spec = load(Path(source), overrides or (), function_file)
        store = default_store(Path(source), store)
        print(f"Store: {locate(store).url}", file=sys.stderr)
        command = f"cd {shlex.quote(os.getcwd())} && {shlex.join(['sweep', *sys.argv[1:]])}"
        with suggesting_a_new_store(store, this_command_with):
            submit_sweep(spec, store, resources, command, function_file)

    current = follow.status(store)
    print("\n".join(status_notes(current)))
    if current.jobs:
        quoted = shlex.quote(store)
        print(f"The logs are in {os.path.dirname(current.jobs[0]['log'])}")
        print(f"You can log out. To follow it: sweep status {quoted} --wait")
        print(f"To stop it: sweep cancel {quoted}")


def status(
    store: StoreArgument,
    as_json: JsonOption = False,
    wait: Annotated[
        bool, typer.Option("--wait", help="Show the progress until the work has ended.")
    ] = False,
) -> None:
    """Show how far a store has got, and its jobs."""
    from sweep._submit import follow

    if wait:
        try:
            current = follow.status_when_idle(store, timeout=None, progress=True)
        except KeyboardInterrupt:
            print("Stopped waiting. The work goes on.", file=sys.stderr)
            raise typer.Exit(INTERRUPTED) from None
    else:
        current = follow.status(store)

    print(formats.as_json(asdict(current)) if as_json else current)
    if current.batches_damaged or (wait and current.stopped_short):
        raise typer.Exit(FAILED)

    is_complete = current.cells and current.batches_done == current.batches_total
    if is_complete and not as_json:
        sys.stdout.flush()  # In a log of both streams, the advice then follows the status.
        print(f"To read the results: sweep errors {shlex.quote(store)}", file=sys.stderr)


def cancel(store: StoreArgument) -> None:
    """Stop what was submitted to a store. Finished batches stay."""
    from sweep._present.status import status_notes
    from sweep._submit import follow

    current = follow.cancel(store)
    if not current.jobs and not current.running:
        print("No submitted job is working on this store.")
    print("\n".join(status_notes(current)))
