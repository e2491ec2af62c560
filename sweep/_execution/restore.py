"""What a study itself asks for, when there is no sweep file: to be finished, and made whole."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

from sweep._exceptions import DamagedStoreError, InputError
from sweep._execution.layout import REMEDY, Request, blank_manifest, requests
from sweep._execution.shipping import lacking_functions
from sweep._spec.expansion import Expansion
from sweep._spec.function_file import FunctionFile
from sweep._spec.lists import path_of, replaced, setting
from sweep._spec.sections.functions import BUILT_IN, UserFunction
from sweep._spec.variant import Variant, user_functions, wanted_batches, with_user_functions
from sweep._store.spec import check_compatible, stored_spec
from sweep._store.store import Store
from sweep._store.study import Study


def stored_requests(study: Study, file: FunctionFile | None) -> Iterator[Request]:
    """Yield all that was ever asked of each variant. Refuse one with another random stream."""
    for folder, store in study.stores.items():
        manifest = store.manifest
        variant = _with_functions_from(file, stored_spec(store), study)
        blank = blank_manifest(variant, manifest.batch_size)
        check_compatible(store, blank, "This release", REMEDY)
        yield Request(folder, variant, manifest, manifest.wanted(), _targets(store))


def lost_requests(study: Study, file: FunctionFile | None) -> Iterator[Request]:
    """Yield a request for each lost variant that can be begun again.

    What a variant was asked for is lost with it, so it gets the commonest request of the others.
    """
    for folder in study.lost():
        guesses = [_request_like(other, folder, study, file) for other in study.stores.values()]
        candidates = [request for request in guesses if request is not None]
        if not candidates:
            continue
        grids = [frozenset(request.wanted.items()) for request in candidates]
        [(commonest, _)] = Counter(grids).most_common(1)
        yield candidates[grids.index(commonest)]


def _request_like(
    other: Store, folder: str, study: Study, file: FunctionFile | None
) -> Request | None:
    """A request for the lost variant in `folder`, which asks for as much as `other` was asked.

    It is None if the lost variant needs what only its script has: a function's samples, or a
    function that is not in the file.
    """
    stand_in = _with_settings_of(folder, other, study)
    try:
        variant = _with_functions_from(file, stored_spec(stand_in), study)
        if lacking_functions(variant):
            return None
        _, [request] = requests(Expansion([variant], [], {}), study)
        targets = _targets(other)
    except (InputError, DamagedStoreError):
        return None
    if request.folder != folder:
        return None

    wanted = other.manifest.wanted()
    for target in targets:  # The batches that a target added are not inherited.
        wanted |= wanted_batches(target, request.manifest.batch_size)
    manifest = request.manifest.model_copy(update={"targets": other.manifest.targets})
    return Request(folder, request.variant, manifest, wanted, targets)


def _with_settings_of(folder: str, other: Store, study: Study) -> Store:
    """The other store, altered in memory to have the settings that are listed for this folder."""
    identity = other.manifest.identity
    for name, value in study.catalogue.variants[folder].items():
        if setting(identity, name) == value:
            continue
        if name != "step":
            new_setting = study.catalogue.as_setting(name, value)
        elif value == BUILT_IN:
            new_setting = None
        else:
            new_setting = UserFunction(str(value), True, ())
        identity = replaced(identity, path_of(name, identity), new_setting)
    manifest = other.manifest.model_copy(update={"identity": identity})
    return Store(other.files, manifest)


def _targets(store: Store) -> list[Variant]:
    return [stored_spec(store, **target) for target in store.manifest.targets]


def python_names(variants: Iterable[Variant]) -> dict[str, str]:
    """The name in Python of each function whose label is another, by the key that holds it.

    A store's settings have only the labels. Its history keeps these, for `--functions` to find.
    """
    names = {}
    for variant in variants:
        for key, function in user_functions(variant).items():
            if function.defined_as not in ("", "<lambda>", function.name):
                names[key] = function.defined_as
    return names


def _recorded_python_names(study: Study) -> dict[str, str]:
    """The latest of the `python_names` that the study's history holds."""
    history = [entry for store in study.stores.values() for entry in store.manifest.history]
    history.sort(key=lambda entry: str(entry.get("started")))
    names: dict[str, str] = {}
    for entry in history:
        names |= entry.get("functions", {})
    return names


def _with_functions_from(file: FunctionFile | None, variant: Variant, study: Study) -> Variant:
    """A stored variant with the file's functions, where it had only their names."""
    if file is None:
        return variant

    recorded_names = _recorded_python_names(study)
    with_code: dict[UserFunction | None, UserFunction] = {}
    for key, stored in user_functions(variant).items():
        name = recorded_names.get(key, stored.name)
        if name not in file.functions and stored.name in file.functions:
            name = stored.name
        code = file.find(name, f"The store's {key}")
        with_code[stored] = replace(stored, function=code)

    step = with_code.get(variant.scheme.step)
    stored_observables = variant.measure.observables
    observables = {label: with_code[stored] for label, stored in stored_observables.items()}
    return with_user_functions(variant, step, observables)
