"""The store of one variant as it stands: its manifest, its batches and its tables.

A batch is finished once its `done` marker is written, which happens only after its data is durable.
The manifest also counts the finished batches when a run ends, so that the loss of all of a batch's
files is noticed too.

Whatever has no place in Zarr's arrays, such as a reference solution, is kept as a *blob*: a named
set of arrays in the store's private folder.
"""

import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep._arrays import Array
from sweep._exceptions import DamagedStoreError, InputError, UnfitMachine
from sweep._store import metadata
from sweep._store.files import codec
from sweep._store.files.archive import Archive
from sweep._store.files.folder import PRIVATE, Files, StoreLike, locate
from sweep._store.manifest import KEY, VARIANTS, Index, Manifest, parse

BLOBS = f"{PRIVATE}/tables"

# This matches the end of the path of a study's variant.
_VARIANT_FOLDER = re.compile(rf"/{VARIANTS}/[0-9a-f]{{16}}$")

# This matches a chunk's name, and captures its positions along N, h, sigma and batch.
_CHUNK_NAME = re.compile(r"^c\.((?:[0-9]{1,9}\.){3}[0-9]{1,9})(?:\.0)*$", re.MULTILINE)


def reference_blob(sigma: float) -> str:
    return f"sigma-{sigma!r}"


def control_blob(h: float, sigma: float) -> str:
    return f"control-{h!r}-{sigma!r}"


def data_blob(digest: str) -> str:
    return f"data-{digest}"


def blob_key(name: str) -> str:
    return f"{BLOBS}/{name}.npz"


class Batch(NamedTuple):
    """The results of one batch of runs."""

    place: Index  # the position of its cell
    number: int
    arrays: Mapping[str, Array]  # by variable


@dataclass(frozen=True)
class Store:
    """A store's files, with its manifest as it was when they were opened.

    The methods that say which batches are there return a mask over N, h, sigma and batch.
    """

    files: Files
    manifest: Manifest

    def damage(self, what: str) -> DamagedStoreError:
        """The error which says that this part is missing or damaged, and how to repair it."""
        if isinstance(self.files, Archive):
            remedy = "Unzip it, and run `sweep verify FOLDER --repair` to recompute that."
        else:
            root = _VARIANT_FOLDER.sub("", self.files.url)
            remedy = f"Run `sweep verify {shlex.quote(root)} --repair` to recompute it."
        return DamagedStoreError(f"{self.files.url}: {what} is missing or damaged. {remedy}")

    def present(self, name: str) -> Array:
        """Which batches have a chunk of this variable, from one listing of its folder."""
        # There may be a million names, so they are matched and parsed as one text.
        listing = "\n".join(self.files.names(name))
        numbers = ".".join(_CHUNK_NAME.findall(listing))
        positions = np.fromstring(numbers, np.int64, sep=".").reshape(-1, 4)

        # A writer may have grown the store since this manifest was read.
        mask = np.zeros(self.manifest.shape, bool)
        is_known = (positions < mask.shape).all(axis=1)
        mask[tuple(positions[is_known].T)] = True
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
        """A variable's values in these batches of a cell, with None for each that is unreadable."""
        keys = [self.manifest.chunk_key(name, index, batch) for batch in batches]
        dtype = self.manifest.variables[name].dtype
        shape = self.manifest.chunk_shape(name)
        return [codec.decode(chunk, dtype, shape) for chunk in self.files.read(keys)]

    def write_batches(self, batches: Sequence[Batch]) -> None:
        """Write the data, and only once that is durable, the `done` marker of each batch."""
        marker = {"done": np.ones(1, bool)}
        markers = [batch._replace(arrays=marker) for batch in batches]
        self.files.write(self._encoded(batches))
        self.files.write(self._encoded(markers))

    def _encoded(self, batches: Sequence[Batch]) -> dict[str, bytes]:
        """The chunks of these batches, by key."""
        chunks = {}
        for batch in batches:
            for name, values in batch.arrays.items():
                key = self.manifest.chunk_key(name, batch.place, batch.number)
                chunks[key] = codec.encode(values, self.manifest.variables[name].dtype)
        return chunks

    def read_table(self, name: str, sigma: int) -> Array | None:
        """A table for the σ at this position, or None if it is missing or damaged."""
        [chunk] = self.files.read([self.manifest.table_key(name, sigma)])
        shape = self.manifest.lengths(self.manifest.tables[name])
        return codec.decode(chunk, "float64", shape)

    def read_blob(self, name: str) -> dict[str, Array] | None:
        """A blob's arrays, or None if it is missing or damaged."""
        [blob] = self.files.read([blob_key(name)])
        return codec.unpack(blob)

    def write_blob(self, name: str, arrays: Mapping[str, Array]) -> None:
        self.files.make_folders([BLOBS])
        self.files.write({blob_key(name): codec.pack(arrays)})

    def stale_metadata(self) -> list[str]:
        """The keys of the metadata files that are missing or differ from their recorded digests."""
        digests = self.manifest.metadata
        if not digests:  # The spare copy was read, so the manifest itself is damaged.
            return [KEY]
        keys = list(digests)
        stale = []
        for key, data in zip(keys, self.files.read(keys), strict=True):
            if not data or _metadata_digest(key, data) != digests[key]:
                stale.append(key)
        return stale


