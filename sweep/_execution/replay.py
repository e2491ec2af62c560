"""Confirming that a store's runs were made by the functions that a sweep has now.

A store holds no code. So before its runs are reused or added to, workers make some of them again,
and compare. A change that shows in none of those runs, such as one to a very rare event, is not
noticed. The entry point is `confirm_stored_runs`.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sweep._batch.experiment import Experiment
from sweep._corrections import numerics_for
from sweep._engines import get_engine
from sweep._exceptions import RunError, warn_user
from sweep._execution.cluster.workers import Workers
from sweep._execution.coordinator import Coordinator
from sweep._execution.dispatch import compute
from sweep._execution.job import TaskContext
from sweep._execution.layout import Request
from sweep._execution.shipping import FunctionDiffers, lacking_functions, with_functions
from sweep._execution.tasks import Tasks
from sweep._model.tables import ReferenceTables
from sweep._spec.sections.grid import Cell
from sweep._store.functions import differing_function, function_results
from sweep._store.metadata import stored_viscosity
from sweep._store.misfit import Misfit
from sweep._store.spec import stored_settings
from sweep._store.store import Store, readable, reference_blob
from sweep._store.study import Study

# Work is counted in particle-steps.
_BUDGET = 2**22  # This much is replayed beyond the required runs. It takes a fraction of a second.
_CALL_WORK = 1000  # the work of calling a user's step once
_TASK_WORK = 50_000  # the work of a task, apart from its runs

# No more than this is replayed in one cell.
_MOST_RUNS = 256
_MOST_BATCHES = 16

_REMEDY = "Restore the function, or give another store."


class _ReplayDiffers(FunctionDiffers, Misfit):
    """A user's function does not repeat a stored run, so it needs a store of its own."""


@dataclass(frozen=True)
class _StoredCell:
    """A cell that holds runs, and so could be replayed."""

    work: float  # the cost of one run
    context: TaskContext
    cell: Cell
    batches: Sequence[int]  # the first few that are finished
    required: bool  # whether it is replayed whatever that costs


def confirm_stored_runs(
    study: Study,
    variants: Sequence[tuple[Coordinator, Request]],
    steps_are_listed: bool,
    workers: Workers,
    quickly: bool = False,
) -> None:
    """Raise InputError if a user's function does not reproduce the runs that the study holds.

    If the steps are a dimension of the study, then a step with another name is another variant.
    With `quickly`, only the cells that take a moment are replayed.
    """
    coordinators = {}
    wanted_by_url = {}
    for coordinator, request in variants:
        if not lacking_functions(coordinator.variant):
            coordinators[coordinator.writer.files.url] = coordinator
            wanted_by_url[coordinator.writer.files.url] = request.most
    if not coordinators:
        return

    # Variants share their functions, so one that this sweep leaves out is evidence too.
    stores = {store.files.url: store for store in study.stores.values()}
    for url, coordinator in coordinators.items():
        if coordinator.writer.manifest:
            stores[url] = coordinator.writer.store

    cells: list[_StoredCell] = []
    any_unchecked = False
    candidates = list(coordinators.values())
    for url, store in stores.items():
        if not store.manifest.settings.has_user_functions:
            continue
        owner = coordinators.get(url) or _with_the_functions_of(store, candidates, steps_are_listed)
        if owner is None:
            any_unchecked = True
            continue
        wanted = wanted_by_url.get(url, {})
        if wanted:
            owner.put_inputs(store.manifest)  # A replay reads these, and they may have been lost.
        folder = url.removeprefix(owner.context.root).lstrip("/")
        cells += _stored_cells(store, replace(owner.context, folder=folder), wanted)

    if any_unchecked and not cells and candidates[0].variant.measure.observables:
        warn_user(
            f"The observables cannot be compared with those that made {study.files.url}, since "
            "this sweep has none of its steps. Include one of them to have that checked."
        )
    if quickly:
        cells = [replace(stored, required=False) for stored in cells]
    compute(list(_replays(cells)), workers)


