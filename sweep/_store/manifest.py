"""The manifest: the one file that says what a store holds. Zarr's metadata is derived from it."""

import json
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

from pydantic import BaseModel, NonNegativeInt, PositiveInt, StringConstraints

from sweep._exceptions import InputError
from sweep._spec.marks import Marks
from sweep._spec.sections.grid import Cell
from sweep._store.files.codec import checksum
from sweep._store.files.folder import PRIVATE

FORMAT_VERSION = 1
KEY = f"{PRIVATE}/manifest.json"
PROVENANCE = f"{PRIVATE}/provenance"
PROVENANCE_FIELDS = ["duration", "engine", "finished"]
ENGINES = ["numpy", "numba"]  # the provenance field `engine` is a position in this list
GRID = ("N", "h", "sigma")

VARIANTS = "variants"  # the group that holds the stores of a study with lists

M = TypeVar("M", bound=BaseModel)
JsonObject = dict[str, Any]
Index = tuple[int, int, int]  # a cell's position on the three axes
Name = Annotated[str, StringConstraints(pattern=rf"^({PRIVATE}/)?[a-z][a-z0-9_]*$")]


class Variable(BaseModel, frozen=True):
    dims: tuple[str, ...]  # after N, h and sigma
    dtype: Literal["float64", "int64", "bool"]
    description: str


class CellRecord(NamedTuple):
    """How many batches one cell should have, and has. It is stored as a list, in this order."""

    place: tuple[NonNegativeInt, NonNegativeInt, NonNegativeInt]
    wanted: NonNegativeInt  # batches asked for
    known_finished: NonNegativeInt  # every batch with a lower number has finished


class Manifest(BaseModel, frozen=True):
    format_version: int = FORMAT_VERSION
    stream_version: int
    identity: JsonObject  # the part of the spec that all runs share
    batch_size: PositiveInt
    variables: dict[Name, Variable]  # one chunk for each batch
    tables: dict[Name, tuple[str, ...]]  # one chunk for each sigma; the dimensions after it
    labels: dict[Name, int | list[str] | list[float]]
    # Axes only grow at their end, so a chunk's key never changes its meaning.
    N: list[int] = []
    h: list[float] = []
    sigma: list[float] = []
    claims: list[CellRecord] = []  # one for each cell that was asked for
    targets: list[JsonObject] = []  # the runs, grid and target of each request to a precision
    history: list[JsonObject] = []
    corrections: Marks = {}  # written only if there are any
    given_in_nu: bool = False  # whether any sweep of a law gave ν; written only if so
    metadata: dict[str, str] = {}  # digests of the derived Zarr files

    @property
    def batches(self) -> int:
        return max((record.wanted for record in self.claims), default=0)

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return len(self.N), len(self.h), len(self.sigma), self.batches

    def cell(self, index: Index) -> Cell:
        return Cell(self.N[index[0]], self.h[index[1]], self.sigma[index[2]])

    def indices(self) -> dict[Cell, Index]:
        return {self.cell(record.place): record.place for record in self.claims}

    def wanted(self) -> dict[Cell, int]:
        return {self.cell(record.place): record.wanted for record in self.claims}

    def lengths(self, dims: tuple[str, ...]) -> tuple[int, ...]:
        labels = (self.labels[dim] for dim in dims)
        return tuple(label if isinstance(label, int) else len(label) for label in labels)

    def chunk_shape(self, name: str) -> tuple[int, ...]:
        """The shape of what one batch writes, after the three grid dimensions."""
        first, *rest = self.variables[name].dims
        return (self.batch_size if first == "run" else 1, *self.lengths(tuple(rest)))

    def chunk_key(self, name: str, index: Index, batch: int) -> str:
        tail = ".0" * (len(self.variables[name].dims) - 1)
        return f"{name}/c.{index[0]}.{index[1]}.{index[2]}.{batch}{tail}"

    def table_key(self, name: str, sigma: int) -> str:
        return f"{name}/c.{sigma}" + ".0" * len(self.tables[name])


def _checksum(content: object) -> int:
    return checksum(json.dumps(content, sort_keys=True).encode())


def serialise(manifest: BaseModel) -> str:
    content = manifest.model_dump(mode="json")
    for newer in "corrections", "given_in_nu", "initials":
        if not content.get(newer):
            content.pop(newer, None)
    return json.dumps({"crc32c": _checksum(content), "manifest": content})


def parse_as(kind: type[M], text: str | bytes | None, url: str) -> M | None:
    """The manifest or catalogue in this text, or None if the text is missing or damaged."""
    try:
        signed = json.loads(text or "")
        content, known = signed["manifest"], kind.model_fields["format_version"].default
        if signed["crc32c"] != _checksum(content):
            return None
        if content["format_version"] > known:
            raise InputError(
                f"{url} has format version {content['format_version']}, and this release reads up "
                f"to {known}. Upgrade rank-sweep."
            )
        return kind.model_validate(content)
    except (ValueError, KeyError, TypeError, RecursionError):
        return None


parse = partial(parse_as, Manifest)
