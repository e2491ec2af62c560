"""Solving each reference that a study lacks, once, before any of its stores is committed."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from sweep._arrays import Array
from sweep._corrections import holds_wrong_reference, numerics_for, reference_marks
from sweep._exceptions import InputError, collecting_doubts, warn_user
from sweep._execution.cluster.workers import Workers
from sweep._execution.coordinator import Coordinator
from sweep._execution.dispatch import compute
from sweep._execution.job import TaskContext
from sweep._execution.layout import Request
from sweep._execution.tasks import Tasks
from sweep._execution.worker.task import require_ready
from sweep._model.numerics import Numerics
from sweep._model.problem import Problem
from sweep._model.tables import reference_tables
from sweep._progress import Solving, solving
from sweep._spec.sections.grid import noise_called
from sweep._spec.sections.measure import Measure, all_times
from sweep._spec.sections.model import Model
from sweep._store.manifest import Manifest
from sweep._store.store import Store, reference_blob
from sweep._store.writer import write_failure

# The work of a reference at one time, in particle-steps.
_CLOSED_FORM = 1e7
_SOLVER = 2e8
_FURTHER_TIME = 0.2  # A solver's pass serves several times, so each further one adds this share.


class _Solved(NamedTuple):
    """What a worker sends back: the reference's tables, and what the user must be told."""

    arrays: dict[str, Array]
    warnings: list[str]
    refusal: str = ""


@dataclass
class _LackingReference:
    """One reference, and the stores that are to get it."""

    problem_key: str
    sigma: float
    coordinator: Coordinator  # of the first of those stores
    stores: list[Store] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        """The variant and the noise, as messages give them."""
        noise_key = self.coordinator.variant.grid.noise_key
        noise = noise_called(noise_key, self.sigma)
        label = self.coordinator.label
        return f"{label}, {noise}" if label else noise

    def keep(self, solved: _Solved) -> None:
        self.warnings += solved.warnings
        if solved.refusal:
            raise InputError(solved.refusal)
        for store in self.stores:
            try:
                store.write_blob(reference_blob(self.sigma), solved.arrays)
            except OSError as error:
                raise write_failure(store.files.url, error) from None


def put_references(
    variants: Sequence[tuple[Coordinator, Request]],
    stores: Iterable[Store],
    workers: Workers,
    show_progress: bool,
) -> None:
    """Give each variant the references that it lacks: a copy of a stored one, or else a new one."""
    lenders: dict[str, list[Store]] = defaultdict(list)
    for store in stores:
        lenders[_problem_key(store.manifest)].append(store)

    lacking = _lacking_references(variants)
    unsolved = []
    for reference in lacking:
        arrays = _borrowed(reference, lenders[reference.problem_key])
        if arrays:
            reference.keep(_Solved(arrays, []))
        else:
            unsolved.append(reference)

    try:
        if unsolved:
            _solve_all(unsolved, workers, show_progress)
    finally:
        messages = [message for reference in lacking for message in reference.warnings]
        for message in dict.fromkeys(messages):
            warn_user(message)


def _problem_key(manifest: Manifest) -> str:
    """All that a store's references depend on, other than sigma."""
    settings = manifest.settings
    marks = reference_marks(manifest.corrections)
    return json.dumps([settings.model, settings.measure, marks, manifest.tables], sort_keys=True)


def _lacking_references(variants: Sequence[tuple[Coordinator, Request]]) -> list[_LackingReference]:
    lacking: dict[tuple[str, float], _LackingReference] = {}
    for coordinator, request in variants:
        store = Store(coordinator.writer.files, request.manifest)
        problem_key = _problem_key(request.manifest)
        sigmas = {cell.sigma for cell in request.wanted}.union(request.manifest.sigma)
        for sigma in sorted(sigmas):
            if store.read_blob(reference_blob(sigma)) is None:
                first = _LackingReference(problem_key, sigma, coordinator)
                lacking.setdefault((problem_key, sigma), first).stores.append(store)
    return list(lacking.values())


def _borrowed(reference: _LackingReference, lenders: Iterable[Store]) -> dict[str, Array] | None:
    """The tables of this reference from another store, unless those lost a narrow feature."""
    for store in lenders:
        cells = [cell for cell in store.manifest.wanted() if cell.sigma == reference.sigma]
        if holds_wrong_reference(reference.coordinator.variant, store.manifest.corrections, cells):
            continue
        arrays = store.read_blob(reference_blob(reference.sigma))
        if arrays:
            return arrays
    return None


def _solve_all(
    references: Sequence[_LackingReference], workers: Workers, show_progress: bool
) -> None:
    count = len(references)
    subject = f"{count} references" if count > 1 else f"the reference at {references[0].name}"
    with solving(subject, count, show_progress) as progress:
        tasks = [_task(reference, progress) for reference in references]
        _run(tasks, workers)


def _task(reference: _LackingReference, progress: Solving) -> Tasks:
    """A task that carries its settings, since a new store has no manifest to read them from yet."""
    coordinator = reference.coordinator
    variant = coordinator.variant
    numerics = numerics_for(variant, reference.stores[0].manifest.corrections)
    measure = variant.measure.model_copy(update={"observables": {}})

    problem = Problem.of(variant.model, numerics)
    is_quadratic = problem.flux.curvature is not None
    has_closed_form = is_quadratic and not problem.diffusion and not measure.chaos
    times = len(all_times(measure, variant.model.T))
    if has_closed_form and not problem.domain.walls:
        work = times * _CLOSED_FORM
    else:
        work = _SOLVER * (1 + _FURTHER_TIME * (times - 1))

    def receive(solved: _Solved) -> None:
        reference.keep(solved)
        progress.solved += 1

    solve = partial(_solve, variant.model, numerics, measure)
    context = replace(coordinator.context, engine="numpy", functions=b"")
    return Tasks(
        solve, context, [reference.sigma], work, reference.name, "The reference", receive=receive
    )


def _run(tasks: Sequence[Tasks], workers: Workers) -> None:
    work = sum(task.work for task in tasks)
    if len(tasks) > 1 and work > _SOLVER:
        compute(tasks, workers)
        return

    # Workers would save no time, and a refusal need not wait for them to start.
    for task in tasks:
        assert task.receive
        solved = task.function(task.context, *task.items)
        task.receive(solved)


def _solve(
    model: Model, numerics: Numerics, measure: Measure, context: TaskContext, sigma: float
) -> _Solved:
    """Solve for one reference, and return with it what the user must be told."""
    require_ready(context)
    arrays = {}
    refusal = ""
    with collecting_doubts() as messages:
        problem = Problem.of(model, numerics)
        messages.clear()  # The coordinator has made the problem too, and has given these warnings.
        try:
            arrays = reference_tables(problem, measure, sigma).to_arrays()
        except InputError as error:
            refusal = str(error)
    return _Solved(arrays, messages, refusal)
