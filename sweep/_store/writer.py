"""Creating and growing a store. Only the coordinator does this, and any step can be repeated."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import numpy as np

from sweep._arrays import Array
from sweep._exceptions import InputError, RunError, SweepError
from sweep._retry import retrying
from sweep._spec.sections.data import Data
from sweep._spec.sections.grid import Cell
from sweep._store import metadata
from sweep._store.files import codec
from sweep._store.files.bucket import Bucket
from sweep._store.files.disk import is_disk_full
from sweep._store.files.folder import PRIVATE, SCRATCH, Files, StoreLike, inside, locate
from sweep._store.files.lease import lease
from sweep._store.manifest import GRID, KEY, VARIANTS, CellRecord, Manifest, serialise
from sweep._store.spec import read_data
from sweep._store.store import BLOBS, Store, data_blob, read_manifest, readable, reference_blob
from sweep._store.study import SPARE, Catalogue, Study, read_study, refuse_to_write_a_variant

MAX_BATCHES = 10**6
MAX_GRID_CELLS = 10**5  # cells in the product of the axes
MAX_SLOTS = 2 * 10**7  # cells in that product × the most batches of any cell

# A bucket has no empty folders, so this file marks the place as ours until a store is complete.
_BEGUN = f"{PRIVATE}/begun"


def write_failure(url: str, error: OSError) -> SweepError:
    if is_disk_full(error):
        return RunError(
            f"{url}: the disk is full or over quota ({error.strerror}). Finished batches are safe. "
            "Free some space or move the store, then run the same command again."
        )
    return InputError(
        f"{url} cannot be written: {error.strerror or error}. Check the path and your access."
    )


def grown(manifest: Manifest, wanted: Mapping[Cell, int]) -> Manifest:
    """The manifest with at least these numbers of batches. Nothing shrinks and nothing moves."""
    axes = [
        list(dict.fromkeys([*getattr(manifest, name), *sorted(cell[n] for cell in wanted)]))
        for n, name in enumerate(GRID)
    ]
    positions = [{value: i for i, value in enumerate(axis)} for axis in axes]
    claims = {record.place: record for record in manifest.claims}
    for (N, h, sigma), batches in wanted.items():
        index = positions[0][N], positions[1][h], positions[2][sigma]
        old = claims.get(index, CellRecord(index, 0, 0))
        claims[index] = old._replace(wanted=max(old.wanted, batches))
    update = dict(zip(GRID, axes, strict=True), claims=list(claims.values()))
    result = manifest.model_copy(update=update)
    for size, limit, what in [
        (sum(record.wanted for record in result.claims), MAX_BATCHES, "batches"),
        (math.prod(result.shape[:3]), MAX_GRID_CELLS, "combinations of N, h and sigma"),
        (math.prod(result.shape), MAX_SLOTS, "combinations of N, h, sigma and batch"),
    ]:
        if size > limit:
            raise InputError(
                f"The store would have {size:,} {what}, and the limit is {limit:,}. "
                "Use a larger batch_size, a smaller grid, or several stores."
            )
    return result


@dataclass
class Writer:
    files: Files
    lease: str
    root: Files  # which holds the lease: the store itself, or its study
    manifest: Manifest | None  # None until the first commit

    @property
    def store(self) -> Store:
        assert self.manifest is not None
        return Store(self.files, self.manifest)

    def put_data(self, manifest: Manifest, data: Iterable[Data]) -> None:
        store = Store(self.files, manifest)
        for item in data:
            if read_data(store, item.digest) is None:
                store.write_blob(data_blob(item.digest), {"values": item.values})

    def put_tables(
        self, manifest: Manifest, compute: Callable[[float], Mapping[str, Array]]
    ) -> None:
        """Give every sigma of a manifest about to be committed its tables, if it lacks them."""
        store = Store(self.files, manifest)
        self.files.make_folders(list(manifest.tables))
        committed = len(self.manifest.sigma) if self.manifest else 0
        for position, sigma in enumerate(manifest.sigma):
            tables: Mapping[str, Array] | None = store.read_blob(reference_blob(sigma))
            if tables is None:
                tables = compute(sigma)
                store.write_blob(reference_blob(sigma), tables)
            chunks = {
                manifest.table_key(name, position): codec.encode(tables[name], "float64")
                for name in manifest.tables
                # A crash may have left another sigma's chunk at an uncommitted position.
                if position >= committed or store.read_table(name, position) is None
            }
            self.files.write(chunks)

    def commit(self, manifest: Manifest) -> None:
        """Replace the manifest, then Zarr's metadata. The root goes last, since readers use it."""
        self.files.make_folders(list(manifest.variables))
        has_variants = self.files.exists(SPARE)
        if manifest == self.manifest and not has_variants and not self.store.stale_metadata():
            return
        derived = metadata.derived_files(manifest, has_variants)
        self.files.make_folders(sorted({os.path.dirname(key) for key in derived}))
        digests = {key: codec.digest(data) for key, data in derived.items()}
        manifest = manifest.model_copy(update={"metadata": digests})
        if manifest == self.manifest and not self.store.stale_metadata():
            return
        self._save(manifest)
        stale = self.store.stale_metadata()
        self.files.write({key: derived[key] for key in stale if key != metadata.ROOT})
        self.files.write({metadata.ROOT: derived[metadata.ROOT]})

    def record_finished(self) -> None:
        """Record how far each cell has got, so that even the loss of a marker is noticed."""
        store = self.store
        leading = np.logical_and.accumulate(store.finished(), axis=-1).sum(axis=-1)
        claims = [c._replace(known_finished=int(leading[c.place])) for c in store.manifest.claims]
        if claims != store.manifest.claims:
            self._save(store.manifest.model_copy(update={"claims": claims}))

    def _save(self, manifest: Manifest) -> None:
        def once() -> None:
            if not self.root.exists(self.lease):
                raise RunError(f"{self.files.url} was moved, or taken over by another writer.")
            self.files.write_once({KEY: serialise(manifest).encode()})

        retrying(once)
        self.manifest = manifest


