"""Creating and growing a store. Only the coordinator does this, and any step can be repeated.

A crash at any moment leaves a store that can be read, because of the order of the writes. A variant
gets its data and tables first, then its manifest, and then Zarr's metadata. Only after that does
the study's catalogue list it, and only then are its batches written.
"""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from sweep._arrays import Array
from sweep._exceptions import InputError, RunError, SweepError, UnfitMachine
from sweep._retry import retrying
from sweep._spec.sections.data import Data
from sweep._spec.sections.grid import Cell
from sweep._store import metadata
from sweep._store.files import codec
from sweep._store.files.bucket import Bucket, ServerLost
from sweep._store.files.disk import is_disk_full
from sweep._store.files.folder import PRIVATE, SCRATCH, Files, StoreLike, inside, locate
from sweep._store.files.lease import lease
from sweep._store.manifest import KEY, VARIANTS, CellRecord, Manifest, serialise
from sweep._store.spec import read_data
from sweep._store.store import BLOBS, Store, data_blob, read_manifest, readable, reference_blob
from sweep._store.study import KEY as CATALOGUE_KEY
from sweep._store.study import SPARE, Catalogue, Study, read_study
from sweep._store.submission.jobs import refuse_if_submitted, remove_dead_submissions

# These limit the files of one variant, and the masks over its batches that readers keep in memory.
MAX_BATCHES = 10**6
MAX_GRID_CELLS = 10**5  # cells in the product of the axes
MAX_SLOTS = 2 * 10**7  # cells in that product × the most batches of any cell

# A bucket has no empty folders, so this file marks the place as ours until a store is complete.
_BEGUN = f"{PRIVATE}/begun"

_Number = TypeVar("_Number", int, float)


def write_failure(url: str, error: OSError) -> SweepError:
    """The error to show for a write to this store that failed."""
    if is_disk_full(error):
        return RunError(
            f"{url}: the disk is full or over quota ({error.strerror}). Finished batches are safe. "
            "Free some space or move the store, then run the same command again."
        )
    if isinstance(error, ServerLost):
        return RunError(
            f"{url}: {error}. Finished batches are safe. "
            "Run the same command again when the server is back."
        )
    return UnfitMachine(
        f"{url} cannot be written: {error.strerror or error}. Check the path and your access."
    )


def grown(manifest: Manifest, wanted: Mapping[Cell, int]) -> Manifest:
    """The manifest with at least these numbers of batches. Nothing shrinks and nothing moves."""
    along_N = _positions(manifest.N, [cell.N for cell in wanted])
    along_h = _positions(manifest.h, [cell.h for cell in wanted])
    along_sigma = _positions(manifest.sigma, [cell.sigma for cell in wanted])

    claims = {record.place: record for record in manifest.claims}
    for cell, batches in wanted.items():
        index = (along_N[cell.N], along_h[cell.h], along_sigma[cell.sigma])
        record = claims.get(index, CellRecord(index, wanted=0, known_finished=0))
        claims[index] = record._replace(wanted=max(record.wanted, batches))

    axes = {"N": list(along_N), "h": list(along_h), "sigma": list(along_sigma)}
    result = manifest.model_copy(update={**axes, "claims": list(claims.values())})
    _check_size(result)
    return result


def _positions(axis: list[_Number], values: list[_Number]) -> dict[_Number, int]:
    """The position of each value on the axis, once the new ones are appended in rising order."""
    positions: dict[_Number, int] = {}
    for value in axis + sorted(values):
        positions.setdefault(value, len(positions))
    return positions


def _check_size(manifest: Manifest) -> None:
    batches = sum(record.wanted for record in manifest.claims)
    cells = math.prod(manifest.shape[:3])
    _check_limit(batches, MAX_BATCHES, "batches")
    _check_limit(cells, MAX_GRID_CELLS, "combinations of N, h and sigma")
    _check_limit(cells * manifest.batches, MAX_SLOTS, "combinations of N, h, sigma and batch")


