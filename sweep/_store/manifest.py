"""The manifest: the one file that says what a store holds. Zarr's metadata is derived from it."""

import json
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

from pydantic import BaseModel, NonNegativeInt, PositiveInt, StringConstraints

from sweep._exceptions import InputError
from sweep._spec.marks import Marks
from sweep._spec.sampling.u_data import has_u
from sweep._spec.sections.grid import Cell
from sweep._spec.sections.model import FUNCTIONS_OF_U
from sweep._store.files.codec import checksum
from sweep._store.files.folder import PRIVATE

FORMAT_VERSION = 1
KEY = f"{PRIVATE}/manifest.json"
PROVENANCE = f"{PRIVATE}/provenance"
PROVENANCE_FIELDS = ["duration", "engine", "finished"]
ENGINES = ["numpy", "numba"]  # The provenance field `engine` is a position in this list.
GRID = ("N", "h", "sigma")

VARIANTS = "variants"  # This group holds the stores of a study with lists.

# In a study's settings, this key holds what each label of `initial` and `states` sets in [model].
LABELLED = "labels"

# Without model.states, u is F itself.
UNIT_STATES = (0.0, 1.0)

# These fields came after the first release. They are written only if they are set, so that a store
# which does not use them keeps the same bytes.
_NEWER_FIELDS = ("corrections", "given_in_nu", "initials")

# Reading damaged JSON, or looking up a part of it, may raise any of these.
MALFORMED_JSON = (ValueError, KeyError, TypeError, RecursionError)

Document = TypeVar("Document", bound=BaseModel)
JsonObject = dict[str, Any]
Index = tuple[int, int, int]  # This is a cell's position on the three axes.
Name = Annotated[str, StringConstraints(pattern=rf"^({PRIVATE}/)?[a-z][a-z0-9_]*$")]


@dataclass(frozen=True)
class StoredSettings:
    """Settings in the JSON form that a store keeps, with typed access to their parts.

    This form holds no arrays and no code. A table of data, or the samples of a Python flux, stand
    as ``{"data": digest}``, and a user's step or observable is known by its name. Newer keys are
    left out while they have their default. In the settings that a whole study shares, each key
    that is a dimension holds the list of its labels.

    `stored_settings` in `spec.py` turns a store's own into checked `Settings`, with the data.
    """

    table: JsonObject

    def __hash__(self) -> int:
        return hash(json.dumps(self.table, sort_keys=True))

    @property
    def seed(self) -> int:
        return self.table["seed"]

    @property
    def model(self) -> JsonObject:
        return self.table.get("model", {})

    @property
    def scheme(self) -> JsonObject:
        return self.table.get("scheme", {})

    @property
    def measure(self) -> JsonObject:
        return self.table.get("measure", {})

    @property
    def T(self) -> float:
        return self.model.get("T", 1.0)

    @property
    def K(self) -> int:
        return self.measure["K"]

    @property
    def states(self) -> list[float]:
        """The states, if they are not a dimension.

        For a law they are the values of u at which F is 0 and 1. Between walls they are u at the
        walls, and are empty if the data gives those values.
        """
        default = () if "interval" in self.model else UNIT_STATES
        return list(self.model.get("states", default))

    @property
    def has_control(self) -> bool:
        return bool(self.measure.get("control"))

    @property
    def step_name(self) -> str | None:
        """The name of one variant's own step, or None if it takes the built-in step."""
        step = self.scheme.get("step")
        return step["name"] if step else None

    @property
    def observables(self) -> list[str]:
        """The names of the user's observables, in the order in which their values are stored."""
        return sorted(self.measure.get("observables", ()))

    @property
    def has_user_functions(self) -> bool:
        """Whether a run calls code of the user's: a step or an observable."""
        return "step" in self.scheme or "observables" in self.measure

    def labelled(self, dimension: str) -> dict[str, JsonObject]:
        """The keys of [model] that each label along a study's dimension sets.

        It is empty unless the labels differ from the settings, as those of `initial` and `states`
        do, and those of Python functions in a list of fluxes or diffusions.
        """
        return self.table.get(LABELLED, {}).get(dimension, {})

    @property
    def gives_u(self) -> bool:
        """Whether these settings, or those of any variant in them, give u₀ in place of a law."""
        models = [self.model, *self.labelled("initial").values()]
        return any(has_u(model.get("initial")) for model in models)

    @property
    def is_of_u(self) -> bool:
        """Whether the problem is stated for u, so that the distances are those of u."""
        return "states" in self.model or self.gives_u

    def digests_under(self, key: str) -> list[str]:
        """The digests of the tables of data that one variant has under this key of [model]."""
        value = self.model.get(key)
        if not isinstance(value, dict):
            return []
        if key in FUNCTIONS_OF_U:
            return [value["data"]]
        return [part["data"] for part in value.values() if isinstance(part, dict)]

    @property
    def data_keys(self) -> list[str]:
        """The keys of one variant's [model] that hold a digest in place of a table of data."""
        return [key for key in (*FUNCTIONS_OF_U, "initial") if self.digests_under(key)]

    @property
    def data_digests(self) -> list[str]:
        """The digests of all the tables of data that one variant refers to."""
        return [digest for key in self.data_keys for digest in self.digests_under(key)]


