"""What can be counted without timing anything: the batches to compute, and the store's size."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweep._batch.cost import batch_memory, batch_work, control_nodes
from sweep._checks import CheckedSweep
from sweep._execution.coordinator import missing_batches
from sweep._execution.layout import Request
from sweep._spec.sections.grid import Cell
from sweep._spec.variant import Variant, with_user_functions
from sweep._store.files import codec
from sweep._store.files.folder import Files, inside
from sweep._store.manifest import JsonObject, Manifest
from sweep._store.metadata import stored_viscosity
from sweep._store.status import cell_record
from sweep._store.store import Store
from sweep._store.writer import grown

_FLOAT32_BYTES = 4


class Pending(NamedTuple):
    """The batches that one cell of one variant lacks."""

    folder: str
    cell: Cell
    batches: int
    work: float  # This is the cost of each batch, without the user's functions.


class Size(NamedTuple):
    bytes: int
    files: int


@dataclass
class Workload:
    """What a sweep has still to do, and what its store will hold once it has done that."""

    batch_size: int
    pending: list[Pending] = field(default_factory=list)
    # These are the sigmas that lack a reference, sorted. Each is there once for each model.
    unsolved: list[float] = field(default_factory=list)
    # These name each cell that the sweep asks for, with its runs.
    cells: list[JsonObject] = field(default_factory=list)
    # The variants, and their manifests as they will be in the end, are keyed by folder.
    variants: dict[str, Variant] = field(default_factory=dict)
    manifests: dict[str, Manifest] = field(default_factory=dict)
    # A worker needs this many bytes for the largest batch.
    memory: int = 0

    @property
    def batches(self) -> int:
        return sum(group.batches for group in self.pending)

    @property
    def longest_work(self) -> float:
        """The work of the longest batch."""
        return max((group.work for group in self.pending), default=0)

    @property
    def stored_cells(self) -> int:
        return sum(len(manifest.wanted()) for manifest in self.manifests.values())

    @property
    def stored_batches(self) -> int:
        return sum(sum(manifest.wanted().values()) for manifest in self.manifests.values())

    def busiest_work(self, workers: int) -> float:
        """The work of the busiest of this many workers. A batch cannot be shared among them."""
        return max(total_work(self.pending) / workers, self.longest_work)

    def work_with_functions(self) -> float:
        """The work of all the batches, as a run reckons it when it decides on local workers."""
        work = 0.0
        for group in self.pending:
            variant = self.variants[group.folder]
            work += batch_work(variant, group.cell, self.batch_size) * group.batches
        return work

    def store_size(self, empty: Size) -> Size:
        """The final size. `empty` is that of one variant with one reference and no batches."""
        total_bytes = 0
        total_files = 0
        for folder, manifest in self.manifests.items():
            size = _variant_size(self.variants[folder], manifest, empty)
            total_bytes += size.bytes
            total_files += size.files
        return Size(total_bytes, total_files)


def workload_of(sweep: CheckedSweep, files: Files) -> Workload:
    """Count what the store in `files` lacks of a sweep. Nothing is written."""
    workload = Workload(sweep.requests[0].manifest.batch_size)
    unsolved = set()
    for request in sweep.requests:
        manifest = grown(request.manifest, request.most)
        workload.variants[request.folder] = request.variant
        workload.manifests[request.folder] = manifest
        workload.pending += _pending(request, Store(inside(files, request.folder), manifest))

        # Variants that have the same model share their references.
        model = json.dumps(manifest.identity["model"])
        solved_count = len(request.manifest.sigma)
        for sigma in manifest.sigma[solved_count:]:
            unsolved.add((model, sigma))

        for cell in request.wanted:
            memory = batch_memory(request.variant, cell, workload.batch_size)
            workload.memory = max(workload.memory, memory)
    workload.unsolved = sorted(sigma for _, sigma in unsolved)

    viscosity = stored_viscosity(*workload.manifests.values())
    for request in sweep.requests:
        labels = sweep.catalogue.labels(request.folder)
        for cell, batches in request.most.items():
            record = cell_record(labels, cell, viscosity)
            record["runs"] = batches * workload.batch_size
            workload.cells.append(record)
    return workload


def _pending(request: Request, store: Store) -> list[Pending]:
    variant = without_functions(request.variant)
    groups = []
    for cell, numbers, _ in missing_batches(store, request.most):
        work = batch_work(variant, cell, store.manifest.batch_size)
        groups.append(Pending(request.folder, cell, len(numbers), work))
    return groups


def without_functions(variant: Variant) -> Variant:
    """The variant with the built-in step and no observables."""
    return with_user_functions(variant, None, {})


def total_work(groups: Sequence[Pending]) -> float:
    return sum(group.work * group.batches for group in groups)


def folder_size(folder: Path) -> Size:
    """The size of a folder. Its directories count as files, as they do in a disk's quota."""
    paths = list(folder.rglob("*"))
    total_bytes = sum(path.stat().st_size for path in paths if path.is_file())
    return Size(total_bytes, len(paths))


def _variant_size(variant: Variant, manifest: Manifest, empty: Size) -> Size:
    wanted = manifest.wanted()
    sigma_count = len(manifest.sigma)
    files_per_sigma = len(manifest.tables) + 1
    reference_bytes = empty.bytes * sigma_count
    reference_files = empty.files + (sigma_count - 1) * files_per_sigma

    bytes_by_N = {N: _batch_bytes(manifest, N) for N in {cell.N for cell in wanted}}
    batch_bytes = sum(bytes_by_N[cell.N] * batches for cell, batches in wanted.items())
    batch_files = sum(wanted.values()) * len(manifest.variables)

    control = _control_size(variant, list(wanted))
    return Size(
        reference_bytes + control.bytes + batch_bytes,
        reference_files + control.files + batch_files,
    )


def _control_size(variant: Variant, cells: list[Cell]) -> Size:
    """The control keeps one file for each h and sigma, with a float32 for each node and step."""
    if not variant.measure.control:
        return Size(0, 0)
    distinct = {(cell.h, cell.sigma): cell for cell in cells}
    total_bytes = 0.0
    for cell in distinct.values():
        bytes_per_step = _FLOAT32_BYTES * control_nodes(variant, cell)
        total_bytes += bytes_per_step * variant.model.T / cell.h
    return Size(round(total_bytes), len(distinct))


def _batch_bytes(manifest: Manifest, N: int) -> int:
    """The size of one batch's files, from made-up chunks that compress like real ones."""
    rng = np.random.default_rng(0)
    total_bytes = 0
    for name, variable in manifest.variables.items():
        shape = manifest.chunk_shape(name)
        values = rng.random(shape)
        if variable.dtype == "int64":  # These are running counts of particles.
            particles_per_bin = N * manifest.batch_size / shape[-1]
            counts = rng.poisson(particles_per_bin, shape)
            values = counts.cumsum(axis=-1).astype(float)
        total_bytes += len(codec.encode(values, variable.dtype))
    return total_bytes
