"""A store as it stands: its manifest, its batches and its tables."""

import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep._arrays import Array
from sweep._exceptions import DamagedStoreError, InputError
from sweep._store import metadata
from sweep._store.files import codec
from sweep._store.files.archive import Archive
from sweep._store.files.folder import PRIVATE, Files, StoreLike, locate
from sweep._store.manifest import KEY, VARIANTS, Index, Manifest, parse

BLOBS = f"{PRIVATE}/tables"

_VARIANT = re.compile(rf"/{VARIANTS}/[0-9a-f]{{16}}$")
_CHUNK = re.compile(r"^c\.((?:[0-9]{1,9}\.){3}[0-9]{1,9})(?:\.0)*$", re.MULTILINE)


def reference_blob(sigma: float) -> str:
    return f"sigma-{sigma!r}"


def control_blob(h: float, sigma: float) -> str:
    return f"control-{h!r}-{sigma!r}"


def data_blob(digest: str) -> str:
    return f"data-{digest}"


class Batch(NamedTuple):
    place: Index  # of its cell
    number: int
    arrays: Mapping[str, Array]


@dataclass(frozen=True)
class Store:
    files: Files
    manifest: Manifest

    def damage(self, what: str) -> DamagedStoreError:
        root = shlex.quote(_VARIANT.sub("", self.files.url))
        remedy = f"Run `sweep verify {root} --repair` to recompute it."
        if isinstance(self.files, Archive):
            remedy = "Unzip it, and run `sweep verify FOLDER --repair` to recompute that."
        return DamagedStoreError(f"{self.files.url}: {what} is missing or damaged. {remedy}")

    def present(self, name: str) -> Array:
        """Which batches have a chunk of this variable, from one listing of its folder."""
        found = _CHUNK.findall("\n".join(self.files.names(name)))
        positions = np.fromstring(".".join(found), np.int64, sep=".").reshape(-1, 4)
        mask = np.zeros(self.manifest.shape, bool)
        # A writer may have grown the store since this manifest was read.
        mask[tuple(positions[(positions < mask.shape).all(axis=1)].T)] = True
        return mask

    def finished(self, marked: Array | None = None) -> Array:
        """Which batches were ever finished, whatever has become of their files since.

        A caller that already has `present("done")` passes it as `marked`, to save a listing.
        """
        mask = self.present("done") if marked is None else marked.copy()
        for record in self.manifest.claims:
            mask[record.place][: record.known_finished] = True
        return mask

    def complete(self, marked: Array) -> Array:
        """Which batches have all their files, given `marked = present("done")`.

        Data is written before its marker and listed after it, so a batch that is being written
        never seems to have lost a file.
        """
        mask = marked.copy()
        for name in self.manifest.variables.keys() - {"done"}:
            mask &= self.present(name)
        return mask

    def read_chunks(self, name: str, index: Index, batches: Sequence[int]) -> list[Array | None]:
        manifest = self.manifest
        chunks = self.files.read([manifest.chunk_key(name, index, batch) for batch in batches])
        dtype, shape = manifest.variables[name].dtype, manifest.chunk_shape(name)
        return [codec.decode(chunk, dtype, shape) for chunk in chunks]

    def write_batches(self, batches: Sequence[Batch]) -> None:
        """Write the data, and only once that is durable, the `done` marker of each batch."""
        manifest, variables = self.manifest, self.manifest.variables
        markers = [batch._replace(arrays={"done": np.ones(1, bool)}) for batch in batches]
        for group in batches, markers:
            chunks = {
                manifest.chunk_key(name, place, number): codec.encode(values, variables[name].dtype)
                for place, number, arrays in group
                for name, values in arrays.items()
            }
            self.files.write(chunks)

    def read_table(self, name: str, sigma: int) -> Array | None:
        [chunk] = self.files.read([self.manifest.table_key(name, sigma)])
        return codec.decode(chunk, "float64", self.manifest.lengths(self.manifest.tables[name]))

    def read_blob(self, name: str) -> dict[str, Array] | None:
        return codec.unpack(*self.files.read([f"{BLOBS}/{name}.npz"]))

    def write_blob(self, name: str, arrays: Mapping[str, Array]) -> None:
        self.files.make_folders([BLOBS])
        self.files.write({f"{BLOBS}/{name}.npz": codec.pack(arrays)})

    def stale_metadata(self) -> list[str]:
        """The keys of the metadata files that are missing or differ from their recorded digests."""
        recorded = self.manifest.metadata
        if not recorded:  # the spare copy was read, so the manifest itself is damaged
            return [KEY]
        found = zip(recorded, self.files.read(list(recorded)), strict=True)
        return [key for key, data in found if not data or _digest(key, data) != recorded[key]]


def _digest(key: str, data: bytes) -> str:
    """Git may turn the line ends of JSON into CRLF, which changes nothing that it says."""
    return codec.digest(data.replace(b"\r\n", b"\n") if key.endswith(".json") else data)


def variant_folders(files: Files) -> list[str]:
    """The folders with a variant's kind of name, whether or not the catalogue lists them."""
    folders = (f"{VARIANTS}/{name}" for name in files.names(VARIANTS))
    return sorted(folder for folder in folders if _VARIANT.search(f"/{folder}"))


def _is_ours(files: Files, names: list[str]) -> bool:
    """Whether a place that holds these names and no manifest is part of a store."""
    if PRIVATE in names or _VARIANT.search(files.url):
        return True
    if VARIANTS not in names:
        return False
    with suppress(NotADirectoryError):
        return files.exists(f"{VARIANTS}/{metadata.ROOT}") or any(
            PRIVATE in files.names(folder) for folder in variant_folders(files)
        )
    return False


def read_manifest(files: Files) -> Manifest | None:
    """The manifest or its spare copy. None if no store is there, or its creation was cut short."""
    if manifest := parse(files.read([KEY])[0], files.url):
        return manifest
    if manifest := parse(metadata.spare_manifest(*files.read([metadata.ROOT])), files.url):
        return manifest
    names = files.names("")
    if names and not _is_ours(files, names):
        raise InputError(
            f"{files.url} holds {min(names)} and is not a rank-sweep store, so it was left alone. "
            "Give another path."
        )
    if files.names("done"):
        if manifest := parse(files.read([KEY])[0], files.url):  # it was created just now
            return manifest
        raise DamagedStoreError(
            f"{files.url}: {KEY} and its copy in {metadata.ROOT} are both missing or damaged. "
            "Restore either one from a backup, or run the sweep into a new store."
        )
    return None


@contextmanager
def readable(files: Files) -> Iterator[None]:
    """Turn an OSError while reading into an InputError that names the store."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{files.url} cannot be read: {error.strerror or error}. Check the path and access."
        ) from None


def find_store(location: StoreLike) -> Store | None:
    files = locate(location)
    with readable(files):
        manifest = read_manifest(files)
    return Store(files, manifest) if manifest else None


def open_store(location: StoreLike) -> Store:
    if store := find_store(location):
        return store
    raise InputError(f"There is no store at {locate(location).url}. `sweep run FILE` creates one.")
