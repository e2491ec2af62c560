"""Beginning again the variants of a study whose folders were lost."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from sweep._exceptions import DamagedStoreError, InputError
from sweep._execution.coordinator import Coordinator
from sweep._execution.layout import Request, history_entry, requests
from sweep._spec.expansion import Expansion
from sweep._spec.lists import path_of, replaced, setting
from sweep._spec.sections.functions import BUILT_IN
from sweep._spec.sections.grid import Cell
from sweep._spec.variant import user_functions, wanted_batches
from sweep._store.files.folder import StoreLike, locate
from sweep._store.spec import stored_spec
from sweep._store.store import Store
from sweep._store.study import Study, read_study
from sweep._store.verify import Damage
from sweep._store.writer import writing


def _first_asked(store: Store) -> dict[Cell, int]:
    """The batches asked of a variant, without those that its targets added."""
    wanted, size = store.manifest.wanted(), store.manifest.batch_size
    for target in store.manifest.targets:
        wanted |= wanted_batches(stored_spec(store, **target), size)
    return wanted


def _requests_like(study: Study, folder: str) -> Iterator[Request]:
    """What would begin a lost variant, for each other variant whose settings can be made its own.

    None can if the variant needs what only its script has: a Python function, or its samples.
    """
    for other in study.stores.values():
        identity = other.manifest.identity
        for name, value in study.catalogue.variants[folder].items():
            if setting(identity, name) != value:
                identity = replaced(identity, path_of(name), None if value == BUILT_IN else value)
        altered = Store(other.files, other.manifest.model_copy(update={"identity": identity}))
        with suppress(InputError, DamagedStoreError):
            if user_functions(spec := stored_spec(altered)):
                continue
            [found] = requests(Expansion([spec], [], {}), study, warn=False)[1]
            if found.folder == folder:
                manifest = found.manifest.model_copy(update={"targets": other.manifest.targets})
                yield found._replace(manifest=manifest, wanted=_first_asked(other))


def restore_variants(location: StoreLike, engine: str) -> dict[str, Damage]:
    """Give lost variants a store again, and return the batches that each lacks, by its folder.

    What a variant was asked for is lost with it, so it gets the commonest request of the others.
    """
    restored: dict[str, Damage] = {}
    if not read_study(locate(location)).lost():
        return restored
    with writing(location) as owner:
        for folder in owner.study.lost():
            if not (found := list(_requests_like(owner.study, folder))):
                continue
            votes = Counter(frozenset(one.wanted.items()) for one in found)
            chosen = max(found, key=lambda one: votes[frozenset(one.wanted.items())])
            entry = history_entry({"repair": True})
            coordinator = Coordinator(owner.variant(folder), chosen.spec, engine, entry)
            coordinator.grow(chosen.manifest, chosen.wanted)
            claims = coordinator.writer.store.manifest.claims
            restored[folder] = Damage(
                batches={c.place: {batch: [] for batch in range(c.wanted)} for c in claims}
            )
    return restored