def _with_the_functions_of(
    store: Store, coordinators: Sequence[Coordinator], steps_are_listed: bool
) -> Coordinator | None:
    """A variant of the sweep that has all the functions which made this store."""
    stored_step = store.manifest.settings.step_name
    for coordinator in coordinators:
        if stored_step is None:
            return coordinator  # Every variant has the observables.
        step = coordinator.variant.scheme.step
        if step and (step.name == stored_step or not steps_are_listed):
            return coordinator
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
    indices = store.manifest.indices()
    cheapest_first = sorted(indices, key=lambda cell: (cell.N + _CALL_WORK) / cell.h)

    covered: set[tuple[float, float]] = set()  # the h and σ of each required cell so far
    for cell in cheapest_first:
        batches = np.flatnonzero(complete[indices[cell]]).tolist()
        if not batches:
            continue

        required = not covered
        if cell in wanted:
            wanted_and_held = sum(batch < wanted[cell] for batch in batches)
            grows = wanted_and_held < wanted[cell]
            required = grows or (cell.h, cell.sigma) not in covered
        if required:
            covered.add((cell.h, cell.sigma))

        work = cell.N * store.manifest.settings.T / cell.h
        yield _StoredCell(work, context, cell, batches[:_MOST_BATCHES], required)


def _replays(cells: Sequence[_StoredCell]) -> Iterator[Tasks]:
    """Yield a task for each required cell, and for as many others as the budget allows."""
    chosen = []
    budget_left = float(_BUDGET)
    for stored in sorted(cells, key=lambda stored: stored.work):
        if not stored.required:
            budget_left -= _TASK_WORK + stored.work * (1 + _CALL_WORK / stored.cell.N)
        if stored.required or budget_left > 0:
            chosen.append(stored)

    for stored in chosen:
        affordable_runs = _BUDGET / len(chosen) // stored.work
        runs = int(np.clip(affordable_runs, 1, _MOST_RUNS))
        replay = partial(_replay, stored.batches, runs)
        name = str(stored.cell)
        yield Tasks(replay, stored.context, [stored.cell], stored.work, name, "The replay")


def _replay(batches: Sequence[int], runs: int, context: TaskContext, cell: Cell) -> None:
    """On a worker, make the first runs of these batches again, and compare them with the store."""
    store = context.open_store()
    stored_runs = function_results(store, store.manifest.indices()[cell], batches)
    reference = store.read_blob(reference_blob(cell.sigma))
    if not stored_runs or not reference:
        return  # Damage is for `sweep verify` to report.

    # The control and the measure of chaos alter no run, so they are left out.
    settings = with_functions(stored_settings(store), context.functions)
    plain_measure = settings.measure.model_copy(update={"control": False, "chaos": False})
    settings = settings.model_copy(update={"measure": plain_measure})
    tables = ReferenceTables.from_arrays(reference)._replace(path=None)
    numerics = numerics_for(settings, store.manifest.corrections, cell)
    experiment = Experiment(settings, numerics, cell, tables)

    place = cell.shown_in(stored_viscosity(store.manifest))
    run_numbers = list(stored_runs)[:runs]
    try:
        arrays = experiment.run(run_numbers, get_engine(context.engine), lambda work: None)
    except RunError as error:
        raise _ReplayDiffers(
            f"A run that {context.root} holds at {place} now fails: {error} {_REMEDY}"
        ) from None

    replayed_runs = {}
    for row, run in enumerate(run_numbers):
        replayed_runs[run] = {name: arrays[name][row] for name in stored_runs[run]}
    key = differing_function(store, cell, stored_runs, replayed_runs, settings.scheme.step)
    if key:
        raise _ReplayDiffers(
            f"{key} behaves differently from the function that made {context.root}: a stored run "
            f"at {place} came out otherwise when it was made again. {_REMEDY}"
        )
