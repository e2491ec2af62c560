"""What a study itself asks for, when there is no sweep file: to be finished, and made whole."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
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


def _targets(store: Store) -> list[Variant]:
    return [stored_spec(store, **target) for target in store.manifest.targets]


def python_names(variants: Iterable[Variant]) -> dict[str, str]:
    """The name in Python of each function whose label is another, by the key that holds it.

    A store's settings have only the labels. Its history keeps these, for `--functions` to find.
    """
    found = (item for variant in variants for item in user_functions(variant).items())
    return {k: f.defined_as for k, f in found if f.defined_as not in ("", "<lambda>", f.name)}


def _attached(variant: Variant, study: Study, file: FunctionFile | None) -> Variant:
    """A stored variant with the file's functions, where it had only their names."""
    if file is None:
        return variant
    history = [entry for store in study.stores.values() for entry in store.manifest.history]
    history.sort(key=lambda entry: str(entry.get("started")))
    names = {k: name for entry in history for k, name in entry.get("functions", {}).items()}
    found: dict[UserFunction | None, UserFunction] = {}
    for key, stored in user_functions(variant).items():
        name = names.get(key, stored.name)
        if name not in file.functions and stored.name in file.functions:
            name = stored.name
        found[stored] = replace(stored, function=file.find(name, f"The store's {key}"))
    observables = {label: found[f] for label, f in variant.measure.observables.items()}
    return with_user_functions(variant, found.get(variant.scheme.step), observables)


def stored_requests(study: Study, file: FunctionFile | None) -> Iterator[Request]:
    """Yield all that was ever asked of each variant. Refuse one with another random stream."""
    for folder, store in study.stores.items():
        variant, manifest = _attached(stored_spec(store), study, file), store.manifest
        blank = blank_manifest(variant, manifest.batch_size)
        check_compatible(store, blank, "This release", REMEDY)
        yield Request(folder, variant, manifest, manifest.wanted(), _targets(store))


def _requests_like(study: Study, folder: str, file: FunctionFile | None) -> Iterator[Request]:
    """Yield a request for a lost variant from each other whose settings can be made its own.

    None can if the variant needs what only its script has: a function's samples, or a function
    that is not in the file.
    """
    for other in study.stores.values():
        identity = other.manifest.identity
        for name, value in study.catalogue.variants[folder].items():
            if setting(identity, name) != value:
                step = None if value == BUILT_IN else UserFunction(str(value), True, ())
                given = step if name == "step" else study.catalogue.as_setting(name, value)
                identity = replaced(identity, path_of(name, identity), given)
        altered = Store(other.files, other.manifest.model_copy(update={"identity": identity}))
        with suppress(InputError, DamagedStoreError):
            if lacking_functions(variant := _attached(stored_spec(altered), study, file)):
                continue
            [found] = requests(Expansion([variant], [], {}), study)[1]
            if found.folder == folder:
                manifest = found.manifest.model_copy(update={"targets": other.manifest.targets})
                wanted, targets = other.manifest.wanted(), _targets(other)
                for target in targets:  # the batches that a target added are not inherited
                    wanted |= wanted_batches(target, manifest.batch_size)
                yield Request(folder, found.variant, manifest, wanted, targets)


def lost_requests(study: Study, file: FunctionFile | None) -> Iterator[Request]:
    """Yield a request for each lost variant that can be begun again.

    What a variant was asked for is lost with it, so it gets the commonest request of the others.
    """
    for folder in study.lost():
        if found := list(_requests_like(study, folder, file)):
            votes = Counter(frozenset(one.wanted.items()) for one in found)
            yield max(found, key=lambda one: votes[frozenset(one.wanted.items())])