@dataclass
class StudyWriter:
    """Holds the one lease that covers every variant."""

    study: Study  # as it was when the lease was taken
    lease: str
    writers: dict[str, Writer] = field(default_factory=dict)

    def variant(self, folder: str = "") -> Writer:
        files = inside(self.study.files, folder)
        if folder not in self.writers:
            files.make_folders([SCRATCH])
            writer = Writer(files, self.lease, self.study.files, read_manifest(files))
            # Before the first commit, tables may be left from an attempt with another model.
            for stale in [SCRATCH] if writer.manifest else [SCRATCH, BLOBS]:
                for name in files.names(stale):
                    files.remove(f"{stale}/{name}")
            self.writers[folder] = writer
        return self.writers[folder]

    def commit(self, catalogue: Catalogue) -> None:
        """Make new variants part of the study. Each must have been committed itself."""
        files = self.study.files
        for key, data in Study(files, catalogue, {}).stale_files().items():
            if not files.exists(self.lease):
                raise RunError(f"{files.url} was moved, or taken over by another writer.")
            files.make_folders([VARIANTS])
            files.write({key: data})
        if catalogue.files() and "" in self.study.stores:  # Zarr's root must now show the variants
            root = self.variant()
            root.commit(root.store.manifest)
        if isinstance(files, Bucket) and files.exists(_BEGUN):
            files.remove(_BEGUN)


@contextmanager
def writing(location: StoreLike) -> Iterator[StudyWriter]:
    """Sole write access to a store or a study, or to the empty place where one will be."""
    files = locate(location)
    with readable(files):
        refuse_to_write_a_variant(files)
        read_manifest(files)  # refuses a foreign folder before anything is put in it
    try:
        with lease(files) as key:
            owner = StudyWriter(read_study(files), key)
            if isinstance(files, Bucket) and not owner.study.stores:
                files.write({_BEGUN: b"A store is being created here.\n"})
            try:
                yield owner
            finally:
                for writer in owner.writers.values():
                    if writer.manifest:
                        with suppress(OSError, RunError):
                            writer.record_finished()
    except OSError as error:
        raise write_failure(files.url, error) from None