def _metadata_digest(key: str, data: bytes) -> str:
    """A file's digest, even if Git has turned the line ends of its JSON into CRLF."""
    if key.endswith(".json"):
        data = data.replace(b"\r\n", b"\n")
    return codec.digest(data)


def variant_folders(files: Files) -> list[str]:
    """The folders with a variant's kind of name, whether or not the catalogue lists them."""
    folders = [f"{VARIANTS}/{name}" for name in files.names(VARIANTS)]
    return sorted(folder for folder in folders if _VARIANT_FOLDER.search(f"/{folder}"))


def _is_ours(files: Files, names: list[str]) -> bool:
    """Whether a place that holds these names and no manifest is part of a store."""
    if PRIVATE in names or _VARIANT_FOLDER.search(files.url):
        return True
    if VARIANTS not in names:
        return False
    try:
        if files.exists(f"{VARIANTS}/{metadata.ROOT}"):
            return True
        return any(PRIVATE in files.names(folder) for folder in variant_folders(files))
    except NotADirectoryError:
        return False


def _read_main_manifest(files: Files) -> Manifest | None:
    [text] = files.read([KEY])
    return parse(text, files.url)


def _read_spare_manifest(files: Files) -> Manifest | None:
    [root] = files.read([metadata.ROOT])
    return parse(metadata.spare_manifest(root), files.url)


def read_manifest(files: Files) -> Manifest | None:
    """The manifest or its spare copy. None if no store is there, or its creation was cut short."""
    manifest = _read_main_manifest(files) or _read_spare_manifest(files)
    if manifest:
        return manifest

    names = files.names("")
    if names and not _is_ours(files, names):
        raise InputError(
            f"{files.url} holds {min(names)} and is not a rank-sweep store, so it was left alone. "
            "Give another path."
        )
    if not files.names("done"):
        return None

    # No batch is written before the manifest, but a writer may have written both just now.
    if manifest := _read_main_manifest(files):
        return manifest
    raise DamagedStoreError(
        f"{files.url}: {KEY} and its copy in {metadata.ROOT} are both missing or damaged. "
        "Restore either one from a backup, or run the sweep into a new store."
    )


@contextmanager
def readable(files: Files) -> Iterator[None]:
    """Turn an OSError while reading into an InputError that names the store."""
    try:
        yield
    except OSError as error:
        raise UnfitMachine(
            f"{files.url} cannot be read: {error.strerror or error}. Check the path and access."
        ) from None


def find_store(location: StoreLike) -> Store | None:
    """The store of one variant in a folder or a bucket, or None if there is none yet."""
    files = locate(location)
    with readable(files):
        manifest = read_manifest(files)
    if manifest is None:
        return None
    return Store(files, manifest)


def open_store(location: StoreLike) -> Store:
    if store := find_store(location):
        return store
    raise InputError(f"There is no store at {locate(location).url}. `sweep run FILE` creates one.")
