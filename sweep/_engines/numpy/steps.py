"""The NumPy engine's steps, which take a few runs at a time and move them in pieces."""

from collections.abc import Iterator, Sequence

import numpy as np

from sweep._arrays import Array
from sweep._engines.numpy.signs import Reader
from sweep._engines.numpy.sort import sort_rows
from sweep._kernel import stream
from sweep._kernel.engine import Watch
from sweep._kernel.lattice import Lattice, points
from sweep._kernel.scheme import increment
from sweep._kernel.signs import LevelTable, Staircase
from sweep._model.domain import Domain, Line

_WORDS = 2**14  # A piece of a step takes this many random words, and moves twice as many particles.
_LINE = Line()


def advance(
    x: Array,
    displacement: Array,
    scale: np.float32,
    keys: Array,
    steps: range,
    volatility: Array | None = None,
    lattice: Lattice | None = None,
    domain: Domain = _LINE,
) -> None:
    """Take a few runs through all the steps, and then the next few."""
    vectors = [displacement] if volatility is None else [displacement, volatility]
    for rows in _few_runs(x):
        runs = x[rows]
        mover = _Mover(runs, scale, keys[rows], lattice, domain)
        if len(runs) == 1:  # A run may be very long, so its vectors are not copied.
            terms = [vector[None] for vector in vectors]
        else:  # NumPy is slow to broadcast along short rows.
            terms = [np.tile(vector, (len(runs), 1)) for vector in vectors]
        for step in steps:
            mover.move(terms, step)
            sort_rows(runs)


def advance_signed(
    staircase: Staircase,
    x: Array,
    tables: Sequence[LevelTable],
    h: float,
    scale: np.float32,
    keys: Array,
    steps: range,
    lattice: Lattice | None = None,
    watch: Watch | None = None,
) -> None:
    """`advance` for particles of two signs. The sort that ends a step gives the next's drift."""
    groups = [slice(None)] if watch else list(_few_runs(x))  # `watch` needs all the runs in step.
    for rows in groups:
        runs = x[rows]
        mover = _Mover(runs, scale, keys[rows], lattice, staircase.domain)
        reader = Reader(staircase, runs, tables, h, x.dtype)
        for step in steps:
            terms = reader.sort_and_read()
            if watch:
                watch(step, terms[0])
            mover.move(terms, step)
        for sign in staircase.signs:
            sort_rows(runs[:, sign.columns])
        del mover, reader  # The next runs can then have the same memory.


def _few_runs(x: Array) -> Iterator[slice]:
    """The rows of x, in groups that fill one piece. A longer run is a group by itself."""
    runs, N = x.shape
    runs_at_once = max(1, 2 * _WORDS // N)
    for first in range(0, runs, runs_at_once):
        yield slice(first, first + runs_at_once)


class _Mover:
    """Moves and confines a few runs in place, and keeps the arrays that serve all their steps."""

    def __init__(
        self, x: Array, scale: np.float32, keys: Array, lattice: Lattice | None, domain: Domain
    ) -> None:
        self.x = x
        self.scale = scale
        self.keys = keys
        self.lattice = lattice
        self.domain = domain

        runs, N = x.shape
        words = min(_WORDS, (N + 1) // 2)
        self.width = 2 * words
        # These are whole arrays, because NumPy is slow to broadcast along short rows.
        self.states = keys[:, :1] + np.arange(words, dtype=np.uint64) * stream.GOLDEN
        self.second_keys = keys[:, 1:].repeat(words, 1)
        self.normals = np.empty((runs, self.width), x.dtype)

    def move(self, terms: Sequence[Array], step: int) -> None:
        """`terms` are the arguments of `increment` after the noise, with the shape of the runs."""
        N = self.x.shape[1]
        for start in range(0, N, self.width):
            stop = min(start + self.width, N)
            terms_of_piece = [term[:, start:stop] for term in terms]
            piece = self.x[:, start:stop]
            piece += increment(self._noise(start, stop, step), *terms_of_piece)
            self.domain.confine_particles(piece)

    def _noise(self, start: int, stop: int, step: int) -> Array:
        """This step's noise for the columns from `start` up to `stop`."""
        if self.lattice:
            bits = points(self.lattice, self.keys, range(start, stop), step)
            z: Array = stream.normal_quantile(bits)
            return z * self.scale

        counter = stream.first_counter(step, self.x.shape[1]) + start // 2
        skipped = np.uint64(counter * int(stream.GOLDEN) % 2**64)
        words = (stop - start + 1) // 2
        bits = stream.words(self.states[:, :words] + skipped, self.second_keys[:, :words])
        normals = self.normals[:, : 2 * words]
        normals[:, 0::2], normals[:, 1::2] = stream.normal_pair(bits, self.scale)
        return normals[:, : stop - start]
