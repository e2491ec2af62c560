"""Checking what is asked of a store, before anything in it changes.

A sweep, a resume and a repair each end as a `CheckedSweep`, which `_run.py` then carries out.
"""

import platform
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from importlib import metadata

from sweep._batch.trials import try_functions
from sweep._cautions import problem_remarks
from sweep._corrections import faults_held, numerics_for
from sweep._exceptions import callers_level
from sweep._execution.coordinator import Missing
from sweep._execution.job import fingerprint
from sweep._execution.layout import (
    Request,
    asked,
    notes_on_new_dimensions,
    requests,
    unlisted_names,
    warn_of_many_files,
)
from sweep._execution.restore import lost_requests, python_names, stored_requests
from sweep._execution.shipping import lacking_functions, packed, require_functions
from sweep._model.equation import misleading_flux
from sweep._progress import say
from sweep._remarks import Remark, warn
from sweep._spec.function_file import FunctionFile
from sweep._spec.schema import Spec, variants
from sweep._spec.sections.model import data_in
from sweep._spec.summary import equation
from sweep._store.files.folder import StoreLike, locate
from sweep._store.manifest import JsonObject
from sweep._store.study import Catalogue, Study, open_study, read_study
from sweep._store.verify import Damage, discard

# The history of a store records the versions of these.
_LIBRARIES = ("numpy", "scipy", "numba", "dask", "distributed", "xarray", "zarr")


@dataclass(frozen=True)
class CheckedSweep:
    """What is to be done to a study. It is known to fit the study as that stood when checked."""

    catalogue: Catalogue  # as it will be once the study has grown
    requests: Sequence[Request]
    functions: Mapping[str, bytes]  # each variant's packed functions, by its folder
    history_entry: JsonObject  # It goes into the history of each variant that gains batches.


def check_sweep(spec: Spec, study: Study, verbose: bool = True) -> CheckedSweep:
    """Refuse a sweep that cannot be run into this study, and warn of what falls short.

    If `verbose`, also state the equation, what data files held, and the dimensions that are added.
    """
    sweep = spec._expansion
    catalogue, sweep_requests = requests(sweep, study)
    warn_of_many_files(study, sweep_requests)
    if verbose:
        say(f"Equation: {equation_of(spec)}")
        say_what_data_files_held(spec)

    for request in sweep_requests:
        require_functions(request.variant, "This sweep")
    _try_functions(sweep_requests)
    entry = _history_entry(asked(sweep.variants[0]), unlisted_names(sweep, catalogue))
    checked = _checked(catalogue, sweep_requests, entry)

    remarks = []
    for request in sweep_requests:
        numerics = numerics_for(request.variant, request.manifest.corrections)
        remarks += problem_remarks(request.variant, numerics)
    warn(remarks + _old_faults(sweep_requests), callers_level())

    if verbose:
        for note in notes_on_new_dimensions(sweep, study, catalogue, sweep_requests[0].folder):
            say(note)
    return checked


def equation_of(spec: Spec) -> str:
    """The equation that a sweep solves, in one line."""
    models = [variant.model for variant in variants(spec)]
    return equation(models, spec.grid.sigma, spec.grid.noise_key)


def say_what_data_files_held(spec: Spec) -> None:
    notes = [data.note for variant in variants(spec) for data in data_in(variant.model)]
    for note in dict.fromkeys(notes):
        if note:
            say(note)


def require_study(location: StoreLike, file: FunctionFile | None) -> None:
    """Refuse a place with nothing to resume, and warn of variants that cannot be restored."""
    files = locate(location)
    if not any(lost_requests(read_study(files), file)):
        open_study(files.url)


def check_resume(study: Study, file: FunctionFile | None) -> CheckedSweep:
    """All that was ever asked of a study. `file` has the user's functions, if it needs any."""
    study_requests = _requests_of(study, file)
    for request in study_requests:
        require_functions(request.variant, study.files.url)
        warn(misleading_flux(request.variant.model), callers_level())
    return _checked(study.catalogue, study_requests, _history_entry({"resume": True}))


def check_repair(
    study: Study, damage: Mapping[str, Damage], file: FunctionFile | None, location: str
) -> CheckedSweep:
    """The damaged batches, whose `damage` is keyed by folder, and all those of lost variants.

    Damaged batches that need functions which are not at hand are deleted, so the caller must hold
    the lease. `sweep.run` later notices missing chunks, though it does not notice altered ones.
    """
    repairs = []
    for request in _requests_of(study, file):
        store = study.stores.get(request.folder)
        if store is None:
            only = [Missing(cell, range(n), redo=True) for cell, n in request.wanted.items()]
        else:
            damaged = damage.get(request.folder, Damage())
            only = [
                Missing(store.manifest.cell(index), sorted(batches), redo=True)
                for index, batches in damaged.batches.items()
            ]
            if lacking_functions(request.variant):
                discard(store, damaged)
        repairs.append(replace(request, targets=(), only=only))

    for request in repairs:
        if request.only:
            require_functions(request.variant, location)
    return _checked(study.catalogue, repairs, _history_entry({"repair": True}))


def _requests_of(study: Study, file: FunctionFile | None) -> list[Request]:
    """What each variant of a study was asked for, including the variants that have been lost."""
    study_requests = [*stored_requests(study, file), *lost_requests(study, file)]
    if file:
        _try_functions(study_requests)
    warn(_old_faults(study_requests), callers_level())
    return study_requests


def _try_functions(all_requests: Iterable[Request]) -> None:
    for request in all_requests:
        numerics = numerics_for(request.variant, request.manifest.corrections)
        try_functions(request.variant, numerics)


def _old_faults(all_requests: Iterable[Request]) -> list[Remark]:
    """The faults of earlier releases that the stores of these requests keep."""
    remarks = []
    for request in all_requests:
        manifest = request.manifest
        remarks += faults_held(request.variant, manifest.corrections, manifest.wanted())
    return remarks


def _checked(
    catalogue: Catalogue, all_requests: Sequence[Request], history_entry: JsonObject
) -> CheckedSweep:
    """Pack the user's functions, which refuses those that cannot be sent to workers."""
    functions = {request.folder: packed(request.variant) for request in all_requests}
    names = python_names(request.variant for request in all_requests)
    if names:
        history_entry = history_entry | {"functions": names}
    return CheckedSweep(catalogue, all_requests, functions, history_entry)


def _history_entry(reason: JsonObject, names: Mapping[str, str] | None = None) -> JsonObject:
    """A record of this call. `names` are those that it gave to formulas and files."""
    versions = {"rank-sweep": fingerprint(), "python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)

    started = datetime.now(UTC).isoformat(timespec="seconds")
    entry: JsonObject = {"started": started, "asked": reason, "versions": versions}
    if names:
        entry["names"] = names
    return entry
