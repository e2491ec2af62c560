"""The commands that read a store and show what is in it."""

import json
from typing import Any

import typer

from sweep._cli.app import Format, FormatOption, JsonOption, StoreArgument, app


def error_records(location: str) -> list[dict[str, Any]]:
    """The errors of each cell that was asked for."""
    from sweep._analysis import errors as analysis
    from sweep._present.errors import records
    from sweep._store.dataset import as_dataset
    from sweep._store.store import open_store

    store = open_store(location)
    return records(analysis.errors(as_dataset(store)), store.manifest.indices())


@app.command()
def errors(store: StoreArgument, format: FormatOption = Format.table) -> None:
    """Print the errors of the batches finished so far."""
    from sweep._present.errors import render

    print(render(error_records(store), format.value))


@app.command()
def status(
    store: StoreArgument,
    as_json: JsonOption = False,
) -> None:
    """Show how far a store has got."""
    from sweep._present.status import render_status
    from sweep._store import status as reader
    from sweep._store.store import open_store

    found = reader.status(open_store(store))
    print(json.dumps(found, indent=1) if as_json else render_status(found))
    if found["batches_damaged"]:
        raise typer.Exit(1)
