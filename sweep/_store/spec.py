"""The spec inside a store, and whether another may write there."""

from typing import Any

from sweep._exceptions import InputError
from sweep._spec.schema import Spec
from sweep._store.manifest import Manifest
from sweep._store.store import Store


def stored_spec(store: Store) -> Spec:
    """The settings that the store's runs share, on a grid of its first cell."""
    manifest = store.manifest
    grid = manifest.cell(manifest.claims[0].place)._asdict()
    size = manifest.batch_size
    return Spec(**manifest.identity, runs=size, batch_size=size, grid=grid)


def check_compatible(store: Store, other: Manifest, remedy: str) -> None:
    stored, given = (
        m.identity | {"batch_size": m.batch_size, "the random stream's version": m.stream_version}
        for m in (store.manifest, other)
    )
    if found := _differences(stored, given):
        raise InputError(f"{store.files.url}: {'; '.join(found)}. {remedy}")


def _differences(stored: Any, given: Any, path: str = "") -> list[str]:
    """Each setting that differs, by name."""
    if isinstance(stored, dict) and isinstance(given, dict):
        return [
            line
            for key in stored | given
            for line in _differences(stored.get(key), given.get(key), f"{path}{key}.")
        ]
    if stored == given:
        return []
    return [f"{path[:-1]} = {given!r:.80} differs from the store's {stored!r:.80}"]
