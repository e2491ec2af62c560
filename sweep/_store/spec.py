"""The spec inside a store, and whether another may write there."""

from sweep._exceptions import DamagedStoreError, InputError
from sweep._spec.data import Data
from sweep._spec.schema import Spec
from sweep._store.manifest import JsonObject, Manifest
from sweep._store.store import Store, data_blob


def data_digests(settings: JsonObject) -> list[str]:
    """The digests of the user's data tables that a manifest's identity refers to."""
    flux, initial = settings["model"]["flux"], settings["model"]["initial"]
    parts = [flux, *(initial.values() if isinstance(initial, dict) else [])]
    return [part["data"] for part in parts if isinstance(part, dict)]


def read_data(store: Store, digest: str) -> Data | None:
    blob = store.read_blob(data_blob(digest)) if digest.isalnum() else None
    return Data.of(blob["values"]) if blob else None


def _with_data(store: Store, value: object) -> object:
    """These settings, with each digest replaced by the data that the store keeps under it."""
    if not isinstance(value, dict):
        return value
    if set(value) != {"data"}:
        return {key: _with_data(store, item) for key, item in value.items()}
    if data := read_data(store, value["data"]):
        return data
    raise DamagedStoreError(
        f"{store.files.url}: the data of the flux or the initial law is missing or damaged. "
        "Run the sweep from its file or script again, which restores it."
    )


def stored_spec(store: Store, **request: object) -> Spec:
    """The settings that the store's runs share, by default on a grid of its first cell."""
    manifest = store.manifest
    settings = manifest.identity | {"model": _with_data(store, manifest.identity["model"])}
    grid = manifest.cell(manifest.claims[0].place)._asdict()
    size = manifest.batch_size
    return Spec(**settings | {"runs": size, "batch_size": size, "grid": grid} | request)


def check_compatible(store: Store, other: Manifest, whose: str, remedy: str) -> None:
    stored, given = (
        m.identity | {"batch_size": m.batch_size, "the random stream's version": m.stream_version}
        for m in (store.manifest, other)
    )
    if found := _differences(stored, given):
        raise InputError(
            f"{whose} does not fit the store {store.files.url}: {'; '.join(found)}. {remedy}"
        )


def _differences(stored: object, given: object, path: str = "") -> list[str]:
    """Each setting that differs, by name."""
    if isinstance(stored, dict) and isinstance(given, dict):
        return [
            line
            for key in stored | given
            for line in _differences(stored.get(key), given.get(key), f"{path}{key}.")
        ]
    difference = f"{path[:-1]} = {given!r:.80} differs from the store's {stored!r:.80}"
    return [] if stored == given else [difference]