def _check_limit(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(
            f"The store would have {count:,} {what}, and the limit is {limit:,}. "
            "Use a larger batch_size, a smaller grid, or several stores."
        )


def _lease_lost(files: Files) -> RunError:
    return RunError(f"{files.url} was moved, or taken over by another writer.")


@dataclass
class Writer:
    """The writer of one variant's store, apart from its batches."""

    files: Files
    lease: str  # the key of the lease's file
    root: Files  # the place that holds the lease: the store itself, or its study
    manifest: Manifest | None  # the committed manifest, which is None until the first commit

    @property
    def store(self) -> Store:
        assert self.manifest is not None
        return Store(self.files, self.manifest)

    def put_data(self, manifest: Manifest, data: Iterable[Data]) -> None:
        """Write each of the user's tables of data that the store lacks."""
        store = Store(self.files, manifest)
        for table in data:
            if read_data(store, table.digest) is None:
                store.write_blob(data_blob(table.digest), {"values": table.values})

    def put_tables(
        self, manifest: Manifest, compute: Callable[[float], Mapping[str, Array]]
    ) -> None:
        """Give every sigma of a manifest about to be committed its tables, if it lacks them."""
        store = Store(self.files, manifest)
        self.files.make_folders(list(manifest.tables))
        committed_sigmas = len(self.manifest.sigma) if self.manifest else 0

        for position, sigma in enumerate(manifest.sigma):
            reference: Mapping[str, Array] | None = store.read_blob(reference_blob(sigma))
            if reference is None:
                reference = compute(sigma)
                store.write_blob(reference_blob(sigma), reference)

            # A crash may have left another sigma's chunk at an uncommitted position.
            is_new = position >= committed_sigmas
            chunks = {}
            for name in manifest.tables:
                if is_new or store.read_table(name, position) is None:
                    key = manifest.table_key(name, position)
                    chunks[key] = codec.encode(reference[name], "float64")
            self.files.write(chunks)

    def commit(self, manifest: Manifest) -> None:
        """Replace the manifest, then Zarr's metadata. The root goes last, since readers use it."""
        self.files.make_folders(list(manifest.variables))

        # Variants inside the store change its metadata, even where the manifest is the same.
        has_variants = self.files.exists(SPARE)
        if not has_variants and self._is_committed(manifest):
            return
        derived = metadata.derived_files(manifest, has_variants)
        folders = {os.path.dirname(key) for key in derived}
        self.files.make_folders(sorted(folders))
        digests = {key: codec.digest(data) for key, data in derived.items()}
        manifest = manifest.model_copy(update={"metadata": digests})
        if self._is_committed(manifest):
            return

        self._save(manifest)
        stale = self.store.stale_metadata()
        self.files.write({key: derived[key] for key in stale if key != metadata.ROOT})
        self.files.write({metadata.ROOT: derived[metadata.ROOT]})

    def _is_committed(self, manifest: Manifest) -> bool:
        """Whether the store has this manifest already, and all the metadata that it records."""
        return manifest == self.manifest and not self.store.stale_metadata()

    def record_finished(self) -> None:
        """Record how far each cell has got, so that even the loss of a marker is noticed."""
        store = self.store
        before_any_gap = np.logical_and.accumulate(store.finished(), axis=-1)
        counts = before_any_gap.sum(axis=-1)
        claims = []
        for record in store.manifest.claims:
            claims.append(record._replace(known_finished=int(counts[record.place])))
        if claims != store.manifest.claims:
            self._save(store.manifest.model_copy(update={"claims": claims}))

    def _save(self, manifest: Manifest) -> None:
        """Write the manifest. The lease is checked before each try, as it may be lost meanwhile."""

        def try_once() -> None:
            if not self.root.exists(self.lease):
                raise _lease_lost(self.files)
            self.files.write_once({KEY: serialise(manifest).encode()})

        retrying(try_once)
        self.manifest = manifest


@dataclass
class StudyWriter:
    """The writer of a whole study. It holds the one lease that covers every variant."""

    study: Study  # as it was when the lease was taken
    lease: str
    writers: dict[str, Writer] = field(default_factory=dict)  # by folder
    keeps_tables: bool = False  # whether any uncommitted tables are known to be of this sweep

    def variant(self, folder: str = "") -> Writer:
        """The writer of the variant in this folder. Making it clears what a crash left there."""
        if folder in self.writers:
            return self.writers[folder]

        files = inside(self.study.files, folder)
        files.make_folders([SCRATCH])
        writer = Writer(files, self.lease, self.study.files, read_manifest(files))
        _empty(files, SCRATCH)
        if writer.manifest is None and not self.keeps_tables:
            # Before the first commit, tables may be left from an attempt with another model.
            _empty(files, BLOBS)
        self.writers[folder] = writer
        return writer

    def commit(self, catalogue: Catalogue) -> None:
        """Make new variants part of the study. Each must have been committed itself."""
        files = self.study.files
        stale = Study(files, catalogue, {}).stale_files()
        for key, data in stale.items():
            if not files.exists(self.lease):
                raise _lease_lost(files)
            files.make_folders([VARIANTS])
            files.write({key: data})

        # If a plain store has become a study, Zarr's root must now show the variants.
        if catalogue.files() and "" in self.study.stores:
            root = self.variant()
            root.commit(root.store.manifest)
        if isinstance(files, Bucket) and files.exists(_BEGUN):
            files.remove(_BEGUN)

    def record_finished(self) -> None:
        """Record how far each variant has got. A failure loses nothing, and must hide no other."""
        for writer in self.writers.values():
            if writer.manifest:
                with suppress(OSError, RunError):
                    writer.record_finished()


def _empty(files: Files, folder: str) -> None:
    for name in files.names(folder):
        files.remove(f"{folder}/{name}")


def _refuse_to_write_a_variant(files: Files) -> None:
    """A variant shares its study's lease, so a writer that came straight to it would miss it."""
    path = files.url.replace("\\", "/")
    root, separator, _ = path.rpartition(f"/{VARIANTS}/")
    if not separator:
        return
    study_files = type(files)(root)
    if study_files.exists(CATALOGUE_KEY):
        raise InputError(f"{files.url} is part of the study {root}. Give that as the store.")


@contextmanager
def writing(location: StoreLike, submission: str = "") -> Iterator[StudyWriter]:
    """Sole write access to a store or a study, or to the empty place where one will be.

    It is refused while a submitted sweep has jobs, unless `submission` is that sweep's name.
    """
    files = locate(location)
    with readable(files):
        _refuse_to_write_a_variant(files)
        read_manifest(
            files
        )  # This refuses a folder that is not ours, before anything is put in it.
    try:
        if not submission:
            refuse_if_submitted(files)  # A job may hold the lease, and this refusal says more.
        with lease(files) as key:
            if not submission:
                remove_dead_submissions(files)
            owner = StudyWriter(read_study(files), key)
            if isinstance(files, Bucket) and not owner.study.stores:
                files.write({_BEGUN: b"A store is being created here.\n"})
            try:
                yield owner
            finally:
                owner.record_finished()
    except OSError as error:
        raise write_failure(files.url, error) from None
