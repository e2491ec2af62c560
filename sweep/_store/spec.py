"""The spec inside a store, and whether another may write there."""

from collections.abc import Iterable

import numpy as np

from sweep._exceptions import DamagedStoreError, InputError
from sweep._spec.sections.data import Data
from sweep._spec.sections.functions import behave_alike
from sweep._spec.variant import Variant
from sweep._store.manifest import JsonObject, Manifest
from sweep._store.store import Store, data_blob, readable


def data_digests(settings: JsonObject) -> list[str]:
    """The digests of the user's data tables that a manifest's identity refers to."""
    flux, initial = settings["model"]["flux"], settings["model"]["initial"]
    parts = [flux, *(initial.values() if isinstance(initial, dict) else [])]
    return [part["data"] for part in parts if isinstance(part, dict)]


def read_data(store: Store, digest: str) -> Data | None:
    blob = store.read_blob(data_blob(digest)) if digest.isalnum() else None
    return Data.of(blob["values"]) if blob else None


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


def stored_spec(store: Store, **request: object) -> Variant:
    """The settings that the store's runs share, by default on a grid of its first cell."""
    manifest = store.manifest
    settings = manifest.identity | {"model": with_data(store, manifest.identity["model"])}
    grid = manifest.cell(manifest.claims[0].place)._asdict()
    size = manifest.batch_size
    return Variant.of(settings | {"runs": size, "batch_size": size, "grid": grid} | request)


def agree_to_rounding(stored: Data, given: Data) -> bool:
    """Whether two samplings of a flux differ only as one function's do on two machines.

    A node is rounded, which moves the value by the slope times as much, and so is the value.
    """
    if stored.values.shape != given.values.shape:
        return False
    (u, flux), rounding = stored.values, 64 * np.finfo(float).eps
    scale = [np.ones_like(u), np.abs(flux).max() + np.abs(np.gradient(flux, u))]
    return bool((np.abs(given.values - stored.values) <= rounding * np.array(scale)).all())


def sampled_flux_of(store: Store) -> Data | None:
    """The samples of the store's callable flux. None if it has a formula, or has lost them."""
    flux = store.manifest.identity["model"]["flux"]
    with readable(store.files):
        return read_data(store, flux["data"]) if isinstance(flux, dict) else None


def with_stored_flux(variant: Variant, *stores: Store | None) -> Variant:
    """The variant with a store's samples of its callable flux, if its own agree with them."""
    if isinstance(given := variant.model.flux, Data) and (stored := stored_like(given, stores)):
        model = variant.model.model_copy(update={"flux": stored})
        return variant.model_copy(update={"model": model})
    return variant


def stored_like(given: Data, stores: Iterable[Store | None]) -> Data | None:
    """The samples of a flux in these stores that are the given ones, or else agree to rounding."""
    by_flux = {str(s.manifest.identity["model"]["flux"]): s for s in stores if s}
    if str({"data": given.digest}) in by_flux:
        return given
    found = map(sampled_flux_of, by_flux.values())
    return next((stored for stored in found if stored and agree_to_rounding(stored, given)), None)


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
        if isinstance(stored.get("probe"), list) and isinstance(given.get("probe"), list):
            changed = f"{path[:-1]} ({given['name']}) behaves differently from the store's function"
            return [] if behave_alike(stored["probe"], given["probe"]) else [changed]
        return [
            line
            for key in stored | given
            for line in _differences(stored.get(key), given.get(key), f"{path}{key}.")
        ]
    difference = f"{path[:-1]} = {_shown(given):.80} differs from the store's {_shown(stored):.80}"
    return [] if stored == given else [difference]


def _shown(value: object) -> str:
    """A setting as a message gives it. A function goes by its name."""
    if not isinstance(value, dict):
        return "default" if value is None else repr(value)
    if isinstance(value.get("probe"), list):
        return f"function {value['name']!r}"
    return "{" + ", ".join(f"{key!r}: {_shown(item)}" for key, item in value.items()) + "}"
