"""What a study itself asks for, when there is no sweep file: to be finished, and made whole."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from sweep._exceptions import DamagedStoreError, InputError
from sweep._execution.layout import REMEDY, Request, blank_manifest, requests
from sweep._spec.expansion import Expansion
from sweep._spec.lists import path_of, replaced, setting
from sweep._spec.sections.functions import BUILT_IN
from sweep._spec.variant import Variant, user_functions, wanted_batches
from sweep._store.spec import check_compatible, stored_spec
from sweep._store.store import Store
from sweep._store.study import Study


def _targets(store: Store) -> list[Variant]:
    return [stored_spec(store, **target) for target in store.manifest.targets]


def stored_requests(study: Study) -> Iterator[Request]:
    """Yield all that was ever asked of each variant. Refuse one with another random stream."""
    for folder, store in study.stores.items():
        variant, manifest = stored_spec(store), store.manifest
        blank = blank_manifest(variant, manifest.batch_size)
        check_compatible(store, blank, "This release", REMEDY)
        yield Request(folder, variant, manifest, manifest.wanted(), _targets(store))


def _requests_like(study: Study, folder: str) -> Iterator[Request]:
    """Yield a request for a lost variant from each other whose settings can be made its own.

    None can if the variant needs what only its script has: a Python function, or its samples.
    """
    for other in study.stores.values():
        identity = other.manifest.identity
        for name, value in study.catalogue.variants[folder].items():
            if setting(identity, name) != value:
                identity = replaced(
                    identity, path_of(name, identity), None if value == BUILT_IN else value
                )
        altered = Store(other.files, other.manifest.model_copy(update={"identity": identity}))
        with suppress(InputError, DamagedStoreError):
            if user_functions(variant := stored_spec(altered)):
                continue
            [found] = requests(Expansion([variant], [], {}), study)[1]
            if found.folder == folder:
                manifest = found.manifest.model_copy(update={"targets": other.manifest.targets})
                wanted, targets = other.manifest.wanted(), _targets(other)
                for target in targets:  # the batches that a target added are not inherited
                    wanted |= wanted_batches(target, manifest.batch_size)
                yield Request(folder, found.variant, manifest, wanted, targets)


def lost_requests(study: Study) -> Iterator[Request]:
    """Yield a request for each lost variant that can be begun again.

    What a variant was asked for is lost with it, so it gets the commonest request of the others.
    """
    for folder in study.lost():
        if found := list(_requests_like(study, folder)):
            votes = Counter(frozenset(one.wanted.items()) for one in found)
            yield max(found, key=lambda one: votes[frozenset(one.wanted.items())])
