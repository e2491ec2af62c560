"""Confirming that a store's runs were made by the functions that a sweep has now.

A store holds no code. So before its runs are reused or added to, workers make some of them again,
and compare. The entry point is `confirm_stored_runs`.
"""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sweep._batch.experiment import Experiment
from sweep._corrections import numerics_for
from sweep._engines import get_engine
from sweep._exceptions import RunError, SweepWarning
from sweep._execution.cluster.workers import Workers
from sweep._execution.coordinator import Coordinator
from sweep._execution.dispatch import Tasks, compute
from sweep._execution.job import TaskContext
from sweep._execution.shipping import FunctionDiffers, lacking_functions, with_functions
from sweep._model.tables import ReferenceTables
from sweep._spec.sections.grid import Cell
from sweep._store.function_results import differing_function, function_results, has_functions
from sweep._store.metadata import stored_viscosity
from sweep._store.misfit import Misfit
from sweep._store.spec import stored_spec
from sweep._store.store import Store, readable, reference_blob
from sweep._store.study import Study

# Work is counted in particle-steps.
_BUDGET = 2**22  # the work allowed beyond the required runs; it takes a fraction of a second
_STEP, _CELL = 1000, 50_000  # the work of calling a step, and of a task
_MOST_RUNS, _MOST_BATCHES = 256, 16  # the limits for one cell


class _ReplayDiffers(FunctionDiffers, Misfit):
    """A user's function does not repeat a stored run, so it needs a store of its own."""


class _StoredCell(NamedTuple):
    work: float  # the cost of one run
    context: TaskContext
    cell: Cell
    batches: Sequence[int]  # the first few that are finished
    required: bool


def confirm_stored_runs(
    study: Study,
    asked: Sequence[tuple[Coordinator, Mapping[Cell, int]]],
    by_name: bool,
    workers: Workers,
) -> None:
    """Raise InputError if a user's function does not reproduce the runs that the study holds.

    `asked` has each variant of the sweep, and the batches that it wants. `by_name` says that the
    steps are a dimension, so that a step with another name is another variant.
    """
    if not (asked := [pair for pair in asked if not lacking_functions(pair[0].variant)]):
        return
    found: list[_StoredCell] = []
    unchecked = False
    by_url = {one.writer.files.url: (one, wanted) for one, wanted in asked}
    stores = {s.files.url: s for s in study.stores.values()}
    stores |= {url: one.writer.store for url, (one, _) in by_url.items() if one.writer.manifest}
    for url, store in stores.items():
        if not has_functions(store.manifest):
            continue
        # Variants share their functions, so one that this sweep leaves out is evidence too.
        one, wanted = by_url.get(url) or (_with_the_functions_of(store, asked, by_name), {})
        if one is None:
            unchecked = True
            continue
        if wanted:  # a replay reads these, and they may have been lost
            one.put_inputs(store.manifest)
        folder = url.removeprefix(one.context.root).lstrip("/")
        found += _stored_cells(store, replace(one.context, folder=folder), wanted)
    if unchecked and not found and asked[0][0].variant.measure.observables:
        warnings.warn(
            f"The observables cannot be compared with those that made {study.files.url}, since "
            "this sweep has none of its steps. Include one of them to have that checked.",
            SweepWarning,
            stacklevel=5,
        )
    compute(list(_within_budget(found)), workers)


def _with_the_functions_of(
    store: Store, asked: Sequence[tuple[Coordinator, object]], by_name: bool
) -> Coordinator | None:
    """A variant of the sweep that has all the functions which made this store."""
    stored = store.manifest.identity["scheme"].get("step")
    for one, _ in asked:
        step = one.variant.scheme.step
        if not stored or (step and (not by_name or step.name == stored["name"])):
            return one
    return None


def _stored_cells(
    store: Store, context: TaskContext, wanted: Mapping[Cell, int]
) -> Iterator[_StoredCell]:
    """Yield the cells that hold runs, starting with the cheapest.

    A replay is required in the cheapest, in each that is to grow, and in the cheapest that is
    wanted with each h and σ.
    """
    with readable(store.files):
        complete = store.complete(store.present("done"))
    T, places = store.manifest.identity["model"]["T"], store.manifest.indices()
    covered: set[tuple[float, float]] = set()
    for cell in sorted(places, key=lambda cell: (cell.N + _STEP) / cell.h):
        if batches := np.flatnonzero(complete[places[cell]]).tolist():
            grows = cell in wanted and sum(b < wanted[cell] for b in batches) < wanted[cell]
            required = grows or not covered or (cell in wanted and cell[1:] not in covered)
            if required:
                covered.add(cell[1:])
            yield _StoredCell(cell.N * T / cell.h, context, cell, batches[:_MOST_BATCHES], required)


def _within_budget(cells: list[_StoredCell]) -> Iterator[Tasks]:
    """Yield a task for each required cell and the cheapest others, with the runs that are cheap."""
    chosen, left = [], float(_BUDGET)
    for one in sorted(cells, key=lambda one: one.work):
        if one.required or (left := left - _CELL - one.work * (1 + _STEP / one.cell.N)) > 0:
            chosen.append(one)
    for work, context, cell, batches, _ in chosen:
        runs = int(np.clip(_BUDGET / len(chosen) // work, 1, _MOST_RUNS))
        yield Tasks(partial(_replay, batches, runs), context, [cell], work, str(cell), "The replay")


def _replay(batches: Sequence[int], runs: int, context: TaskContext, cell: Cell) -> None:
    """On a worker, make the first runs of these batches again, and compare them with the store."""
    store = context.open_store()
    stored = function_results(store, store.manifest.indices()[cell], batches)
    if not stored or not (arrays := store.read_blob(reference_blob(cell.sigma))):
        return  # damage is for `sweep verify` to report
    variant = with_functions(stored_spec(store), context.functions)
    # The control and the measure of chaos alter no run, so they are left out.
    plain = variant.measure.model_copy(update={"control": False, "chaos": False})
    variant = variant.model_copy(update={"measure": plain})
    numerics = numerics_for(variant, store.manifest.corrections, cell)
    tables = ReferenceTables.from_arrays(arrays)._replace(path=None)
    experiment = Experiment(variant, numerics, cell, tables)
    place = cell.shown_in(stored_viscosity(store.manifest))
    numbers, again = list(stored)[:runs], "Restore the function, or give another store."
    try:
        made = experiment.run(numbers, get_engine(context.engine), lambda work: None)
    except RunError as error:
        raise _ReplayDiffers(
            f"A run that {context.root} holds at {place} now fails: {error} {again}"
        ) from None
    replayed = {run: {name: made[name][n] for name in stored[run]} for n, run in enumerate(numbers)}
    if key := differing_function(store, cell, stored, replayed, variant.scheme.step):
        raise _ReplayDiffers(
            f"{key} behaves differently from the function that made {context.root}: a stored run "
            f"at {place} came out otherwise when it was made again. {again}"
        )
