"""Solving each reference that a study lacks, once, before any of its stores is committed."""

import json
import threading
import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from sweep._arrays import Array
from sweep._corrections import holds_wrong_reference, numerics_for, reference_marks
from sweep._exceptions import InputError, SweepWarning
from sweep._execution.cluster.workers import Workers
from sweep._execution.coordinator import Coordinator
from sweep._execution.dispatch import Tasks, compute
from sweep._execution.job import TaskContext
from sweep._execution.layout import Request
from sweep._execution.worker.task import require_ready
from sweep._model.numerics import Numerics
from sweep._model.problem import Problem
from sweep._model.tables import reference_tables
from sweep._spec.sections.grid import noise_as
from sweep._spec.sections.measure import Measure, all_times
from sweep._spec.sections.model import Model
from sweep._spec.variant import Variant
from sweep._store.manifest import Manifest
from sweep._store.store import Store, reference_blob
from sweep._store.writer import write_failure

_CLOSED_FORM, _SOLVER = 1e7, 2e8  # the work of a reference at one time, in particle-steps
_RECORDING = threading.Lock()  # Only one thread of a process can record warnings at a time.


class _Solved(NamedTuple):
    arrays: dict[str, Array]
    warned: list[str]
    refusal: str = ""


def _settings(manifest: Manifest) -> str:
    """All that a store's references depend on, other than sigma."""
    marks = reference_marks(manifest.corrections)
    model, measure = manifest.identity["model"], manifest.identity["measure"]
    return json.dumps([model, measure, marks, manifest.tables], sort_keys=True)


def put_references(
    asked: Sequence[tuple[Coordinator, Request]], stored: Iterable[Store], workers: Workers
) -> None:
    """Give each variant the references that it lacks: a copy of a stored one, or else a new one."""
    holders: dict[str, list[Store]] = defaultdict(list)
    for store in stored:
        holders[_settings(store.manifest)].append(store)
    lacking: dict[tuple[str, float], list[tuple[Coordinator, Store]]] = defaultdict(list)
    for one, request in asked:
        store, settings = Store(one.writer.files, request.manifest), _settings(request.manifest)
        for sigma in sorted({*request.manifest.sigma, *(cell.sigma for cell in request.wanted)}):
            if store.read_blob(reference_blob(sigma)) is None:
                lacking[settings, sigma].append((one, store))
    groups, warned = [], list[str]()
    for (settings, sigma), takers in lacking.items():
        keep = partial(_keep, [store for _, store in takers], reference_blob(sigma), warned)
        variant = takers[0][0].variant
        sound = (store for store in holders[settings] if _can_lend(store, variant, sigma))
        copies = (store.read_blob(reference_blob(sigma)) for store in sound)
        if arrays := next(filter(None, copies), None):
            keep(_Solved(arrays, []))
        else:
            groups.append(replace(_task(*takers[0], sigma), receive=keep))
    try:
        if len(groups) > 1 and sum(group.work for group in groups) > _SOLVER:
            compute(groups, workers)
        else:  # Workers would save no time, and a refusal need not wait for them to start.
            for group in groups:
                assert group.receive
                group.receive(group.function(group.context, *group.items))
    finally:
        for message in dict.fromkeys(warned):
            warnings.warn(message, SweepWarning, stacklevel=5)


def _can_lend(store: Store, variant: Variant, sigma: float) -> bool:
    """Whether a store's reference may be copied, which it may not if it lost a narrow feature."""
    cells = [cell for cell in store.manifest.wanted() if cell.sigma == sigma]
    return not holds_wrong_reference(variant, store.manifest.corrections, cells)


def _task(one: Coordinator, store: Store, sigma: float) -> Tasks:
    """The task carries its settings, since a new store has no manifest to read them from yet."""
    model = one.variant.model
    numerics = numerics_for(one.variant, store.manifest.corrections)
    measure = one.variant.measure.model_copy(update={"observables": {}})
    problem = Problem.of(model, numerics)
    closed = problem.flux.curvature is not None and not problem.diffusion and not measure.chaos
    work = len(all_times(measure, model.T)) * (_CLOSED_FORM if closed else _SOLVER)
    context = replace(one.context, engine="numpy", functions=b"")
    key = one.variant.grid.noise_key
    name = ", ".join(filter(None, [one.label, f"{key} = {noise_as(key, sigma):g}"]))
    solve = partial(_solve, model, numerics, measure)
    return Tasks(solve, context, [sigma], work, name, "The reference")


def _solve(
    model: Model, numerics: Numerics, measure: Measure, context: TaskContext, sigma: float
) -> _Solved:
    """Solve for one reference, and return with it what the user must be told."""
    require_ready(context)
    with _RECORDING, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SweepWarning)
        problem = Problem.of(model, numerics)
        caught.clear()  # The coordinator has made the problem too, and has given these warnings.
        try:
            arrays, refusal = reference_tables(problem, measure, sigma).to_arrays(), ""
        except InputError as error:
            arrays, refusal = {}, str(error)
    return _Solved(arrays, [str(warning.message) for warning in caught], refusal)


def _keep(stores: Sequence[Store], name: str, warned: list[str], solved: _Solved) -> None:
    warned += solved.warned
    if solved.refusal:
        raise InputError(solved.refusal)
    for store in stores:
        try:
            store.write_blob(name, solved.arrays)
        except OSError as error:
            raise write_failure(store.files.url, error) from None
