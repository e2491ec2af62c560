"""The stored numbers by which a user's functions are known, since a store holds no code."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from sweep._arrays import Array
from sweep._exceptions import InputError, SweepWarning
from sweep._spec.sections.functions import UserFunction
from sweep._spec.sections.grid import Cell
from sweep._store.manifest import Index, Manifest
from sweep._store.store import Store, readable, reference_blob
from sweep._time_axis import timed

Runs = Mapping[int, Mapping[str, Array]]  # by the run's number, and then by the variable

_ROUNDING = 1e-9  # the share of a result by which one function may differ on two machines


def has_functions(manifest: Manifest) -> bool:
    return "step" in manifest.identity["scheme"] or "observables" in manifest.identity["measure"]


def function_results(store: Store, place: Index, batches: Sequence[int]) -> Runs:
    """W1 and the observables of each run in these batches. Damaged batches are left out."""
    known, size = store.manifest.variables, store.manifest.batch_size
    names = [n for name in ("w1", "observed") for n in (name, timed(name)) if n in known]
    found = {}
    for batch, *chunks in zip(
        batches, *(store.read_chunks(name, place, batches) for name in names), strict=True
    ):
        whole = {name: c for name, c in zip(names, chunks, strict=True) if c is not None}
        for n in range(size if len(whole) == len(names) else 0):
            found[batch * size + n] = {name: chunk[n] for name, chunk in whole.items()}
    return found


def differing_function(
    store: Store, cell: Cell, stored: Runs, other: Runs, step: UserFunction | None = None
) -> str | None:
    """The key of a function whose results differ by more than rounding in the runs of both.

    A step is called by the name of `step`, or else by the name that it has in the store.
    """
    if not (shared := sorted(stored.keys() & other.keys())):
        return None
    settings, tables = store.manifest.identity, store.read_blob(reference_blob(cell.sigma)) or {}
    # W1 moves with the reference, which a merge or a repair may have taken from another machine.
    slack = np.max(tables.get(timed("reference_error"), 0.0))
    for name in stored[shared[0]]:
        a, b = (np.array([runs[run][name] for run in shared]) for runs in (stored, other))
        excess = np.abs(a - b) - _ROUNDING * np.abs(a).max(axis=0)
        if name.startswith("observed"):
            for n, observable in enumerate(sorted(settings["measure"]["observables"])):
                if (excess[..., n] > 0).any():
                    return f"measure.observables[{observable!r}]"
        elif "step" in settings["scheme"] and (excess > slack).any():
            return f"scheme.step {step.name if step else settings['scheme']['step']['name']!r}"
    return None


def check_same_functions(stores: Sequence[Store], remedy: str) -> None:
    """Refuse to merge stores whose shared runs differ, and warn of one that shares none."""
    first: dict[Cell, Runs] = {}
    for store in (store for store in stores if has_functions(store.manifest)):
        with readable(store.files):
            complete, places = store.complete(store.present("done")), store.manifest.indices()
            own = {
                cell: function_results(store, at, np.flatnonzero(complete[at])[:16].tolist())
                for cell, at in places.items()
            }
        own = {cell: runs for cell, runs in own.items() if runs}
        shared = [cell for cell in own if own[cell].keys() & first.get(cell, {}).keys()]
        for cell in shared:
            if key := differing_function(store, cell, first[cell], own[cell]):
                raise InputError(
                    f"{store.files.url} does not fit the other stores: {key} behaves differently "
                    f"in their runs at {cell}. {remedy}"
                )
        if first and own and not shared:
            warnings.warn(
                f"{store.files.url} shares no run with the other stores, so nothing shows that the "
                "same Python functions made them. Call sweep.run on the result to check that.",
                SweepWarning,
                stacklevel=2,
            )
        first = own | first
