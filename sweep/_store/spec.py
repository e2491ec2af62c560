"""The spec inside a store, and whether another may write there."""

from collections.abc import Callable, Iterable

import numpy as np

from sweep._exceptions import DamagedStoreError
from sweep._spec.lists import entry, replaced
from sweep._spec.sections.data import Data
from sweep._spec.sections.functions import behave_alike
from sweep._spec.sections.model import FUNCTIONS_OF_U
from sweep._spec.variant import Settings, Variant
from sweep._store.manifest import JsonObject, Manifest
from sweep._store.misfit import Misfit
from sweep._store.store import Store, data_blob, readable

_ROUNDING = 64 * np.finfo(float).eps


def data_digests(settings: JsonObject) -> list[str]:
    """The digests of the user's data tables that a manifest's identity refers to."""
    model, initial = settings["model"], settings["model"]["initial"]
    of_initial = initial.values() if isinstance(initial, dict) else ()
    parts = [*map(model.get, FUNCTIONS_OF_U), *of_initial]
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


def stored_settings(store: Store) -> Settings:
    """The checked settings that the store's runs share, with its tables of data."""
    settings = store.manifest.settings
    return Settings.of_stored(settings.table | {"model": with_data(store, settings.model)})


def stored_spec(store: Store, **request: object) -> Variant:
    """The settings that the store's runs share, by default on a grid of its first cell."""
    manifest = store.manifest
    settings = manifest.identity | {"model": with_data(store, manifest.identity["model"])}
    grid = manifest.cell(manifest.claims[0].place)._asdict()
    size = manifest.batch_size
    return Variant.of_stored(settings | {"runs": size, "batch_size": size, "grid": grid} | request)


def agree_to_rounding(stored: Data, given: Data) -> bool:
    """Whether two samplings of a flux differ only as one function's do on two machines.

    A node is rounded, which moves the value by the slope times as much, and so is the value.
    """
    if stored.values.shape != given.values.shape:
        return False
    u, flux = stored.values
    scale = [np.ones_like(u), np.abs(flux).max() + np.abs(np.gradient(flux, u))]
    return bool((np.abs(given.values - stored.values) <= _ROUNDING * np.array(scale)).all())


def _data_agrees(stored: Data, given: Data) -> bool:
    """Whether two tables of u₀ differ only as one function's do on two machines.

    Rounding can add a few points to a table. At those the other table's interpolation error shows.
    """
    (x, u), (y, v) = stored.values, given.values
    points = np.r_[x, y]
    gaps = np.abs(np.interp(points, x, u) - np.interp(points, y, v))
    shared = np.isin(points, np.intersect1d(x, y))
    allowed = _ROUNDING * np.abs(u).max() + np.where(shared, 0, 1e-7 * np.ptp(u))
    return bool((gaps <= allowed).all())


def _is_same_table(stored: Data, given: Data) -> bool:
    """Whether an older store holds this table of u, with its rounded ends left as written."""
    return stored.digest == given.digest_as_written


# The places in the settings where one input may leave different numbers, and how two such compare.
_SAMPLED: dict[tuple[str, ...], Callable[[Data, Data], bool]] = {
    ("model", key): agree_to_rounding for key in FUNCTIONS_OF_U
}
_SAMPLED["model", "initial", "u"] = _data_agrees
_SAMPLED["model", "initial", "u_table"] = _is_same_table


def _samples_in(store: Store, path: tuple[str, ...]) -> Data | None:
    """The samples at this place in the store's settings. None for a formula, or if lost."""
    value = entry(store.manifest.identity, *path)
    with readable(store.files):
        return read_data(store, value["data"]) if isinstance(value, dict) else None


def _stored_like(given: Data, path: tuple[str, ...], stores: Iterable[Store]) -> Data:
    """The stores' samples that agree with the given ones to rounding, or else the given ones."""
    by_value = {str(entry(store.manifest.identity, *path)): store for store in stores}
    if str({"data": given.digest}) in by_value:
        return given
    found = (_samples_in(store, path) for store in by_value.values())
    return next((stored for stored in found if stored and _SAMPLED[path](stored, given)), given)


def with_stored_samples(variant: Variant, *stores: Store) -> Variant:
    """The variant with a store's samples of the model's functions, where its own agree."""
    model = {key: value for key, value in variant.model if key in (*FUNCTIONS_OF_U, "initial")}
    for path in _SAMPLED:
        if isinstance(given := entry(model, *path[1:]), Data):
            model = replaced(model, path[1:], _stored_like(given, path, stores))
    return variant.model_copy(update={"model": variant.model.model_copy(update=model)})


def with_samples_of(known: list[Store], source: Store) -> Manifest:
    """The source's manifest, naming the known samples of a function where its own agree."""
    identity = source.manifest.identity
    for path in _SAMPLED:
        if given := _samples_in(source, path):
            identity = replaced(identity, path, {"data": _stored_like(given, path, known).digest})
    return source.manifest.model_copy(update={"identity": identity})


def check_compatible(store: Store, other: Manifest, whose: str, remedy: str) -> None:
    stored, given = (
        m.identity | {"batch_size": m.batch_size, "the random stream's version": m.stream_version}
        for m in (store.manifest, other)
    )
    if found := _differences(stored, given):
        raise Misfit(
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