class Variable(BaseModel, frozen=True):
    """An array that has one chunk for each batch."""

    dims: tuple[str, ...]  # These follow N, h and sigma. The first is "run" or "batch".
    dtype: Literal["float64", "int64", "bool"]
    description: str


class CellRecord(NamedTuple):
    """How many batches one cell should have, and has. It is stored as a list, in this order."""

    place: tuple[NonNegativeInt, NonNegativeInt, NonNegativeInt]
    wanted: NonNegativeInt  # This many batches were asked for.
    known_finished: NonNegativeInt  # Every batch with a lower number has finished.


class Manifest(BaseModel, frozen=True):
    """What the store of one variant holds, and what was asked of it."""

    format_version: int = FORMAT_VERSION
    stream_version: int
    identity: JsonObject  # the settings that all runs share, which `settings` reads
    batch_size: PositiveInt
    variables: dict[Name, Variable]
    tables: dict[Name, tuple[str, ...]]  # the dimensions after sigma; one chunk for each sigma
    labels: dict[Name, int | list[str] | list[float]]  # each other dimension's length or labels

    # Axes only grow at their end, so a chunk's key never changes its meaning.
    N: list[int] = []
    h: list[float] = []
    sigma: list[float] = []

    claims: list[CellRecord] = []  # one for each cell that was asked for
    targets: list[JsonObject] = []  # the runs, grid and target of each request to a precision
    history: list[JsonObject] = []  # one entry for each command that computed something
    corrections: Marks = {}
    given_in_nu: bool = False  # whether any sweep of a law gave ν
    metadata: dict[str, str] = {}  # the digests of the derived Zarr files, by key

    @property
    def settings(self) -> StoredSettings:
        return StoredSettings(self.identity)

    @property
    def batches(self) -> int:
        """The most batches that were asked of any cell."""
        return max((record.wanted for record in self.claims), default=0)

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """The lengths of N, h, sigma and batch."""
        return len(self.N), len(self.h), len(self.sigma), self.batches

    def cell(self, index: Index) -> Cell:
        i, j, k = index
        return Cell(self.N[i], self.h[j], self.sigma[k])

    def indices(self) -> dict[Cell, Index]:
        """The position of each cell that was asked for."""
        return {self.cell(record.place): record.place for record in self.claims}

    def wanted(self) -> dict[Cell, int]:
        """The number of batches that were asked of each cell."""
        return {self.cell(record.place): record.wanted for record in self.claims}

    def lengths(self, dims: tuple[str, ...]) -> tuple[int, ...]:
        return tuple(map(self._length, dims))

    def _length(self, dim: str) -> int:
        labels = self.labels[dim]
        if isinstance(labels, int):
            return labels
        return len(labels)

    def chunk_shape(self, name: str) -> tuple[int, ...]:
        """The shape of what one batch writes, after the three grid dimensions."""
        dims = self.variables[name].dims
        rows = self.batch_size if dims[0] == "run" else 1
        return (rows, *self.lengths(dims[1:]))

    def array_shape(self, name: str) -> tuple[int, ...]:
        """The shape of a whole variable, with the three grid dimensions first."""
        rows, *trailing = self.chunk_shape(name)
        return (*self.shape[:3], rows * self.batches, *trailing)

    def chunk_key(self, name: str, index: Index, batch: int) -> str:
        i, j, k = index
        trailing_dims = len(self.variables[name].dims) - 1
        return f"{name}/c.{i}.{j}.{k}.{batch}" + ".0" * trailing_dims

    def table_key(self, name: str, sigma: int) -> str:
        """The key of a table's chunk for the σ at this position."""
        trailing_dims = len(self.tables[name])
        return f"{name}/c.{sigma}" + ".0" * trailing_dims


def _checksum(content: object) -> int:
    text = json.dumps(content, sort_keys=True)
    return checksum(text.encode())


def serialise(document: BaseModel) -> str:
    """A manifest or a catalogue as JSON, with its checksum."""
    content = document.model_dump(mode="json")
    for field in _NEWER_FIELDS:
        if not content.get(field):
            content.pop(field, None)
    return json.dumps({"crc32c": _checksum(content), "manifest": content})


def parse_as(kind: type[Document], text: str | bytes | None, url: str) -> Document | None:
    """The manifest or catalogue in this text, or None if the text is missing or damaged."""
    newest_version = kind.model_fields["format_version"].default
    try:
        signed = json.loads(text or "")
        content = signed["manifest"]
        if signed["crc32c"] != _checksum(content):
            return None
        if content["format_version"] > newest_version:
            raise InputError(
                f"{url} has format version {content['format_version']}, and this release reads up "
                f"to {newest_version}. Upgrade rank-sweep."
            )
        return kind.model_validate(content)
    except MALFORMED_JSON:
        return None


def parse(text: str | bytes | None, url: str) -> Manifest | None:
    """The manifest in this text, or None if the text is missing or damaged."""
    return parse_as(Manifest, text, url)
