"""The settings inside a store, and whether another sweep's are the same."""

from typing import Any

from sweep._exceptions import DamagedStoreError
from sweep._spec.sections.data import Data
from sweep._spec.sections.functions import behave_alike
from sweep._spec.variant import Settings, Variant
from sweep._store.manifest import JsonObject, Manifest
from sweep._store.misfit import Misfit
from sweep._store.store import Store, data_blob


def read_data(store: Store, digest: str) -> Data | None:
    """The table of data that the store keeps under this digest, or None if that is lost."""
    if not digest.isalnum():  # A manifest must not be able to name a file outside the store.
        return None
    blob = store.read_blob(data_blob(digest))
    if not blob:
        return None
    return Data.of(blob["values"])


def with_data(store: Store, value: object) -> object:
    """These settings, with each digest replaced by the data that the store keeps under it."""
    if not isinstance(value, dict):
        return value
    if set(value) != {"data"}:
        return {key: with_data(store, item) for key, item in value.items()}
    if data := read_data(store, value["data"]):
        return data
    raise DamagedStoreError(
        f"{store.files.url}: the data of the flux or the initial law is missing or damaged. "
        "Run the sweep from its file or script again, which restores it."
    )


def _settings_with_data(store: Store) -> JsonObject:
    settings = store.manifest.settings
    return settings.table | {"model": with_data(store, settings.model)}


def stored_settings(store: Store) -> Settings:
    """The checked settings that the store's runs share, with its tables of data."""
    return Settings.of_stored(_settings_with_data(store))


def stored_spec(store: Store, **request: object) -> Variant:
    """The store's settings with a request, which by default is one batch of its first cell."""
    manifest = store.manifest
    first_cell = manifest.cell(manifest.claims[0].place)
    one_batch = {
        "runs": manifest.batch_size,
        "batch_size": manifest.batch_size,
        "grid": first_cell._asdict(),
    }
    return Variant.of_stored(_settings_with_data(store) | one_batch | request)


def check_compatible(store: Store, other: Manifest, whose: str, remedy: str) -> None:
    """Raise Misfit unless the other manifest's runs may join the store's.

    The message begins with `whose`, names each setting that differs, and ends with `remedy`.
    """
    differences = _differences(_must_match(store.manifest), _must_match(other))
    if differences:
        raise Misfit(
            f"{whose} does not fit the store {store.files.url}: {'; '.join(differences)}. {remedy}"
        )


def _must_match(manifest: Manifest) -> JsonObject:
    """Everything that two sets of runs must share, under the names that a message gives it."""
    return manifest.identity | {
        "batch_size": manifest.batch_size,
        "the random stream's version": manifest.stream_version,
    }


def _is_user_function(value: object) -> bool:
    """Whether this is the stored form of a step or an observable: a name and trial values."""
    return isinstance(value, dict) and isinstance(value.get("probe"), list)


def _differences(stored: Any, other: Any, path: tuple[str, ...] = ()) -> list[str]:
    """A clause for each setting that differs between two values, which stand at this path."""
    name = ".".join(path)
    if _is_user_function(stored) and _is_user_function(other):
        if behave_alike(stored["probe"], other["probe"]):
            return []
        return [f"{name} ({other['name']}) behaves differently from the store's function"]

    if isinstance(stored, dict) and isinstance(other, dict):
        clauses = []
        for key in stored | other:
            clauses += _differences(stored.get(key), other.get(key), (*path, key))
        return clauses

    if stored == other:
        return []
    return [f"{name} = {_shown(other):.80} differs from the store's {_shown(stored):.80}"]


def _shown(value: Any) -> str:
    """A setting as a message gives it. A function goes by its name."""
    if value is None:
        return "default"
    if _is_user_function(value):
        return f"function {value['name']!r}"
    if isinstance(value, dict):
        items = [f"{key!r}: {_shown(item)}" for key, item in value.items()]
        return "{" + ", ".join(items) + "}"
    return repr(value)
